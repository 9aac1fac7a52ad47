"""Chains from other starts flag a run that is held in one state, unless the other states have no weight."""

import numpy as np
import pytest

from pmwa_dask import open_results
from pmwa_dask._run import other_starts
from pmwa_dask._run.extra_chains import ARRIVALS
from tests.exactness import assert_right_or_flagged
from tests.support import assert_same_series, make_job, run_here, slow_cases, stored_point

pytestmark = pytest.mark.other_starts

# A wall rules out the swap of particles and holes, so nothing passes between the phases.
TWO_PHASES = {"size": [4, 2], "V": -5, "beta": 4, "eta": 1, "tiles": [2, 1, 1], "sweeps": 400, "thermalization": 100}


def outcome(results):
    return results._records[0].status.pilots


def is_stuck(results):
    return any(finding["stuck"] for finding in outcome(results)["findings"])


@pytest.mark.parametrize(
    ("mu", "initial", "disorder"),
    [(-9.9, "empty", None), (-9.9, "full", None), (-9.9, "auto", 0.001), (-9.4, "empty", 0.001)],
)
def test_a_chain_held_in_one_of_two_phases_is_not_converged(mu, initial, disorder):
    results = run_here(make_job(**TWO_PHASES, mu=mu, initial=initial, disorder=disorder, disorder_seed=disorder and 1))
    assert not assert_right_or_flagged(results)
    assert "no update has passed between these states" in results.warnings[0]
    assert results.warnings[0].count("density 0.") == 2


def test_a_phase_without_weight_raises_no_alarm():
    results = run_here(make_job(**TWO_PHASES | {"beta": 8.0, "eta": 0.4, "sweeps": 1600}, mu=-9.0))
    assert outcome(results)["annealed"] >= ARRIVALS  # since a chain was trapped in it
    assert outcome(results)["findings"] == []
    assert_right_or_flagged(results)


@pytest.mark.parametrize(("mu", "initial"), [(-9.9, "empty"), (-10.0, "full")])
def test_an_undivided_chain_passes_between_the_phases(mu, initial):
    job = make_job(size=[3, 3], V=-5.0, mu=mu, eta=1.0, sweeps=2000, initial=initial)
    assert {"energy", "density"} <= assert_right_or_flagged(run_here(job))


def test_a_rare_state_that_holds_a_chain_for_a_while_is_allowed_for():
    """The empty ring has 1% of the weight and half of the compressibility. Three runs in four never visit it."""
    ring = {"t": 1.39, "V": -2.2, "mu": -3.72, "U": 2.17, "nmax": 2, "beta": 4.6, "eta": 0.0}
    runs = (run_here(make_job("chain", [4], **ring, sweeps=1000, thermalization=100, seed=seed)) for seed in range(20))
    missed = (results for results in runs if results.series()["density"].min() > 0)
    for _ in range(3):
        results = next(missed)
        assert "compressibility" not in assert_right_or_flagged(results)
        assert outcome(results)["findings"]


@pytest.mark.parametrize(("field", "flagged"), [(0.01, True), (2.0, False), (-2.0, True)])
def test_a_solid_is_converged_only_if_its_other_state_has_no_weight(field, flagged):
    potential = field * (-1.0) ** np.add.outer(range(4), range(2))
    solid = {"t": 0.3, "V": 8.0, "mu": 16.0, "beta": 6.0, "eta": 0.6, "initial": "checkerboard", "potential": potential}
    results = run_here(make_job(**TWO_PHASES | solid | {"sweeps": 400 if flagged else 4000}))
    assert results.series()["staggered_order"].max() < 0  # it stays as it began
    assert is_stuck(results) == flagged
    assert ("energy" not in assert_right_or_flagged(results)) == flagged


LARGE = {"size": [32, 32], "tiles": [2, 2, 1], "beta": 4.0, "eta": 1.0, "thermalization": 100}
FERROMAGNET = {"kind": "xxz", "Jxy": 0.0, "Jz": -4.0, "h": 0.02}


@slow_cases("auto-True")
@pytest.mark.parametrize(("initial", "sound"), [("auto", True), ("empty", False)])
def test_a_large_lattice_is_judged_by_a_smaller_copy(initial, sound):
    results = run_here(make_job(**LARGE, model=FERROMAGNET, initial=initial, sweeps=1400 if sound else 100))
    assert np.prod(outcome(results)["size"]) < 32 * 32
    assert is_stuck(results) != sound
    assert (results["magnetization"].mean > 0) == results["magnetization"].converged == sound


def test_the_check_leaves_the_chain_alone_and_finds_the_same_after_a_restart(tmp_path, monkeypatch):
    job = make_job(**TWO_PHASES | {"sweeps": 250}, mu=-9.9)
    whole = run_here(job)
    run_here(job.replace({"run.sweeps": 150}), tmp_path)
    assert stored_point(tmp_path).status.pilots["sweeps"] == 100
    assert_same_series(run_here(job, tmp_path), whole)
    assert stored_point(tmp_path).status.pilots == outcome(whole)
    monkeypatch.delattr(other_starts, "_check")
    assert open_results(tmp_path).warnings == whole.warnings != []
