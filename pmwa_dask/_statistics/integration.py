"""The integral of the energy over beta, from a few points with errors."""

from typing import NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Reals, Truths

NODES = 12  # of the quadrature between two points
OTHER_SCALES = (0.3, 3.0)
THINNING_GAIN = 4.0
"""The least factor by which twice the points lessen the error. A cubic's is 16 once they are dense."""


class Rule(NamedTuple):
    """Both give the integral from beta = 0 to each point, when applied to the energies at all points."""

    weights: Reals
    alternatives: Reals  # by alternative: its weights less those above


def _weights(betas: Reals, used: Truths, scale: float) -> Reals:
    """Of a spline through the `used` points. In beta / (beta + scale), the energy is smooth from end to end."""
    from scipy.interpolate import CubicSpline

    nodes, shares = np.polynomial.legendre.leggauss(NODES)
    steps = np.diff(betas)[:, None]
    within = betas[:-1, None] + steps * (nodes + 1) / 2
    spline = CubicSpline((betas / (betas + scale))[used], np.eye(len(betas))[used])
    parts = np.einsum("in,inp->ip", steps * shares / 2, spline(within / (within + scale)))
    return np.vstack([np.zeros(len(betas)), parts.cumsum(axis=0)])


def rule_for(betas: Reals, energies: Reals) -> Rule:
    """`betas` rise from 0. The alternatives are splines in other variables, and splines through every second point."""
    fallen = np.maximum.accumulate(energies[0] - energies)
    scale = max(float(np.interp(fallen[-1] / 2, fallen, betas)), betas[1] / 2)  # where it has gone half of its way
    numbers = np.arange(len(betas))
    weights, ends = _weights(betas, numbers >= 0, scale), np.isin(numbers, numbers[[0, -1]])
    rescaled = [_weights(betas, numbers >= 0, scale * factor) - weights for factor in OTHER_SCALES]
    thinned = [(_weights(betas, ends | (numbers % 2 == odd), scale) - weights) / THINNING_GAIN for odd in (0, 1)]
    return Rule(weights, np.array([*rescaled, *thinned]))


def integration_error(rule: Rule, energies: Reals) -> Reals:
    """Step by step, so that an alternative cannot agree by having erred both ways."""
    steps = np.abs(np.diff(rule.alternatives @ energies, axis=1, prepend=0.0)).max(axis=0)
    return np.asarray(np.sqrt(np.cumsum(steps**2)))
