"""QuSpin's lists and sums of Pauli strings become jobs with the same Hamiltonian."""

import functools
import re
import types

import numpy as np
import pytest
from quspin import basis as bases

import pmwa_dask
from pmwa_dask import InputError, Job, from_paulis, from_quspin
from tests.by_quspin import Thermal, matrix_of, scalars_of
from tests.exactness import assert_agrees, reported
from tests.support import run_here, slow_cases

BETA = 0.7
BASES = {
    "pauli 1": (lambda: bases.spin_basis_1d(5), {}, "xyz+-I"),
    "pauli -1": (lambda: bases.spin_basis_general(5, pauli=-1), {"pauli": -1}, "xyz+-I"),
    "pauli 0": (lambda: bases.spin_basis_1d(5, pauli=False), {"pauli": False}, "xyz+-I"),
    "spin 1": (lambda: bases.spin_basis_general(4, S="1"), {"S": "1"}, "z+-I"),
    "spin 3/2": (lambda: bases.spin_basis_1d(3, S="3/2"), {"S": "3/2", "pauli": 1}, "z+-I"),
    "hard-core": (lambda: bases.boson_basis_general(5, sps=2), {"sps": 2}, "nz+-I"),
    "soft-core": (lambda: bases.boson_basis_1d(3, sps=4), {"sps": 4}, "nz+-I"),
}
PAULIS = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}


def random_static(letters, sites, seed):
    rng, static = np.random.default_rng(seed), []
    for _ in range(15):
        word = "".join(rng.choice(list(letters), rng.integers(1, 4)))
        rows = [[complex(*rng.normal(size=2)) / 6, *rng.integers(sites, size=len(word))] for _ in range(2)]
        adjoint = word[::-1].translate(str.maketrans("+-", "-+"))
        static += [word, rows], [adjoint, [[np.conj(row[0]), *row[:0:-1]] for row in rows]]
    return static


def by_quspin(static, basis):
    """Our magnetization is that of Sz, whatever z means."""
    letter = "n" if "boson" in type(basis).__name__ else "z"
    half = letter == "z" and basis.sps == 2 and basis._pauli
    number = matrix_of([[letter, [[0.5 if half else 1.0, site] for site in range(basis.N)]]], basis)
    return Thermal(matrix_of(static, basis), BETA).scalars(number, basis.N)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", BASES)
def test_a_static_list_has_quspins_averages(name, seed):
    make_basis, keys, letters = BASES[name]
    static = random_static(letters, (basis := make_basis()).N, seed)
    job = from_quspin(static, basis, beta=BETA)
    assert job == from_quspin(static, basis.N, beta=BETA, **keys) == Job(job.to_dict())
    assert scalars_of(pmwa_dask.exact(job)) == pytest.approx(by_quspin(static, basis), abs=1e-10)


def ring(coupling, sites, *offsets):
    return [[coupling, *((site + offset) % sites for offset in offsets)] for site in range(sites)]


@pytest.mark.parametrize(
    "make_basis",
    [
        lambda: bases.spin_basis_1d(4, Nup=1),
        lambda: bases.spin_basis_general(4, S="1", m=0.25),
        lambda: bases.boson_basis_1d(4, Nb=[3], sps=3),
    ],
)
def test_the_number_of_particles_of_a_basis_is_kept(make_basis):
    static = [["+-", ring(0.3 + 0.1j, 4, 0, 1)], ["-+", ring(0.3 - 0.1j, 4, 0, 1)], ["z", [[0.4, 0]]]]
    results = pmwa_dask.exact(from_quspin(static, basis := make_basis(), beta=BETA))
    density = results["density" if "density" in results else "magnetization"]
    assert [results["energy"].mean, density.mean] == pytest.approx(by_quspin(static, basis)[::2], abs=1e-10)


def test_a_sum_of_pauli_strings_has_the_averages_of_its_dense_matrix():
    rng = np.random.default_rng(0)
    paulis = {"".join(rng.choice(list("IIIXYZ"), 5)): rng.normal() / 2 for _ in range(25)} | {"IIIII": 0.7}
    matrix = sum(coupling * functools.reduce(np.kron, map(PAULIS.get, label)) for label, coupling in paulis.items())
    z = 1 - 2 * np.indices((2,) * 5).reshape(5, -1)
    thermal = Thermal(matrix, BETA)
    results = pmwa_dask.exact(from_paulis(paulis, beta=BETA).replace({"measure.arrays": ["magnetization_map"]}))
    assert scalars_of(results) == pytest.approx(thermal.scalars(np.diag(z.sum(axis=0)), 5), abs=1e-10)
    by_site = [thermal.scalars(np.diag(each), 1)[2] for each in z]
    assert results.arrays()["magnetization_map"].values.ravel() == pytest.approx(by_site, abs=1e-10)


@pytest.mark.parametrize(
    "paulis",
    [
        [("XIZ", 0.25), ("xiz", 0.25), ("IYI", -1), ("III", 2), ("ZZZ", 0)],
        [(0.5, "X0 Z2"), (-1, "Y1"), (2, "")],
        {"Z2*X0": 0.5 + 0j, "Y_1": np.float64(-1), "I": 2},
        [("XZ", [0, 2], 0.5), ("Y", [1], -1), ("", [], 2)],
        types.SimpleNamespace(num_qubits=3, to_list=lambda: [("ZIX", 0.5 + 0j), ("IYI", -1 + 0j), ("III", 2 + 0j)]),
        types.SimpleNamespace(terms={((0, "X"), (2, "Z")): 0.5, ((1, "Y"),): -1.0, (): 2.0}),
    ],
)
def test_every_way_to_write_pauli_strings_gives_the_same_job(paulis):
    assert from_paulis(paulis, beta=2) == from_paulis({"XIZ": 0.5, "IYI": -1, "III": 2}, beta=2)


def pxp(sites):
    """With P = (1 - Z) / 2, and a field."""
    paulis = {f"Z{site}": -0.2 for site in range(sites)}
    for site in range(sites):
        left, right = f"Z{(site - 1) % sites}", f"Z{(site + 1) % sites}"
        paulis |= {f"X{site}": 0.25, f"{left} X{site}": -0.25, f"X{site} {right}": -0.25}
        paulis[f"{left} X{site} {right}"] = 0.25
    return paulis


def test_strings_that_flip_the_same_sites_become_one_term_if_their_signs_need_it():
    hamiltonian = from_paulis(pxp(5), beta=1)._hamiltonian
    assert [term.changes(hamiltonian.site_types)[1].tolist() for term in hamiltonian.terms] == [[1.0, 1.0]] * 5
    assisted = [[word, [[-1.0, 0, 1, 2][: len(word) + 1]]] for word in ("+-", "-+", "+-n", "-+n")]
    assert [len(term.sites) for term in from_quspin(assisted, 3, sps=3, beta=1)._hamiltonian.terms] == [2, 3]


def test_a_usual_model_keeps_its_fast_form():
    heisenberg = from_quspin([[2 * axis, ring(1.0, 6, 0, 1)] for axis in "xyz"], 6, beta=1)._hamiltonian
    assert not heisenberg.is_general
    assert {(bond.hopping, bond.coupling) for bond in heisenberg.bonds} == {(-2.0, 4.0)}
    ising = from_paulis({"ZZ": -1, "XI": 0.5, "IX": 0.5}, beta=1)._hamiltonian
    assert (ising.is_general, ising.transverse) == (False, -0.5)


ANISOTROPIC = [["+-", ring(-0.5, 4, 0, 1)], ["-+", ring(-0.5, 4, 0, 1)], ["z", ring(-0.8, 4, 0)]]
ANISOTROPIC += [[word, ring(-0.2, 4, 0, 0)] for word in ("++", "--")]


@slow_cases("spins 1")
@pytest.mark.parametrize(
    "convert",
    [lambda **run: from_paulis(pxp(6), **run), lambda **run: from_quspin(ANISOTROPIC, 4, S="1", **run)],
    ids=["pxp", "spins 1"],
)
def test_a_converted_job_runs(convert):
    exact = pmwa_dask.exact(job := convert(beta=2.0, sweeps=20_000, seed=1))
    wanted = {name: exact[name].mean for name in ("energy", "magnetization")}
    assert_agrees(reported(run_here(job)), wanted, 0.02, {"magnetization": 1.0})  # the size of these spins


ZZ = [["zz", [[1.0, 0, 1]]]]


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda: from_paulis("XX", beta=1), "from_paulis: expected strings with their couplings"),
        (lambda: from_paulis({}, beta=1), "there is no string"),
        (lambda: from_paulis(["XX"], beta=1), "'XX': expected a string with its coupling"),
        (lambda: from_paulis({"XA": 1}, beta=1), "the letters are I, X, Y and Z"),
        (lambda: from_paulis({"X0 Z": 1}, beta=1), "expected a string such as"),
        (lambda: from_paulis({"XX": "J"}, beta=1), "expected a number as its coupling"),
        (lambda: from_paulis({"XX": np.nan}, beta=1), "must be a finite number"),
        (lambda: from_paulis({"XX": 1, "ZZI": 1}, beta=1), "a string has 3 letters, for 2 sites"),
        (lambda: from_paulis({"X4": 1}, 3, beta=1), "numbered from 0 to 2, got 4"),
        (lambda: from_paulis({"X999999999": 1}, beta=1), "lattice.sites"),
        (lambda: from_paulis({"XY": 1j}, beta=1), "(X0_Y1): it is not Hermitian"),
        (lambda: from_paulis({((0, 1), (1, 0)): 1}, beta=1), "the letters are"),
        (lambda: from_paulis({"Z" * 17: 1}, beta=1), "at most 16 sites"),
        (lambda: from_paulis({"XX": 1}), "from_paulis: run.beta: missing"),
        (lambda: from_quspin(ZZ, 1, beta=1), "numbered from 0 to 0, got 1"),
        (lambda: from_quspin(ZZ[0], 2, beta=1), "expected an operator string with its site-coupling list"),
        (lambda: from_quspin([["zz", [1.0, 0, 1]]], 2, beta=1), "expected rows of a coupling and 2 sites"),
        (lambda: from_quspin([[*ZZ[0], np.cos, []]], 2, beta=1), "a dynamic term"),
        (lambda: from_quspin([["n", [[1.0, 0]]]], 2, beta=1), "the operators of these sites are I + - x y z, got n"),
        (lambda: from_quspin(ZZ, 2, S="1", sps=3, beta=1), "sps: it is for bosons"),
        (lambda: from_quspin(ZZ, 2, pauli=2, beta=1), "pauli: expected 1, 0 or -1"),
        (lambda: from_quspin(ZZ, bases.spin_basis_1d(2), pauli=0, beta=1), "pauli: the basis says this"),
        (lambda: from_quspin(ZZ, bases.spin_basis_1d(4, kblock=0), beta=1), "without kblock"),
        (lambda: from_quspin(ZZ, bases.spin_basis_1d(4, Nup=[1, 2]), beta=1), "has a list of them"),
        (lambda: from_quspin(ZZ, bases.boson_basis_1d(4, Nb=[0, 2], sps=3), beta=1), "has a list of them"),
        (lambda: from_quspin(ZZ, bases.spin_basis_general(4, Nup=range(2)), beta=1), "has a list of them"),
        (lambda: from_quspin(ZZ, bases.spinless_fermion_basis_1d(2), beta=1), "got spinless_fermion_basis_1d"),
        (lambda: from_quspin(ZZ, bases.boson_basis_general(2, sps=3), beta=1), "are I + - n, got z"),
        (lambda: from_quspin(matrix_of(ZZ, bases.spin_basis_1d(2)), 2, beta=1), "static: expected the list"),
    ],
)
def test_bad_input_is_refused_with_its_cause(convert, message):
    with pytest.raises(InputError, match=re.escape(message)):
        convert()
