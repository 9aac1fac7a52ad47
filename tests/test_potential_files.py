"""Potentials as people save them, and in the store."""

import io
import json
import shutil

import numpy as np
import pytest
import xarray

import pmwa_dask
from pmwa_dask import InputError, Job
from tests.support import assert_same_series, make_job, pmwa, run_here, write_job

VALUES = [[0.5, -1.25, 2.0], [0.003, 4.0, 5.5]]


def npy(array):
    np.save(file := io.BytesIO(), array, allow_pickle=True)
    return file.getvalue()


GOOD = {
    "npy": npy(np.asfortranarray(VALUES)),
    "flat npy": npy(np.ravel(VALUES)),
    "spaces": b"  0.5 -1.25   2\n3e-3 4 5.5\n\n",
    "commas": b"0.5, -1.25, 2\r\n0.003, 4, 5.5",
    "quoted": b'"0,5","-1,25","2"\n"0,003","4","5,5"\n',
    "semicolons and decimal commas": b"sep=;\n0,5;-1,25;2;\n0,003;4;5,5;\n;;;\n",
    "spaces and decimal commas": b"0,5 -1,25 2,0\n0,003 4,0 5,5\n",
    "one column of decimal commas": b"V\n0,5\n-1,25\n2,0\n0,003\n4,0\n5,5\n",
    "tabs in utf-16": "0.5\t\u22121.25\t2\n3d-3\t4\t5.5\n".encode("utf-16"),
    "header and comment": "# Höhe; in t\ny 0,y 1,y 2\n0.5,-1.25,2\n0.003,4,5.5\n".encode("cp1252"),
    "data frame": b",0,1,2\n0,0.5,-1.25,2.0\n1,0.003,4.0,5.5\n",
    "data frame without index": b"0,1,2\n0.5,-1.25,2.0\n0.003,4.0,5.5\n",
}
BAD = [
    (npy(np.transpose(VALUES)), "its shape is 3 x 2, and the lattice takes 2 x 3"),
    (b"1,2\n3,4\n", "its shape is 2 x 2, and the lattice takes 2 x 3"),
    (b"1 2 7\n4 5\n", "row 2 has 2 numbers"),
    (b"1,2,3\n4,,6\n", "row 2 of the numbers has ''"),
    (b"1 2 3\n4 x 6\n", "has 'x'"),
    (b"1 2 3\n4 nan 6\n", "value 5 is not a finite number"),
    (b"0\n.2\n.4\n.6\n.8\n1\n1.2\n", "its shape is 7"),
    (b"0 5 5 5\n1 5 5 5\n", "its shape is 2 x 4"),
    (b"x,V\n0,5\n1,5\n2,5\n3,5\n4,5\n5,5\n", "decimal points or separators"),
    (b"# nothing\n", "no numbers"),
    (npy(np.array(VALUES, complex)), "real numbers"),
    (npy(np.array(VALUES, object)), "pickle"),
    (npy(VALUES)[:-9], "potential.dat"),
]


def job_with(folder, content):
    (folder / "potential.dat").write_bytes(content)
    path = write_job(folder / "job.toml", make_job(size=[2, 3]))
    path.write_text(path.read_text().replace("[model]", '[model]\npotential = "potential.dat"'))
    return path


@pytest.mark.parametrize("variant", GOOD)
def test_a_file_reads_as_its_numbers(variant, tmp_path):
    job = Job(job_with(tmp_path, GOOD[variant]))
    assert job.model.potential.values[..., 0].tolist() == VALUES
    assert job == make_job(size=[2, 3], potential=VALUES)


def test_a_tilt_with_decimal_commas_is_not_taken_for_row_numbers(tmp_path):
    job = Job(job_with(tmp_path, b"0,5\n1,5\n2,5\n3,5\n4,5\n5,5\n"))
    assert job.model.potential.values.ravel().tolist() == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5]


@pytest.mark.parametrize(("content", "cause"), BAD, ids=range(len(BAD)))
def test_a_bad_file_is_named_with_its_fault(content, cause, tmp_path):
    with pytest.raises(InputError, match=r"job.toml: model.potential: .*potential.dat: ") as raised:
        Job(job_with(tmp_path, content))
    assert cause in str(raised.value)


def test_the_store_keeps_the_potential(tmp_path):
    path, store = job_with(tmp_path, GOOD["commas"]), tmp_path / "out"
    job = Job(path)
    run_here(job.replace({"run.sweeps": 5}), store)
    with pytest.raises(InputError, match=r"model\.potential has other values"):
        run_here(job_with(tmp_path, b"1 2 3 4 5 6"), store)
    with pytest.raises(InputError, match="and not set here"):
        run_here(make_job(size=[2, 3]), store)
    (tmp_path / "potential.dat").unlink()
    done = pmwa("resume", store, "--sweeps", 40, "--workers", 1, "--json")
    assert json.loads(done.stdout)["points"][0]["parameters"]["model"]["potential"] == str(tmp_path / "potential.dat")
    assert_same_series(pmwa_dask.open_results(store), run_here(job))
    with xarray.open_zarr(store, group="potential", consolidated=False) as plain:
        assert [values[..., 0].values.tolist() for values in plain.values()] == [VALUES]
    (chunk,) = shutil.copytree(store, tmp_path / "damaged").glob("potential/*/c.*")
    chunk.unlink()
    with pytest.raises(InputError, match=str(chunk)):
        pmwa_dask.open_results(tmp_path / "damaged")
    run_here(make_job(), store, overwrite=True)
    assert not (store / "potential").exists()
