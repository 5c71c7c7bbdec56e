"""Waves in the water layer: the ghost operator, obliquity, moveout and regridding."""
