"""Measures and figures. Nothing here imports torch."""
