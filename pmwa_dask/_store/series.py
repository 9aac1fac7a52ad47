"""The time series of a store: measured sweeps at its root, thermalisation in a group of that name.

All arrays of a group have one shape, which fits every point. What a point has not filled is NaN.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._errors import Damaged
from pmwa_dask._host.disk import exists
from pmwa_dask._job.kinds import spoken, unit_of
from pmwa_dask._ndarrays import Reals
from pmwa_dask._store.files import METADATA, chunk_file, create_array, make_group, open_array, reading
from pmwa_dask._store.header import MANY_POINTS, StoredPoint
from pmwa_dask._store.recent import read_recent
from pmwa_dask._store.record import SERIES_AXES, Record, SeriesByName, Status

THERMALIZATION = "thermalization"
CHUNK_VALUES = 2**14
SHARED_CHUNK_VALUES = 2**10  # of each of MANY_POINTS
CHUNKS_KEPT = 512
ARRAYS_AT_ONCE = 8


def _names(points: Sequence[StoredPoint]) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point.series))


def _folder(group: Path, name: str, point: StoredPoint) -> Path:
    return group / spoken(name, point.job.model.kind)


def _shape(points: Sequence[StoredPoint], counter: str) -> tuple[int, int, int]:
    return len(points), max(p.replicas for p in points), max(getattr(p.filed, counter) for p in points)


def _for_each(write: Callable[[Path, str, str], None], groups: Iterable[tuple[Path, str]], names: list[str]) -> None:
    """Side by side, because each array mostly waits for its syncs."""
    with ThreadPoolExecutor(ARRAYS_AT_ONCE) as pool:
        for written in [pool.submit(write, *group, name) for group, name in itertools.product(groups, names)]:
            written.result()


def create_series(store: Path, points: Sequence[StoredPoint]) -> None:
    """Make the arrays that are not there yet."""
    are_short = all((point.job.run.sweeps or 0) * point.replicas <= CHUNK_VALUES for point in points)
    share_chunks = len(points) > MANY_POINTS and are_short
    count = MANY_POINTS if share_chunks else 1
    values = SHARED_CHUNK_VALUES if share_chunks else CHUNK_VALUES

    def create(group: Path, counter: str, name: str) -> None:
        if not exists(_folder(group, name, points[0]) / METADATA):
            shape = _shape(points, counter)
            _, replicas, _ = shape
            create_array(
                _folder(group, name, points[0]),
                compress=True,
                shape=shape,
                chunks=(count, replicas, max(64, values // replicas)),
                dtype="float64",
                fill_value=np.nan,
                dimension_names=SERIES_AXES,
            )

    make_group(store / THERMALIZATION)
    _for_each(create, _groups(store), _names(points))


def _groups(store: Path) -> list[tuple[Path, str]]:
    """Each with the field of `Status` that counts its sweeps."""
    return [(store / THERMALIZATION, "thermalization"), (store, "sweeps")]


class Addition(NamedTuple):
    """A point's sweeps beyond `written`. With None, whatever lies beyond the record's end is cut off instead."""

    point: int
    record: Record
    written: Status | None


def _write_rows(folder: Path, array: Any, counter: str, name: str, additions: Sequence[Addition]) -> None:
    """For points that share their chunks. Those are written whole, so a point that has its own reads nothing."""
    points, replicas, sweeps = array.shape
    count, _, step = array.chunks
    lengths = [getattr(each.record.status, counter) for each in additions]
    first = min(getattr(each.written or each.record.status, counter) for each in additions) // step * step
    only_adds = all(each.written for each in additions)
    end = min(sweeps, math.ceil(max(lengths) / step) * step) if only_adds else sweeps
    low = additions[0].point // count * count
    rows = slice(low, min(low + count, points))
    block = np.full((rows.stop - low, replicas, end - first), np.nan)
    if len(additions) < len(block):
        try:
            block[:] = array[rows, :, first:end]
        except ValueError as error:
            raise Damaged(f"{folder}: this series of the store is damaged ({error})") from error
    for (index, record, _), length in zip(additions, lengths, strict=True):
        series = record.measured if counter == "sweeps" else record.thermalization
        unit = unit_of(name, record.job.model.kind)  # users read these arrays directly
        block[index - low] = np.nan
        block[index - low, : record.replicas, : length - first] = unit * series[name][:, first:]
    array[rows, :, first:end] = block


def write_series(store: Path, points: Sequence[StoredPoint], additions: Sequence[Addition]) -> None:
    shapes = {counter: _shape(points, counter) for _, counter in _groups(store)}
    changed = {
        counter: [
            each
            for each in sorted(additions, key=lambda each: each.point)
            if each.written is None or getattr(each.written, counter) != getattr(each.record.status, counter)
        ]
        for counter in shapes
    }

    def write(group: Path, counter: str, name: str) -> None:
        folder = _folder(group, name, points[0])
        array = open_array(folder, write=True)
        if array.shape != shapes[counter]:
            array.resize(shapes[counter])
        having = (each for each in changed[counter] if name in each.record.names)
        for _, sharing in itertools.groupby(having, lambda each: each.point // array.chunks[0]):
            _write_rows(folder, array, counter, name, list(sharing))

    _for_each(write, [(group, counter) for group, counter in _groups(store) if changed[counter]], _names(points))


class SeriesReader:
    """For one state of a store. It keeps the last chunks of each series that several points share."""

    def __init__(self, store: Path) -> None:
        self._store = store
        self._open = functools.cache(open_array)
        self._shared = functools.lru_cache(CHUNKS_KEPT)(self._chunk)

    def _chunk(self, folder: Path, *index: int) -> Reals:
        array = self._open(folder)
        with reading(chunk_file(folder, *index)):
            return np.asarray(array.blocks[index])

    def _read(self, folder: Path, index: int, replicas: int, length: int) -> Reals:
        values = np.empty((replicas, length))
        if length == 0:
            return values
        array = self._open(folder)
        if any(have < need for have, need in zip(array.shape, (index + 1, replicas, length), strict=True)):
            raise Damaged(f"{folder / METADATA}: this series is shorter than the store's record of it")
        count, height, step = array.chunks
        for row, first in itertools.product(range(0, replicas, height), range(0, length, step)):
            place = (index // count, row // height, first // step)
            part = values[row : row + height, first : first + step]
            chunk = self._shared(folder, *place) if count > 1 else self._chunk(folder, *place)
            part[:] = chunk[index % count, : part.shape[0], : part.shape[1]]
            if np.isnan(part).any():
                with reading(chunk_file(folder, *place)):
                    raise ValueError("sweeps are missing from it")
        return values

    def series(self, index: int, point: StoredPoint, at: Status | None) -> SeriesByName:
        """All that are committed, or those up to a checkpoint."""
        recent = [read_recent(self._store, index, point)] if at is None and point.recent else []
        lengths = [(group, getattr(at or point.filed, counter)) for group, counter in _groups(self._store)]

        def filed(name: str) -> list[Reals]:
            parts = (self._read(_folder(group, name, point), index, point.replicas, count) for group, count in lengths)
            return [part / unit_of(name, point.job.model.kind) for part in parts]

        return {name: np.hstack(filed(name) + [series[name] for series in recent]) for name in point.series}
