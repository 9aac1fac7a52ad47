"""Soft-core bosons, spins, lattices and potentials: their Hamiltonians, signs and names."""

import contextlib
import functools

import numpy as np
import pytest
import xarray

import pmwa_dask
from pmwa_dask import InputError, Job
from pmwa_dask._report.csv_text import csv_table
from tests.exactness import (
    Biased,
    assert_agrees,
    reported,
)
from tests.materials.cases import DIMERS, ring, xxz
from tests.support import (
    UPDATES,
    assert_same_series,
    make_job,
    run_here,
)


def test_spins_follow_the_documented_hamiltonian():
    """From spin matrices, with no Marshall sign: dimers of S = 1 in every kind of field."""
    fields = [0.3, -0.2, 0.0, 0.5]
    model = xxz(spin=1, Jxy=0.7, Jz=1.1, h=0.4, D=0.3, h_staggered=0.25, potential=fields)
    results = pmwa_dask.exact(make_job(model=model, **DIMERS, size=[2], beta=1.5, eta=0.2))
    z, up = np.diag([1.0, 0, -1]), np.diag([2**0.5] * 2, 1)
    X, Y, Z = (
        [functools.reduce(np.kron, [matrix if i == site else np.eye(3) for i in range(4)]) for site in range(4)]
        for matrix in ((up + up.T) / 2, (up - up.T) / 2j, z)
    )
    bonds = [(0, 1, 1.2, 0.4), (2, 3, 1.2, 0.4), (1, 2, 0.35, 0.55), (3, 0, 0.35, 0.55)]
    H = sum(xy * (X[a] @ X[b] + Y[a] @ Y[b]) + zz * Z[a] @ Z[b] for a, b, xy, zz in bonds)
    H += sum(0.3 * Z[i] @ Z[i] - (0.4 + 0.25 * (-1) ** i - fields[i]) * Z[i] for i in range(4))
    Q = sum((-1) ** i * 2 * X[i] for i in range(4))
    levels, vectors = np.linalg.eigh(H - 0.2 * Q)
    state = (vectors * np.exp(-1.5 * levels)) @ vectors.conj().T
    for name, operator in ("energy", H), ("order_parameter", Q), ("magnetization", sum(Z)):
        assert results[name].mean == pytest.approx((np.trace(state @ operator) / np.trace(state)).real / 4)


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"kind": "triangular", "size": [4, 4], "t": -1.0}, "no change of signs"),
        ({"kind": "kagome", "model": xxz(Jxy=1)}, "no change of signs"),
        ({"kind": "chain", "size": [5], "model": xxz(Jxy=1)}, "use even sizes"),
        ({**ring((1, {}), (2, {"t": -0.1})), "size": [8]}, "no change of signs"),
    ],
)
def test_sign_problems_are_refused_with_the_reason(keys, cure):
    with pytest.raises(InputError, match=f"a sign problem.*{cure}"):
        run_here(make_job(**keys))


def test_frustration_without_a_sign_problem_runs():
    results = run_here(make_job("triangular", [3, 3], model=xxz(Jxy=-1, Jz=4)))
    assert "staggered_structure_factor" not in list(results)
    assert results["order_parameter"].mean > 0


def test_negative_hopping_runs_as_the_same_model_with_a_staggered_source():
    job = make_job("chain", [6], t=-1.0)
    positive = job.replace({"model.t": 1.0})
    assert_same_series(run_here(job), run_here(positive))
    rotated, uniform = pmwa_dask.exact(job), pmwa_dask.exact(job.replace({"model.source": "uniform"}))
    assert not rotated.warnings
    assert rotated["energy"].mean == pytest.approx(pmwa_dask.exact(positive)["energy"].mean)
    assert rotated["order_parameter"].mean > 2 * uniform["order_parameter"].mean > 0
    with pytest.raises(InputError, match="only a staggered source"):
        run_here(job.replace({"model.source": "uniform"}))


@pytest.mark.parametrize(("nmax", "warned"), [(2, True), (6, False)])
def test_a_cut_off_that_matters_is_warned_of(nmax, warned):
    job = make_job("chain", [3], nmax=nmax, U=4.0, V=0.0, mu=2.0, sweeps=12_000, thermalization=200)
    results = run_here(job)
    unbounded = pmwa_dask.exact(job.replace({"model.nmax": 6}))["density"].mean
    with pytest.raises(Biased) if warned else contextlib.nullcontext():
        assert_agrees(reported(results), {"density": unbounded})
    assert any("raise model.nmax" in warning for warning in results.warnings) == warned


def test_spins_have_spin_names_everywhere(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)  # only names matter
    measure = {
        "arrays": ["magnetization_map", "spin_correlation"],
        "correlators": {"xy": [["S+", [0, 0, 0], 0], ["s-", [0, 0, 1], 0]]},
    }
    job = make_job(
        "honeycomb", [3, 2], model=xxz(Jxy=1, h=[0.5, 1]), measure=measure, target_error={"magnetization": 1e-9}
    )
    results = run_here(job, tmp_path / "out")
    assert Job(job.to_dict()) == job
    assert results.arrays(0)["spin_correlation"].dims == ("tau", "rx", "ry", "to_site", "from_site")
    table = csv_table(results._scan, "magnetization_map")
    figures = pmwa_dask.plot(tmp_path / "out", tmp_path / "figures")
    with xarray.open_zarr(tmp_path / "out", consolidated=False) as plain:
        everything = f"{results.to_dict()} {results} {results.series()} {table} {plain} {figures}"
    assert "magnetization" in everything
    assert "density" not in everything
    assert "compressibility" not in everything


@pytest.mark.parametrize("update", UPDATES)
def test_stopping_changes_no_bit_and_another_run_can_start_from_it(update, tmp_path):
    job = make_job("kagome", [6, 4], nmax=2, U=3.0, trap=0.3, domains=[2, 1, 2], update=update)
    run_here(job.replace({"run.sweeps": 7}), tmp_path)
    assert_same_series(results := run_here(job, tmp_path), run_here(job))
    heir = job.replace({"model.nmax": 3, "model.trap": None, "run.start_from": tmp_path, "run.thermalization": 0})
    assert run_here(heir).series()["kinks"][0, 0, 0] > 0.7 * results["kinks"].mean
    with pytest.raises(InputError, match="3 states on a site"):
        run_here(heir.replace({"model.nmax": 1}))
