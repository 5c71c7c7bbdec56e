"""Network architectures and the one training loop."""
