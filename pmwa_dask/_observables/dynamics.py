"""S(k, tau) and G(k, tau) at chosen wave vectors. They follow the events and the heads, so a fine grid costs little."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._lattice.offsets import Offsets
from pmwa_dask._lattice.waves import Waves
from pmwa_dask._model.site_types import COUNTS, LOWERS, RAISES
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Array, Family
from pmwa_dask._simulation.measurements import Measurements

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._exact.correlations import ExactCorrelations
    from pmwa_dask._observables.swept import SweptTile

DIAGONAL, OFF_DIAGONAL = "dynamic_structure_factor", "dynamic_green_function"
BRANCHES = {DIAGONAL: {"": COUNTS}, OFF_DIAGONAL: {"particle": RAISES, "hole": LOWERS}}
"""The operators whose excitations each array shows: the first from tau = 0, and any other from tau = beta."""
BINS = (256, 2048)  # the fewest and the most
BINS_PER_SLICE = 4  # half of them may be empty, and a covariance needs more bins than it has rows
_DIGITS = 12


def bins_for(measure: Measurements) -> int:
    return int(np.clip(1 << (BINS_PER_SLICE * measure.slices - 1).bit_length(), *BINS))


@functools.lru_cache(maxsize=8)
def waves_of(lattice: Lattice, measure: Measurements) -> Waves:
    assert measure.momenta is not None
    return Waves.plane(lattice, Offsets(lattice).waves(measure.momenta))


@functools.lru_cache(maxsize=8)
def _waves(system: System) -> Waves:
    return waves_of(system.lattice, system.measure)


def _amplitudes(tile: SweptTile) -> Reals:
    waves = _waves(tile.system)
    found = np.zeros((len(waves.k), tile.system.measure.slices, 2))
    tile.add_amplitudes(found, waves, tile.system.lowest)
    return found


def _correlated(system: System, amplitudes: Reals) -> Reals:
    """Averaged over the first time and over the direction of time."""
    modes = np.fft.fft(amplitudes.view(complex)[..., 0])
    found = np.fft.fft(modes.real**2 + modes.imag**2).real / (system.measure.slices**2 * system.lattice.sites)
    return found.T.round(_DIGITS)


def _from_paths(tile: SweptTile) -> Reals:
    """The tile is the whole lattice. On one site at one time, b b+ is diagonal."""
    visits = tile.paths.in_waves[:-1].cumsum(axis=0)
    found = visits.reshape(2, -1, visits.shape[1]).sum(axis=0) / tile.row[0]["loops"]
    squares = np.pad(tile.system.tables.raising**2, ((0, 0), (0, 1)))
    sites = tile.view.geometry.site_traits
    is_present = sites["top"] > 0
    found[0] += np.where(is_present, squares[sites["site_type"], tile.lines.bottom], 0.0).mean()
    return np.asarray(found.round(_DIGITS))


def _exact(late: str, early: str, exact: ExactCorrelations) -> Reals:
    by_time = exact.correlate(late, early, in_time=True)
    return np.array([exact.offsets.spectrum(each, exact.measure.momenta) for each in by_time])


def exact_gaps(exact: ExactCorrelations) -> dict[tuple[str, int, str], float]:
    """By array, wave vector and branch. An average over twists has no one spectrum."""
    lattice, names = exact.spectrum.lattice, [array.name for array in exact.measure.arrays if array.is_dynamic]
    if not names or any(exact.spectrum.ensemble.unwound_axes):
        return {}
    return {
        (name, wave, branch): exact.lowest(operator, phases)
        for name in names
        for wave, phases in enumerate(waves_of(lattice, exact.measure).on_sites(lattice))
        for branch, operator in BRANCHES[name].items()
    }


FAMILY = Family(
    arrays={
        DIAGONAL: Array(
            r"S(\mathbf{k},\tau)",
            "wave vector and time",
            sampled=_amplitudes,
            exact=functools.partial(_exact, COUNTS, COUNTS),
            finished=_correlated,
            operators="zz",
        ),
        OFF_DIAGONAL: Array(
            r"G(\mathbf{k},\tau)",
            "wave vector and time",
            sampled=_from_paths,
            exact=functools.partial(_exact, LOWERS, RAISES),
            off_diagonal=True,
        ),
    }
)
