"""What a family of observables is made of. Families are quick to import: they load their kernels when they read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pmwa_dask._diagnostic import Diagnostic
from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Reals, Records
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._observables.scaling import Scaling
from pmwa_dask._simulation.measurements import DYNAMIC_AXES, ArrayAxes, Measurements
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Estimate, Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._exact.correlations import ExactCorrelations
    from pmwa_dask._exact.spectrum import Spectrum
    from pmwa_dask._observables.swept import SweptTile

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

    def times(self, unit: float) -> Range:
        return self._replace(low=unit * self.low, high=unit * self.high)

    def __str__(self) -> str:
        if self.low == self.high:
            span = f"only {self.low:.4g}"
        elif math.isinf(self.high):
            span = f"at least {self.low:.4g}"
        else:
            span = f"from {self.low:.4g} to {self.high:.4g}"
        if self.or_zero:
            span = f"0, or {span}"
        return f"{span}, since {self.why}" if self.why else span


class Measured(NamedTuple):
    """A point, and the series of its measured sweeps."""

    simulation: Simulation
    series: Mapping[str, Series]

    @property
    def ensemble(self) -> Ensemble:
        return self.simulation.ensemble

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.simulation.hamiltonian

    @property
    def lattice(self) -> Lattice:
        return self.simulation.lattice

    @property
    def beta(self) -> float:
        return self.simulation.beta

    @property
    def eta(self) -> float:
        return self.simulation.eta

    @property
    def sites(self) -> int:
        return self.lattice.sites

    @property
    def volume(self) -> float:
        return self.beta * self.sites


class Variance(NamedTuple):
    """An estimator: `factor` times the sum of `rest` and the variance of `series` about its unknown mean."""

    factor: float
    series: Series
    rest: Series | float = 0.0


class Root(NamedTuple):
    """An estimator: the square root of the mean of `series`, or 0 if that is negative."""

    series: Series

    def over(self, error: float) -> float:
        """What a change in that mean is divided by. Near 0, the root is then as many errors from 0 as the mean."""
        mean = float(self.series.mean())
        return max(math.sqrt(max(mean, 0.0)) + math.sqrt(max(mean - 4 * error, 0.0)), math.sqrt(error), 1e-150)


class Ratio(NamedTuple):
    """A function of the means of two series: `top` over a power of `bottom`. An average over disorder takes both."""

    top: str
    bottom: str
    power: int
    exact_parts: Callable[[Spectrum], tuple[float, float]]
    unit: Callable[[Lattice], float] | None = None  # if given, the value is this times the root of (ratio - 1)

    def linearised(self, lattice: Lattice, top: Series, bottom: Series) -> Series | Root:
        """To first order in the errors of the means."""
        if not (mean := bottom.mean() if bottom.size else 0.0) > 0:
            return bottom * np.nan
        ratio = np.asarray((top - self.power * top.mean() * (bottom / mean - 1)) / mean**self.power)
        return ratio if self.unit is None else Root(self.unit(lattice) ** 2 * (ratio - 1))

    def estimator(self, run: Measured) -> Series | Root | None:
        if self.top not in run.series:
            return None
        return self.linearised(run.lattice, run.series[self.top], run.series[self.bottom])

    def exact(self, exact: Spectrum) -> float:
        found = self.linearised(exact.lattice, *(np.array([part]) for part in self.exact_parts(exact)))
        return math.sqrt(max(found.series[0].round(12), 0.0)) if isinstance(found, Root) else float(found[0])

    def scalar(
        self, symbol: str, effect: Callable[[Measured, RareEvent], float], least: float, scaling: Scaling
    ) -> Scalar:
        return Scalar(
            symbol,
            self.exact,
            effect,
            self.estimator,
            range=lambda hamiltonian, eta: Range(least),
            takes_controls=True,
            scaling=scaling,
            ratio=self,
        )


class Windows(NamedTuple):
    """An estimator: series for ever wider windows, whose limit is wanted. The width doubles with every second one.

    With `squares`, they are shells of wave vectors with these mean k^2 and numbers of `modes`.
    """

    series: Sequence[Series]
    squares: Sequence[float] = ()
    modes: Sequence[int] = ()


class Declined(NamedTuple):
    """In place of an estimator."""

    reason: str | Diagnostic


class Scalar(NamedTuple):
    """With no `estimator`, it is the mean of the series of its name."""

    symbol: str  # in TeX, with the $names of `Kind.symbols`; empty for a count, which has no figure and no limit
    exact: Callable[[Spectrum], float] | None  # None if a lattice that can be diagonalised is too small to show it
    effect: Callable[[Measured, RareEvent], float]  # of a rare event on its estimator, while the event lasts
    estimator: Callable[[Measured], Series | Variance | Root | Windows | Declined | None] | None = None
    range: Callable[[Hamiltonian, float], Range] = lambda hamiltonian, eta: Range(0.0)  # at that eta, for any size
    is_zero: Callable[[Hamiltonian], object] = lambda hamiltonian: False  # by the Hamiltonian, and not merely so far
    mode: bool = False  # whether a slow mode of the chain would show in it
    level: bool = False  # whether a constant 0 is a value like any other, or only says that nothing happened
    takes_controls: bool = False  # whether the analysis takes control variates off its estimator
    heavy_tailed: bool = False  # whether one sweep can outweigh all before it
    scaling: Scaling = Scaling()  # its limits and crossings
    traced: bool = False  # whether the figures of a point's series and bins may show it
    ratio: Ratio | None = None
    only: Callable[[Simulation], str] = lambda simulation: ""  # as for its family, whose series are kept all the same
    operators: str = ""  # which give its unit: a "z" for each factor of n or Sz in it, and an "x" for each of Sx


class Recorded(NamedTuple):
    """A series in the store."""

    of: Callable[[System, Totals], Series]
    when: Callable[[Simulation], object] = lambda simulation: True
    refines: bool = False  # whether it only sharpens estimators that can do without it
    operators: str = ""  # as for a `Scalar`, unless it has the name of one


class Array(NamedTuple):
    symbol: str
    axes: ArrayAxes
    # From a `Probed` patch, its piece of a map or its term in a sum. From a `SweptTile`, if the array is dynamic.
    sampled: Callable[[Any], Reals]
    exact: Callable[[ExactCorrelations], Reals]
    off_diagonal: bool = False  # whether it is made of b and b+
    finished: Callable[[System, Reals], Reals] = lambda system, total: total  # the array, from the sum of the terms
    operators: str = ""  # as for a `Scalar`

    @property
    def is_dynamic(self) -> bool:
        return self.axes == DYNAMIC_AXES


class Family(NamedTuple):
    scalars: Mapping[str, Scalar] = {}
    arrays: Mapping[str, Array] = {}
    series: Mapping[str, Recorded] = {}
    sums: Mapping[str, tuple[int, ...]] = {}  # the shape of each that tiles add to
    sized: Callable[[System], Mapping[str, tuple[int, ...]]] = lambda system: {}  # more sums, which no update sees
    asked: Callable[[Measurements], object] = lambda measure: True  # if not, it costs nothing
    applies: Callable[[Hamiltonian], object] = lambda hamiltonian: True  # nor in a model that it does not fit
    read: Callable[[SweptTile], None] | None = None  # adds a tile's part of the sums that its update does not
    only: Callable[[Simulation], str] = lambda simulation: ""  # if it lacks the family, where it is measured
    advice: Callable[[Measured, Mapping[str, Estimate]], Iterable[Diagnostic]] = lambda run, estimates: ()

    def is_read(self, system: System) -> bool:
        return bool(self.asked(system.measure) and self.applies(system.hamiltonian))
