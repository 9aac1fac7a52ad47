"""The responses to the source and to the temperature.

Both are variances of what is counted, rather than integrated, and so their estimators take off its Poisson noise.
"""

import numpy as np

from pmwa_dask._later import Event, Job, Spectrum, System
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.controls import PLAIN
from pmwa_dask._observables.family import Declined, Family, Measured, Recorded, Scalar, Series, Totals, Variance
from pmwa_dask._observables.looks import MOST_READINGS, Moments
from pmwa_dask._physics.channels import channels_of
from pmwa_dask._physics.ensemble import at_any_number
from pmwa_dask._physics.grid import has_walls, tiles_along
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.winding import at_any_winding

_WORMS, _ACTION = Moments("worms"), Moments("action")


def _worms(system: System, sums: Totals) -> Reals:
    return np.asarray(sums["worms"][..., None] + sums["worms_at_readings"][..., : system.looks.readings])


def _action(system: System, sums: Totals) -> Reals:
    last = sums["diagonal_energy"] - sums["kinks"] - sums["worms"]
    return np.asarray(last[..., None] + sums["action_at_readings"][..., : system.looks.readings])


def _order_susceptibility(run: Measured) -> Series | Variance | Declined | None:
    if eta := run.job.run.eta:
        mean, within = _WORMS.of(run, run.series["worms"])
        return Variance(1 / (run.volume * eta**2), mean, within - mean)
    if has_walls(run.job):
        return Declined(
            "not measured, because at run.eta = 0 it comes from the paths of heads, which walls cut short; one domain "
            "of one tile gives it"
        )
    return run.series.get("order_susceptibility")


def effect_on_susceptibility(run: Measured, event: Event, name: str = "order_susceptibility") -> float:
    """At eta = 0, the series of that name gives the value's size."""
    if eta := run.job.run.eta:
        return event.worms * max(event.worms - 1, 0) / (run.volume * eta**2)
    changed = min(1.0, (event.kinks + 2 * event.particles) / run.sites)  # heads take other paths there
    return changed * float(run.series[name].mean())


def _counts_wall_vertices(job: Job) -> bool:
    """Across a fixed wall in space, and on far bonds, the diagonal energy is counted from the vertices."""
    return channels_of(Lattice.of(job)).counts_energy or (
        not job._update.moving_walls and max(tiles_along(job)[:-1]) > 1
    )


def _specific_heat(run: Measured) -> Variance | None:
    raw = run.series
    if _counts_wall_vertices(run.job) and "wall_vertices" not in raw:
        return None
    action, within = _ACTION.of(run, run.volume * raw.get(PLAIN["energy"], raw["energy"]) - raw["worms"])
    kinks = raw["kinks"] + (run.volume * raw["control_hops"] if "action_mean" in raw else 0)  # at the same readings
    counted = kinks + _WORMS.of(run, raw["worms"])[0] + raw.get("wall_vertices", 0)
    return Variance(1 / run.sites, action, within - counted)


def _exact_heat(exact: Spectrum) -> float:
    return float(exact.beta**2 * (exact.gaps - exact.gaps @ exact.weights) ** 2 @ exact.weights) / exact.sites


def _effect_on_heat(run: Measured, event: Event) -> float:
    action = max(event.action, event.worms)
    return abs(action**2 - min(event.kinks + event.worms, action)) / run.sites


TO_SOURCE = Family(
    scalars={
        "order_susceptibility": Scalar(
            r"\chi_Q",
            exact=lambda exact: exact.response(exact.source) / exact.sites,
            effect=effect_on_susceptibility,
            estimator=_order_susceptibility,
            heavy_tailed=True,
        ),
    },
    series={
        "order_susceptibility": Recorded(
            lambda system, sums: 2 * sums["path"], lambda job: not (job.run.eta or has_walls(job))
        ),
    }
    | _WORMS.recorded(_worms, when=lambda job: job.run.eta),
    # `path` is the mean imaginary time that a head covers at eta = 0, counting those that cannot start.
    # The readings hold differences from the last state.
    sums={"path": (), "worms_at_readings": (MOST_READINGS,)},
    only=lambda job: at_any_winding(job) or at_any_number(job),
)
TO_TEMPERATURE = Family(
    scalars={"specific_heat": Scalar("C", _exact_heat, _effect_on_heat, _specific_heat)},
    series={"wall_vertices": Recorded(lambda system, sums: sums["wall_vertices"], _counts_wall_vertices)}
    | _ACTION.recorded(_action),
    sums={"wall_vertices": (), "action_at_readings": (MOST_READINGS,)},
)
