"""Lines on standard error."""

import contextlib
import sys


def log(line: str) -> None:
    """A log that cannot be written, on a full disk say, is no reason to lose a run."""
    with contextlib.suppress(OSError):
        print(line, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    log(f"warning: {text}")
