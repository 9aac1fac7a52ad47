"""The source term on one site, in the forms that exp(x Q) is computed from."""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._models.kind import Model
from pmwa_dask._ndarrays import Reals

LONGEST_SERIES: Final = 24.0
"""Up to this value of x times the radius, exp(x Q) is summed from `powers`."""
TERMS: Final = 128


class Source(NamedTuple):
    raising: Reals
    radius: float  # the largest eigenvalue of Q
    powers: Reals  # [n, above, below] of Q / radius
    levels: Reals  # the eigenvalues of Q / radius
    modes: Reals  # [state, level]


def source_of(model: Model) -> Source:
    matrix = np.diag(model.raising, 1) + np.diag(model.raising, -1)
    levels, modes = np.linalg.eigh(matrix)
    powers = [np.eye(model.states)]
    while len(powers) < TERMS:
        powers.append(np.einsum("ij,jk->ik", matrix / levels[-1], powers[-1]))
    return Source(model.raising, float(levels[-1]), np.array(powers), levels / levels[-1], np.ascontiguousarray(modes))
