"""Elements, spaces, compiled kernels and sparse matrices."""
