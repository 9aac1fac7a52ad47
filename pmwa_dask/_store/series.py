"""The time series of a store: measured sweeps at its root, thermalisation in a group of that name.

All arrays of a group have one shape, which fits every point. What a point has not filled is NaN.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from pmwa_dask._errors import Damaged
from pmwa_dask._models import spoken
from pmwa_dask._ndarrays import Reals
from pmwa_dask._store.files import METADATA, chunk_file, create_array, open_array, reading, write_group
from pmwa_dask._store.header import StoredPoint
from pmwa_dask._store.recent import read_recent
from pmwa_dask._store.record import SERIES_AXES, Record, SeriesByName, Status

THERMALIZATION = "thermalization"
CHUNK_VALUES = 2**14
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

    def create(group: Path, counter: str, name: str) -> None:
        if not (_folder(group, name, points[0]) / METADATA).exists():
            shape = _shape(points, counter)
            create_array(
                _folder(group, name, points[0]),
                compress=True,
                shape=shape,
                chunks=(1, shape[1], max(64, CHUNK_VALUES // shape[1])),
                dtype="float64",
                fill_value=np.nan,
                dimension_names=SERIES_AXES,
            )

    write_group(store / THERMALIZATION)
    _for_each(create, _groups(store), _names(points))


def _groups(store: Path) -> list[tuple[Path, str]]:
    """Each with the field of `Status` that counts its sweeps."""
    return [(store / THERMALIZATION, "thermalization"), (store, "sweeps")]


def write_series(
    store: Path, points: Sequence[StoredPoint], index: int, record: Record, written: Status | None
) -> None:
    """Add a point's sweeps beyond `written`. With None, cut off whatever lies beyond the record's end instead."""
    series = {"thermalization": record.thermalization, "sweeps": record.measured}
    shapes = {counter: _shape(points, counter) for counter in series}

    def write(group: Path, counter: str, name: str) -> None:
        shape, length = shapes[counter], getattr(record.status, counter)
        array = open_array(_folder(group, name, points[0]), write=True)
        if array.shape != shape:
            array.resize(shape)
        if name in record.names:
            step = array.chunks[2]  # whole chunks are written, so that nothing is read
            first = (length if written is None else getattr(written, counter)) // step * step
            end = shape[2] if written is None else min(shape[2], -(-length // step) * step)
            block = np.full((shape[1], end - first), np.nan)
            block[: record.replicas, : length - first] = series[counter][name][:, first:]
            array[index, :, first:end] = block

    same = [counter for counter in series if written and getattr(written, counter) == getattr(record.status, counter)]
    _for_each(write, [(group, counter) for group, counter in _groups(store) if counter not in same], _names(points))


def _read(folder: Path, index: int, replicas: int, length: int) -> Reals:
    values = np.empty((replicas, length))
    if length == 0:
        return values
    array = open_array(folder)
    if any(have < need for have, need in zip(array.shape, (index + 1, replicas, length), strict=True)):
        raise Damaged(f"{folder / METADATA}: this series is shorter than the store's record of it")
    _, height, step = array.chunks
    for row, first in itertools.product(range(0, replicas, height), range(0, length, step)):
        part = slice(row, min(row + height, replicas)), slice(first, min(first + step, length))
        with reading(chunk_file(folder, index, row // height, first // step)):
            values[part] = array[index, *part]
            if np.isnan(values[part]).any():
                raise ValueError("sweeps are missing from it")
    return values


def read_series(store: Path, index: int, point: StoredPoint, at: Status | None) -> SeriesByName:
    """All that are committed, or those up to a checkpoint."""
    recent = [read_recent(store, index, point)] if at is None and point.recent else []
    lengths = [(group, getattr(at or point.filed, counter)) for group, counter in _groups(store)]
    return {
        name: np.hstack(
            [_read(_folder(group, name, point), index, point.replicas, length) for group, length in lengths]
            + [series[name] for series in recent]
        )
        for name in point.series
    }
