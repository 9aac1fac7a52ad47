"""The Numba code of `clusters`."""
