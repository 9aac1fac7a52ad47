"""Directed strings between cuts, with closed loops; and those loops alone at eta = 0.

The number of loops must not depend on the configuration that they update. So it is tuned during thermalisation, at
fixed lengths and from whole counts of steps, and then frozen.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pmwa_dask._later import Domain, Job, System
from pmwa_dask._models.kind import LOWERS, RAISES
from pmwa_dask._observables import is_off_diagonal
from pmwa_dask._observables.family import Totals
from pmwa_dask._physics.mean_field import Densities
from pmwa_dask._updates.interface import State, Update

# A tile's graph should fit a core's own cache, but walls cost statistics unless it holds enough worms.
TILE_VERTICES = (30_000, 120_000)
TILE_WORMS = 60

ENOUGH_FROM_STRINGS = 0.4  # steps for each leg, from one string for each cut; above this, loops gain nothing
FEWEST_CUTS = 5  # in a tile; with fewer, strings may be long on average and yet idle in many sweeps
GROWTH = 8
_WORK = ("legs", "string_steps", "loops", "loop_steps")


def next_doubling(done: int) -> int:
    """1, 2, 3, 4, 6, 8, 12, 16, ..."""
    step = 1 << max(0, done.bit_length() - 2)
    return (done // step + 1) * step


@dataclass(frozen=True)
class Strings(Update):
    word = "strings"
    moving_walls = closed_loops = notes_stages = True
    sums = (*_WORK, "undone")
    seconds_per_vertex, seconds_of_exchange, bytes_per_vertex = (200e-9, 80e-9), 3e-3, 45

    # On one tile, and with walls, beyond which strings cannot reach.
    strings_per_cut: tuple[float, float] = 12.0, 3.0  # efficiency is level from 8 to 24, and from 3 to 8
    looks: tuple[int, int] = 3, 1
    cover: float = 3.0  # steps of heads for each leg; efficiency is level from 1.7 to 3 in the solid
    fewest_loops: int = 0

    def domain_type(self) -> type[Domain]:
        from pmwa_dask._updates.strings.domain import StringsDomain

        return StringsDomain

    def suits(self, job: Job) -> bool:
        return True

    def pays_on_legs(self, job: Job) -> bool:
        """At eta > 0, b and b+ are measured on intervals that must have no energy."""
        return not (job.run.eta and is_off_diagonal(job.measure))

    def tile_vertices(self, densities: Densities) -> float:
        return float(np.clip(TILE_WORMS * densities.vertices / max(densities.worms, 1e-30), *TILE_VERTICES))

    def next_tuning(self, done: int) -> int:
        return next_doubling(done)

    def tuned(self, system: System, state: State, sums: Totals, done: int) -> State:
        work = {name: float(sums[name].sum()) for name in _WORK} | {"sweeps": sums.size}
        work = {name: state.get("work", {}).get(name, 0) + count for name, count in work.items()}
        if done + sums.shape[1] < self.next_tuning(done):
            return {**state, "work": work}
        return {"loops": self._loops(system, work)}

    def _loops(self, system: System, work: Mapping[str, float]) -> float:
        """Attempts per site and unit time, so that loops make up for the legs that strings do not reach."""
        attempts = float(math.prod(system.layout.tiles))
        by_strings = work["string_steps"] * (system.eta * system.lattice.sites * system.beta >= FEWEST_CUTS * attempts)
        if by_strings > min(self.cover, ENOUGH_FROM_STRINGS * self.strings_per_cut[attempts > 1]) * work["legs"]:
            return 0.0
        if work["loops"]:
            wanted = (self.cover * work["legs"] - by_strings) / max(work["loop_steps"], 1)
            attempts = min(wanted, GROWTH) * work["loops"] / work["sweeps"]
        return attempts / system.volume

    def setting(self, state: State) -> float:
        return float(state.get("loops", 0.0))


@dataclass(frozen=True)
class Loops(Strings):
    """With no source there are no cuts. Loops then measure their paths, and only a trapped one is undone."""

    divides, example_eta = False, 0.0
    looks: tuple[int, int] = 6, 1  # the stiffness gains little from more
    looks_per_reading: tuple[int, int] = 3, 2
    cover: float = 6.0  # efficiency is level from 4 to 10
    fewest_loops: int = 4

    def serves(self, job: Job) -> bool:
        return job.run.eta == 0

    def check(self, job: Job) -> None:
        for key, counts in ("domains", job.parallel.domains), ("tiles", job.parallel.tiles):
            if counts != "auto" and max(counts) > 1:
                raise job._error(
                    f"parallel.{key}",
                    "at run.eta = 0, walls would freeze the particle number and the winding. Leave this key out, and "
                    "replicas will use the workers; or scan a few small eta, which `pmwa report` extrapolates to 0",
                )
        for correlator in job.measure.correlators:
            if correlator.ladder_operators and sorted(f.operator for f in correlator.factors) != [LOWERS, RAISES]:
                raise job._error(
                    f"measure.correlators: {correlator.name}",
                    "at run.eta = 0, a correlator is one b with one b+, or densities alone; others need eta > 0",
                )

    def watched(self, state: State, sums: Totals) -> State:
        return {**state, "undone": state.get("undone", 0) + int(sums["undone"].sum())}

    def doubts(self, state: State) -> Iterator[str]:
        if undone := state.get("undone"):
            yield (
                f"{undone} loops were undone for their length, so heads are trapped, as by the defects of a solid; "
                "try another run.initial, or a small run.eta"
            )
