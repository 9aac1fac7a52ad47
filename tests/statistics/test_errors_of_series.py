"""Errors, drifts and rare events, on series whose answers are known."""

import math

import numpy as np
import pytest

from pmwa_dask._statistics.estimate import estimate, events_in, is_drifting, mean_and_error, sweeps_needed
from tests.statistics.series import correlated
from tests.support import slow_cases


@slow_cases("40-20000-1")
@pytest.mark.parametrize(("tau", "length", "replicas"), [(0.5, 400, 1), (5, 3000, 1), (5, 1500, 8), (40, 20_000, 1)])
def test_errors_cover_the_true_mean(tau, length, replicas):
    found = [estimate(correlated(seed, tau, length, replicas)) for seed in range(1000)]
    assert np.mean([(value.mean / value.error) ** 2 for value in found]) == pytest.approx(
        1, abs=3 * math.sqrt(2 / 1000)
    )
    assert np.mean([value.tau for value in found]) == pytest.approx(tau, rel=0.15)
    assert np.mean([length >= sweeps_needed(value.tau, replicas) for value in found]) > 0.98


def test_errors_cover_the_true_mean_when_each_sweep_undoes_the_noise_of_the_last():
    def dealt(seed):
        return correlated(seed, 0.5, 20_000) + np.diff(correlated(seed + 10**6, 1 / 6, 20_001))

    found = [estimate(dealt(seed)) for seed in range(300)]
    assert 1 < np.mean([value.error**2 for value in found]) * 20_000 < 1.2


def test_a_weak_slow_mode_is_counted():
    series = correlated(0, 0.5, 400_000) + 0.1 * correlated(1, 200, 400_000)
    assert estimate(series).error == pytest.approx(math.sqrt(2 * (0.5 + 0.01 * 200) / 400_000), rel=0.2)


def test_a_slow_mode_that_another_series_shows_is_counted():
    squares = []
    for seed in range(400):
        slow = correlated(seed, 60, 12_000)
        series = correlated(seed + 10**6, 0.5, 12_000) + 0.1 * slow
        alone, told = estimate(series), estimate(series, slowest=mean_and_error(slow)[2])
        squares.append([(found.mean / found.error) ** 2 for found in (alone, told)])
    alone, told = np.mean(squares, axis=0)
    assert abs(told - 1) < 3 * math.sqrt(2 / 400) < alone - 1


def test_short_series_are_seen_to_be_too_short():
    assert all(sweeps_needed(estimate(correlated(seed, 30, 300)).tau, 1) > 300 for seed in range(200))


def test_a_drift_is_seen():
    series = correlated(0, 1, 20_000)
    assert not is_drifting(series)
    assert is_drifting(series + 0.5 * np.exp(-np.arange(20_000) / 1000))


@pytest.mark.parametrize("events", [3, 12, 50])
def test_rare_events_are_counted_from_the_shape_of_a_series(events):
    series = np.random.default_rng(0).normal(0, 1e-3, (1, 5000))
    series[0, :: 5000 // events + 1] += 1
    assert events_in(series, 0.5) == pytest.approx(events, rel=0.05)


@pytest.mark.parametrize("series", [np.ones((1, 500)), np.array([[1.0, 2.0]])])
def test_without_information_there_is_no_error_bar(series):
    found = estimate(series)
    assert math.isnan(found.error)
    assert math.isnan(found.tau)
