"""Telling a wrong path from a disk that is full or failing."""

import errno
import os
import stat
from pathlib import Path

from pmwa_dask._errors import DiskFull, InputError, RunError

FULL = (errno.ENOSPC, errno.EDQUOT)
_WRONG_PATH = (
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EISDIR,
    errno.EEXIST,
    errno.EACCES,
    errno.EPERM,
    errno.EROFS,
    errno.ENAMETOOLONG,
    errno.ELOOP,
    errno.EINVAL,
)


def _mode(path: Path) -> int:
    """It is 0 if nothing is there. A failing disk raises, where `Path.exists` and its like would answer False."""
    try:
        return os.stat(path).st_mode
    except (FileNotFoundError, NotADirectoryError):
        return 0


def exists(path: Path) -> bool:
    return _mode(path) != 0


def is_file(path: Path) -> bool:
    return stat.S_ISREG(_mode(path))


def is_folder(path: Path) -> bool:
    return stat.S_ISDIR(_mode(path))


def failure(what: str, error: OSError) -> InputError | RunError:
    """The exception for a path that the user gave. It is bad input only if the path is to blame."""
    if error.errno in FULL:
        return DiskFull(f"{what}: the disk is full ({error.strerror})")
    kind = InputError if error.errno in _WRONG_PATH else RunError
    return kind(f"{what}: {error.strerror or error}")
