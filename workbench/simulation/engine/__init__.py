"""The compiled engine: Numba kernels that read any net as flat arrays."""
