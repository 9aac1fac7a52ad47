"""The random numbers and distributions under the updates."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.alias import alias_table
from pmwa_dask._worldlines.kernels.events import change_of, empty_list
from pmwa_dask._worldlines.kernels.intervals import Interval, add_worms, has_no_worm, transfer
from pmwa_dask._worldlines.kernels.jit import kernel
from pmwa_dask._worldlines.kernels.source import source_of
from tests.support import make_job


def stream(seed=0):
    return rng.new_stream(np.random.SeedSequence(seed))


def test_the_generator_is_numpys_sfc64():
    ours = stream(5)
    theirs = np.random.Generator(np.random.SFC64(np.random.SeedSequence(5)))
    assert [rng.draw(ours) for _ in range(1000)] == theirs.random(1000).tolist()


def test_exponential_numbers_are_exponential_up_to_rare_values():
    @kernel
    def histogram(source, draws):
        counts, state = np.zeros(241), rng.load(source)
        for _ in range(draws):
            x, state = rng.exponential(state)
            counts[min(int(20 * x), 240)] += 1
        return counts

    chances = -np.diff([*np.exp(-np.arange(241) / 20), 0])
    assert stats.chisquare(histogram(stream(), 10**8), 10**8 * chances).pvalue > 1e-3


@kernel
def draw_worms(source, x, below, above, draws, random):
    """For each interval, its number of worms and the change at the first."""
    found = np.zeros((draws, 2), np.int64)
    for draw in range(draws):
        worms, u = empty_list(), rng.draw(random)
        if not has_no_worm(source, x, below, above, u):
            add_worms(worms, source, x / 2**36, Interval(0, 0, 2**36, below, above), u, random)
        state = below
        for worm in worms:
            state += change_of(worm)
            if not 0 <= state < len(source.levels):
                raise ValueError("a worm leaves the range of states")
        if state != above:
            raise ValueError("the worms do not lead to the upper state")
        found[draw] = len(worms), change_of(worms[0]) if worms else 0
    return found


@pytest.mark.parametrize(("nmax", "below", "above"), [(1, 0, 0), (1, 1, 0), (3, 1, 1), (3, 2, 0)])
@pytest.mark.parametrize("x", [0.2, 1.0, 6.0, 40.0])
def test_worms_follow_equation_1(x, nmax, below, above):
    model = make_job(nmax=nmax)._hamiltonian.site_types.widest
    Q, draws = model.operators[0] + model.operators[1], 20_000
    counts, first = draw_worms(source_of(model.raising), x, below, above, draws, stream()).T
    terms = [np.eye(nmax + 1)]
    for count in range(1, 300):
        terms.append(terms[-1] @ Q * x / count)
    chances = np.array(terms)[:, above, below] / linalg.expm(x * Q)[above, below]
    common = np.flatnonzero(draws * chances > 20)
    assert chances[counts].all()
    observed = np.bincount(counts.clip(common[0], common[-1]))[common]
    expected = np.diff([0, *np.cumsum(chances)[common[:-1]], 1])
    assert stats.chisquare(observed, draws * expected).pvalue > 1e-3
    if nmax > 1:
        up = Q[below + 1, below] * sum(x / (n + 1) * term[above, below + 1] for n, term in enumerate(terms))
        assert stats.binomtest(int((first > 0).sum()), draws, up / linalg.expm(x * Q)[above, below]).pvalue > 1e-3


@pytest.mark.parametrize("x", [1e-30, 1e-9, 0.3, 7.0, 8.0, 1e3, 1e9])
def test_interval_weights_keep_their_precision_at_any_length(x):
    """A spin's exp(x Q) is a rotation by an imaginary angle, whose elements from the lowest state are known."""
    source = source_of(make_job(model={"kind": "xxz", "spin": 1.5, "Jxy": 1})._hamiltonian.site_types.widest.raising)
    ratios = [transfer(source, x, 0, state) / transfer(source, x, 0, 0) for state in range(4)]
    assert ratios == pytest.approx([math.comb(3, n) ** 0.5 * math.tanh(x) ** n for n in range(4)], rel=1e-12, abs=0)


def test_the_alias_table_picks_in_proportion_and_never_a_zero():
    rates = np.random.default_rng(0).choice([0.0, 0.04, 2.8, 1e-6], 500)
    table = alias_table(rates)
    share = table["threshold"] / 2**32
    chances = np.bincount(table["below"], share, 500) + np.bincount(table["above"], 1 - share, 500)
    np.testing.assert_allclose(chances / len(table), rates / rates.sum(), atol=1e-11)
    assert np.all(chances[rates == 0] == 0)
