"""The engine `numba`: compiled kernels that take one record at a time."""
