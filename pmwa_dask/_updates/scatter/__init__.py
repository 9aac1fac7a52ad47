"""The published update, whose worms scatter inside fixed walls, and its variant with a heat bath on every vertex."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pmwa_dask._errors import Refused
from pmwa_dask._simulation.layout import Layout
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._sweep.update import Update
from pmwa_dask._worldlines.bond_operators import bond_operators_of

if TYPE_CHECKING:
    from pmwa_dask._sweep.domain import Domain


class Scatter(Update):
    word = "scatter"
    wall_vertices = True
    seconds_per_vertex = (120e-9, 120e-9)
    seconds_of_exchange = 6e-3
    bytes_per_vertex = 110

    def domain_type(self, layout: Layout) -> type[Domain]:
        from pmwa_dask._updates.scatter.domain import ScatterDomain

        return ScatterDomain

    def check(self, simulation: Simulation) -> None:
        super().check(simulation)
        if simulation.eta == 0:
            cause = f'worms make every move of "{self.word}", and eta = 0 has none: use run.update = "strings"'
            raise Refused("run.eta", cause)
        if not bond_operators_of(simulation.hamiltonian).are_plain:
            raise Refused(
                "run.update",
                f'"{self.word}" cannot run sites that differ, vacancies, random bonds, long-range couplings, or this '
                "many kinds of bond. Leave the key out",
            )


class Wormless(Scatter):
    word = "wormless"
    seconds_per_vertex = 200e-9, 200e-9
