"""The one writer of a store. Data goes down first and the header last, so a crash loses no committed sweep."""

import contextlib
import errno
import os
import secrets
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from pmwa_dask._errors import DiskFull, InputError, RunError, Stopped
from pmwa_dask._host import slurm
from pmwa_dask._host.clock import awake
from pmwa_dask._host.locks import Lock
from pmwa_dask._store.attempts import ATTEMPTS, Attempts
from pmwa_dask._store.checkpoint import CHECKPOINTS, Entry, bins_name, write_entries
from pmwa_dask._store.files import METADATA, UNFINISHED, digest_of, make_folder, write_group
from pmwa_dask._store.header import (
    MANY_POINTS,
    Committed,
    Header,
    StoredPoint,
    header_digest,
    is_store,
    read_header,
    versions,
    write_header,
)
from pmwa_dask._store.potential import POTENTIAL, keep_potential, remove_potentials
from pmwa_dask._store.recent import RECENT, is_short, recent_file, write_recent
from pmwa_dask._store.record import Record
from pmwa_dask._store.series import THERMALIZATION, Addition, create_series, write_series

LOCK = "writer.lock"
KEPT_CHECKPOINTS = 2
PAUSE = 20  # between the commits of many points, in the time that one takes


def _is_bookkeeping(name: str) -> bool:
    return name in (*Lock.names(LOCK), ATTEMPTS) or name.endswith(UNFINISHED)


def _is_blank(path: Path) -> bool:
    """Empty, but for what a writer leaves if it dies before its first header."""
    return all(
        entry.name.endswith(UNFINISHED)
        or (entry.name == CHECKPOINTS and all(map(_is_bookkeeping, os.listdir(entry))))
        or (entry.name == POTENTIAL and (path / CHECKPOINTS / LOCK).exists())
        for entry in path.iterdir()
    )


class Writer:
    """Holds the store's lock until closed. Nothing in the store changes before the first `start`.

    Points may be written from a thread each. A requeued job does not `overwrite` what it has saved itself.
    Of many points, those that finish wait for the next commit, in `header` and `_waiting`.
    """

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.path, self._turn = path, threading.RLock()
        self._intended: list[StoredPoint] | None = None
        self._unfinished: set[str] = set()  # checkpoints
        self._waiting: dict[int, Addition] = {}
        self._commit_due = 0.0
        self._cleaner, self._cleaning = ThreadPoolExecutor(1), Future[None]()
        self._cleaning.set_result(None)
        try:
            self._made = not path.exists()
            if not self._made and not (path.is_dir() and (_is_blank(path) or is_store(path))):
                if (path / CHECKPOINTS / LOCK).exists():
                    read_header(path)  # a store after all, with a damaged header: say so
                raise InputError(f"{path}: exists and is not a pmwa store, so it is never replaced; choose another")
            make_folder(path / CHECKPOINTS)
            self._lock, self._is_open = Lock(path / CHECKPOINTS / LOCK), True
        except BlockingIOError:
            raise InputError(f"{path}: another run is writing to this store; wait for it, or choose another") from None
        except OSError as error:
            raise InputError(f"{path}: cannot write the store: {error.strerror}") from None
        try:
            self.locked, self._stamp, self._digest = self._lock.is_held, self._header_stamp(), header_digest(path)
            self._attempts = Attempts(path, attempt) if (attempt := slurm.attempt()) else None
            overwrite = overwrite and not (self._attempts and self._attempts.have_saved)
            self.header = None if overwrite or _is_blank(path) else read_header(path)
            if self._attempts:
                with self._writing():
                    self._attempts.begin()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._turn:
            self._is_open = False
            self._cleaner.shutdown()
            with contextlib.suppress(OSError):
                if self._made and _is_blank(self.path) and not (self.path / CHECKPOINTS / ATTEMPTS).exists():
                    shutil.rmtree(self.path)
            self._lock.close()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise DiskFull(
                    f"{self.path}: the disk is full ({error.strerror}). Free some space, and the same command "
                    "continues from the last checkpoint"
                ) from error
            raise RunError(f"{self.path}: cannot write the store: {error}") from error

    @contextlib.contextmanager
    def _exclusively(self) -> Iterator[None]:
        with self._turn, self._writing():
            if not self._is_open:
                raise Stopped("the run was closed")
            if self._header_stamp() != self._stamp and header_digest(self.path) not in (self._digest, None):
                raise RunError(f"{self.path}: another run has written to this store, whose locks did not keep it out")
            yield

    def _header_stamp(self) -> tuple[int, ...]:
        """It changes whenever the header may have, and is quicker to get."""
        with contextlib.suppress(OSError):
            found = (self.path / METADATA).stat()
            return found.st_ino, found.st_mtime_ns, found.st_size
        return ()

    def _commit(self, header: Header, *more: Addition) -> None:
        began = awake()
        if additions := [*self._waiting.values(), *more]:
            write_series(self.path, header.points, additions)
        self._digest = write_header(self.path, header)
        self.header, self._stamp, self._waiting = header, self._header_stamp(), {}
        self._commit_due = awake() + PAUSE * (awake() - began)

    @property
    def _has_many(self) -> bool:
        return self.header is not None and len(self.header.points) > MANY_POINTS

    def settle(self) -> None:
        """Commit the points that wait for it."""
        if self._waiting and self.header:
            with self._exclusively():
                self._commit(self.header)
                self._remove_leftovers()

    def _with(self, index: int, **changes: Any) -> Header:
        assert self.header is not None
        points = list(self.header.points)
        points[index] = replace(points[index], **changes)
        return replace(self.header, points=tuple(points))

    def _remove_leftovers(self) -> None:
        """Old checkpoints go in the background, so that the workers need not wait."""
        assert self.header is not None
        points = self.header.points
        wanted = {checkpoint.name for point in points for checkpoint in point.checkpoints} | self._unfinished
        wanted |= {recent_file(self.path, index, point).name for index, point in enumerate(points) if point.recent}
        for entry in (self.path / CHECKPOINTS).iterdir():
            if entry.name not in wanted and entry.name.startswith(RECENT):
                entry.unlink(missing_ok=True)
            elif entry.name not in wanted and entry.is_dir():
                self._cleaning = self._cleaner.submit(shutil.rmtree, entry, ignore_errors=True)

    def note_finished(self) -> None:
        """A job that is requeued for the sake of another store may come back to this one, and add nothing."""
        if self._attempts:
            with contextlib.suppress(OSError):
                self._attempts.forget()

    def intend(self, points: Sequence[StoredPoint], every_series: Sequence[str]) -> None:
        """Say what the store is to hold: its own points, then new ones. A new job removes the series of an old one."""
        self._intended, self._every_series = list(points), every_series
        if (potential := points[0].job.model.potential) is not None:
            with self._writing():
                keep_potential(self.path, potential)

    def stored(self, index: int) -> StoredPoint:
        with self._turn:
            if self._intended is not None:
                return self._intended[index]
            assert self.header is not None
            return self.header.points[index]

    def _open(self, points: list[StoredPoint]) -> None:
        fresh = not any(point.checkpoints or point.status.total for point in points)
        history = self.header.versions if self.header and not fresh else ()
        if versions() not in history[-1:]:
            history = (*history, versions())
        if self.header is not None:
            self._remove_leftovers()  # first, in case they are what fills the disk
            self._cleaning.result()
        potential = points[0].job.model.potential
        self._commit(Header(tuple(points), history))
        remove_potentials(self.path, potential)
        for draft in list(self.path.rglob(f"*{UNFINISHED}")):
            draft.unlink(missing_ok=True)
        if fresh:
            for name in (THERMALIZATION, *self._every_series):
                shutil.rmtree(self.path / name, ignore_errors=True)
            write_group(self.path / CHECKPOINTS)
        create_series(self.path, points)

    def start(self, index: int, record: Record, checkpoints: tuple[Committed, ...]) -> None:
        """Make a point hold exactly `record` and these of its checkpoints."""
        with self._exclusively():
            changes: dict[str, Any] = {"status": record.status, "checkpoints": checkpoints, "recent": 0}
            if self._intended is None:
                if self._has_many and replace(self.stored(index), **changes) == self.stored(index):
                    return
                self._commit(self._with(index, **changes))
            else:
                self._intended[index] = replace(self._intended[index], **changes)
                self._open(self._intended)
                self._intended = None
            self._remove_leftovers()
            # A dead writer may have gone past even the old header, so rewrite the ends whatever it says.
            write_series(self.path, self._with(index).points, [Addition(index, record, None)])

    def _file(self, index: int, record: Record, **changes: Any) -> None:
        """Commit all of a point's sweeps to the series' arrays."""
        header = self._with(index, status=record.status, recent=0, **changes)
        addition = Addition(index, record, self.stored(index).filed)
        if self._has_many and record.finished and awake() < self._commit_due:
            self.header, self._waiting[index] = header, addition
        else:
            self._commit(header, addition)
            self._remove_leftovers()

    def flush(self, index: int, record: Record) -> None:
        """Let readers see the sweeps so far."""
        with self._exclusively():
            recent = record.status.total - self.stored(index).filed.total
            header = self._with(index, status=record.status, recent=recent)
            if not is_short(header.points[index]):
                self._file(index, record)
            elif recent:
                write_recent(self.path, index, header.points[index], record)
                self._commit(header)

    def checkpoint(self, index: int, record: Record, save: Callable[[Path], dict[str, Any]]) -> None:
        """`save` has the actors fill a folder, and returns their part of its manifest."""
        # The random part keeps the workers of a dead writer from writing into a new writer's checkpoint.
        name = f"{record.status.total:09d}-{secrets.token_hex(4)}"
        folder = self.path.absolute() / CHECKPOINTS / name
        with self._exclusively():
            self._unfinished.add(name)
        self._cleaning.result()  # so that the disk never holds more than three
        try:
            with self._writing():
                make_folder(folder)
                own = {name: sums for name, sums in record.bins.sums.items() if name not in record.job._maps}
                bins = {bins_name(name): Entry.of_sums(sums) for name, sums in own.items()}
                manifest = save(folder) | write_entries(folder, "bins", bins)
                write_group(folder, manifest)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        with self._exclusively():
            self._unfinished.remove(name)
            kept = (Committed(name, digest_of(manifest), record.status), *self.stored(index).checkpoints)
            self._file(index, record, checkpoints=kept[:KEPT_CHECKPOINTS])
