"""The error bars of whole runs cover the exact values as often as they should."""

import numpy as np
import pytest

from pmwa_dask._diagnostics.verdict import Verdict
from tests.support import (
    REFERENCE,
    reference_job,
    run_here,
    slow_cases,
)


@slow_cases("strings-space", "strings-space-and-time", "scatter-whole")
@pytest.mark.parametrize(
    ("name", "update", "domains", "sweeps"),
    [
        pytest.param("open-chain", "strings", [1, 1], 500, id="strings-whole"),
        pytest.param("free-chain", "strings", [2, 1], 600, id="strings-space"),
        pytest.param("free-chain", "strings", [2, 2], 2000, id="strings-space-and-time"),
        pytest.param("free-chain", "scatter", [1, 1], 5000, id="scatter-whole"),
    ],
)
def test_error_bars_are_honest_over_many_seeds(name, update, domains, sweeps):
    """Whole runs, with automatic thermalisation. The bounds are 3 standard deviations of chi^2 for 100 seeds.

    These are the errors of the series. A short run reports wider ones, with room for what it may have missed.
    """
    exact = REFERENCE[name]["exact"]  # with the responses
    squares = []
    for seed in range(100):
        job = reference_job(name, update=update, domains=domains, seed=seed, sweeps=sweeps, thermalization="auto")
        results = run_here(job)
        values = Verdict(results._records[0], exact).chain.sharpened
        found = {each: (values[each].estimate.mean, values[each].estimate.error) for each in exact}
        assert all(results[each].error >= error for each, (_, error) in found.items())
        squares.append([((mean - exact[each]) / error) ** 2 for each, (mean, error) in found.items()])
    chi_squared = dict(zip(exact, np.mean(squares, axis=0).tolist(), strict=True))
    print(chi_squared)
    assert chi_squared == pytest.approx(dict.fromkeys(exact, 1.0), abs=3 * np.sqrt(2 / 100))
