"""What every domain of a point shares."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmwa_dask._domain.layout import TIME, Layout
from pmwa_dask._domain.probes import Probes
from pmwa_dask._domain.start import Start, start_of
from pmwa_dask._job.job import Job
from pmwa_dask._job.schema import MeasureSection
from pmwa_dask._kernels.whole import GlobalMoves
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.model import Model
from pmwa_dask._physics.potential import SitePotential, potential_of
from pmwa_dask._physics.source import Source, source_of
from pmwa_dask._physics.tables import Tables, build_tables

# What a random stream is for: the second word of its spawn key, after the replica.
WALL_STREAM = 0
TILE_STREAM = 1
START_STREAM = 2
HAND_STREAM = 3
PILOT_STREAM = 4

STRINGS_PER_CUT = 12.0  # efficiency is level from 8 to 24
STRINGS_PER_CUT_WITH_WALLS = 3.0  # and from 3 to 8, as strings cannot reach what the walls have frozen
LOOKS = 3
LOOKS_WITH_WALLS = 1


def _global_moves(job: Job, model: Model, layout: Layout) -> GlobalMoves:
    """The fixed walls of `scatter` keep diagonal vertices from sweep to sweep, which these moves do not weigh."""
    whole = not any(layout.divided)
    straight = whole or (job.run.update == "strings" and not layout.divided[TIME])
    return GlobalMoves(straight, whole, job.run.beta, np.log(model.raising[::-1] / model.raising))


@dataclass(frozen=True, eq=False)
class System:
    lattice: Lattice
    model: Model
    layout: Layout
    tables: Tables
    beta: float
    eta: float
    update: str
    start: Start
    seed: int
    measure: MeasureSection
    potential: SitePotential | None
    strings_per_cut: float
    looks: int  # at the worldlines in a sweep, for the controls
    moves: GlobalMoves

    @classmethod
    def of(cls, job: Job) -> System:
        """The system of a resolved job."""
        lattice, model, run = Lattice.of(job), Model.of(job), job.run
        assert run.seed is not None
        tables, layout = build_tables(model, lattice, run.eta), Layout.of(job)
        return cls(
            lattice,
            model,
            layout,
            tables,
            run.beta,
            run.eta,
            run.update,
            start_of(job, run.initial),
            run.seed,
            job.measure,
            potential_of(job),
            STRINGS_PER_CUT_WITH_WALLS if any(layout.divided) else STRINGS_PER_CUT,
            LOOKS_WITH_WALLS if any(layout.divided) else LOOKS,
            _global_moves(job, model, layout),
        )

    @cached_property
    def tick_length(self) -> float:
        return self.beta / self.layout.extent[TIME]

    @cached_property
    def source(self) -> Source:
        return source_of(self.model)

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.measure, self.beta, self.eta, self.layout.extent[TIME])

    def seed_for(self, replica: int, purpose: int, *index: int) -> np.random.SeedSequence:
        """The child that nested calls of `SeedSequence.spawn` would give, without making its siblings."""
        return np.random.SeedSequence(self.seed, spawn_key=(replica, purpose, *index))
