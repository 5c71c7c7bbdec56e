"""Patching, resampling and the transforms that the methods work in."""
