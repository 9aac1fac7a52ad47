"""Progress on standard error: a bar on a terminal, plain lines anywhere else."""

import datetime
import math
import sys
import time

from pmwa_dask._log import log, printable, warn
from pmwa_dask._store.record import Record

FEWEST_TIMED = 5  # points of a scan


def clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds))) if seconds < 1e9 else "decades"


def _stage(record: Record, per_sweep: float | None) -> tuple[str, int, int | None, str]:
    """Its name, the sweeps done and wanted in it, and the time left for the whole run if that is known."""
    status = record.status
    asked = record.job.run.thermalization
    sweeps = record.target - record.status.sweeps

    def left(sweeps: int, bound: str = "") -> str:
        return "" if per_sweep is None else f"{bound}{clock(sweeps * per_sweep)} left"

    if record.finished:
        return "measuring", status.sweeps, status.sweeps, f"{clock(0)} left"
    if status.thermalized:
        bound = "at most " if record.job.run.target_error else ""
        return "measuring", status.sweeps, record.target, left(sweeps, bound)
    if asked == "auto":
        return "thermalising", status.thermalization, None, left(sweeps, "at least ")
    return "thermalising", status.thermalization, asked, left(sweeps + asked - status.thermalization)


def _pause(seconds: float) -> float:
    """Between lines, after that long."""
    return min(max(5.0, seconds / 5), 300.0)


class Progress:
    """Shows only warnings. A `label` tells the points of a scan apart, and is empty otherwise."""

    def note(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        warn(text)

    def update(self, label: str, record: Record, per_sweep: float | None) -> None:
        pass

    def close(self) -> None:
        pass


class _Lines(Progress):
    """Lines come ever more rarely, down to one in five minutes, so that a day's log stays readable."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._last: dict[str, tuple[object, float]] = {}  # each point's stage, and when its next line is due

    def note(self, text: str) -> None:
        log(f"{time.strftime('%H:%M:%S')} {text}")

    def update(self, label: str, record: Record, per_sweep: float | None) -> None:
        (stage, done, wanted, left) = _stage(record, per_sweep)
        now = time.monotonic()
        before, due = self._last.get(label, ("", -math.inf))
        if (stage, bool(left)) != before or now >= due or record.finished:
            sweeps = f"{done} of {wanted} sweeps" if wanted else f"{done} sweeps"
            self.note(f"{label}{stage}: {sweeps}, {left}" if left else f"{label}{stage}: {sweeps}")
            self._last[label] = (stage, bool(left)), now + _pause(now - self._began)


class _Bar(Progress):
    def __init__(self) -> None:
        from rich import console, progress

        columns = ("{task.description}", progress.BarColumn(), progress.MofNCompleteColumn(), "{task.fields[left]}")
        self._bar = progress.Progress(
            *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=2
        )
        self._tasks: dict[str, progress.TaskID] = {}

    def note(self, text: str) -> None:
        self._bar.console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)

    def warn(self, text: str) -> None:
        self.note(f"warning: {text}")

    def update(self, label: str, record: Record, per_sweep: float | None) -> None:
        stage, done, wanted, left = _stage(record, per_sweep)
        if label not in self._tasks:
            self._tasks[label] = self._bar.add_task(stage, total=wanted, left=left)
            self._bar.start()
        self._bar.update(self._tasks[label], description=label + stage, completed=done, total=wanted, left=left)
        if label and record.finished:
            self._bar.remove_task(self._tasks.pop(label))

    def close(self) -> None:
        self._bar.stop()


class Tally(Progress):
    """For a scan of many points: how many are done, in place of what each does.

    The first points also wait for the start-up, so the time left follows from those that come after them.
    """

    def __init__(self, shown: Progress, points: int) -> None:
        self._shown = shown
        self._points = points
        self._done = set[str]()
        self._began = self._due = time.monotonic()
        self._under_way: tuple[float, int] | None = None  # the time and the points done, once the first are

    def _left(self, now: float, done: int) -> str:
        if self._under_way is None:
            self._under_way = (now, done) if done >= FEWEST_TIMED else None
            return ""
        then, before = self._under_way
        if done - before < FEWEST_TIMED:
            return ""
        return f", about {clock((now - then) / (done - before) * (self._points - done))} left"

    def warn(self, text: str) -> None:
        self._shown.warn(text)

    def update(self, label: str, record: Record, per_sweep: float | None) -> None:
        if record.finished:
            self._done.add(label)
        done = len(self._done)
        now = time.monotonic()
        if now >= self._due or done == self._points:
            self._due = now + _pause(now - self._began)  # first, or other threads write the same line meanwhile
            self._shown.note(f"{done:,} of {self._points:,} points are finished{self._left(now, done)}")


def progress_for(shown: bool) -> Progress:
    if not shown:
        return Progress()
    return _Bar() if sys.stderr.isatty() else _Lines()
