"""What every domain of a point shares."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmwa_dask._domain.layout import TIME, Layout
from pmwa_dask._job.job import Job
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.model import Model
from pmwa_dask._physics.tables import Tables, build_tables

# What a random stream is for: the second word of its spawn key, after the replica.
WALL_STREAM = 0
TILE_STREAM = 1
START_STREAM = 2


@dataclass(frozen=True, eq=False)
class System:
    lattice: Lattice
    layout: Layout
    tables: Tables
    beta: float
    eta: float
    update: str
    initial: str
    seed: int

    @classmethod
    def of(cls, job: Job) -> System:
        """The system of a resolved job."""
        lattice, run = Lattice.of(job), job.run
        assert run.seed is not None
        tables = build_tables(Model.of(job), lattice.coordination, run.eta)
        return cls(lattice, Layout.of(job), tables, run.beta, run.eta, run.update, run.initial, run.seed)

    @cached_property
    def tick_length(self) -> float:
        return self.beta / self.layout.extent[TIME]

    def seed_for(self, replica: int, purpose: int, *index: int) -> np.random.SeedSequence:
        """The child that nested calls of `SeedSequence.spawn` would give, without making its siblings."""
        return np.random.SeedSequence(self.seed, spawn_key=(replica, purpose, *index))
