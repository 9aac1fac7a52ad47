"""The memory of the processes that compile kernels. Plans read it without loading Numba."""

from pmwa_dask._host.resources import machine_memory

COMPILER_BYTES = 350e6  # of each
USUAL_COMPILERS = 2
COMPILING_BYTES = USUAL_COMPILERS * COMPILER_BYTES
"""What a plan adds for a process that compiles, or for those that do so beside a client."""
SHARE_OF_MEMORY = 0.1  # that they may take, if there are more


def compilers_that_fit() -> int:
    return max(USUAL_COMPILERS, int(SHARE_OF_MEMORY * machine_memory() / COMPILER_BYTES))
