"""The test of every shot against the node's model and the other shots, and what is done with those that fail it."""
