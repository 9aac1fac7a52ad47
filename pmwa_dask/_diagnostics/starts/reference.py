"""The state that a run is in, as the means and fluctuations of a few series."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostics.starts import State
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.filling import densities_of
from pmwa_dask._model.symmetry import alike_sites, densities_by_site, swaps_particles, swaps_sublattices
from pmwa_dask._observables.controls import PLAIN
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series, mean_and_error

RELAXATION_IN_TAUS = 8  # by then, an ordinary mode has forgotten any start
SHORTEST_RELAXATION = 8  # sweeps


def state_series(ensemble: Ensemble, series: Mapping[str, Series], centre: float | None = None) -> dict[str, Series]:
    """Those that tell states apart. States that a symmetry turns into each other have the same ones.

    The fluctuation of the density is taken about `centre`, or else about its mean.
    """
    hamiltonian, middles = ensemble.hamiltonian, densities_by_site(ensemble.hamiltonian)
    found = {}
    for name in "energy", "density", "kinks", "worms":
        # Control variates are fitted to the run's own state, so take the series without them.
        found[name] = series.get(PLAIN.get(name, name), series[name])
    found |= {name: series[name] for name in middles if name in series}

    if swaps_particles(ensemble):
        for name, middle in ({"density": densities_of(hamiltonian).middle} | middles).items():
            if name in found:
                found[name] = middle + np.abs(found[name] - middle)
    for group in alike_sites(ensemble):
        names = [f"density_{site}" for site in group]
        if all(name in found for name in names):
            found |= zip(names, np.sort([found[name] for name in names], axis=0), strict=True)

    if centre is None:
        centre = float(found["density"].mean())
    found["fluctuation"] = (found["density"] - centre) ** 2
    if hamiltonian.sublattices and "staggered_order" in series:
        order = series["staggered_order"]
        found["staggered_order"] = np.abs(order) if swaps_sublattices(ensemble) else order
        found |= {name: series[name] for name in ("staggered_structure_factor", "staggered_fourth_moment")}
    return found


class Summary(NamedTuple):
    """Of one series."""

    mean: float
    error: float
    tau: float
    scatter: float  # of one sweep

    @classmethod
    def of(cls, values: Series) -> Summary:
        mean, error, tau = np.nan_to_num(mean_and_error(values))
        return cls(mean, error, max(tau, 0.5), float(values.std()))


@dataclass(frozen=True)
class Reference:
    """The chain that those from other starts are compared with."""

    simulation: Simulation
    summaries: dict[str, Summary]  # of its `state_series`
    order: Summary | None  # the square of the diagonal order that the couplings favour, per site

    @classmethod
    def of(cls, simulation: Simulation, series: Mapping[str, Series]) -> Reference:
        summaries = {name: Summary.of(values) for name, values in state_series(simulation.ensemble, series).items()}
        peak = series.get("ordering_peak")
        return cls(simulation, summaries, None if peak is None else Summary.of(peak / simulation.lattice.sites))

    @property
    def state(self) -> State:
        return {name: float(summary.mean) for name, summary in self.summaries.items()}

    @property
    def relaxation(self) -> int:
        """The sweeps after which any chain should be in this state, if nothing holds it."""
        slowest = max(summary.tau for summary in self.summaries.values())
        return max(SHORTEST_RELAXATION, math.ceil(RELAXATION_IN_TAUS * slowest))
