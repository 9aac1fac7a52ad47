"""The control variates that the analysis takes off the responses."""

import numpy as np
import pytest
from scipy import signal

from pmwa_dask._diagnostics.verdict import Verdict
from pmwa_dask._estimates.sharpening import Sharpener
from pmwa_dask._observables.controls import CONTROLS
from pmwa_dask._observables.flips import OF_FLIPS
from pmwa_dask._statistics.estimate import estimate
from tests.exactness import assert_agrees, assert_run_is_exact, estimates_of, exact_results
from tests.support import make_job, run_here, slow_cases

ISING = {"model": {"kind": "xxz", "Jxy": 0.0, "Jz": -1.0}, "eta": 0.76, "beta": 4.0, "update": "clusters"}
HEISENBERG = {"model": {"kind": "xxz", "J": 1.0}, "eta": 0.0, "beta": 2.0, "update": "clusters"}


def driven(seed, sweeps):
    """A slow series of mean 0. One control is four fifths of the noise that drives it, and the others are unrelated."""
    own, *controls = np.random.default_rng(seed).normal(size=(7, 1, sweeps))
    value = signal.lfilter([0, 1], [1, -0.5], own + 2 * controls[0])
    return value, dict(zip(CONTROLS, controls, strict=False)) | {"density": value}


@pytest.mark.parametrize("sweeps", [400, 4000])
def test_the_error_falls_and_stays_honest(sweeps):
    plain, sharp = [], []
    for seed in range(300):
        value, series = driven(seed, sweeps)
        plain.append(estimate(value, 1.5))
        sharp.append(estimate(Sharpener(series, 1.5)(value), 1.5))
    assert np.var([each.mean for each in sharp]) < 0.3 * np.var([each.mean for each in plain])
    assert 0.6 < np.mean([(each.mean / each.error) ** 2 for each in sharp]) < 1.2


def test_unrelated_controls_and_short_runs_leave_a_series_alone():
    value, series = driven(0, 4000)
    unrelated = {name: each for name, each in series.items() if name != CONTROLS[0]}
    assert Sharpener(unrelated, 1.5)(value) is value
    value, series = driven(0, 100)
    assert Sharpener(series, 1.5)(value) is value


@slow_cases("Ising in time", "Heisenberg in space")
@pytest.mark.parametrize(
    ("keys", "sharper"),
    [
        pytest.param(ISING, "compressibility", id="Ising"),
        pytest.param(ISING | {"domains": [1, 1, 2]}, "compressibility", id="Ising in time"),
        pytest.param(HEISENBERG, "stiffness", id="Heisenberg"),
        pytest.param(HEISENBERG | {"tiles": [2, 1, 1]}, "stiffness", id="Heisenberg in space"),
    ],
)
def test_sharpened_values_are_exact_and_the_controls_of_flips_have_mean_zero(keys, sharper):
    job = make_job(size=[4, 2], sweeps=12_000, thermalization=100, **keys)
    names = ["susceptibility", "staggered_structure_factor", "staggered_susceptibility", "binder_ratio"]
    results = assert_run_is_exact(job, names + ["stiffness"] * ("stiffness" in exact_results(job)))
    chain = Verdict(results._records[0]).chain
    assert chain.sharpened[sharper].estimate.error < 0.97 * chain.values[sharper].estimate.error
    controls = {name: chain.run.series[name] for name in OF_FLIPS if chain.run.series[name].any()}
    scales = {name: series.std() for name, series in controls.items()}
    assert_agrees(estimates_of(controls), dict.fromkeys(controls, 0.0), 0.02, scales)


def test_the_result_is_the_sharpened_value():
    results = run_here(make_job(size=[8, 8], sweeps=3000, thermalization=100, **ISING))
    chain = Verdict(results._records[0]).chain
    assert results["susceptibility"].mean == chain.sharpened["compressibility"].estimate.mean
    assert results["susceptibility"].error < 0.85 * chain.values["compressibility"].estimate.error
