"""Progress on standard error: a bar on a terminal, plain lines anywhere else."""

from __future__ import annotations

import datetime
import math
import sys
import time

from pmwa_dask._log import log, warn
from pmwa_dask._store.record import Record


def clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds))) if seconds < 1e9 else "decades"


def _stage(record: Record, per_sweep: float) -> tuple[str, int, int | None, str]:
    """Its name, the sweeps done and wanted in it, and the time left for the whole run."""
    status, asked = record.status, record.job.run.thermalization
    left = record.target - status.sweeps
    if status.thermalized:
        return "measuring", status.sweeps, record.target, f"{clock(left * per_sweep)} left"
    if asked == "auto":
        return "thermalising", status.thermalization, None, f"at least {clock(left * per_sweep)} left"
    return (
        "thermalising",
        status.thermalization,
        asked,
        f"{clock((left + asked - status.thermalization) * per_sweep)} left",
    )


class Progress:
    """Shows only warnings."""

    def note(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        warn(text)

    def update(self, record: Record, per_sweep: float) -> None:
        pass

    def close(self) -> None:
        pass


class _Lines(Progress):
    """Lines come ever more rarely, down to one in five minutes, so that a day's log stays readable."""

    def __init__(self) -> None:
        self._stage, self._began, self._due = "", time.monotonic(), -math.inf

    def note(self, text: str) -> None:
        log(f"{time.strftime('%H:%M:%S')} {text}")

    def update(self, record: Record, per_sweep: float) -> None:
        (stage, done, wanted, left), now = _stage(record, per_sweep), time.monotonic()
        if stage != self._stage or now >= self._due or record.finished:
            self.note(f"{stage}: {done}{f' of {wanted}' if wanted else ''} sweeps, {left}")
            self._stage, self._due = stage, now + min(max(5.0, (now - self._began) / 5), 300.0)


class _Bar(Progress):
    def __init__(self) -> None:
        from rich import console, progress

        columns = (
            "{task.description}",
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            "{task.fields[left]}",
        )
        self._bar = progress.Progress(
            *columns,
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=2,
        )
        self._task: progress.TaskID | None = None

    def note(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def warn(self, text: str) -> None:
        self.note(f"warning: {text}")

    def update(self, record: Record, per_sweep: float) -> None:
        stage, done, wanted, left = _stage(record, per_sweep)
        if self._task is None:
            self._task = self._bar.add_task(stage, total=wanted, left=left)
            self._bar.start()
        self._bar.update(self._task, description=stage, completed=done, total=wanted, left=left)

    def close(self) -> None:
        self._bar.stop()


def progress_for(shown: bool) -> Progress:
    return Progress() if not shown else _Bar() if sys.stderr.isatty() else _Lines()
