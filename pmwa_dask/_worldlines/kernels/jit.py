"""Numba's decorator with the project's defaults."""

import contextlib
import functools
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from pmwa_dask._host.libraries import gone
from pmwa_dask._worldlines.kernels.cache import (
    CACHE_FOLDER,
    PACKAGE,
    SHARED_FOLDER,
    drop_damaged,
    note_failure,
    turn_to_compile,
)

try:
    from numba.core.caching import (
        CompileResultCacheImpl,
        FunctionCache,
        IndexDataCacheFile,
        NullCache,
        UserProvidedCacheLocator,
    )
    from numba.core.compiler_lock import global_compiler_lock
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
        self._is_ours = Path(source).is_relative_to(PACKAGE)
        self._part = Path(source).parents[1].name if self._is_ours else self.get_suitable_cache_subpath(source)  # type: ignore[no-untyped-call]
        self.root = Path()

    def get_source_stamp(self) -> Any:
        """The folder's name stands for the source of the package's kernels, wherever and whenever it was installed."""
        return 0 if self._is_ours else super().get_source_stamp()  # type: ignore[no-untyped-call]

    def get_cache_path(self) -> str:
        return str(self.root / self._part)


class _Files(CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _Folder(FunctionCache):
    """One kernel's files in one folder."""

    _impl_class = _Files

    def __init__(self, function: Callable[..., Any], root: Path) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        locator = self._impl.locator
        if not isinstance(locator, _Locator):
            raise gone("numba", "a cache for single functions")
        locator.root = self.root = root
        self._cache_path = locator.get_cache_path()
        self._cache_file = IndexDataCacheFile(self._cache_path, self._impl.filename_base, locator.get_source_stamp())


class _Cache(NullCache):
    """It only saves time. A kernel that cannot be read is compiled, and one that cannot be written stays in memory."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._own = _Folder(function, CACHE_FOLDER) if CACHE_FOLDER else None
        self._shared = _Folder(function, SHARED_FOLDER) if SHARED_FOLDER else None
        self.turn = contextlib.ExitStack()  # from a miss until the kernel has been compiled and saved

    def _load(self, folder: _Folder | None, signature: Any, context: Any) -> Any:
        if folder is not None:
            with contextlib.suppress(OSError):
                try:
                    return folder.load_overload(signature, context)  # type: ignore[no-untyped-call]
                except _CUT_SHORT:
                    if folder is self._own:
                        drop_damaged(folder.root)
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = self._load(self._shared, signature, context)

        def is_loaded() -> bool:
            nonlocal found
            found = found or self._load(self._own, signature, context)
            return found is not None

        if not is_loaded() and self._own is not None:
            self.turn.enter_context(turn_to_compile(self._own.root, self._name, is_loaded))
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            with contextlib.suppress(*_CUT_SHORT):  # an index that could not be dropped
                if self._own is not None:
                    self._own.save_overload(signature, compiled)  # type: ignore[no-untyped-call]
        except OSError as error:
            note_failure(error)


class _Kernel(CPUDispatcher):
    """Python calls it through its own machine code, and other kernels as a subroutine."""

    _cache: Any

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return subroutine_type(self.py_func, self.targetoptions)

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock:
            if not isinstance(self._cache, _Cache):  # most kernels are only ever subroutines
                self._cache = _Cache(self.py_func)
            with self._cache.turn:
                return super().compile(signature)


def _compile(function: Function, **options: Any) -> Function:
    """The option `_nrt` is a private part of Numba."""
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if not hasattr(_Kernel.targetdescr.options, "_nrt"):
        raise gone("numba", "the option _nrt")
    return cast(Function, _Kernel(function, targetoptions=options, pipeline_class=WholeCompiler))


def kernel(function: Function) -> Function:
    """Compile a function. It releases the GIL, or it would block its worker's mail and heartbeats."""
    return _compile(function, _nrt=True, forceinline=False)


def no_alloc(function: Function) -> Function:
    """Compile a function that allocates nothing, so that its arrays need no reference counting."""
    return _compile(function, _nrt=False, forceinline=False)


def inner(function: Function) -> Function:
    """Compile a small helper that allocates nothing, to be inlined into its callers."""
    return _compile(function, _nrt=False, forceinline=True)
