"""Measure a node as it lies, from a bounded sample of its nearest shots."""
