"""eta = 0 on divided lattices: open axes, and periodic ones at zero winding."""

import math

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._exact import twists
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.totals import total_sums
from pmwa_dask._updates.strings import levels
from pmwa_dask._updates.strings.kernels.counts import LOOPS, SITES
from tests.exactness import Biased, assert_agrees, assert_exact, assert_run_is_exact, exact_results, reported
from tests.materials.cases import xxz
from tests.support import assert_same_series, cases, domains_of, make_job, run_here, system_with

RING = {"kind": "chain", "size": [5], "V": 1.0, "mu": 0.5, "winding": "zero"}
TORUS = {"size": [3, 3], "V": 1.0, "mu": 0.5, "beta": 1.0, "winding": "zero"}
STRIP = {"size": [4, 2], "boundary": ["open", "periodic"], "beta": 1.0, "domains": [2, 1, 1]}
CLUSTERS = {"update": "clusters", "model": xxz(Jxy=-1.0, Jz=0.3)}
CASES = {
    "ring": RING,
    "ring-in-two": RING | {"size": [7], "domains": [2, 1]},
    "torus": TORUS,
    "triangles": TORUS | {"kind": "triangular", "t": 0.6},
    "strip": STRIP | {"V": 1.0},
    "trap": {"kind": "chain", "size": [6], "boundary": "open", "tiles": [2, 1], "beta": 1.5}
    | {"V": 0.0, "U": 6.0, "mu": 2.0, "nmax": 2, "trap": 0.5},
    "spin-1": {"kind": "chain", "size": [4], "winding": "zero", "model": xxz(spin=1, Jxy=0.8, Jz=0.4, h=0.3)},
    "clusters-torus": {"size": [3, 3], "beta": 1.5, "winding": "zero"} | CLUSTERS,
    "clusters-strip": STRIP | CLUSTERS | {"beta": 2.0},
    "heisenberg": {"kind": "chain", "size": [6], "winding": "zero", "domains": [2, 1], "beta": 3.0}
    | CLUSTERS
    | {"model": xxz(Jxy=1.0, Jz=1.0)},
}


UNEVEN = tuple(4.0 if level % 3 else 0.3 for level in range(levels.LEVELS))


def job_of(case, **keys):
    return make_job(**CASES[case] | {"eta": 0.0} | keys)


@cases(
    "case",
    quick=["ring", "trap", "clusters-strip", "heisenberg"],
    slow=["ring-in-two", "torus", "triangles", "strip", "spin-1", "clusters-torus"],
)
def test_averages_are_exact(case):
    system = system_with(job := job_of(case), 64)
    assert system.weighs_on_the_fly or case != "trap"
    assert_exact(job, system, loops=2.0)


def test_the_winding_matters_at_that_precision():
    job = job_of("ring")
    with pytest.raises(Biased):
        assert_exact(job.replace({"run.winding": "any"}), system_with(job, 64), loops=2.0)


@cases("case", quick=["ring"], slow=["strip", "heisenberg"])
def test_every_observable_is_exact(case):
    """The specific heat of so slow a chain is lost in its noise."""
    job = job_of(case, sweeps=10_000, thermalization=200)
    known = {"magnetization"} if case == "heisenberg" else set()  # every loop flips, which leaves it no noise
    results = assert_run_is_exact(job, set(exact_results(job)) - {"order_susceptibility", "specific_heat"} - known)
    assert all((results[name].mean, results[name].error) == (0.0, 0.0) for name in known)
    if job.run.winding == "zero":
        assert not {"stiffness", "order_susceptibility"} & set(results)
    else:
        assert math.isnan(results["order_susceptibility"].mean)
        assert any(warning.startswith("order_susceptibility: not measured") for warning in results.warnings)
    heat = {"specific_heat": exact_results(job)["specific_heat"].mean}
    assert_agrees(reported(results), heat, 0.5)


def test_loops_start_at_the_rate_of_their_level():
    job = job_of("trap")
    system = system_with(job, 64)
    rates = UNEVEN
    domains = domains_of(system)
    for domain in domains.values():
        domain.steer(rates, None)
    counts = total_sums(system, sweep_lane(domains, 50))["levels"].sum(axis=(0, 1))
    used = counts[:, SITES] > 0
    assert len(set(np.array(rates)[used])) == 2
    found = counts[used, LOOPS] / (counts[used, SITES] * job.run.beta)
    assert found == pytest.approx(np.array(rates)[used], rel=0.1)


@pytest.mark.slow
def test_uneven_rates_of_loops_are_exact():
    assert_exact(job_of("trap"), system_with(job_of("trap"), 64), loops=UNEVEN)


def test_zero_winding_is_the_limit_of_a_sum_over_windings(monkeypatch):
    """One particle on a ring comes back to its site with the weight I_0(2 beta t), if it may not wind."""
    from scipy.special import iv

    job = make_job("chain", [3], V=0.0, mu=-40.0, eta=0.0, winding="zero")
    found = pmwa_dask.exact(job)
    assert found["density"].mean * math.exp(80) == pytest.approx(iv(0, 4.0), rel=1e-8)
    assert found["kinks"].mean / (3 * found["density"].mean) == pytest.approx(4 * iv(1, 4.0) / iv(0, 4.0), rel=1e-8)
    cold = job_of("ring", beta=6.0)
    before = reported(pmwa_dask.exact(cold))
    monkeypatch.setattr(twists, "MORE_TWISTS", 10)
    for name, (mean, _) in reported(pmwa_dask.exact(cold)).items():
        assert mean == pytest.approx(before[name][0], abs=1e-9)


def test_responses_at_zero_winding_are_derivatives():
    job, step = job_of("ring"), 1e-4

    def slope(key, value, name):
        low, high = (pmwa_dask.exact(job.replace({key: value + side}))[name].mean for side in (-step, step))
        return (high - low) / (2 * step)

    found = pmwa_dask.exact(job)
    assert found["compressibility"].mean == pytest.approx(slope("model.mu", 0.5, "density"), rel=1e-6)
    assert found["specific_heat"].mean == pytest.approx(-4 * slope("run.beta", 2.0, "energy"), rel=1e-6)


AUTO = {"size": [512, 512], "beta": 8.0, "eta": 0.0, "domains": "auto", "tiles": "auto", "replicas": "auto"}


@pytest.mark.parametrize(
    ("keys", "divided"),
    [
        ({}, [False, False]),
        ({"winding": "zero"}, [True, True]),
        ({"boundary": "open"}, [True, True]),
        ({"boundary": ["periodic", "open"]}, [False, True]),
        ({"boundary": "open", "size": [64, 64]}, [False, False]),
        ({"boundary": "open", "measure": {"arrays": ["momentum_distribution"]}}, [False, False]),
        ({"boundary": "open", "target_error": {"order_susceptibility": 1.0}}, [False, False]),
    ],
)
def test_auto_divides_the_axes_that_it_may(keys, divided):
    plan = make_plan(make_job(**AUTO | keys), 2)
    assert [count > 1 for count in plan.grid] == [*divided, False]
    assert (plan.domains, plan.replicas) == ((2, 1) if any(divided) else (1, 2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"domains": [2, 1, 1]}, 'run.winding = "zero".*scan a few small eta'),
        ({"size": [10240, 10240]}, 'run.winding = "zero".*scan a few small eta'),
        ({"winding": "zero", "tiles": [2, 2, 2]}, "walls in time"),
        ({"winding": "zero", "size": [8, 2]}, "3 cells or more"),
        ({"winding": "zero", "measure": {"arrays": ["green_function"]}}, "measure.arrays.*walls cut short"),
    ],
)
def test_what_walls_cannot_do_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        make_plan(make_job(**AUTO | keys), 2)


def test_a_run_resumes_exactly_and_starts_only_from_worldlines_that_do_not_wind(tmp_path):
    job = make_job(eta=0.0, winding="zero", domains=[2, 1, 1], disorder=2.0, disorder_seed=1, thermalization=23)
    stopped = job.replace({"run.sweeps": 7})
    run_here(stopped, tmp_path / "zero")
    assert_same_series(run_here(job, tmp_path / "zero"), run_here(job))
    run_here(job.replace({"run.start_from": tmp_path / "zero", "lattice.size": [16, 6]}))
    run_here(make_job(eta=0.0), tmp_path / "any")
    with pytest.raises(InputError, match="may wind round"):
        run_here(job.replace({"run.start_from": tmp_path / "any"}))
    with pytest.raises(InputError, match=r"run\.winding is any there and zero here"):
        run_here(make_job(eta=0.0, winding="zero"), tmp_path / "any")
