"""Everything that decides the Markov chains of one point."""

import dataclasses
from dataclasses import dataclass

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._simulation.layout import Layout
from pmwa_dask._simulation.measurements import Measurements
from pmwa_dask._simulation.update_traits import UpdateTraits


@dataclass(frozen=True)
class Simulation:
    ensemble: Ensemble
    measure: Measurements
    layout: Layout
    update: UpdateTraits
    initial: str = "auto"  # the pattern that the chains start from
    seed: int | None = None

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.ensemble.hamiltonian

    @property
    def lattice(self) -> Lattice:
        return self.ensemble.lattice

    @property
    def beta(self) -> float:
        return self.ensemble.beta

    @property
    def eta(self) -> float:
        return self.ensemble.eta

    def of_ensemble(self, ensemble: Ensemble) -> "Simulation":
        return dataclasses.replace(self, ensemble=ensemble)
