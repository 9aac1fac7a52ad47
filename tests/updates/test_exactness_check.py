"""The comparison that the other tests rest on can fail."""

import numpy as np
import pytest

from pmwa_dask._domains.system import System
from tests import exactness
from tests.exactness import Biased, Inconclusive, assert_agrees, assert_exact, assert_same_means, exact_means
from tests.support import make_job, system_with

EXACT = {"energy": -2.0, "density": 0.5, "compressibility": 0.1}
GOOD = {"energy": (-2.01, 0.009), "density": (0.5, 0.002), "compressibility": (0.11, 0.004)}


def test_sharp_values_within_four_errors_pass():
    assert_agrees(GOOD, EXACT)
    assert_agrees(GOOD | {"worms": (0.0, np.nan)}, EXACT | {"worms": 0.0}, zeros=["worms"])


@pytest.mark.parametrize(
    ("name", "found", "failure"),
    [
        ("density", (np.nan, 0.001), Inconclusive),
        ("density", (0.5, np.nan), Inconclusive),
        ("density", (0.5, np.inf), Inconclusive),
        ("density", (0.5, 0.0), Inconclusive),
        ("density", (0.5, 1e-17), Inconclusive),
        ("density", (0.5, 0.0026), Inconclusive),
        ("compressibility", (0.1, 0.0051), Inconclusive),
        ("density", ([0.5, np.nan, 0.5], 0.001), Inconclusive),
        ("density", ([], []), Inconclusive),
        ("density", (0.5041, 0.001), Biased),
        ("density", ([0.5, 0.4959], 0.001), Biased),
    ],
)
def test_one_bad_value_fails_and_is_the_only_one_named(name, found, failure):
    with pytest.raises(failure, match=f"^{name}[^;]*$"):
        assert_agrees(GOOD | {name: found}, EXACT)


def test_only_what_is_said_to_be_zero_may_be_and_then_it_must():
    with pytest.raises(Inconclusive):
        assert_agrees({"worms": (0.0, np.nan)}, {"worms": 0.0})
    for mean, value in (1e-9, 0.0), (np.nan, 0.0), (0.0, 0.1):
        with pytest.raises(Biased):
            assert_agrees({"worms": (mean, np.nan)}, {"worms": value}, zeros=["worms"])


def test_an_empty_or_unknown_reference_fails():
    for exact in {}, {"density": np.nan}:
        with pytest.raises(Inconclusive):
            assert_agrees(GOOD, exact)
    with pytest.raises(Inconclusive):
        assert_same_means(GOOD, {"density": (0.5, np.nan)})


@pytest.mark.parametrize("frozen", ["energy", "density", "vertices"])
def test_a_frozen_series_fails_even_at_the_exact_value(frozen, monkeypatch):
    job, noise = make_job("chain", [4]), np.random.default_rng(0).normal(1, 0.01, (1, 1000))
    series = {name: value * noise for name, value in exact_means(job).items()}
    monkeypatch.setattr(exactness, "sample", lambda *arguments: series)
    assert_exact(job, None, 1000)
    series[frozen] = np.full_like(noise, exact_means(job)[frozen])
    with pytest.raises(Inconclusive, match=f"^{frozen} is frozen"):
        assert_exact(job, None, 1000)


@pytest.mark.parametrize("domains", [[1, 1, 1], [2, 1, 1], [1, 1, 2]])
def test_packed_copies_are_swept_as_a_run_is(domains):
    job = make_job(domains=domains)
    ours, theirs = system_with(job, 3), System.of(job._simulation)
    assert (ours.update, ours.layout.divided) == (theirs.update, theirs.layout.divided)
    np.testing.assert_equal(tuple(ours.moves), tuple(theirs.moves))
