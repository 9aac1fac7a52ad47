"""What an update tells the rest of the package. It is quick to import: its kernels load with its `domain_type`."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from pmwa_dask._errors import Refused
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._observables.family import Totals
from pmwa_dask._simulation.layout import Layout
from pmwa_dask._simulation.measurements import Measurements
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._simulation.update_traits import State, UpdateTraits
from pmwa_dask._worldlines.densities import Densities

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._sweep.domain import Domain


@dataclass(frozen=True)
class Update(UpdateTraits, ABC):
    word: ClassVar[str]  # the value of `run.update` that asks for it

    # For the plan, roughly.
    seconds_per_vertex: ClassVar[tuple[float, float]]  # in a long sweep, and in a short one
    seconds_of_exchange: ClassVar[float]
    bytes_per_vertex: ClassVar[int]  # of the tile in work
    waiting_bytes: ClassVar[int] = 0  # for each vertex of all other tiles
    rounds: ClassVar[int] = 1  # of messages in a sweep
    tile_sites: ClassVar[float] = math.inf  # the best number for a tile, whatever its vertices

    @abstractmethod
    def domain_type(self, layout: Layout) -> type[Domain]:
        """The domains whose phases are its sweep."""

    def serves(self, ensemble: Ensemble) -> bool:
        """Of the updates that share a word, the first that serves is taken."""
        return True

    def suits(self, ensemble: Ensemble, measure: Measurements) -> bool:
        """With `run.update = "auto"`, the first that serves and suits is taken."""
        return False

    def check(self, simulation: Simulation) -> None:
        """Raise `Refused` for what it cannot run."""
        if self.takes_any_terms:
            return
        if (others := simulation.hamiltonian.other_terms) and not self.flips_clusters:  # which has its own check
            raise Refused(
                others[0].name or "model",
                f'"{self.word}" cannot sample a term on {len(others[0].sites)} sites that is not a hop between two '
                "sites with a diagonal energy; leave run.update out",
            )
        if simulation.hamiltonian.tails and not self.flips_clusters:
            raise Refused("model.tail_range", f'"{self.word}" needs a cut-off here; write one such as tail_range = 4')

    def divisible(self, simulation: Simulation, vertices: float) -> tuple[bool, ...]:
        """For each axis that is used and then time, whether "auto" may divide it. `vertices` are the lattice's."""
        return (True,) * (simulation.lattice.axes + 1)

    def tile_vertices(self, densities: Densities) -> float:
        """The best number for a tile."""
        return math.inf

    def next_tuning(self, done: int) -> int:
        """The first number of sweeps beyond `done` at which thermalisation must end a block."""
        return sys.maxsize

    def tuned(self, system: System, state: State, sums: Totals, done: int) -> State:
        """The state after a block of thermalisation with these sums, which began after `done` sweeps."""
        return state

    def watched(self, state: State, sums: Totals) -> State:
        """The state after a block of measured sweeps. Its `setting` must stay as it is."""
        return state


def update_of(system: System) -> Update:
    """The parts below know only its traits."""
    assert isinstance(system.update, Update)
    return system.update
