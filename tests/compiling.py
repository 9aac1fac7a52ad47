"""Kernels are compiled when a test first calls them, and only once however many processes run the tests."""

import contextlib
import fcntl
import functools
import gc

from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from pmwa_dask._worldlines.kernels.cache import CACHE_FOLDER

_held = set()  # the kernels that this process is compiling
_has_compiled = False


@contextlib.contextmanager
def _turn_to_compile(name):
    """A kernel's turn comes before those of its callees, so two processes cannot wait for each other."""
    if CACHE_FOLDER is None or name in _held:
        yield
        return
    folder = CACHE_FOLDER / "turns"
    folder.mkdir(exist_ok=True)
    with open(folder / name, "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        _held.add(name)
        try:
            yield
        finally:
            _held.remove(name)


def take_turns():
    """From now on, wait for a kernel that another process is compiling, and load it from the cache."""
    load_or_compile = Dispatcher.compile

    @functools.wraps(load_or_compile)
    def in_turn(kernel, signature):
        global _has_compiled
        function = kernel.py_func
        if not function.__module__.startswith("pmwa_dask."):
            return load_or_compile(kernel, signature)
        _has_compiled = True
        with global_compiler_lock, _turn_to_compile(f"{function.__module__}.{function.__name__}"):
            return load_or_compile(kernel, signature)

    Dispatcher.compile = in_turn


def set_leftovers_aside():
    """Or every full collection of garbage walks through all that the compiler has left."""
    global _has_compiled
    if _has_compiled:
        _has_compiled = False
        gc.collect()
        gc.freeze()
