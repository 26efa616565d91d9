"""The GPU back end: CuPy for matrix products, CUDA C for the fused kernels."""
