"""When to stop early: signals, and time limits."""

import contextlib
import math
import os
import re
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType

from pmwa_dask._cluster.clusters import SIGNALS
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


def _slurm_seconds_left() -> float:
    """Less a margin, because Slurm's own end comes with SIGKILL."""
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    if not end.isdigit() or int(end) == 0:
        return math.inf
    left = int(end) - time.time()
    return left - min(60.0, 0.1 * left)


class Stop:
    """`reason` is empty until the run should checkpoint and end."""

    def __init__(self, time_limit: float | None) -> None:
        self.reason = ""
        self._deadline = time.monotonic() + (_slurm_seconds_left() if time_limit is None else time_limit)
        self._signalled_at = math.inf

    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def why(self) -> str:
        return self.reason or "the time limit" * (self.seconds_left() < 0)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        # Launchers pass one Ctrl-C on twice, so only a later one means "now".
        if number == signal.SIGINT and time.monotonic() > self._signalled_at + 1:
            raise KeyboardInterrupt
        self.reason = self.reason or signal.Signals(number).name
        self._signalled_at = min(self._signalled_at, time.monotonic())

    @contextlib.contextmanager
    def on_signals(self) -> Iterator[None]:
        """Only the main thread can catch signals; elsewhere this does nothing."""
        numbers = SIGNALS if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
