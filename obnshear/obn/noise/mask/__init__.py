"""Vz noise that no filter predicts."""
