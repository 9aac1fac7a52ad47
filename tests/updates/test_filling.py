"""The canonical ensemble, and a field that is tuned to a density."""

import itertools
import json

import numpy as np
import pytest
from scipy import linalg

import pmwa_dask
from pmwa_dask import InputError, Job, Stopped
from pmwa_dask._domains.system import System
from pmwa_dask._statistics.estimate import compact, mean_and_error
from tests.exactness import assert_exact, assert_right_or_flagged, assert_run_is_exact, exact_results
from tests.observables.dense import SQUARE, Dense
from tests.support import (
    assert_same_series,
    cases,
    domains_of,
    invoke,
    make_job,
    run_here,
    slow_cases,
    swept,
    write_job,
)

BOSONS = {"kind": "bosons", "t": 1.0, "V": 1.5}
SPINS = {"kind": "xxz", "spin": 1, "J": 1.0, "D": 0.3}


def test_the_canonical_diagonalisation_is_that_of_one_sector():
    dense = Dense((3, 2), (True, False), SQUARE, eta=0.0)
    sector = np.ix_(*[np.isclose(sum(dense.n.values()).diagonal(), 2)] * 2)
    weights = linalg.expm(-dense.beta * dense.H[sector])
    job = make_job(size=(3, 2), boundary=["periodic", "open"], V=1.5, mu=0.7, beta=1.3, eta=0.0, particles=2)
    exact = pmwa_dask.exact(job)
    for name, operator in ("energy", dense.H), ("density", sum(dense.n.values())):
        assert exact[name].mean == pytest.approx((np.trace(weights @ operator[sector]) / np.trace(weights)).real / 6)
    assert "compressibility" not in exact


CANONICAL = {
    "ring": ("chain", [8], {"particles": 3, "mu": 7.0}),
    "spins": ("chain", [4], {"model": SPINS, "total_sz": -1}),
    "trap": ("chain", [4], {"particles": 5, "nmax": 3, "U": 8.0, "V": 0.0, "trap": 0.5, "boundary": "open"}),
    "disorder": ("square", [4, 2], {"particles": 4, "disorder": 1.5, "disorder_seed": 2}),
    "no hopping": ("chain", [8], {"particles": 3, "t": 0.0, "V": 1.0}),
    "walls": ("chain", [10], {"particles": 4, "V": 0.5, "winding": "zero", "tiles": [2, 1]}),
    "walls in a trap": ("chain", [10], {"particles": 4, "V": 0.5, "trap": 0.05, "boundary": "open", "tiles": [2, 1]}),
}


@cases("case", quick=["trap", "no hopping", "walls"], slow=["ring", "spins", "disorder", "walls in a trap"])
def test_the_canonical_ensemble_is_exact(case):
    kind, size, keys = CANONICAL[case]
    job = make_job(kind, size, eta=0.0, beta=1.0, sweeps=6000, thermalization=200, update="auto", **keys)
    exact = exact_results(job)
    names = {"energy", "kinks", "vertices", "staggered_structure_factor", "stiffness"} & set(exact)
    if case == "walls":  # walls make them slow, so the slow case has them; the energy counts them too
        names.remove("kinks")
    results, mean = assert_run_is_exact(job, names), "density" if "particles" in keys else "magnetization"
    assert (results[mean].mean, results[mean].error) == (pytest.approx(exact[mean].mean), 0)
    assert {mean, "energy"} <= assert_right_or_flagged(results)


@slow_cases("high")
@pytest.mark.parametrize(("field", "sweeps"), [(-3.0, 4000), (5.0, 12000)], ids=["low", "high"])
def test_a_poor_field_leaves_the_canonical_ensemble_exact(field, sweeps):
    """Many excursions then fill the log, or are undone."""
    job = make_job("chain", [6], eta=0.0, beta=1.5, particles=2)
    assert_exact(job, System.of(job._simulation, field), sweeps, loops=0.3, names=("energy", "kinks"))


@pytest.mark.parametrize(("initial", "particles"), [*itertools.product(["auto", "full", "random"], [0, 37, 240])])
def test_every_start_of_a_divided_lattice_has_the_number_and_keeps_it(initial, particles):
    keys = {"domains": [2, 1, 1], "tiles": [2, 2, 1], "nmax": 2, "U": 4.0, "trap": 0.1, "initial": initial}
    system = System.of(make_job(size=[12, 10], boundary="open", eta=0.0, particles=particles, **keys)._simulation)
    np.testing.assert_allclose(120 * swept(system, domains_of(system, 0.05), 4)["density"], particles, atol=1e-9)


@pytest.mark.parametrize("eta", [0.0, 0.4])
def test_the_diagonalisation_finds_the_field(eta):
    job = make_job("chain", [6], model=BOSONS | {"density": 0.3, "trap": 0.2}, eta=eta)
    (point,) = pmwa_dask.exact(job).points
    assert pmwa_dask.exact(job.replace({"model.mu": point.tuned["mu"]}))["density"].mean == pytest.approx(
        0.3, abs=1e-10
    )


TUNED = {
    "trap": ("chain", [8], BOSONS | {"density": 0.3, "trap": 0.2}, {"eta": 0.0, "boundary": "open"}),
    "off a plateau": ("chain", [4], {"kind": "bosons", "t": 0.1, "U": 10, "nmax": 3, "density": 1.2}, {"eta": 0.0}),
    "hot": ("chain", [6], BOSONS | {"density": 0.1}, {"eta": 0.0, "beta": 0.05}),
    "divided": ("chain", [8], {"kind": "xxz", "J": 1, "magnetization": 0.2}, {"eta": 1.0, "domains": [2, 1]}),
    "scatter": ("chain", [6], BOSONS | {"density": 0.7}, {"eta": 1.5, "domains": [2, 2], "update": "scatter"}),
}


@slow_cases("divided", "hot")
@pytest.mark.parametrize("case", TUNED)
def test_a_run_tunes_its_field_and_is_exact_at_the_density(case):
    kind, size, model, keys = TUNED[case]
    job = make_job(kind, size, model=model, **{"sweeps": 2000, "thermalization": 1500} | keys)
    results, mean = run_here(job), "density" if "density" in model else "magnetization"
    (point,), exact = results.points, pmwa_dask.exact(job)
    sampled, swept = results.series()[mean], {f"model.{key}": value for key, value in point.swept_at.items()}
    tuning_error = mean_and_error(sampled.values[0])[1] * np.sqrt(2000 / 230)  # so many sweeps decide the last step
    assert abs(pmwa_dask.exact(job.replace(swept))[mean].mean - model[mean]) < 4 * tuning_error < 0.1
    for name in "energy", "kinks":
        assert results[name].mean == pytest.approx(exact[name].mean, abs=4 * results[name].error)


def test_a_symmetry_spares_the_tuning_and_allows_clusters():
    results = run_here(make_job(model=BOSONS | {"density": 0.5}, update="auto"))
    assert (results.points[0].tuned, results.points[0].parameters["run"]["update"]) == ({"mu": 3.0}, "clusters")


def test_a_density_that_no_field_gives_is_flagged():
    model = {"kind": "bosons", "t": 0.05, "V": -3.0, "density": 0.3}
    results = run_here(make_job(size=[8, 8], model=model, beta=8.0, eta=0.0, sweeps=200, thermalization=100))
    assert not results["energy"].converged
    assert any("model.density is 0.3" in warning and "run.particles" in warning for warning in results.warnings)


@pytest.mark.parametrize(
    "keys",
    [
        {"model": BOSONS | {"density": 0.3}, "update": "scatter", "domains": [2, 1, 2], "thermalization": 20},
        {"particles": 14, "eta": 0.0, "winding": "zero", "domains": [2, 1, 1], "thermalization": "auto"},
    ],
    ids=["tuned", "canonical"],
)
def test_stops_change_no_bit_and_the_parameters_repeat_the_point(keys, tmp_path):
    job = make_job(**keys)
    for _ in range(7):
        with pytest.raises(Stopped):
            run_here(job, tmp_path, time_limit=1e-3)
    whole = run_here(job)
    assert "since" in whole._records[0].status.tuning
    assert_same_series(run_here(job, tmp_path), whole)
    assert_same_series(run_here(whole.points[0].parameters), whole)


def test_the_tuned_field_is_in_every_output(tmp_path):
    job = make_job(size=[4, 4], model=BOSONS | {"density": [0.3, 0.4]})
    printed = invoke("run", write_job(tmp_path / "job.toml", job), "-o", tmp_path / "out", "--workers", 0, "--json")
    points, results = json.loads(printed.stdout)["points"], pmwa_dask.open_results(tmp_path / "out")
    assert "mu" not in points[0]["parameters"]["model"]
    assert results.to_xarray()["mu"].values.tolist() == [point["tuned"]["mu"] for point in points]
    assert results.to_xarray()["target_density"].values.tolist() == [0.3, 0.4]
    assert compact(points[1]["tuned"]["mu"], results.points[1].tuned_error["mu"]) in str(results)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": BOSONS | {"density": 0.3, "mu": 1}}, "model.density: tunes mu"),
        ({"model": BOSONS | {"density": 1.0}}, "between 0 and 1 with model.nmax = 1"),
        ({"model": BOSONS | {"density": 0.3}, "particles": 3}, "fixes it already"),
        ({"particles": 49}, "from 0 to 48"),
        ({"particles": 3, "eta": 0.1}, "set run.eta = 0"),
        ({"total_sz": 0}, "write run.particles"),
        ({"model": SPINS, "total_sz": 0.5}, "in steps of 1"),
        ({"particles": 3, "measure": {"arrays": ["green_function"]}}, "would change it"),
        ({"particles": 24, "mu": 6.0, "update": "clusters"}, "flips do not keep run.particles"),
    ],
)
def test_fillings_that_cannot_be_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run_here(make_job(**{"eta": 0.0} | keys))


def test_a_canonical_run_starts_only_from_its_own_filling(tmp_path):
    job = make_job(size=[4, 4], eta=0.0, particles=5)
    run_here(job, tmp_path)
    larger = job.replace({"lattice.size": [8, 4], "run.start_from": str(tmp_path)})
    assert run_here(larger.replace({"run.particles": 10}))["density"].mean == 5 / 16
    with pytest.raises(InputError, match="filling"):
        run_here(larger)
    with pytest.raises(InputError, match="another job"):
        run_here(Job(job.to_dict()).replace({"run.particles": None}), tmp_path)
