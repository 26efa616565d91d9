"""The CPU back end: NumPy for matrix products, fused Numba kernels for the rest."""
