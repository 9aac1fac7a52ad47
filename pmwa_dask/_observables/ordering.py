"""What shows a critical point beside the staggered moments: the correlation length, and the uniform Binder ratio.

Both come from the sums of n or Sz with the phases of a few waves, at even times: the uniform wave, the ordering one,
and its neighbour along each of the longest axes.
"""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._lattice.waves import Waves
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.ordering import ordering_wave
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.conditions import at_any_number
from pmwa_dask._observables.family import Family, Measured, Ratio, Recorded, Root, Totals
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._observables.scaling import BINDER_RATIO, Invariant, Scaling
from pmwa_dask._observables.staggered import at_slices, effect_on_binder_ratio
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series
from pmwa_dask._worldlines.kernels.slices import SLICES

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._exact.spectrum import Spectrum
    from pmwa_dask._observables.swept import SweptTile

_UNIFORM, _PEAK, _SHOULDER = slice(0, 1), slice(1, 2), slice(2, None)
_DIGITS = 12  # beyond which the phases leave only their rounding


@functools.lru_cache(maxsize=8)
def _waves(hamiltonian: Hamiltonian) -> Waves:
    lattice = hamiltonian.lattice
    longest = max(lattice.size)
    steps = [2 * np.pi / longest * np.eye(AXES)[axis] for axis in range(AXES) if lattice.size[axis] == longest]
    uniform = Waves.plane(lattice, np.zeros((1, AXES)))
    parts = [uniform]
    if ordering := ordering_wave(hamiltonian):
        parts += [uniform.times(ordering), Waves.plane(lattice, np.array(steps)).times(ordering)]
    return Waves(*map(np.concatenate, zip(*parts, strict=True)))


def _centre(site: SiteType) -> float:
    """The symmetric value of n or Sz. Bosons with a cut-off have none."""
    return float(site.values.mean()) if site.past_cut_off is None else 0.0


@functools.lru_cache(maxsize=8)
def _shared(system: System) -> tuple[Waves, Reals]:
    return _waves(system.hamiltonian), system.lowest - [_centre(site) for site in system.site_types.types]


def _read(tile: SweptTile) -> None:
    tile.add_amplitudes(tile.extra["ordering"][0], *_shared(tile.system))


def _moment(waves: slice, power: int, system: System, sums: Totals) -> Series:
    squares = (sums["ordering"][:, :, waves] ** 2).sum(axis=-1).reshape(*sums.shape, -1) / system.lattice.sites
    return np.asarray((squares**power).sum(axis=-1) / max(squares.shape[-1], 1)).round(_DIGITS)


def _exact_moment(waves: slice, power: int, exact: Spectrum) -> float:
    centred = np.array(exact.z) - [[_centre(site)] for site in exact.types]
    sums = _waves(exact.hamiltonian).on_sites(exact.lattice)[waves] @ centred
    return exact.mean(exact.diagonal(((np.abs(sums) ** 2 / exact.sites) ** power).mean(axis=0).round(_DIGITS)))


def _where_uniform(simulation: Simulation) -> str:
    has_cut_off = simulation.hamiltonian.site_types.past_cut_off is not None
    return at_any_number(simulation) or ("for spins and hard-core bosons" if has_cut_off else "")


def _where_length(simulation: Simulation) -> str:
    if max(simulation.lattice.shape) == 1:
        return "on more than one cell"
    if (wave := ordering_wave(simulation.hamiltonian)) is None:
        return "where the couplings or the sublattices single out an order"
    return "" if wave.k.any() or np.ptp(wave.in_cell.real) else _where_uniform(simulation)


_LENGTH = Ratio(
    "ordering_peak",
    "ordering_shoulder",
    1,
    lambda exact: (_exact_moment(_PEAK, 1, exact), _exact_moment(_SHOULDER, 1, exact)),
    unit=lambda lattice: 0.5 / math.sin(math.pi / max(lattice.size)),
)
_BINDER = Ratio(
    "uniform_fourth_moment",
    "uniform_second_moment",
    2,
    lambda exact: (_exact_moment(_UNIFORM, 2, exact), _exact_moment(_UNIFORM, 1, exact)),
)


def _effect_on_length(run: Measured, event: RareEvent) -> float:
    if not isinstance(root := _LENGTH.estimator(run), Root) or _LENGTH.unit is None:
        return math.inf
    moved = max(event.staggered, event.particles)
    peak, shoulder = run.series[_LENGTH.top].mean(), run.series[_LENGTH.bottom].mean()
    on_peak = math.prod(at_slices(run, _LENGTH.top, moved))
    on_shoulder = math.prod(at_slices(run, _LENGTH.bottom, moved))
    on_square = _LENGTH.unit(run.lattice) ** 2 * max(on_peak, on_shoulder * peak / shoulder) / shoulder
    return float(on_square / root.over(float(root.series.std()) / math.sqrt(root.series.size)))


def _series(**moments: tuple[slice, int]) -> dict[str, Recorded]:
    return {
        name: Recorded(functools.partial(_moment, waves, power), operators="zz" * power)
        for name, (waves, power) in moments.items()
    }


LENGTH = Family(
    scalars={
        "correlation_length": _LENGTH.scalar(
            r"\xi",
            _effect_on_length,
            least=0.0,
            scaling=Scaling(Invariant(lambda length, beta, dimension: 1 / length, r"\xi/L")),
        )
    },
    series=_series(ordering_peak=(_PEAK, 1), ordering_shoulder=(_SHOULDER, 1)),
    sized=lambda system: {"ordering": (len(_waves(system.hamiltonian).k), SLICES, 2)},
    read=_read,
    only=_where_length,
)
UNIFORM = Family(
    scalars={
        "uniform_binder_ratio": _BINDER.scalar(
            r"\langle M_0^4\rangle/\langle M_0^2\rangle^2",
            effect=lambda run, event: effect_on_binder_ratio(run, _BINDER, event.particles),
            least=1.0,
            scaling=BINDER_RATIO,
        )
    },
    series=_series(uniform_second_moment=(_UNIFORM, 1), uniform_fourth_moment=(_UNIFORM, 2)),
    only=_where_uniform,
)
