"""Estimates of maps and correlation functions, from their bins."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._job.kinds import spoken
from pmwa_dask._lattice.lattice import LETTERS
from pmwa_dask._lattice.offsets import Offsets
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import ARRAYS
from pmwa_dask._observables.correlators import CORRELATORS
from pmwa_dask._observables.pixels import sides_of, summed_axis
from pmwa_dask._statistics.bins import BINS, ROWS, Bins
from pmwa_dask._statistics.estimate import FEWEST_BINS, Series, shape_of
from pmwa_dask._store.record import Record

if TYPE_CHECKING:
    import xarray

BIN_IN_TAUS = 10
ENTRIES_AT_ONCE = 2**15
_AXES = {
    "position": ("", (), ("site",)),
    "column": ("", (), ()),
    "wave vector": ("k", (), ()),
    "offset and time": ("r", ("tau",), ("to_site", "from_site")),
    "wave vector and time": ("k", ("tau",), ()),
}
"""The prefix of the lattice's axes, the axes before them, and those after them in a cell of several sites."""


class Summary(NamedTuple):
    """`tau` is in measurements."""

    mean: Reals
    error: Reals
    tau: Reals

    def times(self, unit: float) -> Summary:
        """A large map is not copied for nothing."""
        return self if unit == 1 else Summary(unit * self.mean, unit * self.error, self.tau)


def summarise(bins: Bins, name: str) -> Summary:
    """A part at a time, because the working arrays are several times as large."""
    shape, flat = bins.sums[name].shape[1:], bins.coarse(name).reshape(ROWS, -1)
    parts = [_summary(bins, part) for part in np.array_split(flat, 1 + flat.shape[1] // ENTRIES_AT_ONCE, axis=1)]
    return Summary(*(np.concatenate(field).reshape(shape) for field in zip(*parts, strict=True)))


def _summary(bins: Bins, sums: Reals) -> Summary:
    full = bins.count // bins.width
    unknown = np.full(sums.shape[1:], np.nan)
    mean = sums[:BINS].sum(axis=0) / bins.count if bins.count else unknown
    if full < 4:
        return Summary(mean, unknown, unknown)
    of_mean = sums[:full].var(axis=0, ddof=1) / (bins.width * bins.count)
    variance = sums[BINS] / bins.count - mean**2
    varies = (variance > 1e-12 * mean**2) & (of_mean > 0)
    tau = np.divide(of_mean * bins.count, 2 * variance, out=unknown.copy(), where=varies)
    widened = of_mean * ((full - 1) / (full - 3) + 2 / np.maximum(shape_of(sums[:full])[0], 2))  # as in `estimate`
    return Summary(mean, np.where(varies, np.sqrt(widened), np.nan), tau)


def events_in_bins(bins: Bins, name: str) -> Reals:
    """For each entry, about how many rare events would make its bins as skewed as they are."""
    return shape_of(bins.sums[name][: max(1, bins.count // bins.width)])[0]


def narrowest(tau: Reals, slowest: float) -> float:
    """The width from which bins are independent for most entries. Among thousands, a few taus are high by chance.

    They must also outlast the chain's `slowest` tau, in measurements, whose share in an entry they would else miss.
    """
    known = tau[np.isfinite(tau)]
    return BIN_IN_TAUS * max(float(np.quantile(known, 0.9)), slowest, 0.5) if known.size else sys.maxsize


def independent_width(record: Record, name: str, tau: Reals, slowest: float) -> int:
    """That of an array's independent bins, in measurements. `slowest` is in sweeps."""
    return record.bins.joined_width(name, narrowest(tau, slowest / record.asked.measure.every))


def means_in_bins(record: Record, series: Series, width: int) -> Reals:
    """Of a series at the sweeps that the arrays were measured in, for each full bin of that width."""
    count = record.bins.count // width
    measured = series.mean(axis=0)[:: record.asked.measure.every]
    return np.asarray(measured[: count * width].reshape(count, width).mean(axis=1))


def is_converged(bins: Bins, tau: Reals, slowest: float) -> bool:
    return bins.count // bins.width >= FEWEST_BINS and bins.width >= narrowest(tau, slowest)


def as_dataset(job: Job, summaries: Mapping[str, Summary], converged: Mapping[str, bool]) -> xarray.Dataset:
    import xarray

    lattice, slices = job._hamiltonian.lattice, job.measure.slices
    coordinates: dict[str, Any] = {"tau": np.arange(slices) * job.run.beta / slices}
    coordinates |= dict.fromkeys(("site", "to_site", "from_site"), np.arange(lattice.sites_per_cell))
    letters, offsets, momenta = LETTERS[: lattice.axes], Offsets(lattice, job.measure.range), job.measure.momenta
    sides = sides_of(job._measurements, "position", lattice)
    for axis, (letter, length) in enumerate(zip(letters, lattice.size, strict=False)):
        first, waves = np.arange(0, length, sides[axis]), 2 * np.pi * np.arange(length) / length
        middles = (first + np.minimum(first + sides[axis], length) - 1) / 2 if sides[axis] > 1 else first
        coordinates |= {letter: middles, f"r{letter}": offsets.along[axis], f"k{letter}": waves}
    coordinates["k"] = np.arange(len(momenta or ()))
    variables = {}
    for name, summary in summaries.items():
        if name != CORRELATORS:
            prefix, before, of_cell = _AXES[ARRAYS[name].axes]
            axes = [*before, *(prefix + letter for letter in letters)]
            if lattice.sites_per_cell > 1:
                axes += of_cell
            if ARRAYS[name].axes == "column":
                del axes[summed_axis(job._measurements, lattice)]
            axes = [*before, "k"] if momenta and prefix == "k" else axes
            shape, said = [len(coordinates[axis]) for axis in axes], spoken(name, job.model.kind)
            variables[said] = axes, summary.mean.reshape(shape), {"converged": int(converged[name])}
            variables[f"{said}_error"] = axes, summary.error.reshape(shape), {}
    used = {axis: coordinates[axis] for axes, _, _ in variables.values() for axis in axes}
    if momenta and "k" in used:
        used |= {f"k{letter}": ("k", part) for letter, part in zip(letters, offsets.waves(momenta).T, strict=False)}
    dataset = xarray.Dataset(variables, coords=used)
    return dataset.sortby([axis for axis in used if axis.startswith("r")])


def bins_as_array(job: Job, name: str, bins: Reals, converged: bool) -> xarray.DataArray:
    """With the axes of `as_dataset`, after one for the bins."""
    places = np.arange(math.prod(bins.shape[1:]), dtype=float)
    layout = as_dataset(job, {name: Summary(places, places, places)}, {name: converged})[spoken(name, job.model.kind)]
    found = layout.expand_dims(bin=np.arange(len(bins)))
    return found.copy(data=bins.reshape(len(bins), len(places))[:, layout.values.astype(int)])
