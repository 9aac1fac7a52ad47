"""A lock that the system drops when its holder dies."""

import contextlib
import errno
import fcntl
from pathlib import Path


class Lock:
    """Taken at once, or `BlockingIOError`. `is_held` is False on a file system that has no locks.

    It is two locks. `lockf` holds between the nodes of GPFS, where `flock` does not; `flock` holds within a process,
    where `lockf` does not. Each has a file of its own, because on NFS one would conflict with the other.
    """

    def __init__(self, path: Path) -> None:
        self.is_held = False
        with contextlib.ExitStack() as stack:
            # In this order, because a process loses its `lockf` whenever it closes that file.
            for name, take in zip(self.names(path.name), (fcntl.flock, fcntl.lockf), strict=True):
                file = stack.enter_context(open(path.with_name(name), "ab"))
                try:
                    take(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    self.is_held = True
                except OSError as error:
                    if error.errno in (errno.EAGAIN, errno.EACCES):
                        raise BlockingIOError(error.errno, error.strerror) from None
            self.close = stack.pop_all().close

    @staticmethod
    def names(name: str) -> tuple[str, str]:
        return name, f"{name}f"
