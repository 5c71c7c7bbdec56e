"""What the horizontals leak into Z."""
