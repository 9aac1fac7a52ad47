"""Numba kernels: arrays in, arrays out. They know tables, and no model by name."""
