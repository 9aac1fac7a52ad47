"""What a store remembers of the batch job that writes it, so that a requeue neither starts afresh nor never ends."""

import contextlib
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from pmwa_dask._errors import InputError, RunError
from pmwa_dask._host.slurm import Attempt
from pmwa_dask._store.checkpoint import CHECKPOINTS
from pmwa_dask._store.files import digest_of, write_durably
from pmwa_dask._store.header import read_header

ATTEMPTS = "attempts.json"
MOST_FRUITLESS = 3


@dataclass(frozen=True)
class _Note:
    """Written as an attempt begins, because it may be killed before it can say how it went."""

    job: str
    restarts: int
    at_first: str  # the digest of the checkpoints' names, as the job's first attempt found them
    at_last: str  # and as its latest did
    fruitless: int = 0  # attempts in a row that added no checkpoint


def _progress(store: Path) -> str:
    names = []
    with contextlib.suppress(InputError):
        names = [checkpoint.name for point in read_header(store).points for checkpoint in point.checkpoints]
    return digest_of(names)


class Attempts:
    """Those that one job has made on a store, whose lock the caller holds."""

    def __init__(self, store: Path, attempt: Attempt) -> None:
        self._store, self._path, now = store, store / CHECKPOINTS / ATTEMPTS, _progress(store)
        self._note = _Note(*attempt, now, now)
        with contextlib.suppress(OSError, ValueError, TypeError):
            last = _Note(**json.loads(self._path.read_bytes()))
            if last.job == attempt.job and last.restarts < attempt.restarts:
                self._note = _Note(*attempt, last.at_first, now, (last.fruitless + 1) * (now == last.at_last))

    @property
    def have_saved(self) -> bool:
        """Whether an earlier attempt of this job wrote a checkpoint."""
        return self._note.at_first != self._note.at_last

    def begin(self) -> None:
        """Raises if the job gets nowhere. Whoever requeues it after that has mended something, and may try anew."""
        is_hopeless = self._note.fruitless >= MOST_FRUITLESS
        note = replace(self._note, at_last="") if is_hopeless else self._note
        write_durably(self._path, json.dumps(asdict(note)).encode())
        if is_hopeless:
            raise RunError(
                f"{self._store}: Slurm job {note.job} has started {MOST_FRUITLESS} times in a row without adding a "
                "checkpoint, so it gives up; its log says how each start ended. It may need more time or more memory"
            )
