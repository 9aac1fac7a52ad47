"""The named sums that a sweep adds up. They travel and are added up as plain rows of numbers."""

from __future__ import annotations

import functools

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._observables import FAMILIES, SUMS
from pmwa_dask._simulation.update_traits import UpdateTraits


@functools.cache
def _one_object(sums: np.dtype[np.void]) -> np.dtype[np.void]:
    """At each call, Numba would compare any other object with the first that it saw, field by field."""
    return sums


def kernel_sums(update: UpdateTraits) -> np.dtype[np.void]:
    """Those that the update's kernels fill. They are the same for every model, so that kernels are compiled once."""
    return _one_object(np.dtype([(name, np.float64, shape) for name, shape in (SUMS | dict(update.sums)).items()]))


@functools.lru_cache(maxsize=4)
def all_sums(system: System) -> np.dtype[np.void]:
    """They begin with the `kernel_sums`."""
    sized = (family.sized(system) for family in FAMILIES if family.is_read(system))
    own = [(name, "f8", shape) for each in sized for name, shape in each.items()]
    return np.dtype(kernel_sums(system.update).descr + own)
