"""What a family of observables is made of. Families are quick to import: they load their kernels when they read."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from pmwa_dask._later import (
    Estimate,
    Event,
    ExactCorrelations,
    Job,
    MeasureSection,
    Probed,
    Spectrum,
    SweptTile,
    System,
)
from pmwa_dask._ndarrays import Reals, Records
from pmwa_dask._physics.lattice import Lattice

Series = Reals
"""Indexed by replica, then sweep."""

Totals = Records
"""The named sums over all of space-time, by replica and sweep."""


class Range(NamedTuple):
    """From `low` to `high`, and 0 too if `or_zero`."""

    low: float = -math.inf
    high: float = math.inf
    or_zero: bool = False
    why: str = ""  # if that is not plain

    def nearest(self, value: float) -> float:
        inside = min(max(value, self.low), self.high)
        return 0.0 if self.or_zero and abs(value) < abs(value - inside) else inside

    def __str__(self) -> str:
        span = f"at least {self.low:.4g}" if math.isinf(self.high) else f"from {self.low:.4g} to {self.high:.4g}"
        span = f"only {self.low:.4g}" if self.low == self.high else "0, or " * self.or_zero + span
        return span + f", since {self.why}" * bool(self.why)


class Measured(NamedTuple):
    """A point's job, and the series of its measured sweeps."""

    job: Job
    series: Mapping[str, Series]

    @property
    def sites(self) -> int:
        return Lattice.of(self.job).sites

    @property
    def volume(self) -> float:
        return self.job.run.beta * self.sites


class Variance(NamedTuple):
    """An estimator: `factor` times the sum of `rest` and the variance of `series` about its unknown mean."""

    factor: float
    series: Series
    rest: Series | float = 0.0


class Windows(NamedTuple):
    """An estimator: series for ever wider windows, whose limit is wanted. The width doubles with every second one.

    With `squares`, they are shells of wave vectors with these mean k^2 and numbers of `modes`.
    """

    series: Sequence[Series]
    squares: Sequence[float] = ()
    modes: Sequence[int] = ()


class Declined(NamedTuple):
    """In place of an estimator."""

    reason: str


class Scalar(NamedTuple):
    symbol: str  # in TeX, with the $names of `Kind.symbols`; empty for a count, which has no figure and no limit
    exact: Callable[[Spectrum], float] | None  # None if a lattice that can be diagonalised is too small to show it
    effect: Callable[[Measured, Event], float]  # of a rare event on its estimator, while the event lasts
    estimator: Callable[[Measured], Series | Variance | Windows | Declined | None] | None = None  # or its series
    range: Callable[[Job, float], Range] = lambda job, eta: Range(0.0)  # at that eta, for any size
    is_zero: Callable[[Job], object] = lambda job: False  # by the Hamiltonian, and not merely so far
    mode: bool = False  # whether a slow mode of the chain would show in it
    level: bool = False  # whether a constant 0 is a value like any other, or only says that nothing happened
    heavy_tailed: bool = False  # whether one sweep can outweigh all before it
    ladder_operators: int = 0  # the factors b or b+ in it, which decide how it approaches eta = 0


class Recorded(NamedTuple):
    """A series in the store."""

    of: Callable[[System, Totals], Series]
    when: Callable[[Job], object] = lambda job: True
    refines: bool = False  # whether it only sharpens estimators that can do without it


class Array(NamedTuple):
    symbol: str
    axes: Literal["position", "column", "wave vector", "offset and time"]
    sampled: Callable[[Probed], Reals]  # a patch's piece of a map, or else its term in a sum over the patches
    exact: Callable[[ExactCorrelations], Reals]
    off_diagonal: bool = False  # whether it is made of b and b+

    @property
    def is_map(self) -> bool:
        return self.axes in ("position", "column")


class Family(NamedTuple):
    scalars: Mapping[str, Scalar] = {}
    arrays: Mapping[str, Array] = {}
    series: Mapping[str, Recorded] = {}
    sums: Mapping[str, tuple[int, ...]] = {}  # the shape of each that tiles add to
    sized: Callable[[System], Mapping[str, tuple[int, ...]]] = lambda system: {}  # more sums, which no update sees
    asked: Callable[[MeasureSection], object] = lambda measure: True  # if not, it costs nothing
    read: Callable[[SweptTile], None] | None = None  # adds a tile's part of the sums that its update does not
    only: Callable[[Job], str] = lambda job: ""  # for a job that lacks the family, where it is measured
    advice: Callable[[Measured, Mapping[str, Estimate]], Iterable[str]] = lambda run, estimates: ()
