"""Flaws of raw sensors, found once for every method that learns from the data."""
