"""A short route through Numba for kernels, which use only numbers, arrays, tuples and loops."""
