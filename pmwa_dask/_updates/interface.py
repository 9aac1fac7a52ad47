"""What an update tells the rest of the package. It is quick to import: its kernels load with its `domain_type`."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pmwa_dask._domain.layout import Layout
from pmwa_dask._later import Domain, Job, System
from pmwa_dask._observables.family import Totals
from pmwa_dask._physics.mean_field import Densities

State = Mapping[str, Any]
"""What an update keeps from sweep to sweep, in the store too. It is empty at first, and must suit JSON."""
Setting = tuple[float, ...]
"""How much work a sweep does beyond its least: everywhere, or in each of several parts of the lattice."""


@dataclass(frozen=True)
class Update(ABC):
    word: ClassVar[str]  # the value of `run.update` that asks for it
    moving_walls: ClassVar[bool] = False  # or else fixed ones, at which diagonal vertices stay from sweep to sweep
    closed_loops: ClassVar[bool] = False  # whether it can end an excitation without a worm
    notes_stages: ClassVar[bool] = False  # whether it fills the sums of the controls and of the stages
    flips_clusters: ClassVar[bool] = False  # whether its looks hold averages over all flips, in place of states
    sums: ClassVar[Mapping[str, tuple[int, ...]]] = {}  # the shapes of its own, beside those of the observables
    # Of a job that it serves, and that runs all of its kernels.
    example_eta: ClassVar[float] = 1.0
    example_model: ClassVar[Mapping[str, Any]] = {"kind": "bosons", "t": 1, "trap": 1, "nmax": 2}

    # For the plan, roughly.
    seconds_per_vertex: ClassVar[tuple[float, float]]  # in a long sweep, and in a short one
    seconds_of_exchange: ClassVar[float]
    bytes_per_vertex: ClassVar[int]  # of the tile in work

    looks: tuple[int, int] = 1, 1  # at the worldlines in a long sweep, and in a short one
    looks_per_reading: tuple[int, int] = 1, 1  # with all energy on vertices, and with some on legs

    @abstractmethod
    def domain_type(self) -> type[Domain]:
        """The domains whose phases are its sweep."""

    def serves(self, job: Job) -> bool:
        """Of the updates that share a word, a job gets the first that serves it."""
        return True

    def suits(self, job: Job) -> bool:
        """With `run.update = "auto"`, a job gets the first that serves and suits it."""
        return False

    def check(self, job: Job) -> None:  # noqa: B027
        """Refuse a job that it cannot run, with the reason."""

    def sweeps_briefly(self, layout: Layout) -> bool:
        """Whether its sweeps are short ones. What walls freeze gains nothing from more work until they move."""
        return any(layout.divided)

    def divisible(self, job: Job, vertices: float) -> tuple[bool, ...]:
        """For each axis of the job and then time, whether "auto" may divide it. `vertices` are those of the lattice."""
        return (True,) * (len(job.lattice.size) + 1)

    def pays_on_legs(self, job: Job) -> bool:
        """Whether its heads can pay for energy that no vertex carries."""
        return False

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

    def setting(self, state: State) -> Setting:
        """What the domains need to know of the state."""
        return (0.0,)

    def doubts(self, state: State) -> Iterable[str]:
        """Reasons to trust nothing that the chain has measured."""
        return ()
