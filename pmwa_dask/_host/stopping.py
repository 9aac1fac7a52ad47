"""When to stop early, and how long stopping may take."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import NamedTuple

from pmwa_dask._errors import Stopped
from pmwa_dask._host import slurm
from pmwa_dask._host.clock import awake
from pmwa_dask._host.waiting import patience
from pmwa_dask._log import warn

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
"""Those that stop a run. Only its client may act on them."""
HUNG_PATIENCES = 20
HUNG_FACTOR = 50
"""Work hangs once it has taken that many times the patience, and that many times as long as it should."""
REQUEUE_SECONDS = 20.0
"""What a batch script needs before its job ends."""
RESULTS_SECONDS = 10.0
"""The most by which the results may hold up a stop."""


class _Work(NamedTuple):
    seconds: float  # that it should take
    began: float
    ending: float


class Stop:
    """`reason` is empty until the run should checkpoint and end. With no `time_limit`, Slurm's holds."""

    def __init__(self, time_limit: float | None) -> None:
        self.reason = ""
        self.limit = "the time limit"
        self._patience = patience()
        self._asks_slurm = time_limit is None
        self._deadline = awake() + (time_limit or math.inf)
        self._signalled_at = self._waiting_since = math.inf
        self._under_way: list[_Work] = []
        self._margin = math.inf  # from the deadline to the end of a Slurm job

    def seconds_left(self) -> float:
        return self._deadline - awake()

    def why(self) -> str:
        if self.reason:
            return self.reason
        return self.limit if self.seconds_left() < 0 else ""

    def seconds_for_results(self) -> float:
        """Once the sweeps are saved. Most of Slurm's margin is for closing the cluster, and for the requeue."""
        left = self.seconds_left()
        wanted = RESULTS_SECONDS + (0.0 if self.why() else left)
        return max(min(wanted, left + self._margin / 3), 1.0)

    @contextlib.contextmanager
    def waits_for(self, seconds: float, ending: float | None = None) -> Iterator[None]:
        """Around work that may hang, with the time that it should take, and how much of that a stop is to wait for."""
        self._under_way.append(work := _Work(seconds, awake(), seconds if ending is None else ending))
        try:
            yield
        finally:
            self._waiting_since = math.inf
            self._under_way.remove(work)

    def overdue(self, grace: float = 0.0) -> str:
        """A message, if work hangs, or the run should have stopped long ago and has finished nothing. Ask often."""
        now = awake() - grace
        under_way = list(self._under_way)
        for seconds, began, _ in under_way:
            if now > began + HUNG_PATIENCES * self._patience + HUNG_FACTOR * seconds:
                return f"stopped, because work that should take {seconds:.2g} s had not ended after {now - began:.0f} s"
        if not (reason := self.why()):
            return ""
        since = self._waiting_since = min(self._waiting_since, awake())
        due = since + self._patience + 2 * max((work.ending for work in under_way), default=0.0)
        if self._asks_slurm:
            due = min(due, self._deadline + slurm.MARGIN_SECONDS - REQUEUE_SECONDS)
        if now <= due:
            return ""
        return f"stopped by {reason}, with no new checkpoint: the work under way had not ended in time"

    def check(self) -> None:
        """For every wait to call."""
        if message := self.overdue():
            raise Stopped(message)

    def _ask_slurm(self) -> None:
        seconds, warning = slurm.seconds_left()
        self.limit = "the time limit of the Slurm job"
        self._deadline = awake() + seconds
        self._margin = slurm.margin_of(seconds)
        if warning:
            warn(warning)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        # Launchers pass one Ctrl-C on twice, so only a later one means "now".
        if number == signal.SIGINT and time.monotonic() > self._signalled_at + 1:
            raise KeyboardInterrupt
        self.reason = self.reason or signal.Signals(number).name
        self._signalled_at = min(self._signalled_at, time.monotonic())

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """To Slurm, and to signals. Only the main thread can catch those."""
        numbers = SIGNALS if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            if self._asks_slurm:
                self._ask_slurm()
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
