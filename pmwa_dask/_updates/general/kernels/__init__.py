"""The Numba code of the general sampler."""
