"""From the probes of one sweep to the arrays and correlators of `[measure]`, patch by patch."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pmwa_dask._domains.probes import Part
from pmwa_dask._domains.system import System
from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._lattice.offsets import Offsets
from pmwa_dask._lattice.patch import Patch, cells_of
from pmwa_dask._model.disorder import present
from pmwa_dask._model.site_types import COUNTS, OPERATORS
from pmwa_dask._ndarrays import Bytes, Integers, Reals, Truths
from pmwa_dask._observables.pixels import Pixels
from pmwa_dask._worldlines.kernels.operators import Intervals, mean_product, singles
from pmwa_dask._worldlines.kernels.probes import keep_nearest
from pmwa_dask._worldlines.kernels.source import Sources, sources_of


class Correlations:
    """What all probed sweeps of a patch share."""

    def __init__(self, system: System, patch: Patch) -> None:
        self.system, self.patch = system, patch
        self.offsets = Offsets(system.lattice)
        self.near = Offsets(system.lattice, system.measure.range)
        self.slices = system.probes.rows([0.0])[:, 0]
        self.core = [patch.positions(axis, cells) for axis, cells in enumerate(patch.core)]
        self.share = math.prod(patch.widths) / math.prod(system.lattice.size)

    def pixels(self, name: str) -> Pixels:
        axes = next(array.axes for array in self.system.measure.arrays if array.name == name)
        return Pixels(self.system.measure, axes, self.patch)

    @cached_property
    def present(self) -> Truths:
        """By site that the patch holds."""
        return present(self.system.hamiltonian, cells_of(self.patch.held)).ravel()

    @cached_property
    def lowest(self) -> Reals:
        """The same for n or Sz in state 0."""
        return self.system.site_types.by_site(lambda site: site.values[0], self.patch.sites) * self.present

    @cached_property
    def operators(self) -> Reals:
        return self.system.site_types.padded(lambda site: site.operators)

    @cached_property
    def sources(self) -> Sources:
        return sources_of(self.system.tables.raising)

    @cached_property
    def signs(self) -> Integers:
        assert self.system.hamiltonian.marshall_signs is not None
        marshall = self.system.hamiltonian.marshall_signs.of(cells_of(self.patch.held)).ravel()
        return np.array([self.present * (1 if name == COUNTS else marshall) for name in OPERATORS])

    @cached_property
    def signs_by_offset(self) -> Integers:
        assert self.system.hamiltonian.marshall_signs is not None
        return self.offsets.products_of(self.system.hamiltonian.marshall_signs)

    @cached_property
    def placements(self) -> dict[str, tuple[Integers, Integers, float]]:
        """For each correlator: its rows of probe times, its rows of sites, and their share of the lattice's."""
        found = {}
        for name, factors in self.system.measure.correlators:
            places = [self.offsets.split(factor.offset) for factor in factors]
            sites = self.offsets.placements(places, self.patch)
            rows = self.system.probes.rows([factor.time for factor in factors])
            found[name] = rows, sites, len(sites) / self.offsets.translations(places)
        return found


class Probed:
    """One probed sweep of a patch, in the forms that arrays and correlators are made from.

    Every mean over sites is the patch's term in that over the lattice.
    """

    def __init__(self, shared: Correlations, parts: Sequence[Part], paths: Reals | None) -> None:
        self.offsets: Offsets = shared.offsets
        self.shared, self.probes, self.measure = shared, shared.system.probes, shared.system.measure
        self._parts, self.paths = parts, paths
        self._shape = len(self.probes.ticks), shared.patch.sites

    @cached_property
    def _states(self) -> Bytes:
        states = np.empty(self._shape, np.uint8)
        for part in self._parts:
            for row, found in zip(part.rows, part.states, strict=True):
                states[row, part.sites] = found
        return states

    @cached_property
    def values(self) -> Reals:
        """Of n or Sz."""
        return np.asarray(self.shared.lowest + self._states)

    @cached_property
    def densities(self) -> Reals:
        """Its mean, by cell of the core along each axis, and site of the basis."""
        states = self.grid(self._states).sum(axis=0, keepdims=True, dtype=np.int32)
        means = states / len(self.shared.slices) + self.shared.lowest.reshape(states.shape)
        return np.asarray(self.core(means)[0].mean(axis=-2))

    @cached_property
    def from_paths(self) -> Reals:
        """[lag, offset]: the Green function, except on one site at one time."""
        assert self.paths is not None
        return np.asarray(self.paths * (self.offsets.basis * self.shared.signs_by_offset / self.offsets.share))

    @cached_property
    def intervals(self) -> Intervals:
        system = self.shared.system
        ends = np.full((*self._shape, 2), np.iinfo(np.int64).max)
        for part in self._parts:
            assert part.ends is not None
            # Arrays that came over the network may be read-only or unaligned.
            keep_nearest(
                ends, *(np.require(each, None, ["C", "A", "W"]) for each in (part.rows, part.sites, part.ends))
            )
        shared = self.shared
        clock = self.probes.ticks, self.probes.period, system.eta * system.tick_length
        site_types = np.array(system.site_types.of_sites)
        states = np.array([site.states for site in system.site_types.types])
        return Intervals(ends, *clock, shared.operators, shared.sources, shared.signs, site_types, states)

    @cached_property
    def singles(self) -> Reals:
        return singles(self.intervals)

    def grid(self, values: Any) -> Any:
        """[slice, held cell along each axis, repeat of the basis, site of the basis]"""
        slices = self.shared.slices
        return values[slices].reshape(len(slices), *map(len, self.shared.patch.held), -1, self.offsets.basis)

    def core(self, grid: Any) -> Any:
        return grid if self.shared.share == 1 else grid[:, *np.ix_(*self.shared.core)]

    def _padded(self, values: Reals) -> Reals:
        """The grid of core and margin in order, with 0 beyond an open edge."""
        grid, patch = self.grid(values), self.shared.patch
        for axis in range(AXES):
            if patch.widths[axis] < patch.lattice.size[axis]:
                cells = patch.padded(axis)
                grid = grid.take(patch.positions(axis, cells), 1 + axis)
                outside = (cells % patch.lattice.size[axis] != cells) & (not patch.lattice.periodic[axis])
                grid[(slice(None),) * (1 + axis) + (outside,)] = 0.0
        return np.asarray(grid)

    def correlate(self, late: Reals, early: Reals, *, in_time: bool) -> Reals:
        """The mean of late(x + r, t + tau) early(x, t): by tau and r within the range, or by every r at tau = 0."""
        from scipy import fft

        shared, lattice, slices = self.shared, self.offsets.lattice, len(self.shared.slices)
        offsets, patch = shared.near if in_time else self.offsets, shared.patch
        lengths = [
            width + 2 * margin if width < n else n + (0 if ring else int(along.max()))
            for width, margin, n, ring, along in zip(
                patch.widths, patch.margins, lattice.size, lattice.periodic, offsets.along, strict=True
            )
        ]
        shape, axes = lengths[: lattice.axes], list(range(1, 1 + lattice.axes))
        if in_time:
            shape, axes = [slices, *shape], [0, *axes]
        first = second = fft.rfftn(self._padded(late), shape, axes)
        if early is not late or any(patch.margins):
            margins = [(0, 0), *((margin, margin) for margin in patch.margins), (0, 0), (0, 0)]
            second = fft.rfftn(np.pad(self.core(self.grid(early)), margins), shape, axes)
        product = (first[..., :, None] * second[..., None, :].conj()).sum(axis=-3)
        summed = fft.irfftn(product if in_time else product.sum(axis=0, keepdims=True), shape, axes)
        mean = offsets.picked(summed) / (offsets.share * (slices * lattice.sites / offsets.basis))
        return np.asarray(mean if in_time else mean[0])

    def amplitudes(self, values: Reals) -> Any:
        """[wave vector, slice, repeat of the basis]: the sum of values exp(-i k x) for each of `measure.momenta`."""
        assert self.measure.momenta is not None
        sums = self.offsets.amplitudes(self.core(self.grid(values)), self.shared.patch.core, self.measure.momenta)
        return np.einsum("ktra,ka->ktr", sums, self.offsets.in_cell(self.measure.momenta))

    def on_site(self, left: int, right: int, site: int, lag: int = 0) -> float:
        """Two operators on that site of a cell, the left one `lag` slices later. They may share an interval."""
        slices, operators = self.shared.slices, self.shared.system.site_types.at(site).operators
        numbers = np.arange(self._shape[1]).reshape(1, *map(len, self.shared.patch.held), -1, self.offsets.basis)
        sites = self.core(numbers)[..., site].ravel()
        if self.paths is not None:
            products = np.diag(operators[left] @ operators[right])[self._states[slices[:, None], sites]]
            return float((products * self.shared.present[sites]).mean())
        rows, pairs = np.stack([np.roll(slices, -lag), slices], axis=1), np.stack([sites, sites], axis=1)
        return self.shared.share * self.product([left, right], rows, pairs)

    def product(self, operators: Sequence[int], rows: Integers, sites: Integers) -> float:
        """At eta > 0: of those of `OPERATORS`, averaged over each row of probe times with each row of sites."""
        return mean_product(self.intervals, self.singles, np.array(operators), rows, sites)
