"""A chain that is frozen in one of many states, or in a metastable phase, is never converged."""

import pytest

from benchmarks.calibration import values_of
from benchmarks.elimination import classical_means
from benchmarks.random_jobs import random_job
from pmwa_dask import Job
from pmwa_dask._run import extra_chains, other_starts
from tests.support import DATA, make_job, run_here, slow_cases

pytestmark = pytest.mark.other_starts

GLASS = DATA / "cases" / "sampling" / "cold_spin_glass.toml"


def converged(results):
    return {name for name in results if results[name].converged and results[name].mean}


def findings(results):
    return results._records[0].status.pilots["findings"]


def blume_capel(anisotropy, size, **run):
    """Spins 1 that form a checkerboard below D = 1.99, and are mostly 0 above. Neither phase has a magnetization."""
    model = {"kind": "xxz", "spin": 1, "Jxy": 0, "Jz": 1, "D": anisotropy}
    return make_job(size=size, model=model, **{"eta": 0, "sweeps": 200, "thermalization": 50} | run)


@slow_cases("2", "3", "4")
@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_a_cold_glass_in_a_local_minimum_is_not_converged(seed):
    job = Job(GLASS).replace({"run.seed": seed, "run.sweeps": 200, "parallel.replicas": 1})
    assert classical_means(job)["energy"] == pytest.approx(-0.75437, abs=1e-5)
    results = run_here(job)
    assert not converged(results)
    assert "cooled from a high temperature" in results.warnings[0]
    assert findings(results)[0]["theirs"]["energy"] == pytest.approx(-0.75437, abs=1e-3)


@slow_cases(*map(str, range(2, 14)))
@pytest.mark.parametrize("seed", [None, *range(1, 14)])
def test_a_glass_whose_ground_states_have_no_way_between_them_is_not_converged(seed):
    job = random_job(577215, 113, "glasses").replace({"run.beta": 10.0, "run.sweeps": 400})
    results = run_here(job.replace({"run.seed": seed or job.run.seed}))
    assert any(finding["stuck"] for finding in findings(results))
    assert not converged(results)


def test_a_random_field_with_traps_is_converged_and_right_once_annealing_confirms_its_state():
    job = random_job(2, 97, "fields")
    results = run_here(job)
    assert results._records[0].status.pilots["annealed"] >= extra_chains.ARRIVALS
    assert results["energy"].converged
    assert results["energy"].mean == pytest.approx(classical_means(job)["energy"], abs=4 * results["energy"].error)


@pytest.mark.parametrize(("most_seconds", "reason"), [(10.0, "ends at"), (0.1, "too large to be checked")])
def test_a_trap_in_one_part_of_a_listed_potential_is_not_converged(most_seconds, reason, monkeypatch):
    """Twenty spins would gain by turning together, far from the middle of the chain."""
    monkeypatch.setattr(other_starts, "MOST_SECONDS", most_seconds)
    model = {"kind": "xxz", "Jxy": 0, "Jz": -4, "potential": [3.0] * 10 + [-0.5] * 20 + [3.0] * 90}
    job = make_job("chain", [120], "open", model=model, beta=5, eta=0, sweeps=200, initial="empty")
    results = run_here(job)
    assert results["energy"].mean > classical_means(job)["energy"] + 0.03
    assert not converged(results)
    assert reason in results.warnings[0]


@slow_cases("size1")
@pytest.mark.parametrize("size", [[16, 16], [32, 32]])
def test_a_metastable_phase_of_equal_density_and_lower_energy_is_not_converged(size):
    """The other phase wins by its entropy."""
    assert classical_means(blume_capel(2.0, [18, 4], beta=2.2))["energy"] > 0.06
    results = run_here(blume_capel(2.0, size, beta=2.2, initial="checkerboard"))
    assert results["energy"].mean < 0.05
    assert not converged(results)


@slow_cases("2.3")
@pytest.mark.parametrize("anisotropy", [1.9, 2.3])
def test_the_stable_phase_is_converged_although_annealed_chains_keep_defects(anisotropy):
    results = run_here(blume_capel(anisotropy, [16, 16], beta=3, sweeps=400))
    assert results["energy"].converged
    assert (results["staggered_structure_factor"].mean > 200) == (anisotropy < 2)


@slow_cases("domains in a random field", "a trap that a smaller sample lacks", "rare tunnelling")
@pytest.mark.parametrize(
    "job",
    [
        pytest.param((1, 26, "fields"), id="domains in a random field"),
        pytest.param((1, 44, "fields"), id="the longest paths of heads are missed"),
        pytest.param((2, 75, "fields"), id="the states that make a fourth moment are missed"),
        pytest.param((577215, 31, "fields"), id="a trap that a smaller sample lacks"),
        pytest.param((577215, 157, "fields"), id="pairs of worms that last"),
        pytest.param((577215, 216, "glasses"), id="a wide funnel to a wrong state"),
        pytest.param((577215, 294, "glasses"), id="rare tunnelling"),
        pytest.param((577215, 251, "glasses"), id="a skewed variance of the worms"),
    ],
)
def test_jobs_that_tempt_a_wrong_value_are_right_or_flagged(job):
    assert not [value for value in values_of(*job) if value.converged and abs(value.deviation) > 4]
