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

    @property
    def confined_axes(self) -> tuple[bool, ...]:
        """For each axis of space and then time, whether it has walls that the update cannot cross."""
        return tuple(divided and not self.update.crosses_walls for divided in self.layout.divided)

    @property
    def is_confined(self) -> bool:
        return any(self.confined_axes)

    @property
    def has_cut_paths(self) -> bool:
        """Whether walls keep it from measuring the response to the source at eta = 0."""
        return self.is_confined or (self.layout.has_walls and self.update.measures_by_paths(self.hamiltonian))

    def of_ensemble(self, ensemble: Ensemble) -> "Simulation":
        return dataclasses.replace(self, ensemble=ensemble)
