"""How long a point's sweeps and checkpoints take, and so how many sweeps the next block may have."""

import collections
import contextlib
import statistics
import threading
from collections.abc import Callable, Iterator

from pmwa_dask._host.clock import awake
from pmwa_dask._planning.plan import Plan

BLOCK_SECONDS = 1.0
BLOCK_SECONDS_PER_LANE = 0.2  # the client and the scheduler spend some milliseconds on each task
STRETCH_SECONDS = 4.0
LEAD_SHARE = 0.25
FLUSH_PAUSE = 100  # in the time that a flush takes
CLOSING_SECONDS = 1.0
SAMPLE_SECONDS = 1.0  # the first blocks, of a sweep or two, are mostly overhead
STEADY_SAMPLES = 3
STEADY_RATIO = 2.0


def next_block(last: int, per_sweep: float, seconds: float) -> int:
    """The sweeps that fit into that time. Blocks grow by steps, because the first are timed badly."""
    return max(1, min(8 * last, int(seconds / max(per_sweep, 1e-9))))


class Flushes:
    """The points of a run share the time for these, so that it stays at 1% however many are running."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._due = 0.0

    def try_one(self, flush: Callable[[], None]) -> bool:
        if (began := awake()) < self._due or not self._turn.acquire(blocking=False):
            return False
        try:
            flush()
            self._due = began + FLUSH_PAUSE * (awake() - began)
        finally:
            self._turn.release()
        return True


class Forecast:
    """The time of a sweep that is shown to the user: that of the last samples of blocks which agreed on it.

    Starting workers, and loading or compiling a kernel, slows one sample or two by far more than they may differ.
    """

    def __init__(self) -> None:
        self.per_sweep: float | None = None
        self._sweeps = 0  # of the sample under way
        self._seconds = 0.0
        self._samples = collections.deque[tuple[int, float]](maxlen=STEADY_SAMPLES)

    def add(self, sweeps: int, seconds: float) -> None:
        self._sweeps += sweeps
        self._seconds += seconds
        if self._seconds < SAMPLE_SECONDS:
            return
        self._samples.append((self._sweeps, self._seconds))
        self._sweeps = 0
        self._seconds = 0.0
        times = [seconds / sweeps for sweeps, seconds in self._samples]
        if len(times) == STEADY_SAMPLES and max(times) < STEADY_RATIO * min(times):
            self.per_sweep = statistics.median(times)


class Pace:
    """Each time is the plan's guess until it has been measured.

    Blocks last longer with `all_lanes`, those of all running points, which is only for blocks that can end early.
    """

    def __init__(self, plan: Plan, lanes: int, *, has_store: bool, all_lanes: int = 0) -> None:
        self.block = 1
        self.per_sweep = plan.sweep_seconds(lanes)
        self.saving = plan.checkpoint_seconds if has_store else 0.0
        self.is_timed = not has_store
        self.unsaved_sweeps = 0
        self._saved_at = awake()
        self.forecast = Forecast()
        self._longest_block = max(BLOCK_SECONDS, BLOCK_SECONDS_PER_LANE * all_lanes)
        self.longest_stretch = max(STRETCH_SECONDS, self._longest_block)

    @property
    def unsaved_seconds(self) -> float:
        return awake() - self._saved_at

    def to_end(self, seconds: float) -> float:
        """The time that work of that length needs to end early. The slowest replica must catch up with the fastest."""
        return min(seconds, BLOCK_SECONDS + 2 * self.per_sweep + LEAD_SHARE * seconds)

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
        self.block = next_block(self.block, self.per_sweep, min(self._longest_block, most_seconds))
