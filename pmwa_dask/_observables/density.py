"""The density and the compressibility, or the magnetization and the susceptibility.

The series `density` is that of the state at the end of a sweep. The states after each of its stages are fair samples
too, and the estimators use them all, through their mean and their variance about it.
"""

import numpy as np

from pmwa_dask._later import Event, Job, System
from pmwa_dask._models.kind import Model
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Family, Measured, Range, Recorded, Scalar, Series, Totals, Variance
from pmwa_dask._physics.symmetry import swaps_particles

STAGES = 16
OF_STAGES = ("stage_mean", "stage_variance")


def stages(system: System, sums: Totals) -> Reals:
    """The density after each stage of a sweep, less that at its end."""
    gained = sums["gain"].cumsum(axis=-1)
    return np.asarray((gained - gained[..., -1:]) * system.tick_length / system.volume)


def _densities(system: System, sums: Totals) -> Reals:
    """After each stage."""
    density = sums["particles"][..., None] / system.volume + stages(system, sums)
    if system.eta == 0:  # the number is whole, and rounding must not pass for a fluctuation
        density = np.rint(density * system.lattice.sites) / system.lattice.sites
    return np.asarray(density + system.model.values[0])


def _stage_variance(system: System, sums: Totals) -> Series:
    densities = _densities(system, sums)
    return np.asarray((densities - densities[..., -1:]).var(axis=-1))


def _has_stages(job: Job) -> bool:
    return job._update.notes_stages


def _mean(run: Measured) -> Series:
    return run.series.get("stage_mean", run.series["density"])


def _compressibility(run: Measured) -> Series | Variance:
    """Where a symmetry gives the mean, a response is right even if the chain stays in one of two ordered states."""
    within = run.series.get("stage_variance", 0.0)
    if swaps_particles(run.job):
        return np.asarray(run.volume * ((_mean(run) - Model.of(run.job).values.mean()) ** 2 + within))
    return Variance(run.volume, _mean(run), within)


def _effect_on_compressibility(run: Measured, event: Event) -> float:
    typical = run.sites * float(run.series["density"].std())
    return run.job.run.beta * event.particles * (event.particles + 2 * typical) / run.sites


FAMILY = Family(
    scalars={
        "density": Scalar(
            r"\langle $n\rangle",
            exact=lambda exact: exact.mean(exact.diagonal(sum(exact.z))) / exact.sites,
            effect=lambda run, event: event.particles / run.sites,
            estimator=_mean,
            range=lambda job, eta: Range(*Model.of(job).values[[0, -1]].tolist()),
            mode=True,
            level=True,
        ),
        "compressibility": Scalar(
            "$kappa",
            exact=lambda exact: exact.response(exact.diagonal(sum(exact.z))) / exact.sites,
            effect=_effect_on_compressibility,
            estimator=_compressibility,
            mode=True,
        ),
    },
    series={
        "density": Recorded(lambda system, sums: _densities(system, sums)[..., -1]),
        "stage_mean": Recorded(lambda system, sums: _densities(system, sums).mean(axis=-1), _has_stages),
        "stage_variance": Recorded(_stage_variance, _has_stages),
    },
    # The particles, integrated over time; and the particles times ticks that the heads gained in each stage.
    sums={"particles": (), "gain": (STAGES,)},
)
