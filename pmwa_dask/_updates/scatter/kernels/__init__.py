"""The Numba code of `scatter`."""
