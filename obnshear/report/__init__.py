"""The record of each node that stats= writes, and the survey report that is made from them."""
