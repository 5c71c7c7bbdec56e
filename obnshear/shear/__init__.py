"""Methods that remove shear energy from the vertical component of a node."""
