"""Records from a store."""

import math
import time
from pathlib import Path

from pmwa_dask._errors import Damaged
from pmwa_dask._store.checkpoint import Checkpoint, read_bins
from pmwa_dask._store.header import Committed, StoredPoint, read_header
from pmwa_dask._store.record import Record
from pmwa_dask._store.series import SeriesReader


class Reader:
    """For one state of a store."""

    def __init__(self, store: Path) -> None:
        self._store = store
        self._series = SeriesReader(store)

    def record(self, index: int, point: StoredPoint, at: Committed | None = None) -> Record:
        """A point with all committed sweeps and the bins of its last checkpoint.

        Or else as it was `at` a checkpoint, for a run to go on from. Its maps are then the domains' to read.
        """
        status = at.status if at else point.status
        record = Record(point.job, status, self._series.series(index, point, at.status if at else None))
        if at is None and record.finished and record.awaits_other_starts:
            record.note(pilots={})  # its run ended before the last checks, and earlier ones do not speak for all sweeps
        candidates = [at] if at else point.checkpoints
        names = [name for name in record.bins.sums if not (at and name in point.job._measurements.maps)]
        for saved in candidates:
            try:
                record.bins.count = math.ceil(saved.status.sweeps / point.job.measure.every)
                read_bins(Checkpoint.of(self._store, saved), record.bins, names, record.replicas)
                break
            except Damaged as error:
                if saved is candidates[-1]:
                    raise
                record.warnings.append(f"{error}; [measure] is as of the checkpoint before, until the run is resumed")
        return record


def read_records(store: Path) -> list[Record]:
    """A live writer only adds to what is committed, unless it has just dropped a checkpoint or gone back to one."""
    header = read_header(store)
    reader = Reader(store)
    records: list[Record] = []
    while (index := len(records)) < len(header.points):
        try:
            records.append(reader.record(index, header.points[index]))
        except Damaged:
            time.sleep(0.1)
            before = header
            header = read_header(store)
            reader = Reader(store)
            if header == before:
                raise
            if [point.job for point in header.points[:index]] != [record.asked for record in records]:
                records = []
    return records
