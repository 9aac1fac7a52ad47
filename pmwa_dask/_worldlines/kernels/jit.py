"""Numba's decorator with the project's defaults."""

import contextlib
import functools
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from pmwa_dask._host.libraries import gone
from pmwa_dask._worldlines.kernels.cache import CACHE_FOLDER, PACKAGE, drop_damaged, note_failure

try:
    from numba.core.caching import CompileResultCacheImpl, FunctionCache, UserProvidedCacheLocator
    from numba.core.registry import CPUDispatcher

    from pmwa_dask._worldlines.kernels.subroutines import WholeCompiler, subroutine_type
except ImportError as error:
    raise gone("numba", f"a class of its compiler ({error})") from None

Function = TypeVar("Function", bound=Callable[..., Any])

i64 = cast(Callable[[Any], int], np.int64)
"""Makes an unsigned value signed before arithmetic: Numba would unify the two as a float."""
u32 = cast(Callable[[Any], int], np.uint32)
"""Marks an index as not negative, which spares Numba's test for counting from the end."""
u64 = cast(Callable[[Any], int], np.uint64)
"""The same, at no cost at all, for an index that is not used in arithmetic."""

_CUT_SHORT = (EOFError, pickle.UnpicklingError)


class _Locator(UserProvidedCacheLocator):
    """Numba's own tries to write to the folder, and in silence takes another, where kernels could be stale."""

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        return cls(function, source)

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        super().__init__(function, source)  # type: ignore[no-untyped-call]
        assert CACHE_FOLDER is not None
        self._is_ours = Path(source).is_relative_to(PACKAGE)
        part = Path(source).parents[1].name
        self._folder = str(CACHE_FOLDER / (part if self._is_ours else self.get_suitable_cache_subpath(source)))  # type: ignore[no-untyped-call]

    def get_source_stamp(self) -> Any:
        """The folder's name stands for the source of the package's kernels, wherever and whenever it was installed."""
        return 0 if self._is_ours else super().get_source_stamp()  # type: ignore[no-untyped-call]

    def get_cache_path(self) -> str:
        return self._folder


class _Files(CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _Cache(FunctionCache):
    """It only saves time. A kernel that cannot be read is compiled, and one that cannot be written stays in memory."""

    _impl_class = _Files

    def load_overload(self, signature: Any, context: Any) -> Any:
        assert CACHE_FOLDER is not None
        with contextlib.suppress(OSError):
            try:
                return super().load_overload(signature, context)  # type: ignore[no-untyped-call]
            except _CUT_SHORT:
                drop_damaged(CACHE_FOLDER)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            with contextlib.suppress(*_CUT_SHORT):  # an index that could not be dropped
                super().save_overload(signature, compiled)  # type: ignore[no-untyped-call]
        except OSError as error:
            note_failure(error)


class _Kernel(CPUDispatcher):
    """Python calls it through its own machine code, and other kernels as a subroutine."""

    @functools.cached_property
    def _numba_type_(self) -> Any:  # type: ignore[override]
        return subroutine_type(self.py_func, self.targetoptions)


def _compile(function: Function, **options: Any) -> Function:
    """The option `_nrt` and the cache of a single function are private parts of Numba."""
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = _Kernel(function, targetoptions=options, pipeline_class=WholeCompiler)  # type: ignore[no-untyped-call]
    if not hasattr(getattr(getattr(compiled, "targetdescr", None), "options", None), "_nrt"):
        raise gone("numba", "the option _nrt")
    if CACHE_FOLDER is not None:
        compiled._cache = _Cache(function)  # type: ignore[no-untyped-call]
        if not str(compiled.stats.cache_path).startswith(str(CACHE_FOLDER)):
            raise gone("numba", "a cache for single functions")
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function. It releases the GIL, or it would block its worker's mail and heartbeats."""
    return _compile(function, _nrt=True, forceinline=False)


def no_alloc(function: Function) -> Function:
    """Compile a function that allocates nothing, so that its arrays need no reference counting."""
    return _compile(function, _nrt=False, forceinline=False)


def inner(function: Function) -> Function:
    """Compile a small helper that allocates nothing, to be inlined into its callers."""
    return _compile(function, _nrt=False, forceinline=True)
