"""Jobs that tempt a chain into a wrong value. Each file in data/cases/sampling gives the right ones at its top."""

import json
import math

import numpy as np
import pytest

import pmwa_dask
from benchmarks import calibration
from benchmarks.calibration import Tally, values_of
from benchmarks.elimination import classical_means
from pmwa_dask import Job
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._store.record import Record, Status
from tests.exactness import assert_agrees, assert_right_or_flagged, reported
from tests.support import DATA, make_job, run_here, slow_cases

pytestmark = pytest.mark.other_starts

WHOLE = {"parallel.replicas": 1}


def case(name, **changes):
    return Job(DATA / "cases" / "sampling" / f"{name}.toml").replace(WHOLE | changes)


def test_the_atomic_limit_settles_and_its_constant_energy_is_converged():
    results = run_here(case("atomic_limit_never_settles"))
    assert results.points[0].parameters["run"]["thermalization"] < 1000
    assert (results["energy"].mean, results["energy"].converged) == (pytest.approx(-1, abs=1e-12), True)
    assert results["energy"].error < 1e-12
    assert {"density", "compressibility"} <= assert_right_or_flagged(results)
    assert_agrees(reported(results), {"density": 1.5, "compressibility": 25})


@pytest.mark.slow
def test_a_dilute_gas_is_flagged_with_walls_in_time_and_right_without():
    job = case("dilute_gas_with_time_walls")
    cut, whole = run_here(job), run_here(job.replace({"parallel.domains": [1, 1], "run.sweeps": 4000}))
    assert not any(value.converged for value in cut.points[0].observables.values())
    assert "walls in time hold particles back" in "".join(cut.warnings)
    assert whole["density"].converged
    assert_agrees(
        {"density": (whole["density"].mean, math.hypot(whole["density"].error, 1e-5))}, {"density": 0.00101}, 0.03
    )


@slow_cases("ising_ring_order_susceptibility-exact3")
@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("easy_axis_spin2", {"energy": -4.179432, "magnetization": 0.154385}),
        ("ferromagnet_with_disorder", {"energy": -2.07, "magnetization": 0.496}),
        ("ising_chain_cold", {"energy": -0.2488349}),
        ("ising_ring_order_susceptibility", {"order_susceptibility": 1.664211}),
    ],
)
def test_a_chain_that_barriers_could_hold_is_converged_and_right(name, exact):
    job = case(name)
    assert {name: pmwa_dask.exact(job)[name].mean for name in exact} == pytest.approx(exact, abs=0.003)
    assert set(exact) <= assert_right_or_flagged(run_here(job))


@pytest.mark.parametrize(
    ("name", "flagged", "reason"),
    [
        ("hot_specific_heat", "specific_heat", "too few rare events"),
        ("triangular_half_filling", "density", "loops were undone"),
    ],
)
def test_what_a_chain_cannot_sample_is_flagged(name, flagged, reason):
    results = run_here(case(name))
    assert flagged not in assert_right_or_flagged(results)
    assert reason in "".join(results.warnings)


def test_a_value_that_the_controls_leave_constant_still_has_an_error():
    """Nearly free spins: the worms are half the cuts, whose mean is known, in every sweep of many short runs."""
    job = make_job(
        size=[2, 2], t=0.013, V=0.0, mu=0.0, beta=3.4, eta=2.0, update="clusters", sweeps=100, thermalization=300
    )
    runs = (run_here(job.replace({"run.seed": seed})) for seed in range(20))
    results = next(each for each in runs if abs(each["order_parameter"].mean - 1) < 1e-12)
    assert "order_parameter" in assert_right_or_flagged(results)


@pytest.mark.parametrize(
    ("job", "rule"),
    [
        pytest.param((731905, 1966, ""), "worms", id="no worm in the run"),
        pytest.param((5, 1380, ""), "lasting kinks", id="no lasting pair of kinks"),
        pytest.param((731905, 49, ""), "lasting kinks", id="a sixth of the usual kinks"),
        pytest.param((11, 36, "walls"), "thermal particles", id="no hole fits between walls"),
        pytest.param((602214, 158, "materials"), "few events", id="a frozen state shows every digit of a coupling"),
        pytest.param((460817, 312, "glasses"), "biased paths", id="no head turns a spin whose bonds cancel"),
        pytest.param((299792, 95, "materials"), "worms", id="other noise hides that a fifth of the usual worms came"),
    ],
)
def test_a_rule_keeps_a_wrong_value_of_a_random_job_from_being_converged(job, rule):
    """Few runs of these jobs are so unlucky, so their series are kept, and no change of an update can lose them."""
    planned = make_plan(calibration.random_job(*job), 0).job
    with np.load(DATA / "chains" / f"{job[0]}-{job[1]}.npz") as kept:
        series = dict(kept)
    record = Record(planned, Status(**json.loads(str(series.pop("status")))), series)
    diagonalised = None if planned._hamiltonian.lattice.sites > 13 else pmwa_dask.exact(planned)
    exact = {name: diagonalised[name].mean for name in diagonalised} if diagonalised else classical_means(planned)
    with_rule, without = calibration.judged(record, exact), calibration.judged_without(rule, record, exact)
    assert not [value for value in with_rule if value.converged and abs(value.deviation) > 5]
    assert [value for value in without if value.converged and abs(value.deviation) > 5]


@pytest.mark.parametrize(
    ("job", "seeds"),
    [
        pytest.param((2, 75, "fields"), 30, id="a Binder ratio of 4 that should be 6.7"),
        pytest.param((11, 36, "walls"), 8, id="a hole that comes between walls only briefly", marks=pytest.mark.slow),
    ],
)
def test_no_seed_of_a_job_that_often_misses_a_rare_state_gives_a_wrong_value(job, seeds, monkeypatch):
    hard = calibration.random_job(*job)
    monkeypatch.setattr(calibration, "random_job", lambda seed, *more: hard.replace({"run.seed": seed}))
    tally = Tally.of([value for seed in range(seeds) for value in values_of(seed, 0)])
    assert (tally.over_5, tally.converged > seeds) == (0, True)


def assert_energy_is(converged, values):
    assert [value.converged for value in values if value.name == "energy"] == [converged]
    assert not [value for value in values if value.converged and abs(value.deviation) > 4]


def test_the_energy_of_a_random_job_that_reaches_a_state_too_rarely_is_flagged():
    assert_energy_is(False, values_of(731905, 287))


def test_walls_that_hold_a_small_ferromagnet_in_one_phase_leave_nothing_converged():
    keys = {"model": {"kind": "xxz", "Jxy": -1.0, "Jz": -3.0}, "beta": 8.0, "eta": 0.0, "sweeps": 300}
    job = make_job("chain", [8], "open", **keys, tiles=[2, 1], initial="full")
    held = run_here(job)
    assert any("walls held the chain in one of two phases" in warning for warning in held.warnings)
    assert not held["energy"].converged
    assert "susceptibility" in assert_right_or_flagged(run_here(job.replace({"run.update": "clusters"})))


@slow_cases("few magnons in one of two mirror images", "no state between two mirror images")
@pytest.mark.parametrize(
    "job",
    [
        pytest.param((11, 6, "walls"), id="no magnon fits between walls"),
        pytest.param((11, 161, "walls"), id="few magnons in one of two mirror images"),
        pytest.param((271828, 80, "materials"), id="no state between two mirror images"),
    ],
)
def test_a_state_that_walls_keep_from_heads_is_flagged_and_clusters_reach_it(job, monkeypatch):
    assert_energy_is(True, values_of(*job))
    with_heads = calibration.random_job(*job).replace({"run.update": "strings"})
    monkeypatch.setattr(calibration, "random_job", lambda *arguments: with_heads)
    assert_energy_is(False, values_of(*job))


@pytest.mark.parametrize(
    ("job", "converged", "rule"),
    [
        pytest.param((240913, 216), {"energy", "binder_ratio"}, "few events", id="tunnelling between two Neel states"),
        pytest.param(
            (240913, 120, "glasses"),
            {"energy", "magnetization"},
            "thermal particles",
            id="a cluster that flips for less than any one spin",
        ),
        pytest.param(
            (240913, 160, "glasses"), {"energy", "susceptibility"}, "", id="long paths in the rare state of a slow mode"
        ),
        pytest.param(
            (811907, 131, "transitions"), {"kinks"}, "", id="a brief ordered phase that makes most of the Binder ratio"
        ),
        pytest.param(
            (460817, 50, "dynamics"), {"energy"}, "kinks", id="a Green function that only a thermal magnon gives"
        ),
        pytest.param(
            (31, 123, "terms"), {"uniform_binder_ratio"}, "thermal particles", id="one more hole than the run has met"
        ),
        pytest.param((31, 387, "terms"), {"stiffness"}, "", id="a full lattice that holds a chain for a few sweeps"),
    ],
)
def test_a_rare_state_that_the_series_does_not_show_leaves_no_value_wrong(job, converged, rule):
    """Values that it does not move stay converged. Where one `rule` alone guards the others, they need it."""
    values = values_of(*job, switch_off=[rule] if rule else [])
    assert {value.without for value in values if value.converged and abs(value.deviation) > 4} == {rule} - {""}
    assert converged <= {value.name for value in values if value.converged and not value.without}


@pytest.mark.parametrize(("sweeps", "converged"), [(1000, set()), (8000, {"magnetization"})])
def test_short_excursions_towards_another_phase_are_flagged_until_there_are_many(sweeps, converged, monkeypatch):
    job = calibration.random_job(460817, 198, "transitions").replace({"run.sweeps": sweeps})
    monkeypatch.setattr(calibration, "random_job", lambda *arguments: job)
    found = {value.name: value.deviation for value in values_of(0, 0, "transitions") if value.converged}
    assert found.keys() == converged
    assert all(abs(deviation) < 4 for deviation in found.values())
