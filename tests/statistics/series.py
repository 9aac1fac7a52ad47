"""Made-up series whose answers are known."""

import math

import numpy as np
from scipy import signal


def correlated(seed, tau, length, replicas=1):
    """Unit variance, and an integrated autocorrelation time of tau."""
    rho = (2 * tau - 1) / (2 * tau + 1)
    noise = np.random.default_rng(seed).normal(size=(replicas, length + 1000))
    return signal.lfilter([math.sqrt(1 - rho**2)], [1, -rho], noise)[:, 1000:]
