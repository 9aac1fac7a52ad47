"""The one writer of a store. Data goes down first and the header last, so a crash loses no committed sweep."""

import contextlib
import errno
import os
import secrets
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pmwa_dask._errors import InputError, RunError, Stopped
from pmwa_dask._store.checkpoint import CHECKPOINTS, bins_name, write_sums
from pmwa_dask._store.files import UNFINISHED, digest_of, make_folder, take_lock, write_group
from pmwa_dask._store.header import Committed, Header, StoredPoint, is_store, read_header, versions, write_header
from pmwa_dask._store.potential import POTENTIAL, keep_potential, remove_potentials
from pmwa_dask._store.record import Record
from pmwa_dask._store.series import THERMALIZATION, create_series, write_series

LOCK = "writer.lock"
KEPT_CHECKPOINTS = 2


def _is_blank(path: Path) -> bool:
    """Empty, but for what a writer leaves if it dies before its first header."""
    return all(
        entry.name.endswith(UNFINISHED)
        or (entry.name == CHECKPOINTS and set(os.listdir(entry)) <= {LOCK})
        or (entry.name == POTENTIAL and (path / CHECKPOINTS / LOCK).exists())
        for entry in path.iterdir()
    )


class Writer:
    """Holds the store's lock until closed. Nothing in the store changes before the first `start`.

    Points may be written from a thread each.
    """

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.path, self._turn = path, threading.RLock()
        self._intended: list[StoredPoint] | None = None
        self._unfinished: set[str] = set()  # checkpoints
        try:
            self._made = not path.exists()
            if not self._made and not (path.is_dir() and (_is_blank(path) or is_store(path))):
                if (path / CHECKPOINTS / LOCK).exists():
                    read_header(path)  # a store after all, with a damaged header: say so
                raise InputError(f"{path}: exists and is not a pmwa store, so it is never replaced; choose another")
            self._lock, self.locked = take_lock(path / CHECKPOINTS / LOCK, path)
        except OSError as error:
            raise InputError(f"{path}: cannot write the store: {error.strerror}") from None
        try:
            self.header = None if overwrite or _is_blank(path) else read_header(path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._turn:
            with contextlib.suppress(OSError):
                if self._made and _is_blank(self.path):
                    shutil.rmtree(self.path)
            self._lock.close()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise Stopped(
                    f"{self.path}: the disk is full ({error.strerror}). Free some space, and the same command "
                    "continues from the last checkpoint"
                ) from error
            raise RunError(f"{self.path}: cannot write the store: {error}") from error

    @contextlib.contextmanager
    def _exclusively(self) -> Iterator[None]:
        with self._turn, self._writing():
            if self._lock.closed:
                raise Stopped("the run was closed")
            yield

    def _commit(self, header: Header) -> None:
        write_header(self.path, header)
        self.header = header

    def _with(self, index: int, **changes: Any) -> Header:
        assert self.header is not None
        points = list(self.header.points)
        points[index] = replace(points[index], **changes)
        return replace(self.header, points=tuple(points))

    def _remove_leftovers(self) -> None:
        assert self.header is not None
        wanted = {checkpoint.name for point in self.header.points for checkpoint in point.checkpoints}
        for entry in (self.path / CHECKPOINTS).iterdir():
            if entry.is_dir() and entry.name not in wanted | self._unfinished:
                shutil.rmtree(entry, ignore_errors=True)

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
            changes: dict[str, Any] = {"status": record.status, "checkpoints": checkpoints}
            if self._intended is None:
                self._commit(self._with(index, **changes))
            else:
                self._intended[index] = replace(self._intended[index], **changes)
                self._open(self._intended)
                self._intended = None
            self._remove_leftovers()
            # A dead writer may have gone past even the old header, so rewrite the ends whatever it says.
            write_series(self.path, self._with(index).points, index, record, None)

    def flush(self, index: int, record: Record, **changes: Any) -> None:
        with self._exclusively():
            header = self._with(index, status=record.status, **changes)
            write_series(self.path, header.points, index, record, self.stored(index).status)
            self._commit(header)

    def checkpoint(self, index: int, record: Record, save: Callable[[Path], dict[str, Any]]) -> None:
        """`save` has the actors fill a folder, and returns their part of its manifest."""
        # The random part keeps the workers of a dead writer from writing into a new writer's checkpoint.
        name = f"{record.status.total:09d}-{secrets.token_hex(4)}"
        folder = self.path.absolute() / CHECKPOINTS / name
        with self._exclusively():
            self._unfinished.add(name)
        try:
            with self._writing():
                make_folder(folder)
                own = {bins_name(name): sums for name, sums in record.bins.sums.items() if name not in record.job._maps}
                manifest = save(folder) | {key: write_sums(folder / key, sums) for key, sums in own.items()}
                write_group(folder, manifest)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        with self._exclusively():
            self._unfinished.remove(name)
            kept = (Committed(name, digest_of(manifest), record.status), *self.stored(index).checkpoints)
            self.flush(index, record, checkpoints=kept[:KEPT_CHECKPOINTS])
            self._remove_leftovers()
