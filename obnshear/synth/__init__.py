"""Modelled data and added noise, for experiments with a known truth."""
