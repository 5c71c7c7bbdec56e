"""Slow shear: Radon, polarisation and HPAS."""
