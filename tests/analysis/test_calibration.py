"""A cut of the campaign in benchmarks/calibration.py."""

import math
from collections import Counter

import pytest

from benchmarks.calibration import Tally, Value, campaign, values_of
from benchmarks.frozen_jobs import FROZEN
from benchmarks.random_jobs import VARIANTS, random_job
from tests.exactness import assert_right_or_flagged
from tests.support import make_job, run_here, slow_cases

pytestmark = pytest.mark.other_starts

SEED = 11


@slow_cases(
    "0-clusters",
    "0-walls",
    "40-walls",
    "40-",
    "40-clusters",
    "0-legs",
    "40-legs",
    *(f"{first}-{only}" for first in (0, 40) for only in ("filling", "dynamics", "materials")),
)
@pytest.mark.parametrize("only", VARIANTS)
@pytest.mark.parametrize("first", [0, 40])
def test_converged_values_of_random_jobs_are_right(first, only):
    """The values of a job are correlated, so the bounds on chi^2 are 3 standard deviations for two in each job."""
    values = campaign(SEED, range(first, first + 40), only=only)
    every, usual = Tally.of(values), Tally.of([value for value in values if value.is_usual])
    print(every, usual)
    assert every.over_5 == 0
    assert every.chi2 == pytest.approx(1, abs=3 * math.sqrt(2 / 80))
    assert (every if only == "walls" else usual).share > (0.5 if only == "walls" else 0.7)


@pytest.mark.slow
@pytest.mark.parametrize("only", FROZEN)
def test_converged_values_of_jobs_that_may_freeze_are_right(only):
    tally = Tally.of(campaign(SEED, range(40), only=only))
    assert tally.over_5 == 0
    assert tally.share > 0.15


@slow_cases("no hole fits between walls", "few magnons in one of two mirror images")
@pytest.mark.parametrize(
    "job",
    [
        pytest.param((731905, 1966), id="no worm in the run"),
        pytest.param((731905, 49), id="a state never reached"),
        pytest.param((731905, 287), id="a state reached too rarely"),
        pytest.param((5, 1380), id="no lasting pair of kinks"),
        pytest.param((11, 6, "walls"), id="no magnon fits between walls"),
        pytest.param((11, 161, "walls"), id="few magnons in one of two mirror images"),
        pytest.param((11, 36, "walls"), id="no hole fits between walls"),
        pytest.param((271828, 80, "materials"), id="no state between two mirror images"),
        pytest.param((602214, 158, "materials"), id="a frozen state shows every digit of a tail"),
    ],
)
def test_values_that_rare_events_would_move_are_right_or_flagged(job):
    assert not [value for value in values_of(*job) if value.converged and abs(value.deviation) > 4]


def test_a_value_that_the_controls_leave_constant_still_has_an_error():
    """Nearly free spins: the worms are half the cuts, whose mean is known, in every sweep of this short run."""
    job = make_job(
        size=[2, 2], t=0.013, V=0.0, mu=0.0, beta=3.4, eta=2.0, update="clusters", sweeps=100, thermalization=300
    )
    results = run_here(job)
    assert results["order_parameter"].mean == pytest.approx(1.0, abs=1e-12)
    assert "order_parameter" in assert_right_or_flagged(results)


def test_the_tally_counts_only_what_is_converged():
    deviations = {1.0: True, -6.0: True, 9.0: True, math.nan: True, 50.0: False}
    values = [Value(0, "energy", flag, size, 1.0, "strings", False, 2000) for size, flag in deviations.items()]
    assert Tally.of(values) == (5, 4, pytest.approx(118 / 3), 2, 1, 9.0)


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
