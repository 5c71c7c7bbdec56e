"""Scattered Vz noise, with the hydrophone."""
