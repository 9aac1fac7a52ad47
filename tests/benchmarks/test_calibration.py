"""The campaign in benchmarks/calibration.py, and a cut of it."""

import math
from collections import Counter

import pytest

from benchmarks import calibration
from benchmarks.calibration import Tally, Value, campaign
from benchmarks.frozen_jobs import FROZEN
from benchmarks.random_jobs import VARIANTS, random_job

SEED = 11


def assert_calibrated(values, least_share):
    """Over sets of 70 jobs, chi2 is 0.93 with a standard deviation of 0.09, and a share has one of 0.04."""
    tally = Tally.of(values)
    print(tally)
    assert tally.over_5 == 0
    assert 0.7 < tally.measured_chi2 < 1.2
    assert tally.bounds < 0.35 * tally.converged
    assert tally.share > least_share


def is_quick(job):
    return job.run.update == "strings" and not job._layout.has_walls


@pytest.mark.other_starts
def test_most_values_of_random_jobs_are_converged_and_those_are_right():
    """Jobs with walls or without closed loops take five times as long, so only the first few are run."""
    values = campaign(SEED, [number for number in range(85) if number < 10 or is_quick(random_job(SEED, number))])
    assert_calibrated(values, least_share=0.72)
    assert Tally.of([value for value in values if value.is_usual]).share > 0.85


@pytest.mark.slow
@pytest.mark.other_starts
@pytest.mark.parametrize("only", [*VARIANTS, "terms"])
def test_so_are_those_of_every_kind(only):
    assert_calibrated(campaign(SEED, range(100, 170), only=only), least_share=0.5 if only == "walls" else 0.65)


@pytest.mark.slow
@pytest.mark.other_starts
@pytest.mark.parametrize("only", FROZEN)
def test_converged_values_of_jobs_that_may_freeze_are_right(only):
    tally = Tally.of(campaign(SEED, range(40), only=only))
    assert tally.over_5 == 0
    assert tally.share > 0.15


def value(deviation, converged=True, is_bound=False):
    return Value(0, "energy", converged, deviation, is_bound, 1.0, "strings", False, 2000)


def test_the_tally_counts_only_what_is_converged_and_bounds_apart():
    values = [value(1.0), value(-6.0), value(9.0, is_bound=True), value(math.nan), value(50.0, converged=False)]
    assert Tally.of(values) == (5, 4, pytest.approx(118 / 3), 37 / 2, 1, 2, 9.0)


@pytest.mark.parametrize(
    ("values", "is_honest"),
    [
        ([value(1.0), value(0.0, is_bound=True)], True),
        ([value(0.9)], False),
        ([value(1.1)], False),
        ([value(1.0), value(2.0, is_bound=True)], False),
        ([*[value(1.0)] * 1000, value(5.1, is_bound=True)], False),
        ([value(1.0, converged=False)], False),
    ],
)
def test_the_gate_refuses_errors_that_are_too_wide_or_too_narrow(values, is_honest):
    assert Tally.of(values).is_honest == is_honest


def test_the_script_shows_what_a_rule_is_worth(capsys):
    calibration.main(["--seed", str(SEED), "--jobs", "3", "--processes", "1", "--switch-off", "kinks", "slow"])
    rows = {line[:26].strip(): line[26:].split() for line in capsys.readouterr().out.splitlines()}
    assert int(rows["all"][0]) >= int(rows["without kinks"][0]) == int(rows["without slow"][0]) > 20


def test_a_job_that_fails_is_named_in_an_error_that_any_process_can_receive(monkeypatch):
    class Unpicklable(Exception):
        pass

    def fail(*_):
        raise Unpicklable("no such job")

    monkeypatch.setattr(calibration, "random_job", fail)
    with pytest.raises(RuntimeError, match=r"(?s)job 7 failed.*no such job"):
        campaign(SEED, [7])


def test_the_jobs_cover_every_model_update_and_wall():
    seen = Counter()
    for job in (random_job(SEED, number) for number in range(400)):
        model, run, parallel = job.model, job.run, job.parallel
        hopping, coupling = (model.Jxy, model.Jz) if model.kind == "xxz" else (model.t, model.V)
        seen.update((model.kind, name, (x > 0) - (x < 0)) for name, x in (("hopping", hopping), ("coupling", coupling)))
        for name, grid in ("domains", parallel.domains), ("tiles", parallel.tiles):
            seen.update((name, axis) for axis, counts in (("space", grid[:-1]), ("time", grid[-1:])) if max(counts) > 1)
        seen.update(key for key in ("trap", "disorder", "potential") if getattr(model, key) is not None)
        seen.update([run.update, ("source", run.eta > 0), ("target", bool(run.target_error))])
        seen.update([("short", run.sweeps == 200), ("beta", (run.beta > 0.01) + (run.beta > 20))])
    assert len(seen) == 12 + 4 + 3 + 3 + 2 + 2 + 2 + 3
    assert min(seen.values()) >= 4
