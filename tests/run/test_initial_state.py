"""Where a chain starts if the job does not say."""

import shutil

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import open_results
from pmwa_dask._domains.start import start_of
from tests.support import DATA, make_job, run_here, stored_point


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


def test_a_job_file_that_names_no_start_continues_its_old_store(tmp_path):
    store = shutil.copytree(DATA / "format-3.zarr", tmp_path / "out")
    sections, before = stored_point(store).job.to_dict(), open_results(store).series()["energy"].values
    assert sections["run"].pop("initial") == "empty"
    sections["run"] |= {"eta": [0.0, 1.0], "seed": 1, "sweeps": 1000}
    results = run_here(pmwa_dask.Job(sections), store)
    np.testing.assert_array_equal(results.series()["energy"][..., :6], before)
    assert [point.parameters["run"]["initial"] for point in results.points] == ["empty"] * 2
    assert all(point.observables["energy"].converged for point in results.points)
