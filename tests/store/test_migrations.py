"""Stores whose jobs would now be refused or read differently open whole, and resume as the model that they hold.

Release 0.4.0 wrote those in the archives, from the job files beside them. They stay as they are for good.
"""

import json
import tomllib
import zipfile

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import InputError, open_results
from pmwa_dask._model.long_range import pairs_within
from pmwa_dask._store.migrations.jobs import migrated_jobs
from tests.support import DATA, invoke, make_job, run_here

RENAMED = {
    "graph": {name: f"{name}_correlator" for name in ("L", "density_0", "uniform_binder_ratio")},
    "square": {name: f"correlator_{name}" for name in ("correlation_length", "correlation_length2")},
}
ARRAY = {"graph": "structure_factor", "square": "dynamic_structure_factor"}


@pytest.fixture
def expected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile(DATA / "format-7-outdated-jobs.zip") as archive:
        archive.extractall(tmp_path)
    return json.loads((tmp_path / "expected.json").read_text())


@pytest.mark.parametrize("name", RENAMED)
def test_it_opens_whole_and_resumes(name, expected):
    old, stored = expected[name], open_results(f"{name}.zarr")
    assert stored.series()["energy"].values.tolist() == old["energy"]
    np.testing.assert_allclose(stored.arrays(0)[ARRAY[name]], old[ARRAY[name]], rtol=1e-12)
    found = {key: stored.points[0].observables[RENAMED[name].get(key, key)].mean for key in old["means"]}
    assert found == pytest.approx(old["means"], rel=1e-9)
    for was, now in RENAMED[name].items():
        assert sum(f"`{was}` is now called `{now}`" in warning for warning in stored.warnings) == 1
    assert any("is the same as k = 0" in warning for warning in stored.warnings)

    invoke("resume", f"{name}.zarr", "--sweeps", 1500, "--workers", 0)
    resumed = open_results(f"{name}.zarr")
    np.testing.assert_array_equal(resumed.series()["energy"][..., :40], old["energy"])
    point = resumed.points[0]
    assert point.parameters["model"].get("nmax", 1) == 1
    point.parameters["model"].pop("disorder_seed", None)
    exact = pmwa_dask.exact(point.parameters)
    for key in "energy", *RENAMED[name].values():
        assert abs(point.observables[key].mean - exact[key].mean) < 4 * point.observables[key].error < 0.1


def test_a_job_that_is_mended_as_its_refusals_say_continues_its_store(expected, tmp_path):
    job = tomllib.loads((tmp_path / "graph.toml").read_text())
    for key in "trap", "disorder_seed", "tail_range":
        del job["model"][key]
    del job["run"]["winding"], job["measure"]["coarse"]
    job["run"]["sweeps"], job["measure"]["momenta"] = 45, [[0], [0]]
    job["measure"]["correlators"] = {RENAMED["graph"].get(k, k): v for k, v in job["measure"]["correlators"].items()}
    with pytest.raises(InputError, match="nmax"):  # its U now means soft-core bosons
        run_here(job, "graph.zarr")
    job["model"]["nmax"] = 1
    series = run_here(job, "graph.zarr").series()["energy"]
    assert (series.sizes["sweep"], series[..., :40].values.tolist()) == (45, expected["graph"]["energy"])


def test_a_key_stays_if_it_tells_points_apart_or_the_job_needs_it(expected):
    assert [each.parameters["model"]["disorder_seed"] for each in open_results("square.zarr").points] == [1, 2]
    free_sites = make_job("custom", [4], tail_range=2)
    assert migrated_jobs([free_sites.to_dict()], "store", 7) == [free_sites]


def test_a_tail_in_metres_keeps_the_unit_that_it_was_run_with(tmp_path):
    with zipfile.ZipFile(DATA / "format-7-tail-in-metres.zip") as archive:
        archive.extractall(tmp_path)
    stored = open_results(store := tmp_path / "tail.zarr")
    assert any("run with 1.06e-09 as the unit" in warning for warning in stored.warnings)
    with pytest.raises(InputError, match=r"lattice\.tail_unit is 1\.06e-09 there and not set here"):
        run_here(tmp_path / "tail.toml", store)
    invoke("resume", store, "--sweeps", 40, "--workers", 0)
    resumed = open_results(store)
    np.testing.assert_array_equal(resumed.series()["energy"][..., :20], stored.series()["energy"])
    energy = pmwa_dask.exact(resumed.points[0].parameters)["energy"].mean
    assert energy == pytest.approx(-0.40171891673700755, abs=1e-10)  # from `pmwa exact` of 0.4.0


def test_a_stored_tail_need_not_fit_the_lattice_in_todays_unit():
    job = make_job("custom", [8], V_power=3, V=1, t=0, tail_range=3).to_dict()
    job["lattice"] |= {"size": [2], "vectors": [[1e6]], "sites": [[0], [1e-12]]}
    (migrated,) = migrated_jobs([job], "store", 7)
    assert pairs_within(migrated._hamiltonian.lattice, migrated.model.tail_range, migrated.lattice.tail_unit) == [
        (1, 0, 1, (0,))
    ]


def test_a_coupling_that_no_bond_carried_becomes_zero():
    job = make_job("custom", [4], model={"kind": "xxz", "J": -1, "Jz_power": 3, "tail_range": 2})
    (migrated,) = migrated_jobs([job.to_dict()], "store", 7)
    assert (migrated.model.Jxy, migrated.model.Jz) == (0, -1)
