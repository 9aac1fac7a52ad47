"""A run whose mu or h is tuned gives the results at the density that was asked for."""

import math

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask._diagnostics.verdict import Verdict
from pmwa_dask._estimates import field_tuning
from pmwa_dask._fits.records import GAP
from tests.support import make_job, run_here, slow_cases

BOSONS = {"kind": "bosons", "t": 1.0, "V": 1.5}
S, G = "dynamic_structure_factor", "dynamic_green_function"


def run_at(job, field_of_seed):
    """In place of the tuning, whose miss is a matter of chance."""

    def given_field(ensemble, group=0):
        return field_of_seed[ensemble.hamiltonian.disorder.seed]

    with pytest.MonkeyPatch.context() as patch:
        for module in "_mean_field.field", "_job.job":
            patch.setattr(f"pmwa_dask.{module}.first_field", given_field)
        patch.setattr(field_tuning, "is_under_way", lambda record: False)
        return run_here(job)


def run_missing(job, miss):
    key, field = ("density", "mu") if job.model.kind == "bosons" else ("magnetization", "h")
    points = pmwa_dask.exact(job.replace({f"model.{key}": getattr(job.model, key) + miss})).points
    return run_at(job, {point.parameters["model"].get("disorder_seed"): point.tuned[field] for point in points})


def errors_off(found, exact):
    return abs(found.mean - exact.mean) / found.error


CASES = {
    "loops": (BOSONS | {"density": 0.4, "trap": 0.1}, 0.0, ["density_map", S, G]),
    "worms": ({"kind": "xxz", "Jxy": -1.0, "Jz": 0.5, "magnetization": 0.1}, 0.5, ["structure_factor"]),
}


@slow_cases("worms")
@pytest.mark.parametrize("case", CASES)
def test_every_result_is_that_of_the_wanted_density(case):
    model, eta, arrays = CASES[case]
    correlators = {"pair": [["n", [0], 0.0], ["n", [2], 0.0]]}
    measure = {"arrays": arrays, "momenta": [[0.0], [0.5]], "slices": 4, "correlators": correlators}
    job = make_job("chain", [6], model=model, eta=eta, beta=3.0, sweeps=4000, thermalization=100, measure=measure)
    results, exact = run_missing(job, 0.008), pmwa_dask.exact(job)
    mean, (point,) = "density" if "density" in model else "magnetization", results.points
    assert (results[mean].mean, results[mean].error, results.warnings) == (model[mean], 0, [])
    offs = [errors_off(results[name], exact[name]) for name in exact if results[name].error]
    assert max(offs) < 3.5
    ours, theirs = results.arrays(), exact.arrays()
    for name in arrays:
        assert abs((ours[name] - theirs[name]) / ours[f"{name}_error"]).max() < 3.5
        np.testing.assert_allclose(results.bins(name).mean("bin"), ours[name], atol=ours[f"{name}_error"].max().item())

    ((key, field),) = exact.points[0].tuned.items()
    assert abs(point.tuned[key] - field) < 3 * point.tuned_error[key] < point.swept_at[key] - field
    if case == "loops":  # the move is no mere widening
        unmoved = Verdict(results._records[0]).estimates["energy"]
        assert unmoved.mean - exact["energy"].mean < -3 * results["energy"].error


def test_a_target_is_met_by_the_error_that_is_reported():
    model = BOSONS | {"density": 0.8}
    job = make_job("chain", [4], model=model, eta=0.0, beta=3.0, sweeps=8000, target_error=0.012, thermalization=50)
    results = run_missing(job, 0.002)
    (record,) = results._records
    assert record.status.reached["energy"] == results["energy"].error <= 0.012
    assert Verdict(record).estimates["energy"].error != results["energy"].error
    assert errors_off(results["energy"], pmwa_dask.exact(job)["energy"]) < 3.5


MOTT = {"kind": "bosons", "t": 0.5, "U": 12.0, "nmax": 2, "density": 1.0}


def test_on_a_plateau_what_depends_on_mu_is_not_converged():
    measure = {"arrays": [S, G], "momenta": [[0.5]], "slices": 4}
    job = make_job("chain", [4], model=MOTT, eta=0.0, beta=8.0, sweeps=1000, thermalization=50, measure=measure)
    results, exact = run_at(job, {None: 4.5}), pmwa_dask.exact(job)
    assert math.isnan(results.points[0].tuned_error["mu"])
    assert abs(results["energy"].mean - exact["energy"].mean) > 0.3
    assert not any(results[name].converged for name in ("energy", "energy_with_source", "order_susceptibility"))
    assert [results.arrays()[name].converged for name in (S, G)] == [1, 0]
    assert any(warning.startswith("energy, ") and "give model.mu" in warning for warning in results.warnings)
    assert results["kinks"].converged
    assert errors_off(results["kinks"], exact["kinks"]) < 3.5


def test_a_run_that_never_left_the_plateau_says_nothing_of_a_density_beside_it():
    job = make_job("chain", [4], model=MOTT | {"density": 1.005}, eta=0.0, beta=8.0, sweeps=300, thermalization=50)
    results = run_at(job, {None: 4.5})
    assert not any(results[name].converged for name in results)
    assert any("too far from model.density = 1.005" in warning for warning in results.warnings)


def test_a_miss_that_all_samples_share_leaves_their_average():
    model = BOSONS | {"density": 0.6, "disorder": 0.1, "disorder_seed": list(range(10))}
    job = make_job("chain", [4], model=model, eta=0.0, beta=3.0, sweeps=400, thermalization=30)
    (found,), (exact,) = run_missing(job, 0.012).averages, pmwa_dask.exact(job).averages
    assert (found.observables["density"].mean, found.observables["density"].converged) == (pytest.approx(0.6), True)
    for name in "energy", "kinks", "binder_ratio":
        assert errors_off(found.observables[name], exact.observables[name]) < 3.5
    assert abs(found.tuned["mu"] - exact.tuned["mu"]) < 3.5 * found.tuned_error["mu"] < 0.1


@pytest.mark.slow
def test_the_gaps_of_a_particle_and_a_hole_cover_the_miss_of_mu():
    measure = {"arrays": [G], "momenta": [[0.5]], "slices": 64}
    model = {"kind": "bosons", "t": 1.0, "density": 0.3}
    job = make_job("chain", [4], model=model, eta=0.0, beta=6.0, sweeps=8000, thermalization=100, measure=measure)
    results = run_missing(job, 0.005)
    miss = results.points[0].swept_at["mu"] - pmwa_dask.exact(job).points[0].tuned["mu"]
    spreads = [fit.spread for fit in results.fits if fit.limit == GAP and fit.form]
    assert spreads
    assert min(spreads) > miss / 2 > 0
