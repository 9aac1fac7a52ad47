"""The kernels that are written for vector registers."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.alias import alias_table
from pmwa_dask._worldlines.kernels.candidates import BLOCK, draw_candidates
from pmwa_dask._worldlines.kernels.events import NEVER, unpack
from pmwa_dask._worldlines.kernels.sums import sum_of_squares

TICKS = 2**36


def test_the_hash_is_splitmix64():
    """The generator's first numbers for this seed are widely published."""
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [rng.hashed(1234567, index) % 2**64 for index in range(3)] == published


@given(st.integers(0, 2**52 - 1) | st.sampled_from([0, 1, 2**51, 2**52 - 1]))
def test_the_exponential_of_a_word_is_minus_the_logarithm(word):
    assert rng.exponential_of(word) == pytest.approx(-math.log1p(-word / 2**52), rel=1e-13, abs=1e-300)


@given(st.lists(st.integers(-(2**20), 2**20), max_size=200))
def test_a_folded_sum_takes_every_term_once(values):
    assert sum_of_squares(np.array(values, np.int64), np.empty(200)) == sum(value**2 for value in values)


@pytest.mark.parametrize("mean", [0.7, 30.0, 3.3 * BLOCK])
def test_candidates_are_a_poisson_process_at_the_rates_of_the_slots(mean):
    rates, stream = np.array([0.0, 1.0, 0.1, 3.0, 0.0, 2.2]), rng.new_stream(np.random.SeedSequence(0))
    picks, room, draws = alias_table(rates), np.empty(5 * BLOCK, np.int64), []
    for _ in range(20_000 if mean < BLOCK else 2000):
        count = draw_candidates(room, picks, TICKS, mean / TICKS, stream)
        assert room[count] == NEVER
        draws.append(room[:count].copy())
    assert all(np.all(np.diff(unpack(each).tick) >= 0) for each in draws)
    counts, found = np.array([len(each) for each in draws]), unpack(np.concatenate(draws))
    assert abs(counts.mean() - mean) < 3.5 * math.sqrt(mean / len(counts))
    assert abs(counts.var() / mean - 1) < 3.5 * math.sqrt((2 + 1 / mean) / len(counts))
    cells = np.bincount(found.slot * 64 + found.tick * 64 // TICKS, minlength=64 * len(rates)).reshape(-1, 64)
    assert not cells[rates == 0].any()
    expected = np.repeat(rates[rates > 0], 64) * counts.sum() / (64 * rates.sum())
    assert stats.chisquare(cells[rates > 0].ravel(), expected).pvalue > 1e-3


def test_too_little_room_for_the_candidates_is_an_error():
    stream = rng.new_stream(np.random.SeedSequence(0))
    with pytest.raises(MemoryError):
        draw_candidates(np.empty(10, np.int64), alias_table(np.ones(2)), TICKS, 1000 / TICKS, stream)
