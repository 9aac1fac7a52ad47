"""Lines on standard error."""

import contextlib
import sys


def printable(text: str) -> str:
    """With control characters spelled out, so that a user's text cannot command the terminal. Line breaks stay."""
    return "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text)


def log(line: str) -> None:
    """A log that cannot be written, on a full disk say, is no reason to lose a run."""
    with contextlib.suppress(OSError):
        print(printable(line), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    log(f"warning: {text}")
