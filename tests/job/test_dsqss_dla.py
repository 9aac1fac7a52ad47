"""The std.toml of DSQSS's dla, and its result lines."""

import math
from pathlib import Path

import pytest

from pmwa_dask import InputError, Job
from pmwa_dask._points.point import Point
from pmwa_dask._report.dsqss import result_lines
from pmwa_dask._statistics.estimate import Estimate
from tests.support import invoke

SPINS = 'model = "spin"\nJz = -0.5\nJxy = -1\nh = 0.25'
BOSONS = 'model = "Boson"\nt = 1\nV = 2\nmu = 0.5'
RING = 'lattice = "hypercubic"\ndim = 1\nL = 4'
CELL = """parameter = { name = "two sorts", dim = 1, L = 3, basis = [[1.0]] }
[lattice.unitcell]
sites = [{ siteid = 0, type = 1, coord = [0.0] }, { siteid = 1, type = 0, coord = [0.5] }]
bonds = [
    { bondid = 0, type = 0, source = { siteid = 0 }, target = { siteid = 1 } },
    { bondid = 1, type = 1, source = { siteid = 1 }, target = { siteid = 0, offset = [1] } },
]"""
TYPED = 'model = "spin"\nM = 2\nJz = [-1, 0.5]\nJxy = -2\nh = [0.25, 0.75]\nD = 3'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def std(hamiltonian=SPINS, lattice=RING, parameter="", beta="beta = 2"):
    Path("std.toml").write_text(f"[hamiltonian]\n{hamiltonian}\n[lattice]\n{lattice}\n[parameter]\n{beta}\n{parameter}")
    return "std.toml"


def job(model, lattice, **run):
    run = {"beta": 2, "eta": 0, "sweeps": 10_000, "seed": 198212240} | run
    return Job({"model": model, "lattice": lattice, "run": run})


def exact_lines(path):
    lines = map(str.split, invoke("exact", path, "--dsqss").stdout.splitlines())
    return {name: float(mean) for _, name, _, mean, _ in lines}


def test_spins_change_sign_and_absent_keys_take_dlas_defaults(capsys):
    assert Job(std()) == job({"kind": "xxz", "Jxy": 1, "Jz": 0.5, "h": 0.25}, {"kind": "chain", "size": [4]})
    assert capsys.readouterr().err == ""


def test_bosons_and_short_lists_and_what_is_left(capsys):
    slab = 'lattice = "hypercubic"\ndim = 3\nL = [4, 2]\nbc = [true, false]'
    steering = 'nset = 3\nnmcs = 70\nseed = 5\nntherm = 9\ncolour = "blue"\n[algorithm]\nkernel = "heat bath"'
    assert Job(std(BOSONS + "\nM = 3\nU = 4\nJz = 0", slab, steering)) == job(
        {"kind": "bosons", "t": 1, "V": 2, "mu": 0.5, "U": 4, "nmax": 3},
        {"kind": "cubic", "size": [4, 2, 2], "boundary": ["periodic", "open", "open"]},
        sweeps=210,
        seed=5,
    )
    assert "not used: Jz = 0, ntherm = 9, colour = blue, kernel = heat bath" in capsys.readouterr().err


def test_keys_may_stand_at_the_top():
    Path("flat.in").write_text(f"beta = 2\n{RING}\n[hamiltonian]\n{SPINS}")
    assert Job("flat.in") == Job(std())


def test_a_list_gives_types_and_is_no_scan(capsys):
    assert Job(std(SPINS.replace("-0.5", "[-0.5, 7]"))) == Job(std())
    assert "hamiltonian.Jz: 7 in its list has no effect" in capsys.readouterr().err
    assert Job(std(TYPED, CELL)) == job(
        {"kind": "xxz", "spin": 1, "Jxy": 2, "D": 3},
        {
            "kind": "custom",
            "size": [3],
            "sites": [{"position": [0], "h": 0.75}, {"position": [0.5], "h": 0.25}],
            "bonds": [{"from": 0, "to": 1, "offset": [0], "Jz": 1}, {"from": 1, "to": 0, "offset": [1], "Jz": -0.5}],
        },
    )


def test_a_bond_that_is_listed_twice_acts_twice():
    twice = Job(std(TYPED, CELL.replace("offset = [1]", "offset = [0]")))
    assert (twice.model.Jxy, twice.model.Jz, len(twice.lattice.bonds)) == (4, 0.5, 1)


def test_the_honeycomb_keeps_the_shape_that_it_has_in_dla():
    """With one cell along y, dla's bonds make a chain in which every other bond is doubled: the one in the cell."""
    strip = 'lattice = "honeycomb"\nL = [3, 1]\nbc = [false, true]'
    named = exact_lines(std(SPINS, strip))
    doubled = 'model = "spin"\nJz = [-1, -0.5]\nJxy = [-2, -1]\nh = [0.25, 0.25]'
    assert named["ene"] == pytest.approx(exact_lines(std(doubled, CELL.replace("L = 3", "L = 3, bc = false")))["ene"])


def test_a_site_without_a_bond_is_pointed_out(capsys):
    far = CELL.replace("siteid = 1 } }", "siteid = 1, offset = [1] } }").replace(
        "siteid = 0, offset = [1]", "siteid = 0, offset = [-1]"
    )
    Job(std(TYPED, far))
    assert "without a bond" not in capsys.readouterr().err
    Job(std(TYPED, far.replace("L = 3", "L = 3, bc = false")))
    assert "a site without a bond keeps its h and D" in capsys.readouterr().err


def test_files_of_wave_vectors_and_displacements_ask_for_arrays():
    plane = 'lattice = "hypercubic"\ndim = 2\nL = [4, 6]'
    measure = Job(std(SPINS, plane, 'wvfile = "k.xml"\nntau = 6\n[kpoints]\nksteps = [1, 0]')).measure
    assert measure.momenta == ((0, 0), (0, 0.5), (0.25, 0), (0.25, 0.5), (0.5, 0), (0.5, 0.5))
    assert ({*measure.arrays}, measure.slices) == ({"dynamic_structure_factor", "dynamic_green_function"}, 6)
    measure = Job(std(parameter='dispfile = "r.xml"\nwvfile = ""')).measure
    assert (measure.arrays, measure.slices, measure.momenta) == (("green_function",), 10, None)


def test_result_lines_of_a_dimer():
    beta, h = 2, 0.25
    dimer = RING.replace("4", "2\nbc = false")
    found = exact_lines(std(SPINS.replace("-0.5", "-1"), dimer, 'wvfile = "k.xml"'))
    singlet, up, level, down = (math.exp(-beta * energy) for energy in (-0.75, 0.25 - h, 0.25, 0.25 + h))
    total = singlet + up + level + down
    mean = (up - down) / total
    variance = ((up + down) / total - mean**2) / 2
    expected = {
        "ene": (0.25 - singlet / total - h * mean) / 2,
        "amzu": mean / 2,
        "smzu": variance,
        "smzs0": variance,
        "xmzu": beta * variance,
        "comp": beta * variance / (mean / 2) ** 2,
        "smzs1": (singlet + level) / total / 2,
        "xmzs1": (singlet - level) / total,
        "xmx": ((singlet - up) / (1 - h) + (singlet - down) / (1 + h)) / total / 2 / beta,
        "som": beta * found["spe"],
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_lines_are_left_out_where_dla_means_something_else():
    assert {"rhos", "rhof", "wi2", "xmx", "comp"} <= exact_lines(std()).keys()
    assert not {"rhos", "rhof", "wi2"} & exact_lines(std(lattice=RING.replace("4", "2"))).keys()
    assert "rhos" not in exact_lines(std(BOSONS, 'lattice = "kagome"\nL = [2, 1]'))
    assert "xmx" not in exact_lines(std(SPINS + "\nM = 2"))
    assert not {"comp", "rhof"} & exact_lines(std(SPINS.replace("0.25", "0"))).keys()


def test_ratios_carry_both_errors_and_a_source_leaves_only_pmwas_lines():
    found = {"density": Estimate(0.5, 0.01, 1, False), "stiffness": Estimate(0.4, 0.02, 1, True)}

    def lines(eta):
        parameters = Job(std(BOSONS)).replace({"run.eta": eta}).to_dict()
        return result_lines([Point(parameters, 1, 1, True, found)]).splitlines()

    *_, wi2, rhos, doubt, rhof = lines(0)
    assert (wi2, rhos, doubt) == ("R wi2 = 3.2 0.16", "R rhos = 0.2 0.01", "# not converged: rhof")
    assert [*map(float, rhof.split()[3:])] == pytest.approx([0.4, 0.4 * (0.05 + 0.02)])
    assert lines(0.1) == lines(0)[:-4]


def test_convert_writes_the_same_job_beside_its_input():
    assert invoke("convert", std(TYPED, CELL, 'wvfile = "k.xml"')).stdout == "std-job.toml\n"
    assert Job("std-job.toml") == Job("std.toml")
    assert "the input itself" in invoke("convert", "std.toml", "-o", "std.toml", "--overwrite", status=2).stderr
    assert "not input for DSQSS" in invoke("convert", "std-job.toml", status=2).stderr


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"hamiltonian": SPINS.replace("Jz", "jz")}, "hamiltonian.jz: write `Jz`"),
        ({"hamiltonian": SPINS + "\nGamma = 1"}, "hamiltonian.Gamma: dla has no such key"),
        ({"hamiltonian": SPINS + "\nM = [1, 2]"}, "hamiltonian.M: expected one"),
        ({"hamiltonian": SPINS.replace("0.25", "[]")}, "hamiltonian.h: its list is empty"),
        ({"hamiltonian": SPINS.replace("0.25", "0,25")}, "not valid TOML"),
        ({"hamiltonian": 'model = "hubbard"'}, "hamiltonian.model: expected spin or boson"),
        ({"hamiltonian": "sites = []\ninteractions = []"}, "hamiltonian.sites: its list is empty"),
        ({"lattice": RING.replace("dim = 1", "dim = 4")}, "lattice.dim: a lattice has at most 3"),
        ({"lattice": RING.replace("4", "[4, 4]")}, "lattice.L: has 2 values"),
        ({"lattice": RING.replace("4", "1")}, "lattice.L: dla joins a site to itself"),
        ({"lattice": RING.replace("hypercubic", "pyrochlore")}, "lattice.lattice: expected hypercubic"),
        ({"lattice": RING + '\nbc = "false"'}, "lattice.bc: expected true"),
        ({"lattice": RING + "\nperiodic = false"}, "lattice.periodic: dla has no such key"),
        ({"lattice": CELL}, "hamiltonian.h: a site has type 1"),
        ({"lattice": CELL.replace("[1] }", "[4] }")}, "bonds[1].target.offset: the bond is as long"),
        ({"lattice": CELL.replace("siteid = 1 } }", "siteid = 2 } }")}, "bonds[0].target.siteid: the cell's sites"),
        ({"lattice": CELL.replace("siteid = 1, type", "siteid = 0, type")}, "sites[1].siteid: expected 1"),
        ({"beta": ""}, "parameter.beta: missing"),
        ({"beta": "beta = -1"}, "parameter.beta: must be positive"),
        ({"parameter": "nmsc = 5"}, "parameter.nmsc: unknown key; did you mean `nmcs`"),
        ({"parameter": "eta = 0.1"}, "parameter.eta: "),
        ({"parameter": "h = 0.1"}, "parameter.h: dla has no such key"),
        ({"parameter": "[measure]\nbulk = true"}, "measure: dla has no such key"),
    ],
    ids=range(23),
)
def test_the_rest_is_refused_by_name(parts, cause):
    with pytest.raises(InputError) as refusal:
        Job(std(**parts))
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("kept", "lost"), [(f"[hamiltonian]\n{SPINS}", "lattice"), (f"[lattice]\n{RING}", "hamiltonian")]
)
def test_a_missing_table_is_named(kept, lost):
    Path("std.toml").write_text(f"{kept}\n[parameter]\nbeta = 2\nnset = 4")
    with pytest.raises(InputError, match=f"{lost}: missing"):
        Job("std.toml")
