"""Maps, two-point functions and n-point functions against exact diagonalisation, across walls too."""

import numpy as np
import pytest
import scipy.stats

import pmwa_dask
from pmwa_dask._estimates.arrays import summarise
from pmwa_dask._observables import array_shapes
from pmwa_dask._points.exact import diagonalise
from pmwa_dask._points.sampled import analyse
from pmwa_dask._statistics.bins import Bins
from pmwa_dask._store.reader import Reader
from pmwa_dask._sweep.lane import sweep_lane
from tests.exactness import RESPONSE_CAP, assert_agrees, reported
from tests.support import (
    PROBED_ARRAYS,
    assert_same_series,
    cases,
    domains_of,
    make_job,
    probed,
    run_here,
    slow_cases,
    stored_point,
    system_with,
    with_maps,
)

COPIES = 32
CAP = 0.01
MOST_ERRORS = 4.5  # errors from bins have wider tails than a normal distribution, and there are over 100 values

# By the first axis alone. Times that are this close often share an interval.
TWO_POINT = {
    "b+ b on a site": [("b+", 0, 0.0), ("b", 0, 0.0)],
    "b b+ on a site": [("b", 0, 0.3), ("b+", 0, 0.3)],
    "soon after": [("b", 0, 0.05), ("b+", 0, 0.0)],
    "soon before": [("b", 0, 0.0), ("b+", 0, 0.05)],
    "far, at one time": [("b", 2, 0.0), ("b+", 0, 0.0)],
    "far and later": [("b+", -1, 0.7), ("b", 1, 0.1)],
    "three densities": [("n", 0, 0.0), ("n", 1, 0.2), ("n", 0, 0.6)],
}
MANY_POINT = {
    "one": [("b", 0, 0.4)],
    "anomalous": [("b", 1, 0.1), ("b", 0, 0.0)],
    "pair at one time": [("b+", 0, 0.0), ("b+", 1, 0.0), ("b", 2, 0.0), ("b", 3, 0.0)],
    "pair later": [("b", 2, 0.5), ("b", 1, 0.4), ("b+", 1, 0.0), ("b+", 0, 0.1)],
    "four on a site": [("b+", 0, 0.0), ("b", 0, 0.03), ("b+", 0, 0.06), ("b", 0, 0.12)],
    "four on a site at once": [("b+", 0, 0.0), ("b", 0, 0.0), ("b+", 0, 0.0), ("b", 0, 0.0)],
    "round the period": [("b", 0, 0.95), ("b+", 0, 0.02), ("b+", 1, 0.0), ("b", 1, 0.0)],
    "with a density": [("b", 0, 0.08), ("n", 0, 0.04), ("b+", 0, 0.0)],
}

CHAIN = {"kind": "chain", "size": [8], "V": 1.0, "mu": 0.2, "beta": 1.0, "eta": 1.2}
LADDER = {"size": [4, 2], "t": 0.5, "V": 1.0, "mu": 0.8, "beta": 1.0, "eta": 2.0}
CASES = {
    "whole": CHAIN,
    "space-and-time": CHAIN | {"domains": [2, 2]},
    "open-tiles": CHAIN | {"size": [7], "boundary": "open", "tiles": [2, 1]},
    "corners": LADDER | {"kind": "triangular", "size": [3, 3], "t": 0.25, "eta": 3.0, "domains": [2, 2, 1]},
}
SPINS = {
    "model": {"kind": "xxz", "spin": 1, "Jxy": 0.4, "Jz": 0.3, "h": 2.0},
    "kind": "chain",
    "size": [6],
    "beta": 1.0,
}
CASES |= {
    "spins": SPINS | {"eta": 1.5, "trap": 0.2, "domains": [2, 1]},
    "honeycomb": LADDER
    | {
        "kind": "honeycomb",
        "size": [2, 2],
        "t": -0.5,
        "source": "staggered",
        "eta": 2.5,
        "boundary": "open",
        "tiles": [1, 1, 2],
    },
}
SOURCELESS = {
    "spins": SPINS | {"eta": 0.0},
    "honeycomb": LADDER
    | {"kind": "honeycomb", "size": [2, 2], "t": -1.0, "eta": 0.0, "boundary": ["open", "periodic"]},
    "chain": CHAIN | {"eta": 0.0},
    "open-ladder": LADDER | {"eta": 0.0, "t": 1.0, "boundary": ["open", "periodic"]},
    "triangular": LADDER | {"eta": 0.0, "kind": "triangular", "size": [3, 3]},
}


def job_with(keys, products, **more):
    rest = [0] * (len(keys["size"]) - 1)
    correlators = {name: [[o, [x, *rest], time] for o, x, time in factors] for name, factors in products.items()}
    if keys["size"][0] == 2:  # too short for the offsets: the second site of a cell takes their place
        correlators = {name: [[o, [x // 2 % 2, 0, x % 2], time] for o, x, time in fs] for name, fs in products.items()}
    arrays = [name for name in PROBED_ARRAYS if rest or name != "column_density"]
    return make_job(**keys, **more, measure={"arrays": arrays, "slices": 3, "correlators": correlators})


def scale_of(values):
    """An error may be CAP of the largest entry, and at most RESPONSE_CAP of its own, unless a symmetry makes that 0."""
    sizes = np.abs(values)
    return np.where(sizes > 1e-9, np.minimum(sizes.max(), sizes * RESPONSE_CAP / CAP), sizes.max())


def assert_exact(job):
    """It measures until the errors are under the cap. That costs more than a sweep, so it skips some."""
    system = system_with(job, COPIES)
    domains, bins = (
        domains_of(system, loops=0 if job.run.eta else 2),
        Bins(array_shapes(job._hamiltonian.lattice, job._measurements)),
    )
    exact = diagonalise(job)
    values = {name: summary.mean for name, summary in exact.arrays.items()}
    values["correlators"] = np.array([exact.point.observables[name].mean for name, _ in job.measure.correlators])
    scales = {name: scale_of(value) for name, value in values.items()}
    sweep_lane(domains, 300)
    for domain in domains.values():
        domain.steer(domain.setting, 0)
    while bins.count < 10_000:
        for _ in range(256):
            sweep_lane(domains, job.measure.every)
            bins.add(probed(system, domains))
        found = {name: summarise(with_maps(bins, domains), name)[:2] for name in values}
        if bins.count >= 500 and not any(np.any(found[name][1] > CAP * scales[name]) for name in values):
            break
    print(bins.count, "measurements")
    assert_agrees(found, values, CAP, scales, most_errors=MOST_ERRORS)


@cases(
    "case, update",
    quick=[("open-tiles", "strings")],
    slow=[
        ("whole", "strings"),
        ("space-and-time", "strings"),
        ("corners", "scatter"),
        ("spins", "strings"),
        ("honeycomb", "strings"),
    ],
)
def test_correlations_are_exact(case, update):
    assert_exact(job_with(CASES[case], TWO_POINT | MANY_POINT, update=update).replace({"measure.every": 4}))


@pytest.mark.slow
def test_correlations_are_exact_with_the_wormless_update():
    job = job_with(CASES["space-and-time"], TWO_POINT | MANY_POINT, update="wormless")
    assert_exact(job.replace({"measure.every": 4}))


@slow_cases("whole", "divided")
@pytest.mark.parametrize(
    ("keys", "products"),
    [({"eta": 0.0}, TWO_POINT), ({"eta": 1.2}, TWO_POINT | MANY_POINT), ({"domains": [2, 1]}, TWO_POINT | MANY_POINT)],
    ids=["sourceless", "whole", "divided"],
)
def test_correlations_are_exact_with_clusters(keys, products):
    assert_exact(job_with(CHAIN | {"mu": 1.0} | keys, products, update="clusters"))


@pytest.mark.slow
def test_what_patches_measure_is_exact():
    keys = {"measure.momenta": [[0.125], [0.5], [0]], "measure.range": 2, "measure.coarse": 3, "measure.every": 4}
    assert_exact(job_with(CHAIN, TWO_POINT, domains=[2, 1]).replace(keys))


def test_densities_are_exact_at_zero_winding():
    measure = {
        "arrays": ["structure_factor", "density_correlation"],
        "slices": 3,
        "momenta": [[0.2], [0.4]],
        "range": 1,
    }
    measure["correlators"] = {"three": [["n", [0], 0.0], ["n", [1], 0.2], ["n", [0], 0.6]]}
    assert_exact(make_job(**CHAIN | {"size": [5], "eta": 0.0, "beta": 2.0}, winding="zero", measure=measure))


@cases("case", quick=["open-ladder"], slow=["chain", "spins", "honeycomb", "triangular"])
def test_two_point_functions_from_the_heads_paths_are_exact(case):
    assert_exact(job_with(SOURCELESS[case], TWO_POINT))


@slow_cases("divided")
@pytest.mark.parametrize("keys", [CHAIN | {"domains": [2, 1]}, CHAIN | {"eta": 0.0}], ids=["divided", "sourceless"])
def test_a_whole_run_reports_them_and_survives_stops(keys, tmp_path):
    job = job_with(keys, TWO_POINT, sweeps=3000, thermalization=100, replicas=2).replace({"measure.every": 3})
    for sweeps in (1, 50, 301):
        run_here(short := job.replace({"run.sweeps": sweeps}), tmp_path)
    assert_same_series(pmwa_dask.open_results(tmp_path), run_here(short))
    results, exact = run_here(job, tmp_path), pmwa_dask.exact(job)
    # One lattice has few statistics. This is about names and bins; the tests above are the sharp ones.
    assert_agrees(reported(results), {name: exact[name].mean for name in TWO_POINT}, RESPONSE_CAP)
    ours, theirs = results.arrays(), exact.arrays()
    found = {name: (ours[name].values, ours[f"{name}_error"].values) for name in job.measure.arrays}
    values = {name: theirs[name].values for name in job.measure.arrays}
    largest = {name: np.abs(value).max() for name, value in values.items()}
    assert_agrees(found, values, RESPONSE_CAP, largest, most_errors=MOST_ERRORS)
    assert all(ours[name].attrs["converged"] for name in job.measure.arrays)


@pytest.mark.parametrize("keys", [CHAIN | {"tiles": [2, 2]}, CHAIN | {"eta": 0.0}], ids=["divided", "sourceless"])
def test_measuring_does_not_change_the_chain(keys):
    results = run_here(job_with(keys, TWO_POINT))
    assert results.series().identical(run_here(make_job(**keys)).series())
    assert not results["soon after"].converged
    assert any("soon after" in warning for warning in results.warnings)


def test_a_product_that_worms_have_hardly_met_gets_no_error():
    job = job_with(CHAIN | {"eta": 0.02, "beta": 4.0}, {"pair": MANY_POINT["pair later"]}, sweeps=2000)
    results = run_here(job.replace({"measure.arrays": ["density_map"]}))
    ratio = results["pair"].mean / pmwa_dask.exact(job)["pair"].mean
    assert ratio < 0.5 or ratio > 2
    assert (results["pair"].converged, np.isnan(results["pair"].error)) == (False, True)
    assert any("pair: worms have met its operators too rarely" in warning for warning in results.warnings)
    assert results.arrays()["density_map"].converged


def test_bins_must_outlast_the_slowest_series(tmp_path):
    run_here(make_job(**CHAIN, sweeps=2000, measure={"arrays": ["density_map"]}), tmp_path)
    record = Reader(tmp_path).record(0, stored_point(tmp_path))
    assert analyse(record).converged["density_map"]
    kinks = record.measured["kinks"]
    kinks += 3 * kinks.std() * np.random.default_rng(0).normal(size=100).repeat(20)
    slow = analyse(record)
    assert slow.point.observables["energy"].converged
    assert not slow.converged["density_map"]
    assert "density_map" in slow.warnings[-1].names


def test_bins_hold_every_measurement_once():
    values, bins = np.random.default_rng(0).normal(size=(300, 2)), Bins({"x": (2,)})
    for row in values:
        bins.add({"x": row})
    mean, error, _ = summarise(bins, "x")
    assert mean == pytest.approx(values.mean(axis=0))
    means = values[:288].reshape(18, 16, 2).mean(axis=1)
    widening = 17 / 15 + 2 * scipy.stats.skew(means) ** 2 / 18  # for the uncertainty of the error itself
    assert error**2 == pytest.approx(widening * means.var(axis=0, ddof=1) * 16 / 300)


def test_damaged_bins_are_named_by_a_reader_and_mended_by_a_run(tmp_path):
    job = job_with(CHAIN, {})
    run_here(job.replace({"run.sweeps": 10}), tmp_path)
    whole = run_here(job, tmp_path)
    max(tmp_path.glob("checkpoints/*/from-replica0-domain0/c.0")).unlink()
    assert "from-replica0-domain0" in pmwa_dask.open_results(tmp_path).warnings[0]
    assert_same_series(run_here(job, tmp_path), whole)
