"""Where loops start in a potential, at eta = 0 with walls.

A loop is a thousand times longer in a superfluid than in an insulator, so equal chances would leave the insulator
with almost no steps. Sites are therefore sorted into *levels* by their potential, and each level gets its own rate of
attempts. A loop's reverse starts on the same site, so any fixed rates keep the balance.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Final

import numpy as np

from pmwa_dask._ndarrays import Bytes, Reals

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System

LEVELS: Final = 16
SHAPE: Final = LEVELS, 5
"""Of what a sweep counts."""

LEGS_PER_END = 8  # a level with more legs for each end of a kink has little to update
IDLE_SHARE = 1 / 16  # of the legs of a level without kinks, that count


def levels_of(system: System, potential: Reals) -> Bytes:
    """They divide the range of the potential in which a site is neither sure to be empty nor to be full."""
    band = system.hamiltonian.band + 4 / system.beta
    steps = system.site_types.steps - np.repeat(system.shift, [site.states - 1 for site in system.site_types.types])
    low, high = np.clip([-steps.max() - band, -steps.min() + band], *system.potential_range)
    return np.asarray(np.clip((potential - low) * ((LEVELS - 1) / (high - low or 1.0)), 0, LEVELS - 1), np.uint8)


def tuned(counts: Reals, cover: float, growth: float, beta: float) -> list[float]:
    """For each level, the attempts per site and unit time that give `cover` steps for each leg. None is 0."""
    sites, legs, ends, loops, steps = np.maximum(counts.T, 1.0)
    wanted = cover * np.minimum(legs, LEGS_PER_END * ends + IDLE_SHARE * legs)
    return list((np.minimum(wanted / steps, growth) * loops / (sites * beta)).tolist())
