"""A std.toml of DSQSS's dla whose Hamiltonian is given by matrix elements."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import pmwa_dask
from pmwa_dask import InputError, Job
from tests.exactness import assert_agrees
from tests.job.test_dsqss_dla import exact_lines, folder  # noqa: F401
from tests.support import invoke

RING = {"lattice": "hypercubic", "dim": 1, "L": 4}
DIMER = RING | {"L": 2, "bc": False}


def elements(matrix, shape):
    states = [list(state) for state in itertools.product(*map(range, shape))]
    return [
        {"istate": states[before], "fstate": states[after], "value": float(matrix[after][before])}
        for after, before in np.argwhere(matrix)
    ]


def site(values, energies=None, type=0):
    count = len(values)
    sources = elements(np.eye(count, k=1) + np.eye(count, k=-1), [count])
    own = [] if energies is None else elements(np.diag(energies), [count])
    return {"type": type, "N": count, "values": list(values), "elements": own, "sources": sources}


def interaction(matrix, shape, type=0):
    return {"type": type, "nbody": 2, "N": shape, "elements": elements(matrix, shape)}


def std(sites, interactions, lattice=RING):
    hamiltonian = {"name": "ours", "sites": sites, "interactions": interactions}
    sections = {"hamiltonian": hamiltonian, "lattice": lattice, "parameter": {"beta": 1.0}}
    Path("std.toml").write_text(tomli_w.dumps(sections))
    return "std.toml"


def spin_matrices(spin):
    m = np.arange(2 * spin + 1) - spin
    return np.diag(m), np.diag(np.sqrt(spin * (spin + 1) - m[:-1] * m[1:]), -1)


def exchange(ours, theirs):
    (z, up), (their_z, their_up) = spin_matrices(ours), spin_matrices(theirs)
    return np.kron(z, their_z) + (np.kron(up, their_up.T) + np.kron(up.T, their_up)) / 2


PAIR = [[0, 0, 0, 1], [0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0]]
HALF = site([-0.5, 0.5])


def test_pair_creation_on_a_dimer_has_the_energy_of_dlas_own_test(capsys):
    lines = exact_lines(std([HALF], [interaction(PAIR, [2, 2])], DIMER))
    assert lines["ene"] == pytest.approx(-0.23105857863000442, abs=1e-14)
    assert "smzu" not in lines  # which is no longer xmzu / beta
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("values", [[-1, 0, 1], [1, 0, -1]])
def test_the_elements_of_a_usual_model_give_that_model(values):
    given = Job(std([site(values, [0.2 * m * m - 0.3 * m for m in values])], [interaction(exchange(1, 1), [3, 3])]))
    usual = given.to_dict() | {"model": {"kind": "xxz", "spin": 1, "J": 1, "h": 0.3, "D": 0.2}}
    assert not given._hamiltonian.is_general
    ours, theirs = pmwa_dask.exact(given), pmwa_dask.exact(usual)
    for name in "energy", "magnetization", "staggered_structure_factor", "stiffness":
        assert ours[name].mean == pytest.approx(theirs[name].mean, abs=1e-10)


def test_occupations_make_bosons():
    b = np.diag(np.sqrt([1, 2]), 1)
    job = Job(std([site([0, 1, 2], [0, -1, 2])], [interaction(-np.kron(b, b.T) - np.kron(b.T, b), [3, 3])]))
    usual = job.to_dict() | {"model": {"kind": "bosons", "nmax": 2, "t": 1, "mu": 1, "U": 4}}
    assert pmwa_dask.exact(job)["density"].mean == pytest.approx(pmwa_dask.exact(usual)["density"].mean, abs=1e-10)


def test_other_values_keep_the_energy_and_are_pointed_out(capsys):
    """The singlet of two SU(3) spins has the energy -1, and the other eight states have 0."""
    singlet = np.eye(3).ravel()
    job = Job(std([site([2 / 3, -1 / 3, -1 / 3])], [interaction(-np.outer(singlet, singlet) / 3, [3, 3])], DIMER))
    assert "sites.values are not those of Sz or of n" in capsys.readouterr().err
    assert pmwa_dask.exact(job)["energy"].mean == pytest.approx(-math.e / (math.e + 8) / 2, abs=1e-12)


def two_types(spin=1):
    """Spins 1 and others in turn. The second bond tells its ends apart, and its hops depend on Sz."""
    (z, up), (their_z, their_up), m = spin_matrices(1), spin_matrices(spin), np.arange(2 * spin + 1) - spin
    hop = np.kron(their_up, z @ z @ up.T)
    first = 1.2 * np.kron(z, their_z) - 0.7 * exchange(1, spin)
    second = 0.4 * np.kron(their_z, z @ z) - 0.3 * (hop + hop.T) - exchange(spin, 1)
    cell = {
        "sites": [{"siteid": 0, "type": 1, "coord": [0.0]}, {"siteid": 1, "type": 0, "coord": [0.5]}],
        "bonds": [
            {"bondid": 0, "type": 0, "source": {"siteid": 0}, "target": {"siteid": 1}},
            {"bondid": 1, "type": 1, "source": {"siteid": 1}, "target": {"siteid": 0, "offset": [1]}},
        ],
    }
    return std(
        [site(m.tolist(), -0.4 * m), site([-1, 0, 1], [0.5, 0.0, -0.1], type=1)],
        [interaction(first, [3, len(m)]), interaction(second, [len(m), 3], type=1)],
        {"parameter": {"name": "mixed", "dim": 1, "L": 3, "basis": [[1.0]]}, "unitcell": cell},
    )


def lopsided(lattice):
    """Its bond tells its two ends apart."""
    matrix = np.diag([0.0, 0.9, -0.2, 0.3]) - 0.4 * np.fliplr(np.diag([0, 1, 1, 0]))
    return std([site([0, 1], [0, -0.3])], [interaction(matrix, [2, 2])], lattice)


FROM_DLA = {
    "spins 1": (two_types, {"ene": (-0.73596, 55e-5), "amzu": (0.06338, 43e-5), "xmzu": (0.46801, 89e-5)}),
    "mixed spins": (lambda: two_types(0.5), {"ene": (-0.28288, 36e-5), "amzu": (0.07599, 44e-5)}),
    "honeycomb": (
        lambda: lopsided({"lattice": "honeycomb", "L": [2, 2], "bc": [True, False]}),
        {"ene": (-0.04705, 22e-5), "amzu": (0.49762, 28e-5), "xmx": (0.35479, 15e-5)},
    ),
    "kagome": (
        lambda: lopsided({"lattice": "kagome", "L": [3, 1], "bc": False}),
        {"ene": (-0.06209, 22e-5), "amzu": (0.48846, 23e-5)},
    ),
    "triangular": (
        lambda: lopsided({"lattice": "triangular", "L": [3, 2], "bc": False}),
        {"ene": (-0.14080, 34e-5), "amzu": (0.46849, 33e-5)},
    ),
}
"""The means and errors of 10^6 sweeps of dla 2.0.6 on the same files."""


@pytest.mark.parametrize("name", FROM_DLA)
def test_the_lines_are_those_that_dla_prints(name):
    write, theirs = FROM_DLA[name]
    ours = exact_lines(write())
    for line, (mean, error) in theirs.items():
        assert ours[line] == pytest.approx(mean, abs=4 * error), line


def test_a_file_runs_unchanged():
    exact = exact_lines(two_types(0.5))
    lines = map(str.split, invoke("run", "std.toml", "--dsqss", "--workers", "0").stdout.splitlines())
    found = {name: (float(mean), float(error)) for _, name, _, mean, error in lines}
    assert_agrees(found, {name: exact[name] for name in ("ene", "amzu", "xmzu")}, 0.03, {"amzu": 0.5})


def test_convert_writes_the_same_job():
    invoke("convert", two_types(0.5))
    assert Job("std-job.toml") == Job("std.toml")


def test_what_dla_leaves_out_is_pointed_out(capsys):
    field = HALF | {"elements": elements([[0, -0.5], [-0.5, 0]], [2])}
    job = Job(std([field, site([0, 1], type=1)], [interaction(exchange(0.5, 0.5) * -1, [2, 2])]))
    assert job._hamiltonian.transverse == 0.5
    told = capsys.readouterr().err
    assert "off the diagonal are kept" in told
    assert "hamiltonian.sites[1] has no effect" in told


def test_an_element_may_name_one_state_and_replaces_an_earlier_one():
    listed = [{"istate": 1, "fstate": 1, "value": 9.0}, {"state": 1, "value": 0.5}]
    bond = [interaction(PAIR, [2, 2])]
    assert Job(std([HALF | {"elements": listed}], bond)) == Job(std([site([-0.5, 0.5], [0, 0.5])], bond))


@pytest.mark.parametrize(
    ("of_site", "of_bond", "cause"),
    [
        ({}, {"elements": elements(np.triu(PAIR), [2, 2])}, "not Hermitian: the values from [0, 0] to [1, 1] and"),
        ({}, {"nbody": 4}, "interactions[0].nbody: the bonds of this lattice join 2 sites"),
        ({}, {"N": [2, 3]}, "interactions[0].N: the sites of its bonds have [2, 2] states"),
        ({}, {"type": 1}, "hamiltonian.interactions: the lattice has type 0"),
        ({}, {"elements": [{"istate": [0, 2], "fstate": [0, 0], "value": 1}]}, "elements[0].istate: expected a state"),
        ({}, {"elements": [{"istate": [0, 0], "fstate": [0, 0]}]}, "elements[0].value: missing"),
        ({}, {"coupling": 2}, "interactions[0].coupling: dla has no such key"),
        ({"values": [0]}, {}, "sites[0].values: expected one for each of the N = 2 states"),
        ({"N": 10**9}, {}, "sites[0].N: must be at most 32"),
    ],
)
def test_the_rest_is_refused_by_name(of_site, of_bond, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        Job(std([HALF | of_site], [interaction(PAIR, [2, 2]) | of_bond]))


def test_a_hamiltonian_alone_is_told_what_it_lacks():
    Path("hamiltonian.toml").write_text(tomli_w.dumps({"sites": [HALF], "interactions": [interaction(PAIR, [2, 2])]}))
    with pytest.raises(InputError, match="this Hamiltonian has no lattice"):
        Job("hamiltonian.toml")
