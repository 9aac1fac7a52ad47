"""The source term on one site, in the forms that exp(x Q) is computed from."""

from __future__ import annotations

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._models.kind import Model

LONGEST_SERIES: Final = 24.0
"""Up to this value of x times the radius, exp(x Q) is summed from `powers`."""
TERMS: Final = 128


class Source(NamedTuple):
    raising: NDArray[np.float64]
    radius: float  # the largest eigenvalue of Q
    powers: NDArray[np.float64]  # [n, above, below] of Q / radius
    levels: NDArray[np.float64]  # the eigenvalues of Q / radius
    modes: NDArray[np.float64]  # [state, level]


def source_of(model: Model) -> Source:
    matrix = np.diag(model.raising, 1) + np.diag(model.raising, -1)
    levels, modes = np.linalg.eigh(matrix)
    powers = [np.eye(model.states)]
    while len(powers) < TERMS:
        powers.append(np.einsum("ij,jk->ik", matrix / levels[-1], powers[-1]))
    return Source(model.raising, float(levels[-1]), np.array(powers), levels / levels[-1], np.ascontiguousarray(modes))
