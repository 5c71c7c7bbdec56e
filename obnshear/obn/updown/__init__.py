"""PZ summation, joint sparsity and up/down deconvolution."""
