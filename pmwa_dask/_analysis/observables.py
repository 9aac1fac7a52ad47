"""From a point's recorded series to its observables.

A response is a function of several means. To first order in their errors, it is itself the mean of a series,
and that series has its autocorrelation time and error. So all observables are estimated alike.
"""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from pmwa_dask._analysis.estimate import Series, is_constant, mean_and_error
from pmwa_dask._analysis.symmetry import swaps_sublattices
from pmwa_dask._job.measure import OBSERVABLES
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.model import Model
from pmwa_dask._physics.potential import has_potential
from pmwa_dask._store.record import PLAIN, Record, counts_wall_vertices


def _variance(series: Series) -> Series:
    """Deviations from the sample's own mean are too small by the error of that mean."""
    if is_constant(series):
        return np.zeros_like(series)
    mean, error, _ = mean_and_error(series)
    return np.asarray((series - mean) ** 2 + np.nan_to_num(error) ** 2)


def _ratio(fourth: Series, square: Series) -> Series:
    """<fourth> / <square>^2"""
    if not square.any():
        return np.full_like(square, np.nan)
    top, bottom = fourth.mean(), square.mean()
    return np.asarray((fourth - 2 * top * (square / bottom - 1)) / bottom**2)


def series_of(record: Record, names: Collection[str] = OBSERVABLES) -> dict[str, Series]:
    """For each of those observables that the point has, the series whose mean it is."""
    job, raw, lattice = record.job, record.measured, Lattice.of(record.job)
    eta, volume = job.run.eta, job.run.beta * lattice.sites
    derived: dict[str, Callable[[], Series]] = {"compressibility": lambda: volume * _variance(raw["density"])}
    if eta:
        derived["order_susceptibility"] = lambda: (_variance(raw["worms"]) - raw["worms"]) / (volume * eta**2)
    if "wall_vertices" in raw or not counts_wall_vertices(job):
        # Whatever the energy counts, rather than integrates, adds its own Poisson noise.
        derived["specific_heat"] = lambda: (
            (
                _variance(volume * raw.get(PLAIN["energy"], raw["energy"]) - raw["worms"])
                - raw["kinks"]
                - raw["worms"]
                - raw.get("wall_vertices", 0)
            )
            / lattice.sites
        )
    if "staggered_order" in raw:
        # With the symmetry <M> is 0, even if the chain stays in one of two solids.
        order = raw["staggered_order"]
        derived["staggered_susceptibility"] = lambda: (
            volume * (order**2 if swaps_sublattices(job) else _variance(order))
        )
        derived["binder_ratio"] = lambda: _ratio(raw["staggered_fourth_moment"], raw["staggered_structure_factor"])
    return {
        name: derived[name]() if name in derived else raw[name]
        for name in OBSERVABLES
        if name in names and (name in derived or name in raw)
    }


def zeros_of(record: Record) -> list[str]:
    """What is 0 by the Hamiltonian, and not merely in every sweep so far."""
    job, lattice, zeros = record.job, Lattice.of(record.job), []
    if job.run.eta == 0:
        zeros += ["order_parameter", "worms"]
    if lattice.hopping == 0:
        diagonal = has_potential(job) or Model.of(job).onsite.any() or any(bond.coupling for bond in lattice.bonds)
        zeros += ["kinks"] if diagonal else ["kinks", "vertices", "energy"]
    if lattice.hopping == 0 or "periodic" not in job.lattice.boundary:
        zeros += ["stiffness"]
    return zeros
