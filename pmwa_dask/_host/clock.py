"""A clock that stands still while the process is suspended, as a batch system's does for a suspended job."""

import functools
import os
import threading
import time

TICK_SECONDS = 0.5
SHORTEST_SUSPENSION = 3.0


class _Clock:
    """A thread reads it often. A long gap between readings, in which the process did no work, is a suspension."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._idle = time.monotonic() - time.process_time()
        self._suspended = 0.0
        threading.Thread(target=self._tick, name="pmwa-clock", daemon=True).start()

    def _tick(self) -> None:
        while True:
            time.sleep(TICK_SECONDS)
            self.read()

    def read(self) -> float:
        with self._turn:
            now = time.monotonic()
            before = self._idle
            self._idle = now - time.process_time()
            if (gap := self._idle - before) > SHORTEST_SUSPENSION:
                self._suspended += gap
            return now - self._suspended


_clock = functools.cache(_Clock)
os.register_at_fork(after_in_child=_clock.cache_clear)  # a child has no thread


def awake() -> float:
    """Seconds since some fixed moment."""
    return _clock().read()
