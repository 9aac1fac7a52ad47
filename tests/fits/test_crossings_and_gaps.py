"""Critical points and gaps. benchmarks/coverage.py has the same cases with more draws."""

import math

import numpy as np
import pytest

import pmwa_dask
from benchmarks.coverage import ISING, LIMITS, RUNS, SYNTHETIC, synthetic_crossing, synthetic_gap, synthetic_power_law
from pmwa_dask._figures import figures
from pmwa_dask._plot.critical import crossings
from tests.support import invoke, make_job, run_here, slow_cases


@slow_cases("source, one correction", "source, three eta")
@slow_cases("gap, a continuum", "gap, a near second level", "gap, levels too close to tell apart")
@pytest.mark.parametrize("case", [case for case in SYNTHETIC if case not in LIMITS])
def test_errors_cover_the_truth_of_synthetic_data(case):
    every = np.concatenate([SYNTHETIC[case](seed) for seed in range(16)])
    given = every[np.isfinite(every)]
    assert len(given) >= 12
    assert np.mean(given**2) < 1 + 3 * math.sqrt(2 / 16)


def test_the_errors_alone_are_right_where_the_form_is():
    gaps = [synthetic_gap({0.5: 1.0}, 1e-3, seed) for seed in range(30)]
    assert np.mean([((fit.value - 0.5) / fit.error) ** 2 for fit in gaps]) == pytest.approx(
        1, abs=3 * math.sqrt(2 / 30)
    )
    crossed = [synthetic_power_law(0.8, 5e-3, seed) for seed in range(30)]
    assert np.mean([((fit.value - 2) / fit.error) ** 2 for fit in crossed]) == pytest.approx(
        1, abs=3 * math.sqrt(2 / 30)
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", RUNS)
def test_errors_cover_the_truth_over_seeds(case):
    every = np.concatenate([RUNS[case](seed) for seed in range(8)])
    given = every[np.isfinite(every)]
    assert len(given) >= 0.7 * len(every) > 0
    assert 0.05 < np.mean(given**2) < 1 + 3 * math.sqrt(2 / 8)


@pytest.mark.parametrize(
    ("curve", "note"),
    [(lambda x, L: 3 - 1 / L + 0.1 * x, "do not cross"), (lambda x, L: 3 - 20 * (x - 2) / L**2, "do not steepen")],
)
def test_curves_without_a_transition_are_rejected(curve, note):
    (fit,) = synthetic_crossing("binder_ratio", curve, np.linspace(1, 3, 7), 1e-3, 0)
    assert (fit.form, note in fit.note) == (None, True)


def test_both_ends_of_a_phase_are_found():
    def curve(x, L):
        return 2 + math.tanh(0.1 * L * (x - 1.5) * (x - 2.5))

    fits = synthetic_crossing("binder_ratio", curve, np.linspace(1.03, 3, 21), 2e-3, 0)
    assert [fit.value for fit in fits] == pytest.approx([1.5, 2.5], abs=0.01)


@pytest.mark.parametrize(
    ("levels", "error", "note"),
    [({0.05: 1.0}, 1e-4, "raise run.beta"), ({0.0: 0.1, 1.0: 1.0}, 1e-4, "ordered"), ({3.0: 1.0}, 0.02, "noise")],
)
def test_a_decay_without_a_gap_is_rejected(levels, error, note):
    fit = synthetic_gap(levels, error, 0)
    assert (fit.form, note in fit.note) == (None, True)


def test_a_scan_finds_onsagers_temperature_and_draws_it(tmp_path):
    model, temperature = {"kind": "xxz", "Jxy": 0, "Jz": 1}, {"from": 0.52, "to": 0.62, "count": 5}
    job = make_job(size=[[4, 4], [8, 8], [12, 12]], model=model, eta=0.0, sweeps=2000, update="auto")
    results = run_here(job.replace({"run.temperature": temperature, "run.thermalization": 100}), tmp_path / "out")
    fit = next(fit for fit in results.to_dict()["fits"] if fit["observable"] == "binder_ratio")
    assert (fit["limit"], fit["key"]) == ("crossing", "temperature")
    assert abs(fit["value"] - ISING) < 3 * math.hypot(fit["error"], fit["spread"]) < 0.05
    assert fit["nu"] == pytest.approx(1, abs=4 * fit["nu_error"])
    assert {fit.limit for fit in results.fits} == {"crossing"}
    assert "crossings in temperature" in str(results)
    assert "nu_error" in invoke("report", tmp_path / "out", "--table", "fits").stdout
    drawn = dict(crossings(results.fits, ""))["crossing-binder_ratio"]
    assert [len(axes.containers) for axes in drawn.axes] == [3, 3, 2]


@slow_cases("0.8")
@pytest.mark.parametrize("mu", [0.8, 1.5])
def test_the_gaps_of_particles_and_holes_are_those_of_the_spectrum(mu, tmp_path):
    measure = {"arrays": ["dynamic_green_function"], "momenta": [[0.0], [0.25]], "slices": 64}
    keys = {"t": 0.1, "V": 0.0, "U": 2.6, "mu": mu, "nmax": 3, "beta": 24.0, "eta": 0.0}
    job = make_job("chain", [4], sweeps=4000, thermalization=200, measure=measure, **keys)
    results, exact = run_here(job, tmp_path / "out"), pmwa_dask.exact(job)
    assert [fit.at["branch"] for fit in results.fits] == ["particle", "hole"] * 2
    for fit, truth in zip(results.fits, exact.fits, strict=True):
        # These levels lie far apart, so the error alone must cover. The spread is what a fit cannot resolve: a tenth.
        assert abs(fit.value - truth.value) < 4 * fit.error < 0.05 * truth.value
        assert fit.spread < 0.1 * truth.value
    assert results.to_dict()["fits"][0]["limit"] == "gap"
    assert "hole" in invoke("report", tmp_path / "out", "--table", "fits").stdout
    drawn = dict(figures(results, tmp_path / "out", None))
    assert {"dynamic_green_function-particle", "dynamic_green_function-hole"} <= set(drawn)
    drawn["dynamic_green_function-hole"].draw_without_rendering()


def test_the_exact_gap_of_free_fermions_is_that_of_their_band():
    """On a ring, an odd number of hard-core bosons are fermions with the energies -2 cos(k)."""
    job = make_job("chain", [6], V=0.0, mu=0.0, eta=0.0, measure={"momenta": [[1 / 6], [0.5]]})
    assert [fit.value for fit in pmwa_dask.exact(job).fits] == pytest.approx([2.0, 2.0])
