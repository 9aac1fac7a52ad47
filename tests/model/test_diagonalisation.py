"""Exact diagonalisation is right."""

import pytest

import pmwa_dask
from tests.support import REFERENCE, exact_of, make_job, slow_cases


@slow_cases("superfluid")
@pytest.mark.parametrize("name", REFERENCE)
def test_exact_diagonalisation_matches_an_independent_one(name):
    results = pmwa_dask.exact(REFERENCE[name]["job"])
    for observable, value in REFERENCE[name]["exact"].items():
        assert results[observable].mean == pytest.approx(value, abs=1e-9)


def test_exact_counts_are_derivatives_of_the_free_energy():
    """kinks = t dlnZ/dt and worms = eta dlnZ/deta, so their cross derivatives agree."""

    def count(name, t, eta):
        return exact_of(make_job("chain", [5], t=t, eta=eta))[name]

    h = 1e-4
    kinks = 0.3 * (count("kinks", 1.5, 0.3 + h) - count("kinks", 1.5, 0.3 - h))
    assert kinks == pytest.approx(1.5 * (count("worms", 1.5 + h, 0.3) - count("worms", 1.5 - h, 0.3)), rel=1e-5)
