"""Methods for random noise in cubes."""
