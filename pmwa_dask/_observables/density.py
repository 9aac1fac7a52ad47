"""The density and the compressibility, or the magnetization and the susceptibility.

The series `density` is that of the state at the end of a sweep. The measurements within a sweep are fair samples
too, and the estimators use them all, through their mean and their variance about it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._model.filling import densities_of
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.symmetry import swaps_particles
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.conditions import at_any_total
from pmwa_dask._observables.family import Family, Measured, Range, Recorded, Scalar, Totals, Variance
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._observables.scaling import LIKE_THE_FREE_ENERGY, Scaling
from pmwa_dask._observables.within_sweep import MOST_MEASUREMENTS, Moments, by_measurement, over_flips
from pmwa_dask._statistics.estimate import Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System

GAINS = 16
"""The parts of a sweep in which the heads' gain of particles is counted. Each ends with a measurement."""
CONTROLLED_DENSITY = "controlled_mean"
"""With walls: the mean within a sweep, less its control variates."""
_WITHIN = Moments("stage", "z")  # the name that stores have for it


def density_offsets(system: System, sums: Totals) -> Reals:
    """The density at each measurement within a sweep, less that at its end."""
    gained = sums["gain"].cumsum(axis=-1)
    return np.asarray((gained - gained[..., -1:]) * system.tick_length / system.volume)


def _density(system: System, particles: Reals, shift: Reals | float = 0.0) -> Reals:
    density = particles / system.volume + shift
    if system.eta == 0 and system.hamiltonian.conserves_number:
        # The number is whole, and rounding must not pass for a fluctuation.
        density = np.rint(density * system.lattice.sites) / system.lattice.sites
    return np.asarray(density + system.lowest_density)


def _within_sweeps(system: System, sums: Totals) -> Reals:
    if system.update.flips_clusters:
        half = system.lowest_density + (system.site_types.states - 1) / 2
        return np.asarray(by_measurement(system, sums, "particles") / system.volume + half)
    return _density(system, sums["particles"][..., None], density_offsets(system, sums))


def mean_within_sweep(system: System, sums: Totals) -> Series:
    return np.asarray(_within_sweeps(system, sums).mean(axis=-1))


def _mean(run: Measured) -> Series:
    return run.series.get(CONTROLLED_DENSITY, within_sweeps(run)[0])


def within_sweeps(run: Measured) -> tuple[Series, Series | float]:
    """The mean and the variance of the density in each sweep."""
    return _WITHIN.of(run, run.series["density"])


def _compressibility(run: Measured) -> Series | Variance:
    """Where a symmetry gives the mean, a response is right even if the chain stays in one of two ordered states."""
    mean, within = within_sweeps(run)
    if swaps_particles(run.ensemble):
        return np.asarray(run.volume * ((mean - densities_of(run.hamiltonian).middle) ** 2 + within))
    return Variance(run.volume, mean, within)


def _effect_on_compressibility(run: Measured, event: RareEvent) -> float:
    density = run.series["density"]
    centre = densities_of(run.hamiltonian).middle if swaps_particles(run.ensemble) else density.mean()
    typical = run.sites * float(np.sqrt(np.mean((density - centre) ** 2)))
    return run.beta * event.particles * (event.particles + 2 * typical) / run.sites


def range_of_density(hamiltonian: Hamiltonian, eta: float) -> Range:
    ends = hamiltonian.site_types.widest.values[[0, -1]].tolist() + ([0.0] if hamiltonian.dilution else [])
    return Range(min(ends), max(ends))


FAMILY = Family(
    scalars={
        "density": Scalar(
            r"\langle $n\rangle",
            exact=lambda exact: exact.mean(exact.diagonal(sum(exact.z))) / exact.sites,
            effect=lambda run, event: event.particles / run.sites,
            estimator=_mean,
            range=range_of_density,
            mode=True,
            level=True,
            scaling=Scaling(in_eta=LIKE_THE_FREE_ENERGY),
            traced=True,
            operators="z",
        ),
    },
    series={"density": Recorded(lambda system, sums: _density(system, sums["particles"]))}
    | _WITHIN.recorded(_within_sweeps, lambda system, sums: over_flips(system, sums, "particles") / system.volume**2),
    sums={
        "particles": (),  # integrated over time
        "gain": (GAINS,),  # the particles times ticks that the heads gained before each measurement
        "particles_by_measurement": (MOST_MEASUREMENTS,),  # counted from half of the most that any site can hold
        "particles_squares": (),
    },
)
RESPONSE = Family(
    scalars={
        "compressibility": Scalar(
            "$kappa",
            exact=lambda exact: exact.response(exact.diagonal(sum(exact.z))) / exact.sites,
            effect=_effect_on_compressibility,
            estimator=_compressibility,
            takes_controls=True,
            mode=True,
            operators="zz",
        ),
    },
    only=at_any_total,
)
