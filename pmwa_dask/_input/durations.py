"""Lengths of time, as people and batch systems write them."""

import contextlib
import math
import re

from pmwa_dask._errors import InputError

_UNITS = {"d": 86400.0, "h": 3600.0, "m": 60.0, "min": 60.0, "s": 1.0, "ms": 1e-3}
_PART = r"(\d+\.?\d*|\.\d+)\s*(d|h|min|ms|m|s)\s*"


def seconds_in(duration: float | str, name: str) -> float:
    """A number of seconds, a text such as 3h50m, or Slurm's [days-]hours:minutes:seconds."""
    text, seconds = str(duration).strip().lower(), math.nan
    if re.fullmatch(f"(?:{_PART})+", text):
        seconds = sum(float(number) * _UNITS[unit] for number, unit in re.findall(_PART, text))
    elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        seconds = sum(int(part or 0) * _UNITS[unit] for part, unit in zip(clock.groups(), "dhms", strict=True))
    else:
        with contextlib.suppress(ValueError):
            seconds = float(text)
    if not seconds > 0:
        raise InputError(f"{name}: expected a positive time such as 90s, 10m, 3h50m or 3:50:00, got {duration!r}")
    return seconds
