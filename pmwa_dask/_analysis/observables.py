"""From a point's recorded series to its observables.

A response is a function of several means. To first order in their errors, it is itself the mean of a series,
and that series has its autocorrelation time and error. So all observables are estimated alike.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from pmwa_dask._analysis.estimate import Series, is_constant, mean_and_error
from pmwa_dask._analysis.symmetry import swaps_particles, swaps_sublattices
from pmwa_dask._job.measure import OBSERVABLES
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.model import Model
from pmwa_dask._physics.potential import has_potential
from pmwa_dask._store.record import PLAIN, Record, counts_wall_vertices

SKEWED = 3.0  # the square of a normal error has so long a tail that its standard deviation, sqrt(2), would mislead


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


def _fluctuating(record: Record) -> dict[str, tuple[float, Series]]:
    """The responses that are variances about an unknown mean: each one's factor, and what fluctuates."""
    job, raw, lattice = record.job, record.measured, Lattice.of(record.job)
    eta, volume, found = job.run.eta, job.run.beta * lattice.sites, {}
    if not swaps_particles(job):
        found["compressibility"] = volume, raw["density"]
    if eta:
        found["order_susceptibility"] = 1 / (volume * eta**2), raw["worms"]
    if "wall_vertices" in raw or not counts_wall_vertices(job):
        found["specific_heat"] = 1 / lattice.sites, volume * raw.get(PLAIN["energy"], raw["energy"]) - raw["worms"]
    if "staggered_order" in raw and not swaps_sublattices(job):
        found["staggered_susceptibility"] = volume, raw["staggered_order"]
    return found


def second_order_errors(record: Record, names: Collection[str]) -> dict[str, float]:
    """A variance has no error of first order if its series has two values that are equally likely."""
    found = ((name, factor, series) for name, (factor, series) in _fluctuating(record).items() if name in names)
    return {name: SKEWED * factor * np.nan_to_num(mean_and_error(series)[1]) ** 2 for name, factor, series in found}


def series_of(record: Record, names: Collection[str] = OBSERVABLES) -> dict[str, Series]:
    """For each of those observables that the point has, the series whose mean it is."""
    job, raw, volume = record.job, record.measured, record.job.run.beta * Lattice.of(record.job).sites
    # Whatever is counted, rather than integrated, adds its own Poisson noise.
    counts = raw["kinks"] + raw["worms"] + raw.get("wall_vertices", 0)
    poisson = {"order_susceptibility": raw["worms"], "specific_heat": counts}
    # Where a symmetry gives the mean, a response is right even if the chain stays in one of two ordered states.
    derived = {"compressibility": volume * (raw["density"] - Model.of(job).values.mean()) ** 2}
    if "staggered_order" in raw:
        derived["staggered_susceptibility"] = volume * raw["staggered_order"] ** 2
        derived["binder_ratio"] = _ratio(raw["staggered_fourth_moment"], raw["staggered_structure_factor"])
    for name, (factor, series) in _fluctuating(record).items():
        if name in names:
            derived[name] = factor * (_variance(series) - poisson.get(name, 0))
    every = raw | derived
    return {name: every[name] for name in OBSERVABLES if name in names and name in every}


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
