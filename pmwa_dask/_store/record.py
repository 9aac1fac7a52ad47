"""A point's series and how far they have come, in memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._job.job import Job

OBSERVABLES = ("energy", "energy_with_source", "order_parameter", "density", "worms", "kinks", "vertices")
SERIES_AXES = ("point", "replica", "sweep")

SeriesByName = dict[str, NDArray[np.float64]]


@dataclass(frozen=True)
class Status:
    thermalization: int = 0  # sweeps done
    thermalized: bool = False
    settled: bool = True  # False if automatic thermalisation gave up
    sweeps: int = 0  # measured
    seconds: float = 0.0

    @property
    def total(self) -> int:
        return self.thermalization + self.sweeps


class Record:
    """The series of a resolved job, by replica and sweep: thermalisation first, then the measured sweeps."""

    def __init__(self, job: Job, status: Status | None = None, series: SeriesByName | None = None) -> None:
        assert isinstance(job.parallel.replicas, int)
        assert job.run.sweeps is not None
        self.job, self.replicas, self.target = job, job.parallel.replicas, job.run.sweeps
        self.status = status or Status(thermalized=job.run.thermalization == 0)
        self._series = series or {name: np.empty((self.replicas, 0)) for name in OBSERVABLES}

    @property
    def thermalization(self) -> SeriesByName:
        return {name: values[:, : self.status.thermalization] for name, values in self._series.items()}

    @property
    def measured(self) -> SeriesByName:
        return {name: v[:, self.status.thermalization : self.status.total] for name, v in self._series.items()}

    @property
    def finished(self) -> bool:
        return self.status.sweeps >= self.target

    def extend(self, block: Mapping[str, NDArray[np.float64]], seconds: float) -> None:
        status, count = self.status, block[OBSERVABLES[0]].shape[1]
        end = status.total + count
        for name, values in self._series.items():
            if values.shape[1] < end:
                values = self._series[name] = np.pad(values, ((0, 0), (0, max(count, values.shape[1] // 2))))
            values[:, status.total : end] = block[name]
        if status.thermalized:
            self.status = replace(status, sweeps=status.sweeps + count, seconds=status.seconds + seconds)
        else:
            self.status = replace(status, thermalization=end)
