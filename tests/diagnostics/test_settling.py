"""Automatic thermalisation, on series with a known transient."""

import numpy as np
import pytest

from pmwa_dask._diagnostics.thermalization import WATCHED, has_settled, next_check
from tests.statistics.series import correlated


@pytest.mark.parametrize("decay", [5, 100, 1000])
def test_thermalisation_outlasts_the_transient(decay):
    for seed in range(20):
        transient = 100 * np.exp(-np.arange(40_000) / decay)
        series, length = correlated(seed, 2, 40_000) + transient, next_check(0)
        while not has_settled(dict.fromkeys(WATCHED, series[:, :length])):
            length = next_check(length)
        assert transient[length] < 0.05
        assert length < 20 * decay + 500
