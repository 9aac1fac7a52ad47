"""The time series of a store: measured sweeps at its root, thermalisation in a group of that name."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._errors import Damaged
from pmwa_dask._job.job import Job
from pmwa_dask._store.files import METADATA, chunk_file, create_array, open_array, reading, write_group
from pmwa_dask._store.record import OBSERVABLES, SERIES_AXES, Record, Status

THERMALIZATION = "thermalization"
CHUNK_VALUES = 2**14


def create_series(store: Path, replicas: int) -> None:
    write_group(store / THERMALIZATION)
    for group in (store, store / THERMALIZATION):
        for name in OBSERVABLES:
            create_array(
                group / name,
                compress=True,
                shape=(1, replicas, 0),
                chunks=(1, replicas, max(64, CHUNK_VALUES // replicas)),
                dtype="float64",
                fill_value=np.nan,
                dimension_names=SERIES_AXES,
            )


def write_series(store: Path, record: Record, written: Status) -> None:
    """Bring the series from `written` to the length of the record's, whether that is more or less."""
    for group, series, have in (
        (store / THERMALIZATION, record.thermalization, written.thermalization),
        (store, record.measured, written.sweeps),
    ):
        for name, values in series.items():
            length = values.shape[1]
            if length != have:
                array = open_array(group / name, write=True)
                first = min(have, length) // array.chunks[2] * array.chunks[2]  # whole chunks: nothing is read
                array.resize((1, record.replicas, length))
                array[0, :, first:] = values[:, first:]


def _read(folder: Path, replicas: int, length: int) -> NDArray[np.float64]:
    values = np.empty((replicas, length))
    if length == 0:
        return values
    array = open_array(folder)
    if array.shape[:2] != (1, replicas) or array.shape[2] < length:
        raise Damaged(f"{folder / METADATA}: this series is shorter than the store's record of it")
    step = array.chunks[2]
    for first in range(0, length, step):
        part = slice(first, min(first + step, length))
        with reading(chunk_file(folder, 0, 0, first // step)):
            values[:, part] = array[0, :, part]
            if np.isnan(values[:, part]).any():
                raise ValueError("sweeps are missing from it")
    return values


def read_series(store: Path, job: Job, status: Status) -> Record:
    replicas = Record(job).replicas
    series = {
        name: np.hstack(
            [
                _read(store / THERMALIZATION / name, replicas, status.thermalization),
                _read(store / name, replicas, status.sweeps),
            ]
        )
        for name in OBSERVABLES
    }
    return Record(job, status, series)
