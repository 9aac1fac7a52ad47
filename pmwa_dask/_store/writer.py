"""The one writer of a store. Data goes down first and the header last, so a crash loses no committed sweep."""

import contextlib
import os
import secrets
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from pmwa_dask._errors import DiskFull, InputError, RunError, Stopped
from pmwa_dask._host import slurm
from pmwa_dask._host.clock import awake
from pmwa_dask._host.disk import FULL, exists, failure, is_folder
from pmwa_dask._host.locks import Lock
from pmwa_dask._store.attempts import ATTEMPTS, Attempts
from pmwa_dask._store.checkpoint import CHECKPOINTS, Entry, bins_name, write_entries
from pmwa_dask._store.files import METADATA, digest_of, make_folder, make_group, write_durably, write_group
from pmwa_dask._store.graph import GRAPHS, graph_name, graph_of, keep_graph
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
from pmwa_dask._store.own import LOCK, PROBE, OwnFiles
from pmwa_dask._store.potential import POTENTIAL, keep_potential, potential_name
from pmwa_dask._store.recent import RECENT, is_short, recent_file, write_recent
from pmwa_dask._store.record import Record
from pmwa_dask._store.series import THERMALIZATION, Addition, create_series, write_series

KEPT_CHECKPOINTS = 2
PAUSE = 20  # between the commits of many points, in the time that one takes


def _is_blank(path: Path) -> bool:
    """Whether it is empty, or the folder of a writer that died before its first header."""
    names = set(os.listdir(path))
    if exists(path / CHECKPOINTS / LOCK):
        saved = (name for name in os.listdir(path / CHECKPOINTS) if is_folder(path / CHECKPOINTS / name))
        return not (names & {METADATA, THERMALIZATION} or any(saved))
    return not names or (names == {CHECKPOINTS} and not os.listdir(path / CHECKPOINTS))


def _with_ours(history: tuple[dict[str, str], ...]) -> tuple[dict[str, str], ...]:
    ours = versions()
    return history if history and history[-1] == ours else (*history, ours)


class Writer:
    """Holds the store's lock until closed. Nothing in the store changes before the first `start`.

    Points may be written from a thread each. A requeued job does not `overwrite` what it has saved itself.
    Of many points, those that finish wait for the next commit, in `header` and `_waiting`. Checkpoints that are
    ready at the same time share a commit, as those of all running points are at a time limit.
    """

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.path = path
        self._turn = threading.RLock()
        self._intended: list[StoredPoint] | None = None
        self._own = OwnFiles(path)
        self._in_use = {*Lock.names(LOCK), ATTEMPTS}  # in `checkpoints`, though the header does not name them
        self._graphs: set[str] = set()  # the digests of those that are known to be whole
        self._waiting: list[Addition] = []
        self._is_behind = False  # whether the header on the disk is older than `header`
        self._saved: dict[int, tuple[Record, Committed]] = {}  # checkpoints whose threads wait for their turn
        self._commit_due = 0.0
        self._has_new_series = False  # in which no earlier writer can have left anything
        self._cleaner = ThreadPoolExecutor(1)
        self._cleaning = Future[None]()
        self._cleaning.set_result(None)
        try:
            self._made = not exists(path)
            if not self._made and not (is_folder(path) and (_is_blank(path) or is_store(path))):
                if exists(path / CHECKPOINTS / LOCK):
                    read_header(path)  # a store after all, with a damaged header: say so
                raise InputError(f"{path}: exists and is not a pmwa store, so it is never replaced; choose another")
            make_folder(path / CHECKPOINTS)
            self._lock = Lock(path / CHECKPOINTS / LOCK)
            self._is_open = True
        except BlockingIOError:
            raise InputError(f"{path}: another run is writing to this store; wait for it, or choose another") from None
        except OSError as error:
            raise failure(f"{path}: cannot write the store", error) from None
        try:
            self.locked = self._lock.is_held
            self._stamp = self._header_stamp()
            self._digest = header_digest(path)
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
            for name in self._in_use:
                if name.startswith(PROBE):
                    self._own.remove(CHECKPOINTS, name)
            with contextlib.suppress(OSError):
                if self._made and _is_blank(self.path) and not exists(self.path / CHECKPOINTS / ATTEMPTS):
                    self._own.remove_blank_store()
            self._lock.close()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in FULL:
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
        for point in header.points:
            if (digest := point.entry.get("graph")) and digest not in self._graphs:
                keep_graph(self.path, graph_of(point.job.to_dict()))
                self._graphs.add(digest)
        if additions := [*self._waiting, *more]:
            write_series(self.path, header.points, additions)
        self._digest = write_header(self.path, header)
        self.header = header
        self._stamp = self._header_stamp()
        self._waiting = []
        self._is_behind = False
        self._commit_due = awake() + PAUSE * (awake() - began)

    def _commit_in_time(self, header: Header, *more: Addition) -> bool:
        """For finished points. Returns whether that was now."""
        if self._has_many and awake() < self._commit_due:
            self.header = header
            self._waiting += more
            self._is_behind = True
            return False
        self._commit(header, *more)
        return True

    @property
    def _has_many(self) -> bool:
        return self.header is not None and len(self.header.points) > MANY_POINTS

    def settle(self) -> None:
        """Commit the points that wait for it."""
        if self._is_behind and self.header:
            with self._exclusively():
                self._commit(self.header)
                self._remove_leftovers()

    def _with(self, changed: Mapping[int, StoredPoint]) -> Header:
        assert self.header is not None
        points = list(self.header.points)
        for index, point in changed.items():
            points[index] = point
        return replace(self.header, points=tuple(points))

    def _remove_leftovers(self) -> None:
        """Old checkpoints go in the background, so that the workers need not wait."""
        assert self.header is not None
        points = self.header.points
        wanted = {checkpoint.name for point in points for checkpoint in point.checkpoints} | self._in_use
        wanted |= {recent_file(self.path, index, point).name for index, point in enumerate(points) if point.recent}
        for name in self._own.names_in(CHECKPOINTS, but=wanted):
            if name.startswith(RECENT):  # at once, because a flush may use its name again
                self._own.remove(CHECKPOINTS, name)
            else:
                self._cleaning = self._cleaner.submit(self._own.remove, CHECKPOINTS, name)

    def spare(self, checkpoints: Iterable[Committed]) -> None:
        """Keep these until the run ends, even if their point has newer ones by then."""
        self._in_use.update(checkpoint.name for checkpoint in checkpoints)

    def probe(self) -> Path:
        """A new file. A worker that finds it sees this very store, and not a copy of it."""
        self._in_use.add(name := f"{PROBE}{secrets.token_hex(4)}")
        with self._writing():
            write_durably(path := self.path.absolute() / CHECKPOINTS / name, b"")
        return path

    def keep_other_starts(self, index: int, record: Record) -> None:
        """Commit what the checks from other starts found after this point's last checkpoint, or let it wait."""
        with self._exclusively():
            point = self.stored(index)
            header = self._with({index: replace(point, status=replace(point.status, pilots=record.status.pilots))})
            self._commit_in_time(replace(header, versions=_with_ours(header.versions)))

    def note_finished(self) -> None:
        """A job that is requeued for the sake of another store may come back to this one, and add nothing."""
        if self._attempts:
            with contextlib.suppress(OSError):
                self._attempts.forget()

    def intend(self, points: Sequence[StoredPoint], every_series: Sequence[str]) -> None:
        """Say what the store is to hold: its own points, then new ones. A new job removes the series of an old one."""
        self._intended = list(points)
        self._own = OwnFiles(self.path, every_series)
        if (potential := points[0].job.model.potential) is not None:
            with self._writing():
                keep_potential(self.path, potential, self._own.remove)

    def stored(self, index: int) -> StoredPoint:
        with self._turn:
            if self._intended is not None:
                return self._intended[index]
            assert self.header is not None
            return self.header.points[index]

    def _open(self, points: list[StoredPoint]) -> None:
        fresh = not any(point.checkpoints or point.status.total for point in points)
        history = self.header.versions if self.header and not fresh else ()
        if self.header is not None:
            self._remove_leftovers()  # first, in case they are what fills the disk
            self._cleaning.result()
        self._commit(Header(tuple(points), _with_ours(history)))
        potential = points[0].job.model.potential
        self._own.keep_only(POTENTIAL, [] if potential is None else [potential_name(potential.digest)])
        self._own.keep_only(GRAPHS, set(map(graph_name, self._graphs)))
        self._own.remove_drafts()
        if fresh:
            self._own.remove_series()
            self._has_new_series = True
            make_group(self.path / CHECKPOINTS)
        create_series(self.path, points)

    def start(self, index: int, record: Record, checkpoints: tuple[Committed, ...]) -> None:
        """Make a point hold exactly `record` and these of its checkpoints."""
        with self._exclusively():
            changes: dict[str, Any] = {"status": record.status, "checkpoints": checkpoints, "recent": 0}
            if self._intended is None:
                point = replace(self.stored(index), **changes)
                if point == self.stored(index) and (self._has_many or self._has_new_series):
                    return
                self._commit(self._with({index: point}))
            else:
                self._intended[index] = replace(self._intended[index], **changes)
                self._open(self._intended)
                self._intended = None
            self._remove_leftovers()
            # A dead writer may have gone past even the old header, so rewrite the ends whatever it says.
            write_series(self.path, self._with({}).points, [Addition(index, record, None)])

    def _file(self, records: Mapping[int, Record], saved: Mapping[int, Committed]) -> None:
        """Commit all sweeps of these points to the series' arrays, with the new checkpoints that they have."""
        changed = {}
        additions = []
        for index, record in records.items():
            point = self.stored(index)
            kept = (saved[index], *point.checkpoints)[:KEPT_CHECKPOINTS] if index in saved else point.checkpoints
            changed[index] = replace(point, status=record.status, recent=0, checkpoints=kept)
            additions.append(Addition(index, record, point.filed))
        if not all(record.finished for record in records.values()):
            self._commit(self._with(changed), *additions)
        elif not self._commit_in_time(self._with(changed), *additions):
            return
        self._remove_leftovers()

    def flush(self, index: int, record: Record) -> None:
        """Let readers see the sweeps so far."""
        with self._exclusively():
            recent = record.status.total - self.stored(index).filed.total
            point = replace(self.stored(index), status=record.status, recent=recent)
            if not is_short(point):
                self._file({index: record}, {})
            elif recent:
                write_recent(self.path, index, point, record)
                self._commit(self._with({index: point}))

    def _file_saved(self) -> None:
        ready = self._saved.copy()
        self._file({i: record for i, (record, _) in ready.items()}, {i: saved for i, (_, saved) in ready.items()})
        for index, (_, saved) in ready.items():
            self._in_use.remove(saved.name)
            self._saved.pop(index, None)

    def checkpoint(self, index: int, record: Record, save: Callable[[Path], dict[str, Any]]) -> None:
        """`save` has the actors fill a folder, and returns their part of its manifest."""
        # The random part keeps the workers of a dead writer from writing into a new writer's checkpoint.
        name = f"{record.status.total:09d}-{secrets.token_hex(4)}"
        folder = self.path.absolute() / CHECKPOINTS / name
        with self._exclusively():
            self._in_use.add(name)
        self._cleaning.result()  # so that the disk never holds more than three
        try:
            with self._writing():
                make_folder(folder)
                maps = record.job._measurements.maps  # their bins are the domains' to save
                bins = {
                    bins_name(array): Entry.of_sums(sums)
                    for array, sums in record.bins.sums.items()
                    if array not in maps
                }
                manifest = save(folder) | write_entries(folder, "bins", bins)
                write_group(folder, manifest)
        except BaseException:
            self._own.remove(CHECKPOINTS, name)
            raise
        self._saved[index] = record, Committed(name, digest_of(manifest), record.status)
        try:
            with self._exclusively():
                if index in self._saved:
                    self._file_saved()
        finally:
            self._saved.pop(index, None)
