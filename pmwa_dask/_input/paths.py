"""Paths that users give."""

import os
import re
from pathlib import Path

from pmwa_dask._errors import InputError

_SCHEME = re.compile(r"[A-Za-z][\w+.:-]+:/(/?)")


def local_path(given: str | os.PathLike[str]) -> Path:
    """Refuses a URL, which `Path` would turn into a folder such as `s3:`. It may have done so already."""
    text = os.fspath(given)
    if (scheme := _SCHEME.match(text)) and (scheme[1] or not os.path.exists(text)):
        raise InputError(f"{text}: is a URL, and only paths on a mounted file system can be read or written")
    return Path(text)
