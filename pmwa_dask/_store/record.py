"""A point's measurements and how far they have come, in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._model.ensemble import Field
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import array_shapes, finer_bins, recorded_by
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.bins import Bins
from pmwa_dask._statistics.estimate import FEWEST_SWEEPS
from pmwa_dask._store.migrations.biased_paths import had_vanishing_weights
from pmwa_dask._store.migrations.confined_clusters import as_begun

SERIES_AXES = ("point", "replica", "sweep")

SeriesByName = dict[str, Reals]


@dataclass(frozen=True)
class Status:
    thermalization: int = 0  # sweeps done
    thermalized: bool = False
    settled: bool = True  # False if automatic thermalisation gave up
    sweeps: int = 0  # measured
    seconds: float = 0.0
    update: Mapping[str, Any] = field(default_factory=dict)  # what the update keeps, which only it reads
    weights: dict[str, list[float]] = field(default_factory=dict)  # of the controls, for each series that takes them
    moments: list[list[float]] = field(default_factory=list)  # of the tiles, for the next fit of those weights
    reached: dict[str, float] = field(default_factory=dict)  # the errors, if the run stopped for its targets
    pilots: dict[str, Any] = field(default_factory=dict)  # what the last checks from other starts found
    tuning: Mapping[str, Any] = field(default_factory=dict)  # of mu or h, if the job asks for a filling
    inherited: bool = False  # whether the point was begun by a release that `migrations.biased_paths` is about

    @property
    def total(self) -> int:
        return self.thermalization + self.sweeps


def is_finished(job: Job, status: Status) -> bool:
    assert job.run.sweeps is not None
    targets = job.run.target_error or ()
    reached = bool(targets) and all(status.reached.get(name, np.inf) <= error for name, error in targets)
    return reached or status.sweeps >= job.run.sweeps


class Record:
    """The series of a resolved job, by replica and sweep: thermalisation first, then the measured sweeps."""

    def __init__(self, job: Job, status: Status | None = None, series: SeriesByName | None = None) -> None:
        assert isinstance(job.parallel.replicas, int)
        assert job.run.sweeps is not None
        self.asked = job
        self.replicas = job.parallel.replicas
        self.target = job.run.sweeps
        self.status = status or Status(thermalized=job.run.thermalization == 0)
        self._series = series or {name: np.empty((self.replicas, 0)) for name in recorded_by(job._simulation)}
        self.names = tuple(self._series)
        self.bins = Bins(array_shapes(job._hamiltonian.lattice, job._measurements), finer=finer_bins(job._measurements))
        self.warnings: list[str] = []  # from reading it

    @property
    def field(self) -> Field | None:
        """The mu or h that it is swept at, if that is not the job's own or its first guess."""
        swept_at = self.status.tuning.get("field")
        return tuple(swept_at) if isinstance(swept_at, list) else swept_at

    @property
    def job(self) -> Job:
        """The job that was `asked`, with the mu or h that it has been tuned to."""
        return self.asked if isinstance(self.field, Sequence) else self.asked._tuned_to(self.field)

    @property
    def simulation(self) -> Simulation:
        """That its series are judged by."""
        return as_begun(self.job._simulation, self.names)

    @property
    def thermalization(self) -> SeriesByName:
        return {name: values[:, : self.status.thermalization] for name, values in self._series.items()}

    @property
    def measured(self) -> SeriesByName:
        return {name: v[:, self.status.thermalization : self.status.total] for name, v in self._series.items()}

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for values in (*self._series.values(), *self.bins.sums.values()))

    def latest(self, count: int) -> SeriesByName:
        return {name: values[:, self.status.total - count : self.status.total] for name, values in self._series.items()}

    @property
    def finished(self) -> bool:
        return is_finished(self.job, self.status)

    @property
    def checked_sweeps(self) -> int:
        """The measured sweeps that other starts are compared with: as many of 0, 100, 200, 400, ... as there are."""
        multiples = self.status.sweeps // FEWEST_SWEEPS
        return FEWEST_SWEEPS << (multiples.bit_length() - 1) if multiples else 0

    @property
    def awaits_other_starts(self) -> bool:
        return self.checked_sweeps > int(self.status.pilots.get("sweeps", 0))

    @property
    def has_biased_paths(self) -> bool:
        """Whether the values that come from the paths of heads cannot be trusted."""
        return self.status.inherited and had_vanishing_weights(self.job._hamiltonian)

    def note(self, **changes: Any) -> None:
        self.status = replace(self.status, **changes)

    def extend(self, block: Mapping[str, Reals], seconds: float) -> None:
        status = self.status
        count = block[self.names[0]].shape[1]
        end = status.total + count
        for name, values in self._series.items():
            if values.shape[1] < end:
                values = self._series[name] = np.pad(values, ((0, 0), (0, max(count, values.shape[1] // 2))))
            values[:, status.total : end] = block[name]
        if status.thermalized:
            self.note(sweeps=status.sweeps + count, seconds=status.seconds + seconds, reached={})
        else:
            self.note(thermalization=end)
