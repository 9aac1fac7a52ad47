"""Each diagnostic, on a sound run whose record is then changed in one way."""

import copy
import functools

import numpy as np
import pytest
from scipy import stats

from pmwa_dask._diagnostics.binned import judge_bins
from pmwa_dask._diagnostics.verdict import Verdict
from pmwa_dask._store.record import Record
from tests.exactness import assert_right_or_flagged, zeros_of
from tests.statistics.series import correlated
from tests.support import make_job, run_here

SWEEPS = 4000


@functools.cache
def _sound(**keys):
    job = make_job("chain", [6], **{"V": 1.0, "mu": 0.5, "eta": 0.8, "sweeps": SWEEPS, "thermalization": 200} | keys)
    return run_here(job.replace({"measure.arrays": ["green_function"], "measure.slices": 1}))._records[0]


def sound(**keys) -> Record:
    return copy.deepcopy(_sound(**keys))


def flagged(record):
    """The names that are not converged, and the warnings."""
    verdict = Verdict(record)
    names = {name for name, value in verdict.estimates.items() if not value.converged}
    assert bool(names) == bool(verdict.diagnostics)
    return names, "\n".join(map(str, verdict.diagnostics))


def test_a_sound_run_has_no_diagnostic():
    assert flagged(sound()) == (set(), "")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"sweeps": 99}, "99 sweeps are too few"),
        ({"settled": False}, "had not settled"),
        ({"update": {"undone": 1}}, "undone"),
        ({"pilots": {}}, "not yet been checked"),
    ],
)
def test_a_diagnostic_of_the_chain_holds_for_every_value_and_array(change, reason):
    record = sound(eta=0) if "update" in change else sound()
    record.note(**change)
    names, text = flagged(record)
    assert names == set(Verdict(record).estimates) - set(zeros_of(record.job))
    assert reason in text
    assert judge_bins(record, Verdict(record)).converged == {"green_function": False}


def test_a_drift_is_flagged():
    record = sound()
    record.measured["vertices"][:] += 5 * np.exp(-np.arange(SWEEPS) / 200)
    names, text = flagged(record)
    assert names == {"vertices"}
    assert "run.thermalization = 4200" in text


def test_a_value_far_outside_its_range_is_flagged():
    record = sound()
    assert "specific_heat" not in flagged(record)[0]
    record.measured["action_variance"][:] -= 100
    names, text = flagged(record)
    assert names == {"specific_heat"}
    assert "the true value is at least 0" in text


def test_replicas_that_disagree_are_flagged():
    record = sound(replicas=2, sweeps=1500)
    assert flagged(record)[0] == set()
    for name in ("density", "stage_mean"):
        record.measured[name][1] += 0.1
    assert {"density", "energy"} <= flagged(record)[0]
    assert Verdict(record).estimates["density"].error > 0.01


def test_a_value_that_follows_a_slow_mode_is_flagged_with_it():
    record, slow = sound(), correlated(0, 60, SWEEPS)
    assert "vertices" not in flagged(record)[0]
    record.measured["kinks"][:] += 30 * slow
    record.measured["vertices"][:] += 0.12 * record.measured["vertices"].std() * slow
    names, text = flagged(record)
    assert 200 * Verdict(record).estimates["vertices"].tau < SWEEPS
    assert {"kinks", "vertices"} <= names
    assert "density" not in names
    assert "raise run.sweeps to" in text


def test_a_mode_that_the_run_has_hardly_seen_move_leaves_nothing_converged():
    record = sound()
    record.measured["kinks"][:] += 30 * correlated(0, 600, SWEEPS)
    assert "nothing is converged" in flagged(record)[1]


@pytest.mark.parametrize(("events", "enough"), [(0, False), (1, False), (100, True)])
def test_a_value_that_rests_on_a_few_events_is_flagged(events, enough):
    record = sound(eta=0)
    record.measured["stiffness"][:] = 0
    record.measured["stiffness"][0, np.random.default_rng(0).choice(SWEEPS, events, replace=False)] = 3.0
    assert ("stiffness" not in flagged(record)[0]) == enough


@pytest.mark.parametrize("events", [3, 6, 12])
def test_the_error_of_a_few_events_reaches_the_rate_that_would_give_so_few_once_in_100_000_runs(events):
    record = sound(eta=0)
    record.measured["stiffness"][:] = 0
    record.measured["stiffness"][0, :: SWEEPS // events + 1] = 3.0
    found = Verdict(record).estimates["stiffness"]
    assert found.converged
    assert stats.poisson.cdf(events, (found.mean + 5 * found.error) * SWEEPS / 3.0) < 1e-5


@pytest.mark.parametrize("update", ["strings", "wormless"])
def test_a_hot_run_that_meets_no_kink_or_worm_has_a_sharp_energy(update):
    job = make_job("chain", [4], V=1.0, mu=0.5, beta=0.002, eta=0.5, update=update, sweeps=1000, thermalization=100)
    results = run_here(job)
    assert results["kinks"].mean == results["worms"].mean == 0
    assert {"energy", "energy_with_source", "compressibility"} <= assert_right_or_flagged(results)
    assert results["energy"].error < 0.02  # one pair of kinks in the run would shift it by 0.25


@pytest.mark.parametrize(("beta", "known"), [(40.0, True), (4.0, False)])
def test_a_constant_has_no_error_only_if_nothing_could_change_it(beta, known):
    results = run_here(make_job("chain", [4], t=0.0, V=0.0, mu=3.0, eta=0, beta=beta, sweeps=500))
    assert np.ptp(results.series()["density"].values) < 1e-12
    assert "density" in assert_right_or_flagged(results)
    assert (results["density"].error == 0) == known


@pytest.mark.parametrize(("keys", "biased"), [({}, False), ({"t": 0.0}, True), ({"trap": -0.1}, True)])
def test_paths_from_an_earlier_format_are_flagged_where_a_weight_vanished(keys, biased):
    record = sound(eta=0, sweeps=1000, **keys) if keys else sound(eta=0)
    assert "order_susceptibility" not in flagged(record)[0]
    record.note(inherited=True)
    assert ("order_susceptibility" in flagged(record)[0]) == biased
    assert judge_bins(record, Verdict(record)).converged["green_function"] != biased


@pytest.mark.other_starts
@pytest.mark.parametrize("eta", [0.01, 0.05, 0.2])
def test_a_small_lattice_with_few_worms_is_converged(eta):
    job = make_job("chain", [6], V=1.0, mu=0.5, eta=eta, sweeps=2000, thermalization="auto")
    assert {"energy", "density", "compressibility"} <= assert_right_or_flagged(run_here(job))
