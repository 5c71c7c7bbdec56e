"""The published and the usual methods, to compare with."""
