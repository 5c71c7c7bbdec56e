"""RSF streams and SEG-Y. Nothing here imports torch."""
