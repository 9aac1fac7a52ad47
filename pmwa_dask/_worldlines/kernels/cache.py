"""The folder that compiled kernels are kept in."""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
from pathlib import Path

import numba
from llvmlite import binding

PACKAGE = Path(__file__).parents[2]
MARKER = ".compiled"
"""The ending of a file which says that all kernels of an update are there."""
LARGEST_FILE = 2**23
"""No kernel takes more bytes."""

_failures: list[OSError] = []


def _processor() -> tuple[object, ...]:
    """All of it that Numba compiles for. Nodes with one name of processor can differ in its features."""
    features = ""
    with contextlib.suppress(RuntimeError):
        features = binding.get_host_cpu_features().flatten()
    overrides = [os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    return binding.get_process_triple(), binding.get_host_cpu_name(), features, overrides


def _is_whole(path: Path) -> bool:
    """Numba's files are pickles. It never syncs them, so a crash or a full disk can leave one empty or truncated."""
    try:
        with open(path, "rb") as file:
            file.seek(max(os.fstat(file.fileno()).st_size - 1, 0))
            return file.read() == pickle.STOP
    except OSError:
        return False


def drop_damaged(folder: Path) -> None:
    """Numba compiles a missing file anew, but fails on a damaged one. This opens every file, so few should call it."""
    if damaged := [path for path in folder.glob("*/*.nb[ic]") if not _is_whole(path)]:
        # A new index numbers its files from 1 again, and would name an old one if it could not write over it.
        indexed = [path for index in damaged for path in index.parent.glob(f"{index.stem}.*.nbc")]
        try:
            for path in *folder.glob(f"*{MARKER}"), *indexed, *damaged:
                path.unlink(missing_ok=True)
        except OSError as error:
            note_failure(error)


def note_failure(error: OSError) -> None:
    _failures.append(error)


def why_not_kept() -> str:
    """A warning, if this process has failed to keep a kernel."""
    if not _failures:
        return ""
    return (
        f"{_root()}: cannot keep the compiled kernels ({_failures[0].strerror}), so every process compiles them for "
        "itself; free some space, or name another folder in PMWA_CACHE_DIR"
    )


def has_room(folder: Path) -> bool:
    """Only writing shows a quota, and only random bytes fill a disk that compresses."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(os.urandom(LARGEST_FILE))
    except OSError:
        return False
    return True


def _root() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "pmwa-dask")
    return Path(os.environ.get("PMWA_CACHE_DIR") or default)


def kernel_sources(package: Path) -> list[Path]:
    """Kernels lie in folders of that name, and import nothing else that could change their code."""
    return sorted(package.glob("**/kernels/*.py"))


def digest_of(package: Path) -> str:
    """Of this kind of machine and all kernels, wherever they lie. Numba alone would miss changes in a callee's file."""
    digest = hashlib.sha256(repr((numba.__version__, sys.version, _processor())).encode())
    for source in kernel_sources(package):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _cache_folder() -> Path | None:
    folder = _root() / digest_of(PACKAGE)
    try:
        if not folder.is_dir():  # a shared file system answers that from its cache, but never a `mkdir`
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        note_failure(error)
        return None
    return folder


CACHE_FOLDER = _cache_folder()
