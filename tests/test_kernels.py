"""The random numbers and distributions under the updates."""

import math

import numba
import numpy as np
import pytest
from scipy import stats

from pmwa_dask._kernels import rng
from pmwa_dask._kernels.alias import alias_table
from pmwa_dask._kernels.intervals import worm_count


def stream(seed=0):
    return rng.new_stream(np.random.SeedSequence(seed))


def test_the_generator_is_numpys_sfc64():
    ours = stream(5)
    theirs = np.random.Generator(np.random.SFC64(np.random.SeedSequence(5)))
    assert [rng.draw(ours) for _ in range(1000)] == theirs.random(1000).tolist()


def test_exponential_numbers_are_exponential_far_into_the_tail():
    @numba.njit
    def histogram(source, draws):
        counts, state = np.zeros(241), rng.load(source)
        for _ in range(draws):
            x, state = rng.exponential(state)
            counts[min(int(20 * x), 240)] += 1
        return counts

    chances = -np.diff([*np.exp(-np.arange(241) / 20), 0])
    assert stats.chisquare(histogram(stream(), 10**8), 10**8 * chances).pvalue > 1e-3


@pytest.mark.parametrize("odd", [False, True])
@pytest.mark.parametrize("mean", [0.2, 0.99, 1.01, 6.0])
def test_worm_counts_follow_equation_1(mean, odd):
    source = stream()
    counts = np.array([worm_count(mean, odd, source) for _ in range(100_000)])
    assert np.all(counts % 2 == odd)
    possible = np.arange(odd, 40, 2)
    expected = 1e5 * stats.poisson.pmf(possible, mean) * math.exp(mean) / (math.sinh if odd else math.cosh)(mean)
    last = np.flatnonzero(expected > 20)[-1]
    observed = np.bincount(np.minimum(counts // 2, last))
    assert stats.chisquare(observed, [*expected[:last], expected[last:].sum()]).pvalue > 1e-3


def test_the_alias_table_picks_in_proportion_and_never_a_zero():
    rates = np.random.default_rng(0).choice([0.0, 0.04, 2.8, 1e-6], 500)
    table = alias_table(rates)
    share = table["threshold"] / 2**32
    chances = np.bincount(table["below"], share, 500) + np.bincount(table["above"], 1 - share, 500)
    np.testing.assert_allclose(chances / len(table), rates / rates.sum(), atol=1e-11)
    assert np.all(chances[rates == 0] == 0)
