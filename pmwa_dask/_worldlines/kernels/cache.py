"""The folders that compiled kernels are kept in, and the turns that processes take to fill them."""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numba
from llvmlite import binding

from pmwa_dask._host.clock import awake
from pmwa_dask._host.locks import Lock
from pmwa_dask._host.waiting import POLL_SECONDS

PACKAGE = Path(__file__).parents[2]
MARKER = ".compiled"
"""The ending of a file which says that all kernels of an example are there."""
LARGEST_FILE = 2**22
"""No kernel takes more bytes."""
LONGEST_TURN = 600.0
"""The seconds after which a process that compiles a kernel is taken to hang."""
PAUSE_SHARE = 0.2
"""Of the time waited so far. Hundreds of workers may wait at once, and each try is a call on a shared disk."""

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


@contextlib.contextmanager
def turn_to_compile(folder: Path, name: str, is_done: Callable[[], bool]) -> Iterator[None]:
    """Wait for a turn, or until another process `is_done`.

    Without a turn, the work is merely done twice. On a full disk it has to be, so nobody is kept waiting.
    """
    with contextlib.ExitStack() as stack:
        began = awake()
        while awake() < began + LONGEST_TURN:
            try:
                stack.callback(Lock(folder / f"{name}.lock").close)
                if is_done() or not has_room(folder):
                    stack.close()
                break
            except BlockingIOError:
                time.sleep(max(POLL_SECONDS, PAUSE_SHARE * (awake() - began)))
                if is_done():
                    break
            except OSError:
                break
        yield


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


def _shared_folder() -> Path | None:
    root = os.environ.get("PMWA_SHARED_CACHE_DIR")
    return Path(root, digest_of(PACKAGE)) if root else None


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
SHARED_FOLDER = _shared_folder()
"""Someone else's, which is only read."""
