"""Labels are matched to the lattice, or the file is refused, and the run shows what it read."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import pmwa_dask
from pmwa_dask import InputError, Job
from pmwa_dask._job.dsqss.lattice import size_and_beta
from tests.support import DATA, invoke, make_job, run_here

CASES = DATA / "cases" / "files"
NAMED, TRANSPOSED, EDGES = (
    CASES / name / "job.toml" for name in ("named_potential", "transposed_potential", "edge_lists")
)
ISING = CASES / "fields_on_diagonal.toml"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="file.csv"):
    Path(name).write_text(text, "utf-8")
    return name


def exact(job, *settings):
    """The energy of each point, and what was said on the way."""
    done = invoke("exact", job, "--json", *(word for each in settings for word in ("--set", each)))
    return [point["observables"]["energy"]["mean"] for point in json.loads(done.stdout)["points"]], done.stderr


def refusal(job, setting):
    return invoke("exact", job, "--set", setting, status=2).stderr


def values_of(job):
    return job.model.potential.values.squeeze().tolist()


@pytest.mark.parametrize("name", ["potential.csv", "reordered.csv"])
def test_a_potential_is_matched_to_the_names_of_a_graph(name):
    energies, told = exact(NAMED, f"model.potential={NAMED.parent / name}")
    assert energies == pytest.approx([-0.0841], abs=5e-5)
    assert "'label' is matched to site" in told


@pytest.mark.parametrize(
    ("edges", "potential"),
    [
        ("A C\nB C", "B 3\nA 1\nC 2"),
        ("A C\nB C", "C,B,A\n2,3,1"),
        ("A C\nB C", ",0\nB,3\nA,1\nC,2"),
        ("A C\nB C", ",V,node\n0,3,B\n1,1,A\n2,2,C"),
        ("A C\nB C", "site,V\n2,3\n0,1\n1,2"),
        ("\xc5 C\nB C", "B 3\nA\u030a 1\nC 2"),
        ("q2 q0\nq1 q0", "q0 2\nq1 3\nq2 1"),
        ("(0, 1) (0, 2)\n(1, 0) (0, 2)", "(1,0) 3\n(0,1) 1\n(0,2) 2"),
        ("1 2\n2 3", "id V\n3 3\n1 1\n2 2"),
    ],
)
def test_labels_in_any_layout_find_their_sites(edges, potential):
    job = Job(NAMED).replace({"lattice.bonds": saved(edges, "edges.txt"), "model.potential": saved(potential)})
    assert values_of(job) == [1, 2, 3]


@pytest.mark.parametrize(
    ("potential", "cause"),
    [
        ("A,1\nB,2\nD,3", "'D' is no site of the graph, whose sites are 'A', 'C', 'B'"),
        ("A,1\nB,2\nB,3", "no value for site 'C'"),
        ("label,V\nA,n/a\nB,2\nC,3", "line 2: expected a number, got 'n/a'"),
        ("label,V,error\nA,1,0.1\nB,2,0.2\nC,3,0.3", "leave column 3 over for labels"),
        ("s0,1\ns1,2\ns2,3", "'s0' is no site"),
        ("10 1\n20 2\n30 3", "10 is no site"),
        ("x,V\n0,1\n1,2\n2,3", "`x` has 3 labels"),
    ],
)
def test_labels_that_name_no_site_are_refused(potential, cause):
    assert cause in refusal(NAMED, f"model.potential={saved(potential)}")


@pytest.mark.parametrize("heading", ["id", "site", "Unnamed: 0"])
def test_a_potential_may_use_another_column_of_the_sites_than_the_bonds_do(heading):
    sites, bonds = saved(f"{heading},label\n3,A\n1,B\n2,C", "sites.csv"), saved("from,to\nA,B\nB,C", "edges.csv")
    job = Job(NAMED).replace({"lattice.sites": sites, "lattice.bonds": bonds, "model.potential": None})
    for text in f"{heading},V\n1,10\n2,20\n3,30", "label,V\nB,10\nC,20\nA,30":
        assert values_of(job.replace({"model.potential": saved(text)})) == [30, 10, 20]
    for text in "1 10\n2 20\n3 30", "node,V\n1,10\n2,20\n3,30":
        with pytest.raises(InputError, match=f"a line such as `{heading}, V`"):
            job.replace({"model.potential": saved(text)})


def test_the_names_serve_scans_and_later_changes():
    scan = Job(Job(NAMED).replace({"model.t": [1, 2], "model.U": 4, "model.nmax": "auto"}))
    changed = scan.replace({"model.potential": saved("B,3\nA,1\nC,2")})
    assert [values_of(point) for point in changed.points] == [[1, 2, 3]] * 2
    with pytest.raises(InputError, match="read for the sites of another graph"):
        changed.replace({"lattice.bonds": saved("C A\nC B", "edges.txt")})
    with pytest.raises(InputError, match="whose sites have no names"):
        Job(changed.to_dict()).replace({"model.potential": "file.csv"})


@pytest.mark.parametrize("name", ["clean.csv", "pivot.csv", "units.csv", "ji.csv"])
def test_the_names_of_axes_say_which_is_which(name):
    assert exact(TRANSPOSED, f"model.potential={TRANSPOSED.parent / name}")[0] == pytest.approx([-0.3414], abs=5e-5)


def test_labels_that_were_sorted_as_text_come_in_the_order_of_their_numbers():
    frame = pd.read_csv(path := TRANSPOSED.parent / "sorted_as_text.csv", index_col=0)
    expected = [[frame.loc[f"x{x}", f"y{y}"] for y in range(12)] for x in range(12)]
    assert values_of(make_job(size=[12, 12], potential=path)) == expected


@pytest.mark.parametrize(
    "text",
    [
        ",x0,x1\ny0,1,3\ny1,2,4",
        "x_0 x_1\n1 3\n2 4",
        "x=-1 x=1\n1 3\n2 4",
        "y [um];-0,5;0,5\n2;2;4\n1;1;3",
        "# y (um) x (um) V (Hz)\n0 0 1\n1 0 2\n0 1 3\n1 1 4",
        "y (um) x (um) V\n0 0 1\n1 0 2\n0 1 3\n1 1 4",
        "# y x V\n[[0, 0, 1], [1, 0, 2], [0, 1, 3], [1, 1, 4]]",
        "col,row,V\n0,0,1\n1,0,2\n0,1,3\n1,1,4",
    ],
)
def test_rows_may_run_along_y(text):
    assert values_of(make_job(size=[2, 2], potential=saved(text))) == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("b,a,V\n0,0,1\n1,0,2\n0,1,3\n1,1,4", "'b' leaves in doubt which axis is which"),
        ("X1,X2\n1,3\n2,4", "'X1' leaves in doubt"),
        ("# rows are y, columns are x\n1 3\n2 4", "leaves in doubt"),
        ("# pos_y pos_x V\n0 0 1.0\n0 1 2.0\n1 0 3.0\n1 1 4.0", "such as `x, y, V`"),
        ("# ny nx V\n0 0 1.0\n0 1 2.0\n1 0 3.0\n1 1 4.0", "leaves in doubt"),
        ("# rows are y\n# columns are x\n1 3\n2 4", "leaves in doubt"),
        ("# columns are x, rows are y\n1 3\n2 4", "leaves in doubt"),
        ("# Lx = 2, Ly = 2\n# rows: y\n1 3\n2 4", "leaves in doubt"),
        ("1 3 # y = 0\n2 4 # y = 1", "leaves in doubt"),
        ("# x fastest\n1\n3\n2\n4", "leaves in doubt"),
        ("# y x V\n[[1, 3], [2, 4]]", "leaves in doubt"),
        ("(* V[y, x] *)\n{{1, 3}, {2, 4}}", "leaves in doubt"),
        ("x,x0,x1\n0,1,3\n1,2,4", "are both x"),
        ("x,0,1\ny0,1,3\ny1,2,4", "name one axis"),
        ("1,#DIV/0!\n3,4", "line 1: expected a number, got '#DIV/0!'"),
        ("1\n2\n#DIV/0!\n4", "line 3: expected a number, got '#DIV/0!'"),
    ],
)
def test_a_potential_in_doubt_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        make_job(size=[2, 2], potential=saved(text))


@pytest.mark.parametrize(
    "remark", ["rows are x\n# columns are y", "V(x, y) on 2 x 2 sites", "XXZ with J = 1, field along z", "2 rows"]
)
def test_a_comment_that_agrees_with_the_usual_order_does_no_harm(remark):
    for values in "1 2\n3 4", "[[1, 2], [3, 4]]":
        assert values_of(make_job(size=[2, 2], potential=saved(f"# {remark}\n{values}"))) == [[1, 2], [3, 4]]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_columns_of_cells_and_their_sites_come_in_any_order(order):
    values, names = np.arange(8.0).reshape(2, 2, 2) ** 2, [("x", "y", "site")[axis] for axis in order]
    lines = [" ".join([*(str(place[axis]) for axis in order), str(values[place])]) for place in np.ndindex(2, 2, 2)]
    job = make_job("honeycomb", [2, 2], potential=saved("\n".join([" ".join([*names, "V"]), *lines[::-1]])))
    assert values_of(job) == values.tolist()


def test_the_labels_of_pandas_and_xarray_are_matched_too():
    assert values_of(Job(NAMED).replace({"model.potential": pd.Series({"B": 3, "A": 1, "C": 2})})) == [1, 2, 3]
    turned = xarray.DataArray([[1, 3], [2, 4]], dims=("y", "x"))
    for given in turned, turned.to_pandas(), pd.DataFrame([[1, 2], [3, 4]]), xarray.DataArray([[1, 2], [3, 4]]):
        assert values_of(make_job(size=[2, 2], potential=given)) == [[1, 2], [3, 4]]


def test_the_header_of_pandas_is_no_bond():
    assert "line 1 could be a bond, or the numbers that pandas" in invoke("exact", EDGES, status=2).stderr
    assert exact(EDGES, f"lattice.bonds={EDGES.parent / 'clean.tsv'}")[0] == pytest.approx([-0.6338], abs=5e-5)
    with_spaces = saved((EDGES.parent / "edges.tsv").read_text().replace("\t", " "))
    assert exact(EDGES, f"lattice.bonds={with_spaces}")[0] == pytest.approx([-0.5936], abs=5e-5)


def test_a_first_line_that_could_be_a_header_is_shown_as_a_bond():
    told = exact(EDGES, f"lattice.bonds={EDGES.parent / 'irregular.csv'}")[1]
    assert "read 8 sites and 11 bonds. Line 1 is a bond; if it is pandas' header, write `from, to`" in told


def test_the_run_says_how_to_add_a_free_site():
    (seven,), told = exact(job := EDGES.parent / "free-last-site.toml")
    assert "read 7 sites and 6 bonds" in told
    assert "lattice.sites = 8" in told
    (eight,), told = exact(job, "lattice.sites=8")
    assert "read 8 sites and 6 bonds" in told
    assert 8 * eight == pytest.approx(7 * seven)


def test_a_stored_zero_on_the_diagonal_of_a_matrix_is_nothing():
    start = "%%MatrixMarket matrix coordinate real symmetric\n4 4 5\n2 1 1\n3 2 1\n4 3 1\n4 1 1\n"
    assert exact(EDGES, f"lattice.bonds={saved(start + '2 2 0')}")[0] == pytest.approx([-0.6338], abs=5e-5)
    assert "line 7: it joins a site to itself" in refusal(EDGES, f"lattice.bonds={saved(start + '2 2 1')}")


def ising_energy(factor):
    """Per spin at beta = 1, for H = factor * E(s), summed over all states from the lines of the instance."""
    lines = [(int(i) - 1, int(j) - 1, v) for i, j, v in np.loadtxt(ISING.with_suffix(".txt"))]
    states = itertools.product((-1, 1), repeat=3)
    energies = factor * np.array([sum(v * s[i] * (1 if i == j else s[j]) for i, j, v in lines) for s in states])
    return np.average(energies, weights=np.exp(-energies)) / 3


def test_the_diagonal_and_the_bonds_of_an_ising_instance_are_one_energy():
    energies, told = exact(ISING)
    assert energies == pytest.approx([ising_energy(1)], abs=1e-12)
    assert "read 3 sites and 2 bonds" in told
    assert "Ising fields" in told
    assert exact(ISING, "model.Jz=[-4, 2]")[0] == pytest.approx([ising_energy(-1), ising_energy(0.5)], abs=1e-12)
    for job in Job(ISING), Job(Job(ISING).to_dict()):
        (point,) = pmwa_dask.exact(job.replace({"model.Jz": 8})).points
        assert point.observables["energy"].mean == pytest.approx(ising_energy(2), abs=1e-12)


def test_a_positive_field_of_an_instance_turns_its_spin_down():
    (point,) = pmwa_dask.exact(Job(ISING).replace({"lattice.bonds": saved("i j v\n0 0 0.5\n0 1 0")})).points
    assert point.observables["magnetization"].mean == pytest.approx(-np.tanh(0.5) / 4, abs=1e-12)


def test_a_run_samples_and_stores_the_fields_of_an_instance():
    job = Job(ISING).replace({"model.Jz": [4, -2], "run.sweeps": 2000, "run.seed": 1})
    run_here(job, "ising.zarr")
    for point, factor in zip(pmwa_dask.open_results("ising.zarr").points, (1, -0.5), strict=True):
        assert point.parameters["lattice"]["fields"] == [0.25, -0.5, 0.125]
        assert point.observables["energy"].error < 0.015
        assert abs(point.observables["energy"].mean - ising_energy(factor)) < 4 * point.observables["energy"].error


@pytest.mark.parametrize("setting", ["model.Jxy=-1", "model.spin=1"])
def test_a_diagonal_has_no_meaning_in_other_models(setting):
    assert "model.potential" in refusal(ISING, setting)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("i j Jz\n0 0 1\n0 1 1", "line 2: it joins a site to itself"),
        ("0 0 0.5\n0 1 1.0\n1 0 1.0", "line 1: it joins a site to itself"),
        ("0 0 0.5\n0 1 1.0\n0 0 0.5", "line 3: this site has a field in line 1"),
        ("# vartype=BINARY\n0 0 0.5\n0 1 1.0", "its variables are 0 and 1"),
    ],
)
def test_a_diagonal_in_doubtful_units_is_refused(text, cause):
    assert cause in refusal(ISING, f"lattice.bonds={saved(text)}")


def test_other_bonds_take_the_fields_away():
    assert Job(ISING).replace({"lattice.bonds": saved("0 1")}).lattice.fields is None


def test_a_torus_of_width_two_lists_its_rungs_twice():
    job = CASES / "doubled_rungs.toml"
    torus = Job(Job(job).to_dict() | {"lattice": {"kind": "square", "size": [4, 2]}})
    expected = pytest.approx([pmwa_dask.exact(torus).points[0].observables["energy"].mean], abs=1e-12)
    energies, told = exact(job)
    assert energies == expected
    assert "4 bonds are listed twice" in told
    pairs = [line.split() for line in job.with_suffix(".txt").read_text().splitlines()]
    for listed in map(sorted, pairs), pairs + [pair[::-1] for pair in pairs]:
        assert exact(job, f"lattice.bonds={saved(chr(10).join(map(' '.join, listed)))}")[0] == expected
    one_rung_short = saved("\n".join(map(" ".join, pairs[1:])))
    assert "with a weight of 2 if it counts twice" in refusal(job, f"lattice.bonds={one_rung_short}")


def test_a_list_in_both_directions_is_not_doubled():
    ring = saved("1 2\n2 1\n2 3\n3 2\n3 4\n4 3\n4 1\n1 4")
    energies, told = exact(EDGES, f"lattice.bonds={ring}")
    assert energies == pytest.approx([-0.6338], abs=5e-5)
    assert "both directions, and counts once" in told


@pytest.mark.parametrize(
    "setting", ["lattice.bonds=file.csv", "model.potential=no\x1b[2J.csv", "model.\x1b[2J=1", "lattice.kind=\x1b[2J"]
)
def test_an_escape_character_is_shown_as_text(setting):
    saved("from,to,\x1b[2Jw\n0,1,2\n")
    told = refusal(NAMED, setting)
    assert "\x1b" not in told
    assert r"\x1b[2" in told


def test_the_lattice_of_dsqss_is_read_as_xml():
    text = "<LATTICE><LinearSize><![CDATA[4]]> 6</LinearSize><NumberOfLDecomposition>1</NumberOfLDecomposition>"
    assert size_and_beta(Path(saved(text + "<Beta unit='1/t'>2</Beta></LATTICE>"))) == ([4, 6], 2)
    with pytest.raises(InputError, match="not valid XML"):
        size_and_beta(Path(saved(text)))


def test_a_job_without_files_does_not_import_pandas():
    code = "import sys, pmwa_dask._job.job; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
