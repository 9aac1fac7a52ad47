"""The source term on one site, in the forms that exp(x Q) is computed from."""

from typing import Final, NamedTuple

import numpy as np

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


class Sources(NamedTuple):
    """The same by site type, with states that Q leaves alone to make up the widest."""

    raising: Reals
    radius: Reals
    powers: Reals
    levels: Reals
    modes: Reals


def source_of(raising: Reals) -> Source:
    matrix = np.diag(raising, 1) + np.diag(raising, -1)
    levels, modes = np.linalg.eigh(matrix)
    powers = [np.eye(len(matrix))]
    while len(powers) < TERMS:
        powers.append(np.einsum("ij,jk->ik", matrix / levels[-1], powers[-1]))
    return Source(raising, float(levels[-1]), np.array(powers), levels / levels[-1], np.ascontiguousarray(modes))


def sources_of(raising: Reals) -> Sources:
    return Sources(*map(np.array, zip(*map(source_of, raising), strict=True)))
