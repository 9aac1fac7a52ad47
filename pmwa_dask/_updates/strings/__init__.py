"""Directed strings between cuts, with closed loops; and those loops alone at eta = 0.

The number of loops must not depend on the configuration that they update. So it is tuned during thermalisation, at
fixed lengths and from whole counts of steps, and then frozen.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from pmwa_dask._diagnostic import Change, Diagnostic
from pmwa_dask._errors import Refused
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.filling import MOST_FIXED
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.site_types import LOWERS, RAISES
from pmwa_dask._observables.family import Totals
from pmwa_dask._simulation.layout import TIME, Layout
from pmwa_dask._simulation.measurements import Measurements
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._simulation.update_traits import Setting, State
from pmwa_dask._sweep.update import Update
from pmwa_dask._updates.strings import dividing, levels
from pmwa_dask._worldlines.densities import Densities

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._sweep.domain import Domain

# A tile's graph should fit a core's own cache, but walls cost statistics unless it holds enough worms.
TILE_VERTICES = (64_000, 130_000)
TILE_WORMS = 800
HUGE = 2**19  # cells

ENOUGH_FROM_STRINGS = 0.4  # steps for each leg, from one string for each cut; above this, loops gain nothing
FEWEST_CUTS = 5  # in a tile; with fewer, strings may be long on average and yet idle in many sweeps
GROWTH = 8
_WORK = ("legs", "string_steps", "loops", "loop_steps")
_SHAPED = {"levels": levels.SHAPE, "excess": (MOST_FIXED, 3)}


def next_doubling(done: int) -> int:
    """1, 2, 3, 4, 6, 8, 12, 16, ..."""
    step = 1 << max(0, done.bit_length() - 2)
    return (done // step + 1) * step


@dataclass(frozen=True)
class Strings(Update):
    word = "strings"
    moving_walls = True
    closed_loops = True
    measures_within_sweep = True
    sums: ClassVar[Mapping[str, tuple[int, ...]]] = dict.fromkeys((*_WORK, "undone"), ()) | _SHAPED
    seconds_per_vertex = (200e-9, 80e-9)
    seconds_of_exchange = 3e-3
    bytes_per_vertex = 50

    # In a long sweep, and in a short one. The numbers are for each branch.
    has_twin: tuple[bool, bool] = True, False
    strings_per_cut: tuple[float, float] = 8.0, 3.0  # efficiency is level from 8 to 16, and from 3 to 8
    measurements: tuple[int, int] = 2, 1
    cover: tuple[float, float] = 3.0, 3.0  # steps of heads for each leg; efficiency is level from 1.7 to 3 in the solid
    fewest_loops: int = 0

    def domain_type(self, layout: Layout) -> type[Domain]:
        from pmwa_dask._updates.strings.domain import StringsDomain

        return StringsDomain

    def suits(self, ensemble: Ensemble, measure: Measurements) -> bool:
        return True

    def sweeps_briefly(self, layout: Layout) -> bool:
        """A huge lattice has small errors after the fewest sweeps that can converge, so those should be quick."""
        return layout.has_walls and not (layout.is_roomy and math.prod(layout.extent[:TIME]) <= HUGE)

    def weighs_on_the_fly(self, hamiltonian: Hamiltonian, measure: Measurements) -> bool:
        """At eta > 0, b and b+ are measured on intervals that must have no energy."""
        return not (hamiltonian.eta and measure.is_off_diagonal)

    def tile_vertices(self, densities: Densities) -> float:
        return float(np.clip(TILE_WORMS * densities.vertices / max(densities.worms, 1e-30), *TILE_VERTICES))

    def next_tuning(self, done: int) -> int:
        return next_doubling(done)

    def tuned(self, system: System, state: State, sums: Totals, done: int) -> State:
        work = {name: float(sums[name].sum()) for name in _WORK} | {"sweeps": sums.size}
        work = {name: state.get("work", {}).get(name, 0) + count for name, count in work.items()}
        by_level = sums["levels"].sum(axis=(0, 1)) + state.get("levels", 0)
        if done + sums.shape[1] < self.next_tuning(done):
            gathered = {**state, "work": work}
            if by_level.any():
                gathered["levels"] = by_level.tolist()
            return gathered
        if by_level.any():
            return {"loops": levels.tuned(by_level, self.cover[system.is_brief], GROWTH, system.beta)}
        return {"loops": self._loops(system, work)}

    def _loops(self, system: System, work: Mapping[str, float]) -> float:
        """Attempts per site and unit time, so that loops make up for the legs that strings do not reach."""
        attempts = float(math.prod(system.layout.tiles))
        cover = self.cover[system.is_brief]
        has_enough_cuts = system.eta * system.lattice.sites * system.beta >= FEWEST_CUTS * attempts
        by_strings = work["string_steps"] if has_enough_cuts else 0.0
        if by_strings > min(cover, ENOUGH_FROM_STRINGS * self.strings_per_cut[system.is_brief]) * work["legs"]:
            return 0.0
        if work["loops"]:
            wanted = (cover * work["legs"] - by_strings) / max(work["loop_steps"], 1)
            attempts = min(wanted, GROWTH) * work["loops"] / (work["sweeps"] * system.measurements.branches)
        return attempts / system.volume

    def setting(self, state: State) -> Setting:
        return tuple(np.ravel(state.get("loops", 0.0)).tolist())


@dataclass(frozen=True)
class Loops(Strings):
    """With no source there are no cuts. On one tile, loops measure their paths, and only a trapped one is undone.

    Walls in space leave the particle number free, and hold the winding round their axis.
    """

    bytes_per_vertex = 70  # loops are long, and so are the logs of both branches
    whole_vertices: ClassVar[float] = 1e6  # up to here, a lattice gains too little from walls to give up its paths
    measurements: tuple[int, int] = 6, 1  # the stiffness gains little from more
    energy_every: tuple[int, int] = 6, 2
    cover: tuple[float, float] = 8.0, 3.0  # efficiency is level from 6 to 8
    fewest_loops: int = 4

    def serves(self, ensemble: Ensemble) -> bool:
        return ensemble.eta == 0

    def check(self, simulation: Simulation) -> None:
        super().check(simulation)
        for key, cause in dividing.obstacles(simulation):
            raise Refused(key, cause)
        for correlator in simulation.measure.correlators:
            if correlator.ladder_operators and sorted(f.operator for f in correlator.factors) != [LOWERS, RAISES]:
                raise Refused(
                    f"measure.correlators: {correlator.name}",
                    "at run.eta = 0, a correlator is one b with one b+, or densities alone; others need eta > 0",
                )

    def divisible(self, simulation: Simulation, vertices: float) -> tuple[bool, ...]:
        return dividing.divisible_axes(simulation, is_large=vertices > self.whole_vertices)

    def watched(self, state: State, sums: Totals) -> State:
        return {**state, "undone": state.get("undone", 0) + int(sums["undone"].sum())}

    def diagnostics(self, state: State) -> Iterator[Diagnostic]:
        if undone := state.get("undone"):
            yield Diagnostic(
                "{undone} loops were undone for their length, so heads are trapped, as by the defects of a solid",
                found={"undone": undone},
                changes=(Change("run.initial", "try another {key}"), Change("run.eta", "a small {key}")),
            )
