"""Limits, on made-up data whose answers are known and on real scans."""

import csv
import io
import json

import numpy as np
import pytest
from click.testing import CliRunner

import pmwa_dask
from benchmarks.coverage import LIMITS, SYNTHETIC
from pmwa_dask._cli.main import main
from pmwa_dask._fits.extrapolation import extrapolate
from pmwa_dask._fits.fitting import checked_ansatz
from pmwa_dask._fits.records import ETA, EXPONENT, GROUND_STATE, SIZE, Sample
from pmwa_dask._statistics.estimate import Estimate, compact
from tests.support import make_job, run_here, slow_cases

ETAS = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06)
COLD = make_job(beta=50.0)


def fits_of(truth, etas=ETAS, sizes=(128,), error=1e-4, seed=0, job=None, doubtful=(), **forms):
    """By limit, observable and size. `truth` gives the observables for an eta and an L."""
    noise = np.random.default_rng(seed)
    samples = [
        Sample(
            {"size": (L, L), "eta": eta},
            {
                name: Estimate(value + error * noise.normal(), error, 1.0, eta not in doubtful)
                for name, value in truth(eta, L).items()
            },
        )
        for L in sizes
        for eta in etas
    ]
    fits = extrapolate(job or COLD, samples, forms.get("eta_form"), forms.get("size_form"))
    return {(fit.limit, fit.observable): fit for fit in fits}  # the last of each kind is that at L = infinity


def gapped(eta, L):
    return {"order_parameter": 1.6 * eta, "energy_with_source": -2 - 0.8 * eta**2}


def ordered(eta, L):
    energy = -1 - 0.65 * eta - 0.3 * eta**1.5
    return {"order_parameter": 0.65 + 0.45 * eta**0.5, "energy_with_source": energy, "compressibility": 0.1}


def critical(eta, L):
    return {"order_parameter": 0.9 * eta ** (1 / 15) * (1 - np.exp(-L / 6)), "compressibility": 0.1}


@slow_cases("critical-key4-0.06666666666666667-A*eta^(1/delta)-keys4", "ordered-key2--1-eta+eta^1.5-keys2")
@pytest.mark.parametrize(
    ("truth", "key", "limit", "form", "keys"),
    [
        (gapped, (ETA, "energy_with_source"), -2, "eta^2", {}),
        (gapped, (ETA, "order_parameter"), 0, "eta", {}),
        (ordered, (ETA, "energy_with_source"), -1, "eta+eta^1.5", {"error": 1e-6}),
        (ordered, (GROUND_STATE, "order_parameter"), 0.65, "eta^0.5", {}),
        (critical, (EXPONENT, "order_parameter"), 1 / 15, "A*eta^(1/delta)", {}),
        (critical, (SIZE, "order_parameter"), 0.9, "exp(-L/xi)", {"etas": [1.0], "sizes": [4, 8, 12, 16, 24]}),
    ],
)
def test_the_true_form_is_chosen_and_its_errors_are_honest(truth, key, limit, form, keys):
    fits = [fits_of(truth, seed=seed, **keys)[key] for seed in range(300)]
    right = [fit for fit in fits if fit.form == form]
    assert len(right) > 0.75 * len(fits)
    free = [fit for fit in right if "held at the bound" not in fit.note]  # about half, if the limit is the bound
    assert len(free) > (0.4 if limit == 0 else 0.99) * len(right)
    assert np.mean([((fit.value - limit) / fit.error) ** 2 for fit in free]) == pytest.approx(1, abs=0.3)
    assert sum(fit.form is None for fit in fits) <= 0.01 * len(fits)
    given = [fit for fit in fits if fit.form]
    assert np.mean([abs(fit.value - limit) < 2 * np.hypot(fit.error, np.nan_to_num(fit.spread)) for fit in given]) > 0.9


@pytest.mark.parametrize("case", LIMITS)
def test_limits_cover_the_truth_where_no_ansatz_is_exact(case):
    every = np.concatenate([SYNTHETIC[case](seed) for seed in range(40)])
    assert np.mean(np.abs(every) < 2.5) > 0.75
    assert np.mean(np.abs(every) > 2.5) < 0.1


def test_the_density_of_a_site_has_the_forms_of_the_density():
    def mixture(eta, L):
        return ordered(eta, L) | dict.fromkeys(("density", "density_1"), 0.3 + 0.05 * eta**0.5)

    fits = fits_of(mixture, error=1e-3)
    assert fits[ETA, "density_1"].form == fits[ETA, "density"].form
    assert fits[ETA, "density_1"].form not in (None, "eta^0.5")


def test_the_spread_covers_a_term_too_small_for_the_data_to_see():
    fit = fits_of(ordered, error=2e-4)[ETA, "energy_with_source"]
    assert fit.form != "eta+eta^1.5"
    assert abs(fit.value + 1) < 2 * fit.error + fit.spread
    of_forms = max(abs(trial.value - fit.value) for trial in fit.trials if trial.p >= 0.02)
    assert 0 < of_forms < fit.spread < 1.05 * of_forms  # on so large and cold a lattice, the long waves add little


def test_a_marginal_fit_is_given_and_says_so():
    def scattered(eta, L):  # chi^2 is 8 for one degree of freedom
        return gapped(eta, L) | {"density": 0.5 + (3.5e-4 if eta == ETAS[1] else 0.0)}

    exact = [{name: Estimate(mean, 1e-4, 1.0, True) for name, mean in scattered(eta, 128).items()} for eta in ETAS[:3]]
    samples = [Sample({"size": (128, 128), "eta": eta}, values) for eta, values in zip(ETAS, exact, strict=False)]
    fit = next(fit for fit in extrapolate(make_job(), samples, None, None) if fit.observable == "density")
    assert 0.001 < fit.chosen.p < 0.02
    assert "marginal" in fit.note


def test_the_spread_has_an_ansatz_that_only_the_farthest_point_rules_out():
    def values(L):
        energy = -1 - 0.1 * np.exp(-L / 5) / L**0.5
        return {"energy": Estimate(energy, 3e-5 if L == 8 else 1e-4, 1.0, True)}

    samples = [Sample({"size": (L, L), "eta": 0.0}, values(L)) for L in (8, 12, 16, 24, 32)]
    (fit,) = extrapolate(make_job(beta=50.0), samples, None, None)
    shorter = [trial for trial in fit.trials if trial.points == fit.points - 1 and trial.p >= 0.02]
    assert {trial.form for trial in shorter} - {fit.form}
    assert fit.spread >= max(abs(trial.value - fit.value) for trial in shorter)


def test_the_power_law_of_several_sizes_is_that_of_their_limit():
    fit = fits_of(critical, sizes=[4, 8, 12, 16, 32])[EXPONENT, "order_parameter"]
    assert fit.at == {"size": "infinite"}
    assert abs(fit.value - 1 / 15) < 3 * fit.error < 1e-3


def test_a_point_far_from_the_limit_is_left_out_and_the_fit_says_so():
    def bent(eta, L):
        return gapped(eta, L) | {"density": 0.5 - eta**2 + 0.01 * (eta > 0.055)}

    fit = fits_of(bent, doubtful=[0.02], etas=(0.005, *ETAS))[ETA, "density"]
    assert (fit.points, len(fit.data["x"])) == (5, 6)
    assert "1 of 7 points are not converged" in fit.note
    assert abs(fit.value - 0.5) < 3 * fit.error


@pytest.mark.parametrize(
    ("truth", "keys", "reason"),
    [
        (lambda eta, L: gapped(eta, L) | {"energy_with_source": np.sin(300 * eta)}, {}, "no form fits"),
        (lambda eta, L: gapped(eta, L) | {"order_parameter": eta**0.55}, {}, "between an ordered phase and a gapped"),
        (gapped, {"etas": ETAS[:2]}, "needs 3 points"),
        (gapped, {"doubtful": ETAS}, "the phase is unknown"),
    ],
)
def test_a_fit_is_rejected_with_the_reason(truth, keys, reason):
    fit = fits_of(truth, **keys)[ETA, "energy_with_source"]
    assert (fit.form, np.isnan(fit.value), reason in fit.note) == (None, True, True)


def test_a_form_that_is_asked_for_is_used_and_judged():
    fit = fits_of(gapped, error=1e-6, eta_form="eta")[ETA, "energy_with_source"]
    slope, intercept = np.polyfit(fit.data["x"], fit.data["y"], 1)
    assert fit.chosen.coefficients == pytest.approx([intercept, slope], rel=1e-9)
    assert "does not fit" in fit.note


def test_an_open_edge_gives_a_correction_in_one_over_the_size():
    job = make_job(boundary=["open", "periodic"])
    fit = fits_of(lambda eta, L: {"energy": -1 + 0.3 / L}, [0.1], [8, 16, 32], job=job)[SIZE, "energy"]
    assert (fit.form, abs(fit.value + 1) < 3 * fit.error) == ("1/L", True)


def test_an_open_axis_that_does_not_grow_gives_none():
    samples = [
        Sample({"size": (L, 2), "eta": 0.1}, {"energy": Estimate(-1 - 0.05 * np.exp(-L / 4), 3e-4, 1, True)})
        for L in (8, 16, 32, 64)
    ]
    (fit,) = extrapolate(make_job(boundary=["periodic", "open"]), samples, None, None)
    assert abs(fit.value + 1) < fit.error


def test_sizes_that_cannot_show_a_limit_are_rejected():
    def solid(eta, L):
        return {"energy": -1 - 1 / L**3, "staggered_structure_factor": 0.2 * L**2}

    assert "needs 3 sizes" in fits_of(solid, [0.0], [12, 16], 2e-4)[SIZE, "energy"].note
    assert "grows with L" in fits_of(solid, [0.0], [12, 14, 16], 1.0)[SIZE, "staggered_structure_factor"].note


def test_forms_may_be_spelled_freely_but_not_wrongly():
    assert checked_ansatz(" ETA + eta**1.5", "eta", "") == "eta+eta^1.5"
    assert checked_ansatz("eta + eta*log(eta)", "eta", "") == "eta+eta*log(eta)"
    assert [checked_ansatz(form, "L", "") for form in ("1/l^2", "exponential")] == ["1/L^2", "exp(-L/xi)"]
    for form in ("", "eta+eta", "eta^0", "1/L", "eta^-1", "sin(eta)"):
        with pytest.raises(pmwa_dask.InputError, match="expected different powers"):
            checked_ansatz(form, "eta", "")


def test_errors_in_brackets():
    found = [compact(*pair) for pair in [(-0.984341, 2.1e-5), (2.32133, 0.000996), (457.04, 1.9), (12345, 230)]]
    assert found == ["-0.984341(21)", "2.3213(10)", "457.0(1.9)", "12345(230)"]


@pytest.mark.slow
def test_a_real_scan_extrapolates_to_the_exact_value_in_every_output(tmp_path):
    etas = [0.1, 0.15, 0.2, 0.25, 0.3]
    job = make_job("chain", [8], V=6.0, mu=6.0, beta=6.0, eta=etas, sweeps=20_000, thermalization=300)
    results, exact = run_here(job, tmp_path), pmwa_dask.exact(job.replace({"run.eta": 0}))
    fits = {fit.observable: fit for fit in results.fits}
    for name in ("energy", "energy_with_source", "order_parameter", "staggered_structure_factor"):
        assert abs(fits[name].value - exact[name].mean) < 3.5 * fits[name].error < 0.025
    assert "gapped" in fits["energy"].note

    def report(*flags):
        return CliRunner().invoke(main, ["report", str(tmp_path), *flags], catch_exceptions=False)

    assert compact(fits["energy"].value, fits["energy"].error) in report().stdout
    assert json.loads(report("--json").stdout)["fits"][0]["value"] == fits["energy"].value
    row = next(csv.DictReader(io.StringIO(report("--table", "fits", "--eta-form", "linear").stdout)))
    assert (row["form"], float(row["value"])) == ("eta", results.refit(eta_form="eta").fits[0].value)
    assert report("--size-form", "L").exit_code == report("--table", "green_function").exit_code == 2
