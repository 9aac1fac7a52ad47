"""The estimators that use the states between the heads."""

import numpy as np
import pytest

from pmwa_dask._analysis.controls import controlled, fitted_weights
from pmwa_dask._analysis.estimate import mean_and_error
from pmwa_dask._runtime.lane import sweep_lane
from pmwa_dask._store.record import CONTROLS
from tests.support import (
    REFERENCE,
    assert_same_series,
    domains_of,
    make_job,
    reference_job,
    run_here,
    swept,
    system_with,
)


@pytest.mark.parametrize(
    ("name", "keys", "loops"),
    [
        ("superfluid", {}, 0.0),
        ("superfluid", {"eta": 0}, 2.0),
        ("doubled-rungs", {"domains": [2, 1, 2]}, 1.0),
        ("soft-core", {}, 0.5),
    ],
)
def test_controls_have_mean_zero(name, keys, loops):
    system = system_with(reference_job(name, **keys), 8)
    sweep_lane(domains := domains_of(system, loops), 300)
    series = swept(system, domains, 5000)
    for control in CONTROLS[: 3 if system.eta else 2]:
        mean, error, _ = mean_and_error(series[control])
        assert abs(mean) < 4 * error < 0.15 * series[control].std(), control


def test_means_with_controls_are_exact():
    results = run_here(reference_job("superfluid", sweeps=100_000, thermalization=200))
    assert set(results._records[0].status.weights) == {"energy", "order_parameter"}
    for name, exact in REFERENCE["superfluid"]["exact"].items():
        assert abs(results[name].mean - exact) < 4 * results[name].error, name


def test_controls_shrink_the_errors():
    results = run_here(make_job(size=[12, 12], beta=4.0, eta=0.1, sweeps=8000, thermalization=600))
    series = {name: values[0].values for name, values in results.series().items()}
    for name in ("energy", "order_parameter"):
        assert results[name].mean == pytest.approx(series[name].mean(), rel=1e-12)
        assert results[name].error < 0.85 * mean_and_error(series[f"plain_{name}"])[1]
    assert results["density"].tau < 0.4


def test_weights_are_fitted_only_where_they_gain():
    noise, own, first, second, rare = np.random.default_rng(0).normal(size=(5, 2, 4000))
    series = dict(zip(CONTROLS, (first, second, rare * (rare > 2)), strict=True))
    series |= {"energy": 0.1 * noise + 2 * first - second + series[CONTROLS[2]], "order_parameter": own}
    weights = fitted_weights(controlled(series, {}, 0.1))
    assert weights == {"energy": [pytest.approx(2, abs=0.05), pytest.approx(-1, abs=0.05), 0.0]}
    after = controlled(series, weights, 0.1)
    assert after["energy"].std() < 0.2 * after["plain_energy"].std()
    np.testing.assert_array_equal(after["energy_with_source"], after["energy"] - 0.1 * own)


def test_a_resumed_run_has_the_same_weights_and_ranks(tmp_path):
    job = make_job(replicas=2, sweeps=700)
    run_here(job.replace({"run.sweeps": 301}), tmp_path)
    whole = run_here(job)
    assert_same_series(run_here(job, tmp_path), whole)
    assert (whole.series()["order_parameter"] != whole.series()["plain_order_parameter"])[..., 302].all()


def test_rounding_does_not_pass_for_a_change_of_density():
    series = run_here(make_job(size=[3, 3], mu=-5.0, beta=0.7, eta=0, sweeps=2000)).series()["density"]
    assert 1 < len(np.unique(series)) == len(np.unique(np.rint(9 * series)))
