"""Input in DSQSS's formats, and its result lines."""

import json
import os
from pathlib import Path

import pytest

from pmwa_dask import Job
from tests.support import DATA, REFERENCE, invoke

SPINS = """\
[System]
Solver=PMWA
[Hamiltonian]
JXY = -1    # antiferromagnetic
jz = -1
gamma = 0.4
[Lattice]
d = 1
l = 8
beta = 4
nldiv = 2
[Parameter]
nset = 4
nmcs = 500
ndecor = 7
colour = blue
"""
BOSONS = "solver = PMWA\nmodel_type = boson\nt = 1\nV = 3\nmu = 2\nGamma = 0.3\nD = 2\nL = 4, 2\nBeta = 8\nCB = 2\n"
PARAMETERS = "T = 1\nV = -1\nMU = 0\nG = 0.2\nlatfile = ring.xml\nnvermax = 10\n"
LATTICE = """<LATTICE><!-- <Beta> 1 </Beta> --><Dimension>1</Dimension><LinearSize> 8 </LinearSize>
<NumberOfLDecomposition>1</NumberOfLDecomposition><Beta> 4 </Beta>
<NumberOfInteractions>8</NumberOfInteractions>{}</LATTICE>""".format(
    "".join(f"<I> {site} 0 2 -1 {site} {(site + 1) % 8} </I>" for site in range(8))
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("param.in").write_text(PARAMETERS)
    Path("ring.xml").write_text(LATTICE)


def assert_is_reference(name, *arguments):
    done = invoke("exact", *arguments, "--json")
    found = json.loads(done.stdout)["points"][0]["observables"]
    assert {key: found[key]["mean"] for key in REFERENCE[name]["exact"]} == pytest.approx(
        REFERENCE[name]["exact"], abs=1e-9
    )
    return done.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_std_in_gives_the_reference_models_and_lists_what_it_leaves(encoding):
    Path("std.in").write_text(SPINS, encoding, newline="\r\n")
    assert "not used: nldiv = 2, ndecor = 7, colour = blue" in assert_is_reference("heisenberg", "std.in")
    Path("std.in").write_text(BOSONS, encoding)
    assert assert_is_reference("doubled-rungs", "std.in") == ""


def test_param_in_is_refused_until_its_kind_is_known(capsys):
    assert "model_type: missing" in invoke("exact", "param.in", status=2).stderr
    Path("bosons.in").write_text(PARAMETERS + "u = 0.0")
    assert "model_type: missing" in invoke("exact", "bosons.in", status=2).stderr
    Path("bosons.in").write_text(PARAMETERS + "u = 4")
    job = Job("bosons.in")
    assert (job.model.V, job.model.nmax, job.lattice.size, job.run.beta, job.run.sweeps) == (-1, 1, (8,), 4, 10_000)
    assert "pmwa_B, as only bosons have a U" in capsys.readouterr().err
    Path("spins.in").write_text(PARAMETERS + "model_type = spin")
    assert "read as" not in assert_is_reference("heisenberg", "spins.in")
    assert "read as" not in assert_is_reference("heisenberg", "param.in", "--set", "model.kind=xxz")
    Path("std.in").write_text(SPINS)
    assert "pmwa_H, as the std.in beside it says" in assert_is_reference("heisenberg", "param.in")
    Path("param.in").write_text(PARAMETERS + "beta = 2.5")
    assert Job("param.in").run.beta == 2.5


def test_m_is_twice_the_spin():
    done = invoke("exact", DATA / "cases" / "input" / "spin_one.std.in", "--json")
    printed = json.loads(done.stdout)
    assert printed["points"][0]["parameters"]["model"]["spin"] == 1
    (warning,) = printed["warnings"]
    assert "read as spin 1" in warning
    assert done.stderr.count(warning) == 1


@pytest.mark.parametrize(
    ("text", "changes", "note"),
    [
        (BOSONS + "M = 3\nU = 4", {"model.nmax": 3, "model.U": 4}, "read as nmax = 3"),
        (BOSONS + "NMAX = 2", {"model.nmax": 2}, "read as nmax = 2"),
        (BOSONS + "U = 4", {}, "U = 4 has no effect on hard-core bosons"),
        (BOSONS + "bc = false", {"lattice.boundary": "open"}, "bc is honoured"),
        (BOSONS + "bc = [true, false]", {"lattice.boundary": ["periodic", "open"]}, "bc is honoured"),
        (BOSONS + "g = 0.1", {}, "g = 0.1 has no effect, because Gamma = 0.3 overrides it"),
        (BOSONS + "U = 0.0\nNMAX = 1\nbc = true\ndim = 2\nJz = 0\nntherms = 9", {}, "not used: jz = 0, ntherms = 9"),
        (BOSONS.replace("CB = 2", "nc = 0"), {"run.initial": "auto"}, "not used: nc = 0"),
    ],
    ids=range(8),
)
def test_keys_of_the_model_are_honoured(text, changes, note, capsys):
    Path("plain.in").write_text(BOSONS)
    Path("std.in").write_text(text)
    assert Job("std.in") == Job("plain.in").replace(changes)
    (line,) = capsys.readouterr().err.splitlines()
    assert note in line


def test_a_run_prints_result_lines_and_its_converted_job_is_the_same():
    Path("std.in").write_text(SPINS)
    ran = invoke("run", "std.in", "--workers", 0, "--dsqss").stdout
    lines = [line.split() for line in ran.splitlines() if line.startswith("R ")]
    rows = {name: (float(mean), float(error)) for _, name, _, mean, error in lines}
    exact = REFERENCE["heisenberg"]["exact"]
    for name, value in (
        ("ene", exact["energy_with_source"]),
        ("bmxu", exact["order_parameter"] / 2),
        ("xmzs", exact["staggered_susceptibility"] / 4),
    ):
        assert abs(rows[name][0] - value) < 4 * rows[name][1] < 0.2 * abs(value)
    assert invoke("report", "std.zarr", "--dsqss").stdout == ran
    assert invoke("convert", "std.in").stdout == "std.toml\n"
    assert Job("std.toml") == Job("std.in")
    assert "--overwrite" in invoke("convert", "std.in", status=2).stderr
    assert "the input itself" in invoke("convert", "std.in", "-o", "std.in", "--overwrite", status=2).stderr


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("std.in", SPINS.replace("PMWA", "DLA"), "solver: only input for PMWA"),
        ("std.in", SPINS.replace("Solver=PMWA", ""), "this is for DLA"),
        ("ring.xml", LATTICE.replace("-1 0 1 ", "-1 0 3 "), "its bonds are not"),
        ("std.in", SPINS.replace("0.4", "0,4"), "gamma: expected a number"),
        ("std.in", SPINS.replace("l = 8", "l = 8, 8"), "L: expected"),
        ("std.in", SPINS + "beta = 5", "beta: given twice"),
        ("std.in", SPINS + "nfield = 1", "nfield: not taken over"),
        ("std.in", SPINS + "cb = 3", "CB: expected"),
        ("std.in", SPINS + "beta 5", "line 17"),
        ("std.in", SPINS.replace("gamma", "Gama"), "Gama: unknown key; did you mean `Gamma`?"),
        ("std.in", SPINS.replace("beta", "btea"), "did you mean `Beta`?"),
        ("std.in", SPINS.replace("0.4", "0,4"), "write gamma = 0.4"),
        ("std.in", SPINS.replace("500", "10.000"), "could mean 10000 or 10"),
        ("std.in", SPINS + "J = 1", "J: it would change the job"),
        ("std.in", SPINS + "hamiltonian = own.toml", "hamiltonian: it would change the job"),
        ("std.in", SPINS + "lattice = triangular", "lattice: PMWA's input has only square"),
        ("std.in", SPINS + "dim = 2", "dim: contradicts d = 1"),
        ("std.in", SPINS + "M = 2\nU = 1", "U: spins have no U"),
        ("std.in", SPINS + "bc = twisted", "bc: expected"),
        ("std.in", BOSONS + "Jz = 1", "Jz: it would change the job"),
        ("param.in", PARAMETERS + "Gamma = 1", "Gamma: it would change the job"),
        ("param.in", PARAMETERS + "vb2 = 1", "vb2: it would change the job"),
        ("ring.xml", LATTICE.replace(">8<", ">1e12<").replace("> 8 <", ">1e12<"), "its bonds are not"),
        ("param.in", PARAMETERS.replace("ring", "absent"), "absent.xml: cannot be read"),
        ("ring.xml", LATTICE.replace(">8<", ">7<"), "its bonds are not"),
        ("ring.xml", "<LATTICE/>", "not a lattice of lattgene_P"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_input_is_refused(name, text, cause):
    Path(name).write_text(text)
    arguments = ["std.in"] if name == "std.in" else ["param.in", "--set", "model.kind=bosons"]
    assert cause in invoke("run", *arguments, status=2).stderr
    assert not any(entry.endswith(".zarr") for entry in os.listdir())
