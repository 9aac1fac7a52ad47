"""`strings` for any sign-free terms and for tails: heads that carry any change, and leave a vertex by any leg."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pmwa_dask._errors import Refused
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._simulation.layout import Layout
from pmwa_dask._simulation.measurements import Measurements
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._updates.general.limits import check_terms
from pmwa_dask._updates.strings import GROWTH, Loops, Strings

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._sweep.domain import Domain

LEAST_FROM_LOOPS = 0.25  # of the steps. Only loops change a number that the terms keep on some sites.


@dataclass(frozen=True)
class General(Strings):
    takes_any_terms = True
    seconds_per_vertex = (700e-9, 250e-9)
    bytes_per_vertex = 200

    has_twin: tuple[bool, bool] = False, False
    strings_per_cut: tuple[float, float] = 1.0, 3.0  # for each pass, as is the cover
    cover: tuple[float, float] = 2.5, 3.0
    measurements: tuple[int, int] = 4, 1
    energy_every: tuple[int, int] = 2, 2
    fewest_loops: int = Loops.fewest_loops

    def domain_type(self, layout: Layout) -> type[Domain]:
        from pmwa_dask._updates.general.domain import GeneralDomain

        return GeneralDomain

    def serves(self, ensemble: Ensemble) -> bool:
        return ensemble.hamiltonian.is_general

    def check(self, simulation: Simulation) -> None:
        measure = simulation.measure
        only = "only where every term is a hop or a diagonal energy of two sites, with a range that ends"
        if measure.is_off_diagonal:
            key = "measure.correlators" if measure.has_ladder_correlators else "measure.arrays"
            raise Refused(key, f"a run measures b and b+, or S- and S+, {only}; `pmwa exact` takes small lattices")
        if measure.bulk:
            raise Refused("measure.bulk", f"it is measured {only}")
        check_terms(simulation.hamiltonian)
        super().check(simulation)

    def measures_by_paths(self, hamiltonian: Hamiltonian) -> bool:
        return False

    def weighs_on_the_fly(self, hamiltonian: Hamiltonian, measure: Measurements) -> bool:
        return False

    def _loops(self, system: System, work: Mapping[str, float]) -> float:
        if not work["loops"]:
            return math.prod(system.layout.tiles) / system.volume
        steps = self.cover[system.is_brief] * work["legs"]
        wanted = max(steps - work["string_steps"], LEAST_FROM_LOOPS * steps) / work["loop_steps"]
        return min(wanted, GROWTH) * work["loops"] / (work["sweeps"] * system.volume)


@dataclass(frozen=True)
class ClosedGeneral(General, Loops):
    """With no source."""

    def serves(self, ensemble: Ensemble) -> bool:
        return ensemble.eta == 0 and super().serves(ensemble)
