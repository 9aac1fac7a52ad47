"""The stores of earlier releases open, resume and take new points."""

import functools
import json
import pickle
import shutil
import sys

import numpy as np
import pytest
import xarray

import pmwa_dask
from pmwa_dask import open_results
from pmwa_dask._estimates.arrays import summarise
from pmwa_dask._observables.controls import PLAIN
from tests.exactness import assert_agrees, estimates_of
from tests.support import DATA, UPDATES, exact_of, invoke, run_here, slow_cases, stored_domains, stored_point
from tests.worldlines import Worldlines


def note_unpickling(patch):
    """Returns a list, which then has the package of each caller. Numba unpickles its own cache of kernels."""
    callers = []

    def noting(real, *arguments, **options):
        callers.append(sys._getframe(1).f_globals["__name__"].partition(".")[0])
        return real(*arguments, **options)

    for name in ("load", "loads", "Unpickler"):
        patch.setattr(pickle, name, functools.partial(noting, getattr(pickle, name)))
    return callers


@pytest.mark.parametrize("update", UPDATES)
def test_format_version_1_opens_and_resumes_without_unpickling(update, tmp_path, monkeypatch):
    """These stores were written by release 0.1.0. They stay as they are for good."""
    store = shutil.copytree(DATA / f"format-1-{update}.zarr", tmp_path / "out")
    expected = json.loads((DATA / "format-1.json").read_text())[update]
    with monkeypatch.context() as patch:
        callers = note_unpickling(patch)
        pickle.loads(pickle.dumps(0))
        stored = open_results(store)
        job = stored_point(store).job
        resumed = run_here(job.replace({"run.sweeps": 400}), store)
    assert [caller for caller in callers if caller != "numba"] == ["tests"]
    assert stored.series()["energy"].values.tolist() == [expected["energy"]]
    energy = resumed.series()["energy"].values
    np.testing.assert_array_equal(energy[..., :6], [expected["energy"]])
    # Later releases may sweep differently, but must go on from an equilibrated chain of the same job.
    assert abs(resumed["density"].mean - expected["exact_density"]) < 4 * resumed["density"].error
    with xarray.open_zarr(store, consolidated=False) as plain:
        np.testing.assert_array_equal(plain["energy"].values, energy)


def test_a_store_of_format_version_1_takes_new_points(tmp_path):
    store = shutil.copytree(DATA / "format-1-strings.zarr", tmp_path / "out")
    before, job = open_results(store), stored_point(store).job
    run_here(job.replace({"run.eta": [job.run.eta, 2 * job.run.eta]}), store)
    old, new = open_results(store).points
    assert repr(old) == repr(before.points[0])
    assert "compressibility" in old.observables
    assert "binder_ratio" in set(new.observables) - set(old.observables)


def test_a_store_of_format_version_2_keeps_its_controls_beside_new_points(tmp_path):
    store = shutil.copytree(DATA / "format-2.zarr", tmp_path / "out")
    job = stored_point(store).job.replace({"run.eta": [0.0, 1.0, 2.0], "run.sweeps": 300, "run.seed": 1})
    run_here(job, store)
    _, old, new = (record.status.weights["energy"] for record in open_results(store)._records)
    assert (len(old), len(new)) == (3, 8)
    assert [bool(np.isfinite(point).any()) for point in open_results(store).series()["control_hops"]] == [0, 0, 1]


@pytest.mark.parametrize("name", ["3-maps", "5", "6", "7"])
def test_divided_stores_with_a_map_open_and_resume(name, tmp_path):
    """In the first, from release 0.3.0, the walls have gone round the lattice many times, and the map is whole."""
    store = shutil.copytree(DATA / f"format-{name}.zarr", tmp_path / "out")
    expected, job = json.loads((DATA / f"format-{name}.json").read_text()), stored_point(store).job
    assert open_results(store).series()["energy"].values.tolist() == expected["energy"]
    np.testing.assert_allclose(open_results(store).arrays()["density_map"], expected["density_map"], rtol=1e-12)
    longer = run_here(job.replace({"run.sweeps": 101}), store).arrays()["density_map"].values
    particles = 2 * job.measure.slices * (101 * longer - 100 * np.array(expected["density_map"]))
    np.testing.assert_allclose(particles, np.clip(particles.round(), 0, 2 * job.measure.slices), atol=1e-9)


@slow_cases("5", "6")
@pytest.mark.parametrize("name", ["3-maps", "5", "6", "7"])
def test_their_maps_come_to_the_exact_ones(name, tmp_path):
    store = shutil.copytree(DATA / f"format-{name}.zarr", tmp_path / "out")
    job = stored_point(store).job
    found, exact = run_here(job.replace({"run.sweeps": 600}), store), pmwa_dask.exact(job)
    means, errors = found.arrays()["density_map"].values, found.arrays()["density_map_error"].values
    right = exact.arrays()["density_map"].values
    vacant = right == 0
    assert (vacant.sum(), means[vacant].any()) == (2 if name == "7" else 0, False)
    assert (abs(means - right) < 4 * errors)[~vacant].all()
    assert abs(found["nn"].mean - exact["nn"].mean) < 4 * found["nn"].error


def test_the_recent_sweeps_of_a_killed_run_open_and_give_way_to_its_checkpoint(tmp_path):
    store = shutil.copytree(DATA / "format-6-recent.zarr", tmp_path / "out")
    expected = json.loads((DATA / "format-6-recent.json").read_text())["energy"]
    assert open_results(store).series()["energy"].values.tolist() == expected
    resumed = run_here(stored_point(store).job, store).series()["energy"].values
    np.testing.assert_array_equal(resumed[..., :3], np.array(expected)[..., :3])
    assert (resumed.shape[-1], list(store.glob("checkpoints/recent-*"))) == (40, [])


def test_a_store_of_many_tiles_gets_weights_for_the_controls_that_it_has(tmp_path):
    """Release 0.3.0 wrote it, with no controls for walls."""
    store = shutil.copytree(DATA / "format-3-tiles.zarr", tmp_path / "out")
    before, job = open_results(store).series()["energy"].values, stored_point(store).job
    resumed = run_here(job.replace({"run.sweeps": 400}), store)
    np.testing.assert_array_equal(resumed.series()["energy"][..., : job.run.sweeps], before)
    weights = stored_point(store).status.weights
    assert len(weights["energy"]) == 8
    assert set(weights) <= set(PLAIN)
    new = run_here(job.replace({"run.sweeps": 400}))["energy"]
    assert abs(resumed["energy"].mean - new.mean) < 4 * np.hypot(resumed["energy"].error, new.error)


@pytest.mark.parametrize("version", [2, 3, 4])
def test_later_format_versions_open_and_resume(version, tmp_path):
    """These stores were written by releases 0.2.0, 0.3.0 and 0.4.0. They stay as they are for good."""
    store = shutil.copytree(DATA / f"format-{version}.zarr", tmp_path / "out")
    expected, stored = json.loads((DATA / f"format-{version}.json").read_text()), open_results(store)
    assert stored.series()["energy"].values.tolist() == expected["energy"]
    for index, point in enumerate(stored.points):
        np.testing.assert_allclose(
            stored.arrays(index)["green_function"], expected["green_function"][index], rtol=1e-12
        )
        assert point.observables["g"].mean == pytest.approx(expected["g"][index], rel=1e-12)
    sweeps = stored.series().sizes["sweep"]
    invoke("resume", store, "--sweeps", sweeps + 3, "--workers", 0)
    np.testing.assert_array_equal(open_results(store).series()["energy"][..., :-3], expected["energy"])


@slow_cases("3", "4")
@pytest.mark.parametrize("version", [2, 3, 4])
def test_their_correlators_come_to_the_exact_ones(version, tmp_path):
    store = shutil.copytree(DATA / f"format-{version}.zarr", tmp_path / "out")
    invoke("resume", store, "--sweeps", 1000, "--workers", 0)
    for point in open_results(store).points:
        found = point.observables["g"]
        assert abs(found.mean - pmwa_dask.exact(point.parameters)["g"].mean) < 4 * found.error


def test_a_store_keeps_its_tuned_field_and_its_finer_bins(tmp_path):
    store = shutil.copytree(DATA / "format-6-tuned.zarr", tmp_path / "out")
    expected, name = json.loads((DATA / "format-6-tuned.json").read_text()), "dynamic_structure_factor"
    record = open_results(store)._records[0]
    np.testing.assert_allclose(summarise(record.bins, name).mean, expected[name], rtol=1e-12)
    resumed = run_here(stored_point(store).job.replace({"run.sweeps": 2000}), store)
    assert resumed.points[0].swept_at == expected["tuned"]
    exact = pmwa_dask.exact(stored_point(store).job)
    assert abs(resumed["energy"].mean - exact["energy"].mean) < 4 * resumed["energy"].error
    assert (abs(resumed.arrays()[name] - exact.arrays()[name]) < 4 * resumed.arrays()[f"{name}_error"]).all()


def test_clusters_that_walls_held_go_on_across_those_walls(tmp_path):
    """Release 0.5.0 wrote it. Its walls in space and in time have moved, and some of its tiles are empty."""
    shutil.unpack_archive(DATA / "format-8-confined-clusters.zip", store := tmp_path / "out")
    before, job = open_results(store), stored_point(store).job
    assert 0 in np.diff(stored_domains(store)[0, 0].walls[0])
    assert not before["magnetization"].converged
    resumed = run_here(job.replace({"run.sweeps": 700}), store)
    np.testing.assert_array_equal(resumed.series()["energy"][..., : job.run.sweeps], before.series()["energy"])
    assert Worldlines(stored_domains(store)).count(worms=True) > 0
    assert resumed._records[0].simulation.is_confined
    new = {name: resumed.series()[name].values[0, :, job.run.sweeps :] for name in ("energy", "order_parameter")}
    assert_agrees(estimates_of(new), {name: exact_of(job)[name] for name in new}, 0.02)


def test_a_scan_on_a_graph_of_format_version_8_opens_and_resumes(tmp_path):
    store = shutil.copytree(DATA / "format-8.zarr", tmp_path / "out")
    expected, stored = json.loads((DATA / "format-8.json").read_text()), open_results(store)
    assert stored.series()["energy"].values.tolist() == expected["energy"]
    for index, point in enumerate(stored.points):
        assert point.parameters["lattice"]["bonds"] == expected["bonds"]
        np.testing.assert_allclose(stored.arrays(index)["density_map"], expected["density_map"][index], rtol=1e-12)
    resumed = run_here(stored_point(store).job.replace({"run.sweeps": 1000}), store)
    np.testing.assert_array_equal(resumed.series()["energy"][..., :100], expected["energy"])
    found, exact = resumed.points[0].observables["energy"], pmwa_dask.exact(stored_point(store).job)["energy"]
    assert abs(found.mean - exact.mean) < 4 * found.error
