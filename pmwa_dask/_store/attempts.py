"""What a store remembers of the batch job that writes it, so that a requeue neither starts afresh nor never ends."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from pmwa_dask._errors import InputError, RunError
from pmwa_dask._host.disk import exists
from pmwa_dask._host.slurm import Attempt
from pmwa_dask._store.checkpoint import CHECKPOINTS
from pmwa_dask._store.files import METADATA, digest_of, write_durably
from pmwa_dask._store.header import read_header

ATTEMPTS = "attempts.json"
MOST_FRUITLESS = 3
JOBS_KEPT = 64


@dataclass(frozen=True)
class _Note:
    """Written as an attempt begins, because it may be killed before it can say how it went."""

    restarts: int
    at_first: str  # the digest of the checkpoints' names, as the job's first attempt found them
    at_last: str  # and as its latest did
    fruitless: int = 0  # attempts in a row that added no checkpoint


def _progress(store: Path) -> str:
    try:
        points = read_header(store).points if exists(store / METADATA) else ()
    except InputError:
        return "unreadable"
    return digest_of([checkpoint.name for point in points for checkpoint in point.checkpoints])


class Attempts:
    """Those that one job has made on a store, whose lock the caller holds."""

    def __init__(self, store: Path, attempt: Attempt) -> None:
        self._store = store
        self._path = store / CHECKPOINTS / ATTEMPTS
        self._job = attempt.job
        self._name = attempt.name
        self._notes: dict[str, _Note] = {}
        now = at_first = _progress(store)
        try:
            self._notes = {job: _Note(**note) for job, note in json.loads(self._path.read_bytes()).items()}
        except FileNotFoundError:
            pass
        except (ValueError, TypeError, AttributeError):
            at_first = "unknown"  # so nothing is overwritten
        last = self._notes.pop(self._job, None) if attempt.restarts else None
        self._note = _Note(attempt.restarts, last.at_first if last else at_first, now)
        if last and now == last.at_last:
            is_new_start = last.restarts < attempt.restarts  # else the script has run pmwa again within one
            self._note = replace(self._note, fruitless=last.fruitless + 1 if is_new_start else last.fruitless)

    @property
    def have_saved(self) -> bool:
        """Whether the job is requeued, and the store has other checkpoints than it first found."""
        return self._note.restarts > 0 and self._note.at_first != self._note.at_last

    def _write(self, note: _Note) -> None:
        notes = list((self._notes | {self._job: note}).items())[-JOBS_KEPT:]
        write_durably(self._path, json.dumps({job: asdict(note) for job, note in notes}).encode())

    def begin(self) -> None:
        """Raises if the job gets nowhere. Whoever requeues it after that has mended something, and may try anew."""
        if self._note.fruitless < MOST_FRUITLESS:
            return self._write(self._note)
        self.forget()
        raise RunError(
            f"{self._store}: Slurm job {self._name} has started {MOST_FRUITLESS} times in a row without adding a "
            "checkpoint, so it gives up; its log says how each start ended. It may need more time or more memory"
        )

    def forget(self) -> None:
        """Count neither this attempt nor those before it against the job."""
        self._write(replace(self._note, at_last=""))
