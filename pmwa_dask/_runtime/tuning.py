"""How many closed loops a sweep runs.

Their number must not depend on the configuration that they update. So it is tuned during thermalisation, at
fixed lengths and from whole counts of steps, and then frozen.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._domain.system import System
from pmwa_dask._kernels import measure

# In steps of heads for each leg.
COVER = 3.0  # efficiency is level from 1.7 to 3 in the solid
COVER_WITHOUT_SOURCE = 6.0  # and from 4 to 10 at eta = 0
ENOUGH_FROM_STRINGS = 0.4  # for one string from each cut; above this, loops gain nothing and cost the order parameter
FEWEST_CUTS = 5  # in a tile; with fewer, strings may be long on average and yet idle in many sweeps
GROWTH = 8

_COUNTS = {
    "legs": measure.LEGS,
    "string_steps": measure.STRING_STEPS,
    "loops": measure.LOOPS,
    "loop_steps": measure.LOOP_STEPS,
}


def next_tuning(done: int) -> int:
    """1, 2, 3, 4, 6, 8, 12, 16, ..."""
    step = 1 << max(0, done.bit_length() - 2)
    return (done // step + 1) * step


def more_work(work: Mapping[str, float], total: NDArray[np.float64]) -> dict[str, float]:
    """`total` has the sums by replica and sweep."""
    new = {name: float(total[..., column].sum()) for name, column in _COUNTS.items()} | {"sweeps": total[..., 0].size}
    return {name: work.get(name, 0) + count for name, count in new.items()}


def tuned_loops(system: System, work: Mapping[str, float]) -> float:
    """Attempts per site and unit time, so that loops make up for the legs that strings do not reach."""
    cover = COVER if system.eta else COVER_WITHOUT_SOURCE
    attempts, by_strings = float(math.prod(system.layout.tiles)), work["string_steps"]
    if system.eta * system.lattice.sites * system.beta < FEWEST_CUTS * attempts:
        by_strings = 0
    if by_strings > min(cover, ENOUGH_FROM_STRINGS * system.strings_per_cut) * work["legs"]:
        return 0.0
    if work["loops"]:
        wanted = (cover * work["legs"] - by_strings) / max(work["loop_steps"], 1)
        attempts = min(wanted, GROWTH) * work["loops"] / work["sweeps"]
    return attempts / (system.lattice.sites * system.beta)
