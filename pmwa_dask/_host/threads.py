"""One thread for the linear algebra of each process that sweeps, unless the user has asked for more.

A BLAS library starts a thread for every core that it sees, and a run already has a process on each.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

from pmwa_dask._host.environment import variables_restored

OPENMP = "OMP_NUM_THREADS"
"""It stands in for each library's own variable."""
VARIABLES = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
    "openmp": OPENMP,
}
_HOLDER = threading.Lock()


@contextlib.contextmanager
def limited_on_loading() -> Iterator[None]:
    """For the libraries that load in here, and the processes that start in here. Their threads are never made."""
    with variables_restored(VARIABLES.values()):
        usual = os.environ.get(OPENMP) or "1"
        os.environ.update({name: os.environ.get(name) or usual for name in VARIABLES.values()})
        yield


@functools.cache
def _unlimited_libraries() -> Any:
    """Those of this process for which nobody has set a number."""
    from threadpoolctl import ThreadpoolController

    unset = [library for library, name in VARIABLES.items() if not (os.environ.get(name) or os.environ.get(OPENMP))]
    return ThreadpoolController().select(internal_api=unset).select(user_api="blas")


@contextlib.contextmanager
def limited_for_a_while() -> Iterator[None]:
    """For work in a process that someone else has started, and that gets its threads back afterwards.

    One thread at a time holds the limit. A second would take it for the usual number, and restore that for good.
    """
    with contextlib.ExitStack() as stack:
        if _HOLDER.acquire(blocking=False):
            stack.callback(_HOLDER.release)
            stack.enter_context(_unlimited_libraries().limit(limits=1))
        yield
