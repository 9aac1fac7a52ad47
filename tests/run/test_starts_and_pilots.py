"""Where a chain starts, and the pilots that check it against other starts."""

import re
import shutil

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import open_results
from pmwa_dask._domains.start import start_of
from pmwa_dask._run import other_starts
from tests.exactness import assert_right_or_flagged
from tests.support import DATA, assert_same_series, make_job, run_here, slow_cases, stored_point

pytestmark = pytest.mark.other_starts


def mean_states(job):
    chances = start_of(job._ensemble, "auto")(job._hamiltonian.lattice.cells())
    return (chances @ np.arange(chances.shape[-1])).reshape(job.lattice.size)


def test_the_default_start_is_the_best_product_state():
    cold = {"beta": 8.0, "eta": 0.01, "t": 0.2}
    solid = mean_states(make_job(size=[32, 32], V=3.0, mu=6.0, **cold))
    assert abs(np.mean(solid * (-1) ** np.add.outer(range(32), range(32)))) == pytest.approx(0.5, abs=0.01)
    thirds = mean_states(make_job("triangular", [24, 24], V=4.0, mu=6.0, **cold))
    assert np.mean(thirds > 0.9) == np.mean(thirds < 0.1) / 2 == pytest.approx(1 / 3)
    assert mean_states(make_job(size=[32, 32], V=0.0, nmax=4, U=20.0, mu=30.0, **cold)) == pytest.approx(2, abs=0.01)
    for mu, filling in (-10.05, 0), (-9.95, 1):
        assert mean_states(make_job(size=[32, 32], V=-5.0, mu=mu, **cold)) == pytest.approx(filling, abs=0.01)


def test_the_default_start_follows_a_trap():
    keys = {"V": 0.0, "nmax": 3, "U": 30.0, "mu": 45.0, "trap": 0.2, "beta": 4.0, "t": 0.1}
    states = mean_states(make_job(size=[41, 41], boundary="open", **keys))
    assert states[20, [20, 32, 40]].round().tolist() == [2, 1, 0]


# A wall rules out the swap of particles and holes, so nothing passes between the phases.
TWO_PHASES = {"size": [4, 2], "V": -5.0, "eta": 1.0, "tiles": [2, 1, 1], "sweeps": 2000, "thermalization": 200}


@pytest.mark.parametrize(
    ("mu", "initial", "disorder"),
    [(-9.9, "empty", None), (-9.9, "full", None), (-9.9, "auto", 0.001), (-9.0, "empty", 0.001)],
)
def test_a_chain_held_in_one_of_two_phases_is_not_converged(mu, initial, disorder):
    results = run_here(make_job(**TWO_PHASES, mu=mu, initial=initial, disorder=disorder, disorder_seed=disorder and 1))
    assert not assert_right_or_flagged(results)
    assert "no update has passed between these states" in results.warnings[0]
    assert results.warnings[0].count("density 0.") == 2


@slow_cases("-14.0")
@pytest.mark.parametrize("mu", [-8.0, -14.0])
def test_a_phase_without_weight_raises_no_alarm(mu):
    job = make_job(**TWO_PHASES | {"sweeps": 8000}, mu=mu)  # enough to outlast a rare visit to the other phase
    assert {"energy", "density"} <= assert_right_or_flagged(run_here(job))


@pytest.mark.parametrize(("mu", "initial"), [(-9.9, "empty"), (-10.0, "full")])
def test_an_undivided_chain_passes_between_the_phases(mu, initial):
    job = make_job(size=[3, 3], V=-5.0, mu=mu, eta=1.0, sweeps=4000, initial=initial)
    assert {"energy", "density"} <= assert_right_or_flagged(run_here(job))


def test_a_rare_state_that_holds_a_chain_for_a_while_is_allowed_for():
    """The empty ring has 1% of the weight and half of the compressibility. A chain stays there for about 30 sweeps."""
    ring = {"t": 1.39, "V": -2.2, "mu": -3.72, "U": 2.17, "nmax": 2, "beta": 4.6, "eta": 0.0}
    runs = [run_here(make_job("chain", [4], **ring, sweeps=1000, thermalization=100, seed=seed)) for seed in range(8)]
    missed = [results for results in runs if results.series()["density"].min() > 0]
    assert len(missed) >= 3
    for results in missed:
        assert "compressibility" not in assert_right_or_flagged(results)
        assert re.search("a chain (from|that is cooled)", results.warnings[0])


@pytest.mark.parametrize(("field", "doubted"), [(0.01, True), (2.0, False), (-2.0, True)])
def test_a_solid_is_converged_only_if_its_other_state_has_no_weight(field, doubted):
    potential = field * (-1.0) ** np.add.outer(range(4), range(2))
    solid = {"t": 0.3, "V": 6.0, "mu": 12.0, "beta": 4.0, "initial": "checkerboard", "potential": potential}
    converged = assert_right_or_flagged(run_here(make_job(**TWO_PHASES | solid)))
    assert ("energy" not in converged) == doubted


LARGE = {"size": [32, 32], "tiles": [2, 2, 1], "beta": 4.0, "eta": 0.3, "sweeps": 400, "thermalization": 100}
FERROMAGNET = {"kind": "xxz", "Jxy": 0.0, "Jz": -4.0, "h": 0.02}


@slow_cases("auto-True")
@pytest.mark.parametrize(("initial", "sound"), [("auto", True), ("empty", False)])
def test_a_large_lattice_is_judged_by_a_smaller_copy(initial, sound):
    results = run_here(make_job(**LARGE | {"eta": 1.0}, model=FERROMAGNET, initial=initial))
    assert np.prod(results._records[0].status.pilots["size"]) < 32 * 32
    assert (results["magnetization"].mean > 0) == results["magnetization"].converged == sound


def test_pilots_leave_the_chain_alone_and_find_the_same_after_a_restart(tmp_path, monkeypatch):
    job = make_job(**TWO_PHASES | {"sweeps": 500}, mu=-9.9)
    whole = run_here(job)
    run_here(job.replace({"run.sweeps": 150}), tmp_path)
    assert stored_point(tmp_path).status.pilots["sweeps"] == 100
    assert_same_series(run_here(job, tmp_path), whole)
    monkeypatch.delattr(other_starts, "_check")
    assert open_results(tmp_path).warnings == whole.warnings != []


def test_a_job_file_that_names_no_start_continues_its_old_store(tmp_path):
    store = shutil.copytree(DATA / "format-3.zarr", tmp_path / "out")
    sections, before = stored_point(store).job.to_dict(), open_results(store).series()["energy"].values
    assert sections["run"].pop("initial") == "empty"
    sections["run"] |= {"eta": [0.0, 1.0], "seed": 1, "sweeps": 1000}
    results = run_here(pmwa_dask.Job(sections), store)
    np.testing.assert_array_equal(results.series()["energy"][..., :6], before)
    assert [point.parameters["run"]["initial"] for point in results.points] == ["empty"] * 2
    assert all(point.observables["energy"].converged for point in results.points)
