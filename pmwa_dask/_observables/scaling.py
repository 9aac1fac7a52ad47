"""What an observable declares about its limits and about critical points. The fits know it by nothing else.

An *ansatz* is a limit plus terms that vanish in it, and is written as those terms: "1/L^2" or "eta+eta^1.5".
"""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._ndarrays import Reals


class Data(NamedTuple):
    """The values of an observable along a scan, nearest to the limit first."""

    x: Reals
    y: Reals
    error: Reals

    def first(self, count: int) -> Data:
        return Data(self.x[:count], self.y[:count], self.error[:count])

    def weighable(self) -> Data:
        """An exact value weighs as much as the best of the others: a fit is no more exact than they can show."""
        known = self.error[self.error > 0]
        return self._replace(error=np.maximum(self.error, known.min())) if known.size else self

    def as_lists(self) -> dict[str, list[float]]:
        return {key: column.tolist() for key, column in self._asdict().items()}


class Sizes(NamedTuple):
    """Lattices that differ in their size alone."""

    ensemble: Ensemble  # of any one of them
    cells: Reals  # [lattice, axis], the largest lattice first
    axes: tuple[int, ...]  # those that grow
    dimension: int  # the number of directions, along those axes, in which particles can move
    has_source: bool
    cool_as_they_grow: bool = False  # whether beta is in proportion to L, so that their limit is the ground state

    @property
    def lengths(self) -> Reals:
        return self.cells[:, self.axes[0]]

    @property
    def periodic(self) -> bool:
        return all(self.ensemble.lattice.periodic[axis] for axis in self.axes)

    @property
    def thermal_length(self) -> float:
        """The way that sound goes in the time beta. Imaginary time is one more dimension for shorter lattices."""
        return 2 * self.ensemble.hamiltonian.hopping * self.ensemble.beta


class Invariant(NamedTuple):
    """The multiple of an observable that does not depend on L at a critical point, so that its curves cross there."""

    factor: Callable[[float, float, int], float] = lambda length, beta, dimension: 1.0
    symbol: str = ""  # of that multiple in TeX, if it is not the observable's own


class ZeroOrAtLeast(NamedTuple):
    """What an observable can be on the infinite lattice. If `least` is infinite, that is only 0."""

    least: float
    why: str


class SourceAnsatzes(NamedTuple):
    """How an observable of an ordered phase approaches eta = 0, by the dimension D of space and imaginary time.

    Goldstone modes add eta^(D/2) to the free energy, with a logarithm if D = 4.
    """

    in_three: tuple[str, ...]
    in_four: tuple[str, ...]
    follows_order: bool = False  # whether a plane also gives it eta^(1 + 1/delta), as it does the free energy


LIKE_THE_ORDER = SourceAnsatzes(("eta^0.5", "eta", "eta^0.5+eta"), ("eta", "eta*log(eta)", "eta+eta*log(eta)"))
LIKE_THE_FREE_ENERGY = SourceAnsatzes(
    ("eta", "eta+eta^1.5", "eta+eta^2"), ("eta", "eta+eta^2", "eta+eta^2*log(eta)"), follows_order=True
)


class LongWaves(enum.Enum):
    """What the Goldstone modes add to an observable without b or b+."""

    ENERGY = enum.auto()
    ENERGY_WITH_SOURCE = enum.auto()
    HEAT = enum.auto()
    SHARE = enum.auto()  # the same share of its value as their energy is of the stiffness


GAPPED = ("constant", "exp(-L/xi)")
"""The ansatzes in L where correlations are short, as they always are with a source."""


def _gapless_powers(sizes: Sizes) -> list[str]:
    """Gapless modes in d dimensions leave powers of 1/L, up to 1/L^d, or 1/L^(d+1) in the ground state."""
    highest = sizes.dimension or len(sizes.axes)
    if sizes.lengths[-1] < 2 * sizes.thermal_length:
        highest += 1
    return ["1/L", *(f"1/L^{power}" for power in range(2, highest + 1))]


def like_a_local_value(sizes: Sizes) -> list[str]:
    return [*GAPPED] if sizes.has_source else [*GAPPED, *_gapless_powers(sizes)]


def like_a_cumulant(sizes: Sizes) -> list[str]:
    """The distribution of a sum over the lattice nears its limit as one over the volume, even with a gap."""
    power = len(sizes.axes)
    first = "1/L" if power == 1 else f"1/L^{power}"
    return list(dict.fromkeys([*like_a_local_value(sizes), first, f"{first}+1/L^{2 * power}"]))


class Scaling(NamedTuple):
    """The defaults suit a local observable that keeps the number of particles."""

    # At a critical point
    invariant: Invariant | None = None  # without one, it has no crossings
    jump: Callable[[Sizes, float], float] | None = None  # at a Kosterlitz-Thouless transition of a plane, at that beta

    # As L grows
    in_size: Callable[[Sizes], list[str]] = like_a_local_value  # the ansatzes on a periodic lattice
    at_infinite_size: Callable[[Sizes, Data], ZeroOrAtLeast | None] = lambda sizes, data: None
    in_ground_state: bool = False  # whether those two also hold where beta is in proportion to L

    # As eta falls
    in_eta: SourceAnsatzes | None = LIKE_THE_ORDER  # None if no phase gives it an ansatz
    ladder_operators: int = 0  # the factors b or b+ in it
    long_waves: LongWaves = LongWaves.SHARE
    diverges_with_order: bool = False
    includes_field: bool = False  # whether it has the term -mu n, which changes with eta at a tuned density


BINDER_RATIO = Scaling(Invariant(), in_size=like_a_cumulant)
