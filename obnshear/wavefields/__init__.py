"""Up/down separation and joint sparsity."""
