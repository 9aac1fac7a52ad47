"""A point's latest sweeps, in one file. It lets a run show its progress without touching every series."""

import hashlib
from pathlib import Path

import numpy as np

from pmwa_dask._store.checkpoint import CHECKPOINTS
from pmwa_dask._store.files import reading, write_durably
from pmwa_dask._store.header import StoredPoint
from pmwa_dask._store.record import Record, SeriesByName

RECENT = "recent-"
MOST_VALUES = 2**19
"""More would cost more to write again and again than the series do."""
_DIGEST_BYTES = hashlib.sha256().digest_size


def recent_file(store: Path, index: int, point: StoredPoint) -> Path:
    """Named by its first sweep, so that it only ever grows."""
    return store / CHECKPOINTS / f"{RECENT}{index}-{point.filed.total}"


def is_short(point: StoredPoint) -> bool:
    return point.recent * point.replicas * len(point.series) <= MOST_VALUES


def write_recent(store: Path, index: int, point: StoredPoint, record: Record) -> None:
    latest = record.latest(point.recent)
    values = np.array([latest[name] for name in point.series], "<f8").T.tobytes()
    write_durably(recent_file(store, index, point), hashlib.sha256(values).digest() + values)


def read_recent(store: Path, index: int, point: StoredPoint) -> SeriesByName:
    with reading(path := recent_file(store, index, point)):
        data = path.read_bytes()
        if hashlib.sha256(data[_DIGEST_BYTES:]).digest() != data[:_DIGEST_BYTES]:
            raise ValueError("its digest does not match")
        values = np.frombuffer(data, "<f8", point.recent * point.replicas * len(point.series), _DIGEST_BYTES)
    return dict(zip(point.series, values.reshape(point.recent, point.replicas, -1).T, strict=True))
