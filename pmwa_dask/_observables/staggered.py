"""The moments and the response of the staggered order M, on a bipartite lattice."""

import functools
import math
import operator

import numpy as np

from pmwa_dask._later import Event, Operator, Spectrum, SweptTile, System
from pmwa_dask._observables.family import Family, Measured, Range, Recorded, Scalar, Series, Totals, Variance
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.symmetry import swaps_sublattices

SLICES = 8


def _read(tile: SweptTile) -> None:
    if sublattices := tile.system.lattice.sublattices:
        from pmwa_dask._kernels.measure import measure_staggered

        sign = 1 - 2 * (sum(map(operator.mul, tile.corner, sublattices.alternates)) % 2)
        window = tile.corner[-1], tile.system.layout.extent[-1]
        measure_staggered(tile.row, tile.lines, tile.view.geometry.slots, tile.view.signs, sign, window)


def _lowest(system: System) -> float:
    """M with every site in its lowest state, which the sums count from."""
    sublattices = system.lattice.sublattices
    return float(system.model.values[0]) * sublattices.total(system.lattice.size) if sublattices else 0.0


def _order(system: System, sums: Totals) -> Series:
    return np.asarray(sums["staggered"] / system.volume + _lowest(system) / system.lattice.sites)


def _moment(power: int, system: System, sums: Totals) -> Series:
    """Of M^2 / N."""
    squares = (np.moveaxis(sums["staggered_slices"], -1, 0) + _lowest(system)) ** 2 / system.lattice.sites
    return np.asarray(sum(squares**power) / SLICES)


def _susceptibility(run: Measured) -> Series | Variance | None:
    if (order := run.series.get("staggered_order")) is None:
        return None
    return run.volume * order**2 if swaps_sublattices(run.job) else Variance(run.volume, order)


def _binder_ratio(run: Measured) -> Series | None:
    if (square := run.series.get("staggered_structure_factor")) is None:
        return None
    if not square.any():
        return square * np.nan
    fourth, bottom = run.series["staggered_fourth_moment"], square.mean()
    return np.asarray((fourth - 2 * fourth.mean() * (square / bottom - 1)) / bottom**2)


def _exact_order(exact: Spectrum, power: int) -> Operator:
    assert exact.lattice.sublattices is not None
    return exact.diagonal((exact.lattice.sublattices.of(exact.lattice.cells()).ravel() @ exact.z) ** power)


def _exact_ratio(exact: Spectrum) -> float:
    square, fourth = (exact.mean(_exact_order(exact, power)) for power in (2, 4))
    return fourth / square**2 if square**2 > 0 else math.nan


def _effect_on_square(run: Measured, event: Event) -> float:
    typical = math.sqrt(run.sites * run.series["staggered_structure_factor"].mean())
    return event.staggered * (event.staggered + 2 * typical) / run.sites


def _effect_on_susceptibility(run: Measured, event: Event) -> float:
    order = run.series["staggered_order"]
    typical = run.sites * math.sqrt(np.mean(order**2) if swaps_sublattices(run.job) else order.var())
    return run.job.run.beta * event.staggered * (event.staggered + 2 * typical) / run.sites


def _effect_on_ratio(run: Measured, event: Event) -> float:
    square = float(run.series["staggered_structure_factor"].mean())
    return (_effect_on_square(run, event) / square) ** 2 if square else math.inf


FAMILY = Family(
    scalars={
        "staggered_structure_factor": Scalar(
            r"\langle M^2\rangle/N",
            exact=lambda exact: exact.mean(_exact_order(exact, 2)) / exact.sites,
            effect=_effect_on_square,
            mode=True,
        ),
        "staggered_susceptibility": Scalar(
            r"\chi_M",
            exact=lambda exact: exact.response(_exact_order(exact, 1)) / exact.sites,
            effect=_effect_on_susceptibility,
            estimator=_susceptibility,
        ),
        "binder_ratio": Scalar(
            r"\langle M^4\rangle/\langle M^2\rangle^2",
            exact=_exact_ratio,
            effect=_effect_on_ratio,
            estimator=_binder_ratio,
            range=lambda job, eta: Range(1.0),
        ),
    },
    series={
        "staggered_order": Recorded(_order),
        "staggered_structure_factor": Recorded(functools.partial(_moment, 1)),
        "staggered_fourth_moment": Recorded(functools.partial(_moment, 2)),
    },
    sums={"staggered": (), "staggered_slices": (SLICES,)},  # M integrated over time, and at even times
    read=_read,
    only=lambda job: "" if Lattice.of(job).sublattices else "on a bipartite lattice",
)
