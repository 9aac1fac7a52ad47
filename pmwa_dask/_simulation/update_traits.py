"""What domains and observables need to know of an update."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pmwa_dask._diagnostic import Diagnostic
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._simulation.layout import Layout
from pmwa_dask._simulation.measurements import Measurements

State = Mapping[str, Any]
"""What an update keeps from sweep to sweep, in the store too. It is empty at first, and must suit JSON."""
Setting = tuple[float, ...]
"""How much work a sweep does beyond its least: everywhere, or in each of several parts of the lattice."""


@dataclass(frozen=True)
class UpdateTraits:
    moving_walls: ClassVar[bool] = False
    wall_vertices: ClassVar[bool] = False  # whether diagonal vertices stay at the walls from sweep to sweep
    closed_loops: ClassVar[bool] = False  # whether it can end an excitation without a worm
    measures_within_sweep: ClassVar[bool] = False  # whether it fills the sums of control variates and their like
    flips_clusters: ClassVar[bool] = False  # whether it measures averages over all flips, in place of states
    takes_any_terms: ClassVar[bool] = False  # whether it is the general sampler, whose events are all on sites
    sums: ClassVar[Mapping[str, tuple[int, ...]]] = {}  # the shapes of its own, beside those of the observables

    crosses_walls: bool = False  # whether a divided lattice has the chain of an undivided one
    has_twin: tuple[bool, bool] = False, False  # a second branch of heads, in a long sweep and in a short one
    measurements: tuple[int, int] = 1, 1  # of the worldlines in each branch, likewise
    energy_every: tuple[int, int] = 1, 1  # with all energy on vertices, and with some weighed on the fly

    def sweeps_briefly(self, layout: Layout) -> bool:
        """Whether its sweeps are short ones. What walls freeze gains nothing from more work until they move."""
        return layout.has_walls

    def measures_by_paths(self, hamiltonian: Hamiltonian) -> bool:
        """Whether its response to the source at eta = 0 comes from the paths of heads, which walls cut short."""
        return True

    def weighs_on_the_fly(self, hamiltonian: Hamiltonian, measure: Measurements) -> bool:
        """Whether its heads can pay for energy that no vertex carries."""
        return False

    def setting(self, state: State) -> Setting:
        """What the domains need to know of the state."""
        return (0.0,)

    def diagnostics(self, state: State) -> Iterable[Diagnostic]:
        """Reasons to trust nothing that the chain has measured."""
        return ()
