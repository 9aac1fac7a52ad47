"""How long a point's sweeps and checkpoints take, and so how many sweeps the next block may have."""

import collections
import contextlib
import statistics
from collections.abc import Iterator

from pmwa_dask._host.clock import awake
from pmwa_dask._planning.plan import Plan

BLOCK_SECONDS = 1.0
BLOCK_SECONDS_PER_LANE = 0.02  # the client and the scheduler spend about 2 ms on each task
CLOSING_SECONDS = 1.0
STRETCH_SECONDS = 1.0  # the first blocks, of a sweep or two, are mostly overhead
STEADY_STRETCHES = 3
STEADY_RATIO = 2.0


class Forecast:
    """The time of a sweep that is shown to the user: that of the last stretches of blocks which agreed on it.

    Starting workers, and loading or compiling a kernel, slows one stretch or two by far more than they may differ.
    """

    def __init__(self) -> None:
        self.per_sweep: float | None = None
        self._sweeps = 0  # of the stretch under way
        self._seconds = 0.0
        self._stretches = collections.deque[tuple[int, float]](maxlen=STEADY_STRETCHES)

    def add(self, sweeps: int, seconds: float) -> None:
        self._sweeps += sweeps
        self._seconds += seconds
        if self._seconds < STRETCH_SECONDS:
            return
        self._stretches.append((self._sweeps, self._seconds))
        self._sweeps = 0
        self._seconds = 0.0
        times = [seconds / sweeps for sweeps, seconds in self._stretches]
        if len(times) == STEADY_STRETCHES and max(times) < STEADY_RATIO * min(times):
            self.per_sweep = statistics.median(times)


class Pace:
    """Each time is the plan's guess until it has been measured."""

    def __init__(self, plan: Plan, lanes: int, *, has_store: bool) -> None:
        self.block = 1
        self.per_sweep = plan.sweep_seconds(lanes)
        self.saving = plan.checkpoint_seconds if has_store else 0.0
        self.is_timed = not has_store
        self.unsaved_sweeps = 0
        self._saved_at = awake()
        self.forecast = Forecast()
        self._longest_block = max(BLOCK_SECONDS, BLOCK_SECONDS_PER_LANE * lanes)

    @property
    def unsaved_seconds(self) -> float:
        return awake() - self._saved_at

    def time_block(self, sweeps: int, seconds: float) -> None:
        # A block cut short overstates the time of a sweep, because it has the same overhead.
        is_fair = sweeps == self.block or seconds > 0.1
        self.per_sweep = seconds / sweeps if is_fair else min(self.per_sweep, seconds / sweeps)
        self.unsaved_sweeps += sweeps
        self.forecast.add(sweeps, seconds)

    @contextlib.contextmanager
    def timing_checkpoint(self) -> Iterator[None]:
        began = awake()
        yield
        self.unsaved_sweeps = 0
        self._saved_at = awake()
        self.is_timed = True
        self.saving = self._saved_at - began

    def spare(self, seconds_left: float) -> float:
        """Those for sweeps, after a margin for the last checkpoint and for the cluster to close."""
        return seconds_left - 2 * max(self.saving, self.per_sweep) - CLOSING_SECONDS

    def is_last(self, seconds_left: float) -> bool:
        """Whether there is no time for another sweep."""
        return self.spare(seconds_left) < self.per_sweep

    def aim_block(self, most_seconds: float) -> None:
        fitting = int(min(self._longest_block, max(most_seconds, 0.0)) / max(self.per_sweep, 1e-9))
        self.block = max(1, min(8 * self.block, fitting))
