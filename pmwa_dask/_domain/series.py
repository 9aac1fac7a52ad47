"""From the sums over all domains to a point's series."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._domain.stages import Dealer
from pmwa_dask._domain.system import System
from pmwa_dask._kernels import measure


def _stages(system: System, total: NDArray[np.float64]) -> NDArray[np.float64]:
    """The particles, integrated over time, after each stage of a sweep, less those at its end."""
    gained = total[..., measure.GAIN : measure.GAIN + measure.STAGES].cumsum(axis=-1)
    return np.asarray((gained - gained[..., -1:]) * system.tick_length)


def observables(
    system: System, total: NDArray[np.float64], dealer: Dealer | None = None
) -> dict[str, NDArray[np.float64]]:
    """Every series, by replica and sweep. A record keeps those that apply to its point."""
    sites = system.lattice.sites
    volume = system.beta * sites
    energy = (total[..., measure.DIAGONAL_ENERGY] - total[..., measure.KINKS]) / volume
    lowest, sublattices = system.model.values[0], system.lattice.sublattices
    bias = lowest * sublattices.total(system.lattice.size) if sublattices else 0.0  # M with every site at its lowest
    source = total[..., measure.MEAN_WORMS] / volume
    squares = [(total[..., measure.SLICE + index] + bias) ** 2 / sites for index in range(measure.SLICES)]
    axes, stages = system.lattice.axes, _stages(system, total) / volume
    density = total[..., measure.PARTICLES] / volume + (dealer or Dealer(system)).pick(stages)
    if system.eta == 0:  # the number is whole, and rounding must not pass for a fluctuation
        density = np.rint(density * sites) / sites
    return {
        "energy": energy,
        "energy_with_source": energy - source,
        "order_parameter": source / (system.eta or 1.0),
        "density": density + lowest,
        "worms": total[..., measure.WORMS],
        "kinks": total[..., measure.KINKS],
        "vertices": total[..., measure.VERTICES],
        "wall_vertices": total[..., measure.WALL_VERTICES],
        "staggered_order": total[..., measure.STAGGERED] / volume + bias / sites,
        "at_nmax": total[..., measure.FULL] / volume,
        "just_below_nmax": total[..., measure.FULL + 1] / volume,
        "staggered_structure_factor": np.asarray(sum(squares)) / measure.SLICES,
        "staggered_fourth_moment": np.asarray(sum(square**2 for square in squares)) / measure.SLICES,
        "order_susceptibility": 2 * total[..., measure.PATH],
        "stiffness": (total[..., measure.HOPS : measure.HOPS + axes] ** 2).sum(axis=-1) / (axes * volume),
        "control_particles": stages.mean(axis=-1),
        "control_kinks": total[..., measure.CONTROL_KINKS] / volume,
        "control_cuts": total[..., measure.CONTROL_CUTS] / volume,
        "control_candidates": total[..., measure.CONTROL_CANDIDATES] / volume,
        "control_diagonal": total[..., measure.CONTROL_DIAGONAL] / volume,
        "control_hops": total[..., measure.CONTROL_HOPS] / volume,
        "control_long_pairs": total[..., measure.CONTROL_LONG_PAIRS] / volume,
        "control_short_pairs": total[..., measure.CONTROL_SHORT_PAIRS] / volume,
    }
