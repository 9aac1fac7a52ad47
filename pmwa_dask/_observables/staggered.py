"""The moments and the response of the staggered order M, on a bipartite lattice."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._model.barriers import may_be_glassy
from pmwa_dask._model.disorder import site_census
from pmwa_dask._model.filling import densities_of
from pmwa_dask._model.symmetry import swaps_sublattices
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Family, Measured, Ratio, Recorded, Scalar, Totals, Variance
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._observables.scaling import BINDER_RATIO
from pmwa_dask._observables.within_sweep import MOST_MEASUREMENTS, Moments, by_measurement, over_flips
from pmwa_dask._statistics.estimate import Series
from pmwa_dask._worldlines.kernels.slices import SLICES

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._exact.spectrum import Matrix, Spectrum
    from pmwa_dask._observables.swept import SweptTile

ABRUPT_END = 20  # sweeps at the largest M; then nothing shows how much rarer the next M is
HEAVY_TAILED_RATIO = 5.0
GLASSY_RATIO = 3.5  # there a whole cluster may flip for little, and a run that has missed that finds too low a ratio
_SQUARE = "staggered_structure_factor"
_WITHIN = Moments("staggered", "z")


def _read(tile: SweptTile) -> None:
    if tile.sight.sign:
        from pmwa_dask._worldlines.kernels.measure import measure_staggered

        measure_staggered(tile.row, tile.lines, tile.view.geometry.slots, tile.sight)


@functools.lru_cache(maxsize=4)
def _lowest(system: System) -> float:
    """M with every site in its lowest state, which the sums count from."""
    signs = site_census(system.hamiltonian).signs
    return float(signs @ system.site_types.by_site(lambda site: site.values[0], len(signs)))


def _order(system: System, integral: Reals) -> Reals:
    return np.asarray(integral / system.volume + _lowest(system) / system.lattice.sites)


def _moment(power: int, system: System, sums: Totals) -> Series:
    """Of M^2 / N, over the measurements within a sweep, the slices, and the signs of the clusters' shares."""
    measurements = system.measurements.total
    fixed = (by_measurement(system, sums, "staggered_slices") + _lowest(system)) ** 2
    spread = sums["slice_squares"][:, :, :measurements]
    terms = fixed + spread if power == 1 else fixed**2 + 6 * fixed * spread + 3 * spread**2
    total = terms.reshape(*sums.shape, -1).sum(axis=-1)
    if power == 2:
        total -= 2 * sums["slice_fourths"]
    return np.asarray(total / (measurements * SLICES * float(system.lattice.sites) ** power))


def _susceptibility(run: Measured) -> Series | Variance | None:
    if (order := run.series.get("staggered_order")) is None:
        return None
    mean, within = _WITHIN.of(run, order)
    return run.volume * (mean**2 + within) if swaps_sublattices(run.ensemble) else Variance(run.volume, mean, within)


def _exact_order(exact: Spectrum, power: int) -> Matrix:
    assert exact.hamiltonian.sublattices is not None
    return exact.diagonal((exact.hamiltonian.sublattices.of(exact.lattice.cells()).ravel() @ exact.z) ** power)


def _exact_moments(exact: Spectrum) -> tuple[float, float]:
    return exact.mean(_exact_order(exact, 4)) / exact.sites**2, exact.mean(_exact_order(exact, 2)) / exact.sites


def at_slices(run: Measured, square: str, moved: float) -> tuple[float, float]:
    """The share of the slices that an event changes, and what it adds there to a series of the form M^2 / N.

    It adds `moved` to M on average. One that does so only briefly is seen when it covers a slice, and then in full.
    """
    typical = math.sqrt(run.sites * run.series[square].mean())
    size = max(moved, 1.0)
    share = min(max(moved, 1 / SLICES), 1.0) if moved else 0.0
    return share, size * (size + 2 * typical) / run.sites


def _effect_on_susceptibility(run: Measured, event: RareEvent) -> float:
    order = run.series["staggered_order"]
    typical = run.sites * math.sqrt(np.mean(order**2) if swaps_sublattices(run.ensemble) else order.var())
    return run.beta * event.staggered * (event.staggered + 2 * typical) / run.sites


def _squares_met(run: Measured, ratio: Ratio) -> Series:
    """About the largest M^2 / N of each sweep in which M was not 0."""
    squares, fourths = run.series[ratio.bottom], run.series[ratio.top]
    return np.asarray(fourths[squares > 0] / squares[squares > 0])


def _square_within_reach(run: Measured, size: float) -> float:
    """M^2 / N for an M of this size, or for the largest that there is."""
    span = densities_of(run.hamiltonian)
    return min(size, run.sites * (span.high - span.low) / 2) ** 2 / run.sites


def _rests_on_the_tail(run: Measured, ratio: Ratio) -> bool:
    """If the ratio is above the Gaussian 3, as beside a first-order transition, or M has been only 0 or 1."""
    squares, fourths = run.series[ratio.bottom], run.series[ratio.top]
    heavy = GLASSY_RATIO if may_be_glassy(run.ensemble) else HEAVY_TAILED_RATIO
    return bool(fourths.mean() > heavy * squares.mean() ** 2 or np.allclose(run.sites * fourths, squares))


def effect_on_binder_ratio(run: Measured, ratio: Ratio, moved: float) -> float:
    """Where it rests on the tail of M, states beyond those that the run has met may well make most of it."""
    share, change = at_slices(run, ratio.bottom, moved)
    mean = float(run.series[ratio.bottom].mean())
    if not mean:
        return math.inf
    if moved >= 1:
        met = _squares_met(run, ratio)
        largest = math.sqrt(run.sites * met.max())
        if _rests_on_the_tail(run, ratio):
            change = max(change, _square_within_reach(run, 2 * largest))
        elif np.isclose(met, met.max()).sum() >= ABRUPT_END:
            change = max(change, _square_within_reach(run, largest + 1) - mean)
    return share * (change / mean) ** 2


_BINDER = Ratio("staggered_fourth_moment", _SQUARE, 2, _exact_moments)
FAMILY = Family(
    scalars={
        "staggered_structure_factor": Scalar(
            r"\langle M^2\rangle/N",
            exact=lambda exact: exact.mean(_exact_order(exact, 2)) / exact.sites,
            effect=lambda run, event: math.prod(at_slices(run, _SQUARE, event.staggered)),
            mode=True,
            takes_controls=True,
            operators="zz",
            traced=True,
        ),
        "staggered_susceptibility": Scalar(
            r"\chi_M",
            exact=lambda exact: exact.response(_exact_order(exact, 1)) / exact.sites,
            effect=_effect_on_susceptibility,
            estimator=_susceptibility,
            takes_controls=True,
            operators="zz",
        ),
        "binder_ratio": _BINDER.scalar(
            r"\langle M^4\rangle/\langle M^2\rangle^2",
            effect=lambda run, event: effect_on_binder_ratio(run, _BINDER, event.staggered),
            least=1.0,
            scaling=BINDER_RATIO,
        ),
    },
    series={
        "staggered_order": Recorded(lambda system, sums: _order(system, sums["staggered"]), operators="z"),
        "staggered_structure_factor": Recorded(functools.partial(_moment, 1)),
        "staggered_fourth_moment": Recorded(functools.partial(_moment, 2), operators="zzzz"),
    }
    | _WITHIN.recorded(
        lambda system, sums: _order(system, by_measurement(system, sums, "staggered")),
        lambda system, sums: over_flips(system, sums, "staggered") / system.volume**2,
    ),
    sums={
        "staggered": (),  # M integrated over time
        "staggered_by_measurement": (MOST_MEASUREMENTS,),
        "staggered_squares": (),
        "staggered_slices": (SLICES,),  # M at even times
        "staggered_slices_by_measurement": (MOST_MEASUREMENTS, SLICES),
        "slice_squares": (MOST_MEASUREMENTS, SLICES),
        "slice_fourths": (),  # the fourth powers of the shares, over all measurements and slices
    },
    read=_read,
    only=lambda simulation: "" if simulation.hamiltonian.sublattices else "on a bipartite lattice",
)
