"""The responses to the source and to the temperature.

Both are variances of what is counted, rather than integrated, and so their estimators take off its Poisson noise.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.conditions import at_any_number, at_any_winding, with_plain_terms
from pmwa_dask._observables.controls import PLAIN
from pmwa_dask._observables.energy import without_worms
from pmwa_dask._observables.family import Declined, Family, Measured, Recorded, Scalar, Totals, Variance
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._observables.scaling import LongWaves, Scaling
from pmwa_dask._observables.within_sweep import MOST_ENERGY_MEASUREMENTS, Moments
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series
from pmwa_dask._worldlines.bond_operators import bond_operators_of

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._exact.spectrum import Spectrum

_WORMS, _ACTION = Moments("worms"), Moments("action")


def worms_within_sweep(system: System, sums: Totals) -> Reals:
    return np.asarray(
        sums["worms"][..., None] + sums["worms_by_energy_measurement"][..., : system.measurements.of_energy]
    )


def _action(system: System, sums: Totals) -> Reals:
    last = sums["diagonal_energy"] - sums["kinks"] - sums["worms"]
    return np.asarray(last[..., None] + sums["action_by_energy_measurement"][..., : system.measurements.of_energy])


def _order_susceptibility(run: Measured) -> Series | Variance | Declined | None:
    if eta := run.eta:
        mean, within = _WORMS.of(run, run.series["worms"])
        return Variance(1 / (run.volume * eta**2), mean, within - mean)
    if run.simulation.has_cut_paths:
        return Declined(
            "not measured, because at run.eta = 0 it comes from the paths of heads, which walls cut short; one domain "
            "of one tile gives it"
        )
    return run.series.get("order_susceptibility")


def effect_on_susceptibility(run: Measured, event: RareEvent, name: str = "order_susceptibility") -> float:
    """At eta = 0, the series of that name gives the value's size."""
    if eta := run.eta:
        return event.worms * max(event.worms - 1, 0) / (run.volume * eta**2)
    changed = min(1.0, (event.kinks + 2 * event.particles) / run.sites)  # heads take other paths there
    return changed * float(run.series[name].mean())


def _transverse_susceptibility(run: Measured) -> Variance:
    found = _order_susceptibility(run)
    assert isinstance(found, Variance)
    return found._replace(factor=found.factor / 4)


def _counts_wall_vertices(simulation: Simulation) -> bool:
    """Across a fixed wall in space, and on far bonds, the diagonal energy is counted from the vertices.

    That of a tail is sampled, and its noise goes into the same sum.
    """
    if any(tail.coupling for tail in simulation.hamiltonian.tails):
        return True
    return bond_operators_of(simulation.hamiltonian).counts_energy or (
        simulation.update.wall_vertices and max(simulation.layout.tiles[:-1]) > 1
    )


def _specific_heat(run: Measured) -> Variance | None:
    raw = run.series
    if _counts_wall_vertices(run.simulation) and "wall_vertices" not in raw:
        return None
    energy, order = (raw.get(PLAIN[name], raw[name]) for name in ("energy", "order_parameter"))
    action, within = _ACTION.of(run, run.volume * without_worms(energy, order, run.hamiltonian) - raw["worms"])
    kinks = raw["kinks"]
    if "action_mean" in raw:  # at the same measurements as the action
        kinks = kinks + run.volume * raw["control_hops"]
    counted = kinks + _WORMS.of(run, raw["worms"])[0] + raw.get("wall_vertices", 0)
    return Variance(1 / run.sites, action, within - counted)


def _exact_heat(exact: Spectrum) -> float:
    return float(exact.beta**2 * (exact.gaps - exact.gaps @ exact.weights) ** 2 @ exact.weights) / exact.sites


def _effect_on_heat(run: Measured, event: RareEvent) -> float:
    action = max(event.action, event.worms)
    return abs(action**2 - min(event.kinks + event.worms, action)) / run.sites


def _where_source_responds(simulation: Simulation) -> str:
    by_paths = "" if simulation.eta else with_plain_terms(simulation)
    if (
        simulation.hamiltonian.tails
        and not simulation.eta
        and simulation.update.measures_by_paths(simulation.hamiltonian)
    ):
        by_paths = "where the range of the couplings ends"
    return at_any_winding(simulation) or at_any_number(simulation) or (by_paths and f"at run.eta > 0, or {by_paths}")


TO_SOURCE = Family(
    scalars={
        "order_susceptibility": Scalar(
            r"\chi_Q",
            exact=lambda exact: exact.response(exact.source) / exact.sites,
            effect=effect_on_susceptibility,
            estimator=_order_susceptibility,
            takes_controls=True,
            heavy_tailed=True,
            scaling=Scaling(diverges_with_order=True),
        ),
    },
    series={
        "order_susceptibility": Recorded(
            lambda system, sums: 2 * sums["path"],
            lambda simulation: not (simulation.eta or simulation.has_cut_paths),
        ),
    }
    | _WORMS.recorded(worms_within_sweep, when=lambda simulation: simulation.eta),
    # `path` is the mean imaginary time that a head covers at eta = 0, counting those that cannot start.
    # The measurements within a sweep hold differences from the last state.
    sums={"path": (), "worms_by_energy_measurement": (MOST_ENERGY_MEASUREMENTS,)},
    only=_where_source_responds,
)
TO_FIELD = Family(
    scalars={
        "transverse_susceptibility": Scalar(  # that of Sx, which is half of Q
            r"\chi_x",
            exact=lambda exact: exact.response(exact.source) / exact.sites / 4,
            effect=lambda run, event: effect_on_susceptibility(run, event) / 4,
            estimator=_transverse_susceptibility,
            takes_controls=True,
            heavy_tailed=True,
            operators="xx",
        ),
    },
    only=lambda simulation: "" if simulation.hamiltonian.transverse else "in a uniform transverse field",
)
TO_TEMPERATURE = Family(
    scalars={
        "specific_heat": Scalar(
            "C", _exact_heat, _effect_on_heat, _specific_heat, scaling=Scaling(long_waves=LongWaves.HEAT)
        )
    },
    series={"wall_vertices": Recorded(lambda system, sums: sums["wall_vertices"], _counts_wall_vertices)}
    | _ACTION.recorded(_action),
    sums={"wall_vertices": (), "action_by_energy_measurement": (MOST_ENERGY_MEASUREMENTS,)},
)
