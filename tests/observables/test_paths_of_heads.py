"""What is measured along the heads' paths, where a weight could vanish."""

import numpy as np

import pmwa_dask
from tests.exactness import MOST_ERRORS, assert_agrees, assert_run_is_exact
from tests.support import cases, make_job

VANISHING = {
    "no hopping": {"model": {"kind": "xxz", "Jxy": 0.0, "Jz": 1.0}, "beta": 2.0},
    "weak hopping": {"t": 0.002, "V": 2.0, "mu": 1.5, "beta": 1.5},
    "no bonds": {"t": 0.0, "V": 0.0, "mu": 1.0, "U": 1.5, "nmax": 2, "beta": 1.5},
    "potential": {"t": 0.3, "V": 0.0, "mu": 0.0, "potential": [2.0, -2.0, 1.0, 0.0], "beta": 1.5},
    "potential alone": {"t": 0.0, "V": 0.0, "mu": 0.0, "potential": [2.0, -2.0, 1.0, 0.0], "beta": 1.5},
}


@cases(
    "name, sweeps",
    quick=[("no bonds", 5000)],
    slow=[("weak hopping", 20000), ("potential", 20000), ("no hopping", 20000), ("potential alone", 20000)],
)
def test_the_paths_of_heads_are_exact_where_a_weight_could_vanish(name, sweeps):
    measure = {"arrays": ["green_function"], "slices": 4}
    job = make_job("chain", [4], **VANISHING[name], eta=0, sweeps=sweeps, thermalization=200, measure=measure)
    results = assert_run_is_exact(job, ["order_susceptibility"])
    assert results["order_susceptibility"].error < 0.01 * results["order_susceptibility"].mean
    ours, exact = results.arrays(), pmwa_dask.exact(job).arrays()["green_function"].values
    on_site = np.s_[:, 0]
    found = {"G": (ours["green_function"].values[on_site], ours["green_function_error"].values[on_site])}
    assert_agrees(found, {"G": exact[on_site]}, 0.02, most_errors=MOST_ERRORS)
