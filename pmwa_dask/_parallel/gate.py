"""How the client ends a long block early. Lanes wait for each other's mail, so all must end after the same sweep.

The client first holds every lane, and learns how many sweeps each has begun. Then it lets all go on to the largest.
"""

import sys
import threading
from collections.abc import Callable

from pmwa_dask._host.waiting import POLL_SECONDS


class Gate:
    """For one block on one lane."""

    def __init__(self) -> None:
        self.is_held = False
        self._begun = 0
        self._last = sys.maxsize
        self._changed = threading.Condition()

    def begin(self, sweeps: int, check: Callable[[], None]) -> int:
        """How many of these the lane may do. `check` is called while it is held, and raises to give up."""
        with self._changed:
            while self.is_held:
                if not self._changed.wait(POLL_SECONDS):
                    check()
            allowed = min(sweeps, self._last - self._begun)
            self._begun += allowed
            return allowed

    def hold(self) -> int:
        with self._changed:
            self.is_held = True
            return self._begun

    def end_after(self, sweeps: int) -> None:
        with self._changed:
            self._last = sweeps
            self.is_held = False
            self._changed.notify_all()
