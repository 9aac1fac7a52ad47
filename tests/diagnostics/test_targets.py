"""When a run has met its target errors, and what it says then."""

import json

import pytest

import pmwa_dask
from pmwa_dask._diagnostic import Diagnostic, raising
from pmwa_dask._diagnostics.checks.values import is_bounded_by_target
from pmwa_dask._diagnostics.targets import stopped_at_target
from tests.support import DATA, invoke, make_job, run_here, slow_cases

LOBE = DATA / "cases" / "defaults" / "stiffness_target_in_a_lobe.toml"


def test_a_bound_below_the_target_ends_a_run_in_a_mott_lobe(tmp_path):
    ran = invoke("run", LOBE, "-o", tmp_path / "out", "--workers", 0, "--set", "run.sweeps=20000")
    printed = json.loads(invoke("report", tmp_path / "out", "--json").stdout)
    (point,) = printed["points"]
    found = point["observables"]["stiffness"]
    assert (point["sweeps"] < 2000, found["mean"], found["converged"]) == (True, 0, True)
    (bound,) = (line.split()[1] for line in ran.stdout.splitlines() if line.startswith("stiffness"))
    assert 0 < 2 * found["error"] <= float(bound.removeprefix("<")) <= 1e-3
    assert "until the target errors were met" in ran.stdout
    assert not [warning for warning in printed["warnings"] if "stiffness" in warning]


@slow_cases("2", "3")
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_bound_from_a_few_windings_holds_the_exact_stiffness(seed):
    """About one sweep in 800 has a winding."""
    keys = {"V": 0.0, "mu": 0.0, "beta": 0.9, "eta": 0.0, "sweeps": 20000, "thermalization": 100, "seed": seed}
    job = make_job("chain", [8], **keys, target_error={"stiffness": 0.5})
    results, exact = run_here(job), pmwa_dask.exact(job)["stiffness"].mean
    found = results["stiffness"]
    assert (found.converged, results.points[0].sweeps < 2000) == (True, True)
    assert 0 < exact < found.mean + 2 * found.error <= 0.5


def test_only_a_value_that_cannot_be_negative_is_bounded_and_only_below_its_target():
    names = "stiffness", "energy", "binder_ratio", "order_susceptibility"
    job = make_job(eta=0.0, target_error=dict.fromkeys(names, 0.1))
    assert [is_bounded_by_target(job._simulation, name, 0.0, 0.01) for name in (*names, "kinks")] == [
        True,
        *[False] * 4,
    ]
    assert not is_bounded_by_target(job._simulation, "stiffness", 0.09, 0.01)


def test_only_advice_to_sweep_more_recalls_that_the_target_stopped_the_run():
    results = run_here(make_job("chain", [6], eta=0.8, sweeps=20000, thermalization=100, target_error=0.1))
    (record,) = results._records

    def recalls(key):
        return bool(list(stopped_at_target(record, [Diagnostic("rare", changes=(raising(key),))])))

    assert (recalls("run.sweeps"), recalls("run.eta")) == (True, False)
    record.note(reached={})
    assert not recalls("run.sweeps")
