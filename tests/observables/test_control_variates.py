"""The estimators that use the states between the heads."""

import dataclasses

import numpy as np
import pytest
import scipy.signal

from pmwa_dask._domains.walls import is_even
from pmwa_dask._estimates.controls import controlled, fitted_weights
from pmwa_dask._observables.controls import CONTROLS, PLAIN
from pmwa_dask._observables.flips import OF_FLIPS
from pmwa_dask._statistics.estimate import mean_and_error
from pmwa_dask._sweep.lane import sweep_lane
from tests.exactness import Biased, assert_agrees, assert_run_is_exact
from tests.support import (
    REFERENCE,
    assert_same_series,
    cases,
    domains_of,
    make_job,
    reference_job,
    run_here,
    slow_cases,
    swept,
    system_with,
)

SPIN_ONE = {"kind": "xxz", "spin": 1, "Jxy": 0.6, "Jz": 0.4}
CASES = {
    "superfluid": reference_job("superfluid"),
    "sourceless": reference_job("superfluid", eta=0),
    "walls": reference_job("doubled-rungs", domains=[2, 1, 2]),
    "corners": make_job("triangular", [6, 5], V=1.0, beta=0.5, eta=1.0, domains=[2, 1, 1], tiles=[1, 2, 1]),
    "soft-core": reference_job("soft-core"),
    "spin-one": reference_job("spin-one"),
    "attractive": make_job(size=[4, 2], V=-1.5, mu=-3.1, beta=1.0, eta=0.4),
    "open-and-disordered": make_job(size=[3, 3], boundary="open", disorder=3.0, disorder_seed=1),
    "soft-trapped-and-divided": make_job("chain", [9], "open", nmax=2, U=3.0, V=0.5, trap=0.2, domains=[2, 1]),
    "clusters": make_job(size=[4, 2], V=3.0, mu=6.0, beta=0.7, update="clusters"),
    "clusters-with-walls": make_job("chain", [8], model=SPIN_ONE, eta=0.8, update="clusters", domains=[2, 2]),
}


def controls_of(system, sweeps):
    sweep_lane(domains := domains_of(system, 1.0), 300)
    return swept(system, domains, sweeps)


def assert_mean_zero(series, controls):
    """The scale of a control is its scatter from sweep to sweep."""
    found = {name: mean_and_error(series[name])[:2] for name in controls}
    assert_agrees(found, dict.fromkeys(controls, 0.0), 0.0375, {name: series[name].std() for name in controls})


@cases(
    "case",
    quick=["sourceless", "clusters", "soft-trapped-and-divided"],
    slow=[
        "superfluid",
        "soft-core",
        "spin-one",
        "attractive",
        "walls",
        "corners",
        "open-and-disordered",
        "clusters-with-walls",
    ],
)
def test_controls_have_mean_zero(case):
    """With one measurement in a sweep, two of the controls would be 0."""
    system = system_with(CASES[case], 12, measurements=2, twin=CASES[case]._update.word == "strings")
    unused = {"control_cuts": not system.eta, "control_particles": system.update.flips_clusters}
    has_even_walls = any(system.layout.divided[:3]) and is_even(system.layout) and not system.update.crosses_walls
    unused |= dict.fromkeys(CONTROLS[-3:], not has_even_walls)
    of_flips = [name for name in OF_FLIPS if not (system.eta and "hops" in name)] * system.update.flips_clusters
    assert_mean_zero(controls_of(system, 4000), [name for name in CONTROLS if not unused.get(name)] + of_flips)


def test_weights_of_pairs_that_are_off_by_two_percent_are_caught():
    system = system_with(CASES["superfluid"], 12)
    pairs = system.tables.pairs.copy()
    pairs["weight"] *= 1.02
    series = controls_of(dataclasses.replace(system, tables=system.tables._replace(pairs=pairs)), 1000)
    with pytest.raises(Biased, match="pairs"):
        assert_mean_zero(series, CONTROLS)


def test_tiles_that_differ_give_no_weights_that_add_noise():
    keys = {"V": 0.0, "U": 30.0, "mu": 12.0, "nmax": 2, "trap": 0.05, "beta": 1.0, "eta": 0.0, "boundary": "open"}
    series = run_here(make_job(size=[64, 64], tiles=[4, 4, 1], thermalization=32, sweeps=100, **keys)).series()
    assert series["energy"].std() < 1.2 * series["plain_energy"].std()
    assert series["controlled_mean"].std() < 1.2 * series["stage_mean"].std()


def test_tiles_give_weights_after_a_few_sweeps(tmp_path):
    job = make_job(size=[48, 48], beta=2.0, eta=0.1, tiles=[4, 4, 1], thermalization=32, sweeps=60, replicas=3)
    run_here(job.replace({"run.sweeps": 7}), tmp_path)
    results = run_here(job, tmp_path)
    assert_same_series(results, run_here(job))
    series = results.series()
    assert series["energy"].var() < series["plain_energy"].var() / 2


@slow_cases("soft-core", "divided")
@pytest.mark.parametrize(
    ("name", "keys", "sweeps"),
    [("superfluid", {}, 20_000), ("soft-core", {}, 20_000), ("free-chain", {"domains": [2, 2]}, 12_000)],
    ids=["superfluid", "soft-core", "divided"],
)
def test_means_with_controls_are_exact(name, keys, sweeps):
    job = reference_job(name, sweeps=sweeps, thermalization=200, **keys)
    names = ("energy", "energy_with_source", "order_parameter", "density", "compressibility")
    results = assert_run_is_exact(job, names, REFERENCE[name]["exact"])
    with_walls = {"controlled_mean"} if "domains" in keys else set()
    assert set(results._records[0].status.weights) == {"energy", "order_parameter"} | with_walls


def test_controls_shrink_the_errors():
    results = run_here(make_job(size=[12, 12], beta=4.0, eta=0.1, sweeps=4000, thermalization=600))
    series = {name: values[0].values for name, values in results.series().items()}
    for name in ("energy", "order_parameter"):
        assert results[name].mean == pytest.approx(series[name].mean(), rel=1e-12)
        assert results[name].error < 0.7 * mean_and_error(series[f"plain_{name}"])[1]


def test_weights_are_fitted_only_where_they_gain():
    noise, own, first, second, rare = np.random.default_rng(0).normal(size=(5, 2, 4000))
    rare = (rare > 2) - np.mean(rare > 2)  # never 0, but it owes its mean to one value in forty
    series = dict(zip(CONTROLS[:3], (first, second, rare), strict=True))
    series |= {"energy": 0.1 * noise + 2 * first - second + rare, "order_parameter": own}
    series |= {plain: series[name] for name, plain in PLAIN.items()}
    weights = fitted_weights(series, {})
    assert weights == {"energy": [pytest.approx(2, abs=0.05), pytest.approx(-1, abs=0.05), 0.0]}
    after = controlled(series, weights, make_job(eta=0.1)._hamiltonian)
    assert after["energy"].std() < 0.2 * after["plain_energy"].std()
    np.testing.assert_array_equal(after["energy_with_source"], after["energy"] - 0.1 * own)


def remembering(seed, sweeps):
    """An energy that keeps most of its last value, as does its first control. The ideal weights leave only `noise`."""
    noise, *controls = np.random.default_rng(seed).normal(size=(1 + len(CONTROLS), 1, sweeps))
    controls[0] = scipy.signal.lfilter([1.0], [1.0, -0.8], controls[0])
    plain = noise + 2 * controls[0] + controls[1]
    return dict(zip(CONTROLS, controls, strict=True)) | {"energy": plain, "plain_energy": plain}


def added_noise(weights):
    """To the variance of the mean of such an energy."""
    off = np.array(weights) - ([2, 1] + [0] * (len(CONTROLS) - 2))
    return (5 * off[0]) ** 2 + (off[1:] ** 2).sum()


def test_a_slow_noise_that_the_controls_remove_does_not_delay_them():
    found = [fitted_weights(remembering(seed, 340), {}).get("energy") for seed in range(20)]
    assert np.mean([added_noise(weights) for weights in found if weights]) < 0.15
    assert found.count(None) < 2


@pytest.mark.parametrize(("second", "most"), [(1.0, 0.03), (0.0, 0.15)], ids=["right", "wrong"])
def test_weights_from_tiles_are_corrected_only_as_far_as_they_are_wrong(second, most):
    known = {"energy": [2.0, second] + [0.0] * (len(CONTROLS) - 2)}
    found = [(known | fitted_weights(remembering(seed, 340), known))["energy"] for seed in range(20)]
    assert np.mean(list(map(added_noise, found))) < most


def test_a_resumed_run_has_the_same_weights(tmp_path):
    job = make_job(replicas=2, sweeps=700)
    run_here(job.replace({"run.sweeps": 301}), tmp_path)
    whole = run_here(job)
    assert_same_series(run_here(job, tmp_path), whole)
    assert (whole.series()["energy"] != whole.series()["plain_energy"])[..., 302].all()


@pytest.mark.parametrize("eta", [0.1, 0])
def test_measurements_within_a_sweep_sharpen_the_density_and_the_compressibility(eta):
    results = run_here(make_job(size=[8, 8], beta=2.0, eta=eta, sweeps=4000, thermalization=600))
    density = results.series()["density"][0].values
    plain = {"density": density, "compressibility": 2.0 * 64 * (density - density.mean()) ** 2}
    for name, series in plain.items():
        mean, error, _ = mean_and_error(series)
        assert results[name].mean == pytest.approx(mean, abs=3 * error)
        assert results[name].error < 0.7 * error


def test_rounding_does_not_pass_for_a_change_of_density():
    series = run_here(make_job(size=[3, 3], mu=-5.0, beta=0.7, eta=0, sweeps=2000)).series()["density"]
    assert 1 < len(np.unique(series)) == len(np.unique(np.rint(9 * series)))
