"""From the domains' frames of one probed sweep to the arrays and correlators of `[measure]`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft

from pmwa_dask._domain.probes import Frame
from pmwa_dask._domain.system import System
from pmwa_dask._kernels.operators import Intervals, mean_product, singles
from pmwa_dask._kernels.probes import keep_nearest
from pmwa_dask._models.kind import COUNTS, OPERATORS
from pmwa_dask._ndarrays import Bytes, Integers, Reals
from pmwa_dask._observables import ARRAYS
from pmwa_dask._observables.correlators import CORRELATORS
from pmwa_dask._physics.offsets import Offsets


class Correlations:
    """What all probed sweeps of a point share."""

    def __init__(self, system: System) -> None:
        self.system, self.operators, self.offsets = system, system.model.operators, Offsets(system.lattice)
        assert system.lattice.rotation is not None
        rotation = system.lattice.rotation.of(system.lattice.cells()).ravel()
        self.signs = np.array([np.ones_like(rotation) if name == COUNTS else rotation for name in OPERATORS])
        self.slices = system.probes.rows([0.0])[:, 0]
        self.placements = {
            name: (
                system.probes.rows([f.time for f in factors]),
                self.offsets.placements([self.offsets.split(f.offset) for f in factors]),
            )
            for name, factors in system.measure.correlators
        }

    def of(self, frames: Sequence[Frame]) -> dict[str, Reals]:
        """One replica's values, from the frame of each of its domains."""
        sweep, measure = Probed(self, frames), self.system.measure
        values = {name: ARRAYS[name].sampled(sweep) for name in measure.arrays}
        if measure.correlators:
            values[CORRELATORS] = np.array([correlator.sampled(sweep) for correlator in measure.correlators])
        return values


class Probed:
    """One probed sweep of one replica, in the forms that arrays and correlators are made from."""

    def __init__(self, shared: Correlations, frames: Sequence[Frame]) -> None:
        self.offsets: Offsets = shared.offsets
        self.shared, self.probes = shared, shared.system.probes
        self._parts, self.paths = [part for frame in frames for part in frame.parts], frames[0].paths
        self._shape = len(self.probes.ticks), shared.system.lattice.sites

    @cached_property
    def _states(self) -> Bytes:
        states = np.empty(self._shape, np.uint8)
        for part in self._parts:
            states[part.rows[:, None], part.sites] = part.states
        return states

    @cached_property
    def values(self) -> Reals:
        """Of n or Sz."""
        return np.asarray(self.shared.system.model.values[self._states])

    @cached_property
    def from_paths(self) -> Reals:
        """[lag, offset]: the Green function, except on one site at one time."""
        assert self.paths is not None
        return np.asarray(self.paths * (self.offsets.basis * self.offsets.signs / self.offsets.share))

    @cached_property
    def intervals(self) -> Intervals:
        system, ends = self.shared.system, np.full((*self._shape, 2), np.iinfo(np.int64).max)
        for part in self._parts:
            assert part.ends is not None
            # Arrays that came over the network may be read-only or unaligned.
            keep_nearest(
                ends, *(np.require(each, None, ["C", "A", "W"]) for each in (part.rows, part.sites, part.ends))
            )
        rate = system.eta * system.tick_length
        return Intervals(
            ends, self.probes.ticks, self.probes.period, rate, self.shared.operators, system.source, self.shared.signs
        )

    @cached_property
    def singles(self) -> Reals:
        return singles(self.intervals)

    def grid(self, values: Reals) -> Reals:
        """[slice, cell along each axis, repeat of the basis, site of the basis]"""
        slices, offsets = self.shared.slices, self.offsets
        return values[slices].reshape(len(slices), *offsets.lattice.size, -1, offsets.basis)

    def correlate(self, late: Reals, early: Reals, *, in_time: bool) -> Reals:
        """The mean of late(x + r, t + tau) early(x, t): by tau and r, or by r at tau = 0. Open axes are padded."""
        offsets, slices = self.offsets, len(self.shared.slices)
        shape = (slices,) * in_time + offsets.shape[: offsets.lattice.axes]
        axes = range(1 - in_time, 1 + offsets.lattice.axes)
        first = fft.rfftn(self.grid(late), shape, axes)
        second = first if early is late else fft.rfftn(self.grid(early), shape, axes)
        product = (first[..., :, None] * second[..., None, :].conj()).sum(axis=-3)
        summed = fft.irfftn(product if in_time else product.sum(axis=0, keepdims=True), shape, axes)
        mean = summed / (offsets.share * (slices * self._shape[1] / offsets.basis))
        return np.asarray(mean if in_time else mean[0])

    def on_site(self, left: int, right: int, site: int, lag: int = 0) -> float:
        """Two operators on that site of a cell, the left one `lag` slices later. They may share an interval."""
        slices, operators = self.shared.slices, self.shared.operators
        sites = np.arange(site, self._shape[1], self.offsets.basis)
        if self.paths is not None:
            return float(np.diag(operators[left] @ operators[right])[self._states[slices[:, None], sites]].mean())
        rows, pairs = np.stack([np.roll(slices, -lag), slices], axis=1), np.stack([sites, sites], axis=1)
        return self.product([left, right], rows, pairs)

    def product(self, operators: Sequence[int], rows: Integers, sites: Integers) -> float:
        """At eta > 0: of those of `OPERATORS`, averaged over each row of probe times with each row of sites."""
        return mean_product(self.intervals, self.singles, np.array(operators), rows, sites)
