"""Potentials as people save them, and in the store."""

import gzip
import io
import json
import shutil

import numpy as np
import pytest
import xarray

import pmwa_dask
from pmwa_dask import InputError, Job
from tests.support import DATA, assert_same_series, make_job, pmwa, run_here, write_job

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
    "data frame without header": b"0,0.5,-1.25,2.0\n1,0.003,4.0,5.5\n",
    "data frame with named index": b"x,0,1,2\n0,0.5,-1.25,2\n1,0.003,4,5.5\n",
    "data frame as it prints": b"       0     1    2\n0  0.500 -1.25  2\n1  0.003  4.00  5.5\n",
    "data frame by position": b",-1.0,0.0,1.0\n-0.5,0.5,-1.25,2\n0.5,0.003,4,5.5\n",
    "series, sorted": b",0\n1,-1.25\n3,0.003\n0,0.5\n2,2.0\n4,4.0\n5,5.5\n",
    "rows in another order": b",2,0,1\n1,5.5,0.003,4\n0,2,0.5,-1.25\n",
    "title with a comma": b"Potential, second try\n0.5,-1.25,2\n0.003,4,5.5\n",
    "names and units": b"y,x,V\num,um,Hz\n0,0,0.5\n1,0,-1.25\n2,0,2\n0,1,0.003\n1,1,4\n2,1,5.5\n",
    "z for the value": b"x y z\n0 0 0.5\n0 1 -1.25\n0 2 2\n1 0 0.003\n1 1 4\n1 2 5.5\n",
    "R table": b'"X1" "X2" "X3"\n"1" 0.5 -1.25 2\n"2" 0.003 4 5.5\n',
    "R": b'"","V1","V2","V3"\n"1",0.5,-1.25,2\n"2",0.003,4,5.5\n',
    "title and margins": b";Potential for L = 3;;;\n;;;;\n;0,5;-1,25;2;\n;0,003;4;5,5;\n",
    "index from 1": b"1 0.5\n2 -1.25\n3 2\n4 0.003\n5 4\n6 5.5\n",
    "x fastest, from 1": b"1 1 0.5\n2 1 0.003\n1 2 -1.25\n2 2 4\n1 3 2\n2 3 5.5\n",
    "centred coordinates": b"-.5 -1 0.5\n-.5 0 -1.25\n-.5 1 2\n.5 -1 0.003\n.5 0 4\n.5 1 5.5\n",
    "named columns": b"V,y,x\n0.5,0,0\n-1.25,1,0\n2,2,0\n0.003,0,1\n4,1,1\n5.5,2,1\n",
    "index and coordinates": b",x,y,V\n0,0,0,0.5\n1,0,1,-1.25\n2,0,2,2\n3,1,0,0.003\n4,1,1,4\n5,1,2,5.5\n",
    "python": f"V = {VALUES}".encode(),
    "python with numpy's numbers": repr([list(row) for row in np.array(VALUES)]).encode(),
    "numpy's print": str(np.array(VALUES)).encode(),
    "numpy's repr": b"array([[0.5, -1.25, 2.],\n       [0.003, 4., 5.5]], dtype=float32)",
    "list of triples": repr([(x, y, VALUES[x][y]) for y in range(3) for x in range(2)]).encode(),
    "mathematica": b"(* made by Put *)\n{{1/2, -1.25`16., 2},\n {3.*^-3, 4, 5.5}}",
    "matlab": b"V = [0.5 -1.25 2; 0.003 4 5.5];",
    "gzip": gzip.compress(b"0.5 -1.25 2\n0.003 4 5.5\n"),
    "gzip of npy": gzip.compress(npy(VALUES)),
}
BAD = [
    (npy(np.transpose(VALUES)), "its shape is 3 x 2, and the lattice takes 2 x 3"),
    (b"1,2\n3,4\n", "its shape is 2 x 2, and the lattice takes 2 x 3"),
    (b"1 2 7\n4 5\n", "line 2 has 2 columns, and line 1 has 3"),
    (b"1,2,3\n4,,6\n", "line 2: expected a number, got an empty cell"),
    (b"1 2 3\n4 x 6\n", "line 2: expected a number, got 'x'"),
    (b"1 2 3\n4 nan 6\n", "line 2: expected a number, got 'nan'"),
    (npy([1, 2, 3, 4, np.nan, 6]), "value 5 is not a finite number"),
    (b"0\n.2\n.4\n.6\n.8\n1\n1.2\n", "its shape is 7"),
    (b"0 5 5 5\n2 5 5 5\n", "its shape is 2 x 4"),
    (b"x,V\n0,5\n1,5\n2,5\n3,5\n4,5\n5,5\n", "`x` has 6 labels, and the lattice has 2 along x"),
    (b"# nothing\n", "it is empty"),
    (npy(np.array(VALUES, complex)), "real numbers"),
    (npy(np.array(VALUES, object)), "pickle"),
    (npy(VALUES)[:-9], "NumPy cannot read it"),
    (npy(VALUES)[:20], "NumPy cannot read it"),
    (npy(VALUES).replace(b"(2, 3), }" + 12 * b" ", b"(1000000, 1000000), }"), "NumPy cannot read it"),
    (b"0,5\n1,5\n2,5\n3,5\n4,5\n5,5\n", "two readings"),
    (b"x,y\n0,0\n0,1\n0,2\n1,0\n1,1\n1,2\n", "no column of values"),
    (b"0 0.5 0.1\n1 2.5 0.3\n", "its first column looks like labels"),
    (b"0 0 1\n0 1 1\n0 2 1\n1 0 1\n1 1 1\n1 1 1\n", "do not name each of the 6 sites once"),
    (b",0,1,3\n0,1,1,1\n1,2,2,2\n", "do not rise in even steps"),
    (b"left,middle,right\n1,2,3\n4,5,6\n", "'left' names no site or coordinate"),
    (b"1," * 2**17 + b"\n1,2", "too large: a line has"),
    (b"[[1, 2, 3], [4, 5]]", "differ in length"),
    (b"[[1, 2, 3], [4, 5, 6]", "brackets do not match"),
    (b"[[1, 2, 3],\n[4, ..., 6]]", "line 2: expected a number, got '...'"),
    (b"[" * 10**5 + b"]" * 10**5, "nested too deeply"),
    (gzip.compress(b"1 2 3\n4 5 6\n")[:-6], "cannot be read"),
    (gzip.compress(b" " * 2**21), "too large"),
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


def read_case(name, size):
    return make_job("chain" if len(size) == 1 else "square", size, potential=DATA / "cases" / "input" / name)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("series_with_header.csv", [6]),
        ("frame_with_header.csv", [2, 3]),
        ("frame_with_index.csv", [2, 3]),
        ("excel_rowlabels.csv", [2, 3]),
        ("gnuplot.dat", [2, 3]),
        ("mathematica.txt", [2, 3]),
    ],
)
def test_labels_are_not_values(name, size):
    job = read_case(name, size)
    assert job.model.potential.values.ravel().tolist() == [0.1, -0.25, 0.5, 1.5, 0.001, -0.75]


@pytest.mark.parametrize(
    ("name", "size", "cause"),
    [
        ("index_and_value.csv", [4], r"two readings: 5, 0, 5, 0, .* or 0.5, 1, 2.5, 3, "),
        ("frame_with_header.csv", [3, 3], "first row looks like labels"),
        ("frame_with_index.csv", [2, 4], "first column looks like labels"),
        ("gnuplot.dat", [6, 3], "its shape is 6"),
    ],
)
def test_labels_are_not_taken_for_values_to_fit_a_lattice(name, size, cause):
    with pytest.raises(InputError, match=cause):
        read_case(name, size)


@pytest.mark.parametrize(
    ("content", "size", "values", "told"),
    [
        (b"0 1 2\n1 2 3\n", [2, 3], [0, 1, 2, 1, 2, 3], "It has no header."),
        (b"0.0 1.0 2.0\n1.0 2.0 3.0\n", [2, 3], [0, 1, 2, 1, 2, 3], "It has no header."),
        (b"0 1\n1 0\n", [2, 2], [0, 1, 1, 0], "It has no header."),
        (b"0\n0.1\n0.4\n", [3], [0, 0.1, 0.4], "It has no header."),
        (b"0\n5\n0\n5\n", [3], [5, 0, 5], "Line 1 is the header."),
        (b"0 5\n1 0\n2 5\n", [3], [5, 0, 5], "It has no header. The labels are in column 1."),
        (b",0\n0,5\n1,0\n2,5\n", [3], [5, 0, 5], "Line 1 is the header. The labels are in column 1."),
        (b"7,5\n0,5\n1,5\n", [3], [7.5, 0.5, 1.5], "It has no header."),
    ],
)
def test_numbers_that_only_may_be_labels_follow_the_lattice(content, size, values, told, tmp_path, capsys):
    (tmp_path / "v.txt").write_bytes(content)
    assert read_case(tmp_path / "v.txt", size).model.potential.values.ravel().tolist() == values
    assert capsys.readouterr().err == f"model.potential: v.txt: read {len(values)} values. {told}\n"


def test_a_single_line_may_hold_any_number_of_values(tmp_path):
    (values := np.random.default_rng(1).random((260, 260))).tofile(tmp_path / "v.txt", sep=", ")
    assert np.array_equal(read_case(tmp_path / "v.txt", [260, 260]).model.potential.values[..., 0], values)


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
