"""Numba's decorator with the project's defaults."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from pmwa_dask._host.libraries import gone
from pmwa_dask._kernels.cache import CACHE_FOLDER

Function = TypeVar("Function", bound=Callable[..., Any])

i64 = cast(Callable[[Any], int], np.int64)
"""Makes an unsigned value signed before arithmetic: Numba would unify the two as a float."""
u32 = cast(Callable[[Any], int], np.uint32)
"""Marks an index as not negative, which spares Numba's test for counting from the end."""
u64 = cast(Callable[[Any], int], np.uint64)
"""The same, at no cost at all, for an index that is not used in arithmetic."""


def _compile(function: Function, **options: Any) -> Function:
    """The option `_nrt` and the setting of a folder for single functions are private parts of Numba."""
    config: Any = numba.config
    # Numba reads the folder when it decorates, so the caller's own functions keep theirs.
    theirs, config.CACHE_DIR = getattr(config, "CACHE_DIR", ""), str(CACHE_FOLDER or "")
    try:
        compiled = numba.njit(nogil=True, cache=CACHE_FOLDER is not None, error_model="numpy", **options)(function)
    finally:
        config.CACHE_DIR = theirs
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is
        if not hasattr(getattr(getattr(compiled, "targetdescr", None), "options", None), "_nrt"):
            raise gone("numba", "the option _nrt")
        if CACHE_FOLDER is not None and not str(compiled.stats.cache_path).startswith(str(CACHE_FOLDER)):
            raise gone("numba", "the setting config.CACHE_DIR")  # kernels kept elsewhere could be stale
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function. It releases the GIL, or it would block its worker's mail and heartbeats."""
    return _compile(function)


def no_alloc(function: Function) -> Function:
    """Compile a function that allocates nothing, so that its arrays need no reference counting."""
    return _compile(function, _nrt=False)


def inner(function: Function) -> Function:
    """Compile a small helper that allocates nothing, to be inlined into its callers."""
    return _compile(function, _nrt=False, forceinline=True)
