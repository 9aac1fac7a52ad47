"""The Numba code of `strings`."""
