"""`[[model.terms]]`, Jx, Jy and hx mean what the manual says, are scanned and stored, and are refused with a cause."""

import json
import time

import numpy as np
import pytest
from scipy import sparse

import pmwa_dask
from pmwa_dask import InputError, Job
from pmwa_dask._job.unused_keys import announce
from pmwa_dask._planning.copies import copy_within
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._store.header import read_header
from tests.exactness import assert_run_is_exact
from tests.support import cases, invoke, make_job, run_here

AXES = ("Sx", "Sy", "Sz")


def term(coupling, *factors, **keys):
    """Each factor is an operator and then its offset."""
    return {"coupling": coupling, "operators": [[operator, list(offset)] for operator, *offset in factors], **keys}


def spins(*terms, size=(4,), lattice="chain", model=(), **keys):
    given = {"kind": "xxz", **dict(model)} | ({"terms": list(terms)} if terms else {})
    return make_job(lattice, size, model=given, **{"eta": 0} | keys)


def graph(sites, *terms, **model):
    sections = {"model": {"kind": "xxz", "terms": terms, **model}, "lattice": {"kind": "custom", "sites": sites}}
    return Job(sections | {"run": {"beta": 1, "eta": 0, "sweeps": 10, "thermalization": 2, "seed": 1}})


def energy(job):
    return pmwa_dask.exact(job)["energy"].mean


def thermal(matrix, beta=1.0):
    levels = np.linalg.eigvalsh(matrix)
    return np.average(levels, weights=np.exp(-beta * levels))


PAIR = term(-0.15, ("S+", 0), ("S+", 1), conjugate=True)
HOP = term(-0.5, ("S+", 0), ("S-", 1), conjugate=True)
XYZ = {"Jx": -1, "Jy": -0.4, "Jz": 0.7, "h": 0.3, "hx": 0.2}
BIQUADRATIC = [term(-0.5, (a, 0), (a, 1), (b, 0), (b, 1)) for a in AXES for b in AXES]
RINGS = {
    "xyz by keys": (spins(size=[8], model=XYZ), -0.26676785, 0.06130413),
    "xyz by pairs": (
        spins(PAIR, term(-0.2, ("Sx", 0)), size=[8], model={"Jxy": -0.7, "Jz": 0.7, "h": 0.3}),
        -0.26676785,
        0.06130413,
    ),
    "xyz by Pauli matrices": (
        spins(
            *(term(J / 4, (name, 0), (name, 1)) for name, J in (("X", -1), ("sigmay", -0.4), ("z", 0.7))),
            term(-0.15, ("Z", 0)),
            term(-0.1, ("sigma_x", 0)),
            size=[8],
        ),
        -0.26676785,
        0.06130413,
    ),
    "biquadratic": (spins(*BIQUADRATIC, model={"spin": 1, "J": 1, "h": 0.3}, beta=1), -2.68848725, 0.01882779),
}


@pytest.mark.parametrize("name", RINGS)
def test_rings_have_the_values_of_an_independent_diagonalisation(name):
    job, *expected = RINGS[name]
    found = pmwa_dask.exact(job)
    assert [found["energy"].mean, found["magnetization"].mean] == pytest.approx(expected, abs=1e-8)


@cases("name", ["xyz by keys"], ["biquadratic"])
def test_runs_of_the_rings_have_those_values(name):
    job, *expected = RINGS[name]
    keys = {"run.sweeps": 20_000, "run.thermalization": 500}
    assert_run_is_exact(job.replace(keys), exact=dict(zip(("energy", "magnetization"), expected, strict=True)))


def test_a_matrix_counts_from_the_lowest_state_with_the_last_site_fastest():
    random = np.random.default_rng(0).normal(size=(2, 6, 6))
    matrix = (each := random[0] + 1j * random[1]) + each.conj().T
    field = np.kron(np.diag([-1, 0, 1]), np.eye(2)) + 0.3 * np.kron(np.eye(3), [[0, 0.5j], [-0.5j, 0]])
    fields = [{"coupling": 1, "operators": [["Sz", 1]]}, {"coupling": 0.3, "operators": [["Sy", 0]]}]
    for given in matrix, matrix.tolist(), sparse.csr_array(matrix):
        job = graph([{"spin": 0.5}, {"spin": 1}], {"coupling": 0.7, "sites": [1, 0], "matrix": given}, *fields)
        assert 2 * energy(job) == pytest.approx(thermal(0.7 * matrix + field))
    assert Job(json.loads(json.dumps(job.to_dict()))) == job


@pytest.mark.parametrize(
    ("model", "coupling", "operators", "levels"),
    [
        ({"kind": "xxz"}, 1, ["S+", "S-"], [0, 1]),
        ({"kind": "xxz"}, 1, ["S-", "S+"], [1, 0]),
        ({"kind": "xxz"}, "-1j", ["X", "Y"], [-1, 1]),
        ({"kind": "xxz", "spin": 1}, 2, ["I"], [2, 2, 2]),
        ({"kind": "bosons", "nmax": 3}, 1, ["b+", "bdag", "b", "b"], [0, 0, 2, 6]),
        ({"kind": "bosons"}, 1, ["Z", "n"], [0, 1]),
    ],
)
def test_operators_on_one_site_are_multiplied_as_written(model, coupling, operators, levels):
    job = spins(term(coupling, *((name, 0) for name in operators)), model=model)
    assert job._hamiltonian.site_types.widest.onsite == pytest.approx(levels)


def test_a_complex_hop_with_its_conjugate_is_a_flux():
    phase = np.exp(0.3j)
    job = spins(term(-1, ("b+", 1), ("b", 0), scale=phase, conjugate=True), size=[5], model={"kind": "bosons"})
    levels = -2 * np.cos(2 * np.pi * np.arange(5) / 5 + 0.3)
    assert 5 * energy(job.replace({"run.particles": 1})) == pytest.approx(thermal(np.diag(levels), beta=2))


def test_an_offset_ends_with_the_site_in_a_cell_that_has_several():
    bonds = [((0, 0, 0), (0, 0, 1)), ((0, 0, 1), (1, 0, 0)), ((0, 0, 1), (1, 1, 0))]
    written = [term(1, (axis, *a), (axis, *b)) for a, b in bonds for axis in AXES]
    plain = spins(lattice="honeycomb", size=[2, 2], model={"J": 1})
    assert spins(*written, lattice="honeycomb", size=[2, 2])._hamiltonian.bonds == plain._hamiltonian.bonds


def test_equal_jx_and_jy_are_a_plain_bond():
    same = spins(model={"Jx": 0.8, "Jy": 0.8, "Jz": 0.3})._hamiltonian
    assert not same.is_general
    assert same.bonds == spins(model={"Jxy": 0.8, "Jz": 0.3})._hamiltonian.bonds


@pytest.mark.parametrize(
    ("model", "own", "jx", "jy"),
    [
        ({"Jx": 1, "Jy": 0.4}, {"scale": -2}, -2, -0.8),
        ({"Jx": 1, "Jy": 0.4}, {"Jy": 0.1}, 1, 0.1),
        ({"Jx": 1, "Jy": 0.4}, {"Jxy": 0.3}, 0.3, 0.3),
        ({"Jxy": 1}, {"Jx": 0.2}, 0.2, 1),
        ({"Jxy": 1}, {"Jxy": 0.5, "Jy": 0}, 0.5, 0),
        ({"Jy": 1}, {}, 0, 1),
    ],
)
def test_a_bond_has_its_own_jx_and_jy(model, own, jx, jy):
    job = spins(lattice="custom", model=model | {"hx": 0.3}, bonds=[{"offset": [1], **own}])
    meant = spins(term(jx, ("Sx", 0), ("Sx", 1)), term(jy, ("Sy", 0), ("Sy", 1)), term(-0.3, ("Sx", 0)))
    assert energy(job) == pytest.approx(energy(meant))


def test_a_graph_with_thousands_of_terms_is_read_quickly():
    sites, began = 1000, time.process_time()
    pairs = [(n, (n + step) % sites) for n in range(sites) for step in (1, 7)]
    job = graph(sites, *({"coupling": -1 - a / sites, "operators": [[x, a], [x, b]]} for a, b in pairs for x in "XZ"))
    assert len(job._hamiltonian.other_terms) == len(pairs)
    assert time.process_time() - began < 4


def _with(**keys):
    return [{key: value for key, value in (PAIR | keys).items() if value is not None}]


def _matrix(matrix, sites=([0], [1])):
    return [{"matrix": matrix, "sites": sites}]


@pytest.mark.parametrize(
    ("terms", "keys", "message"),
    [
        (_with(conjugate=None), {}, "model.terms: term 1: it is not Hermitian"),
        ([HOP, term(1j, ("Sz", 0), name="odd")], {}, "term 2 (odd): it is not Hermitian"),
        (_with(coupling=None), {}, "term 1: coupling: missing"),
        (_with(coupling="1+j+"), {}, "coupling: expected a number"),
        (_with(coupling=complex("nanj")), {}, "must be a finite number"),
        (_with(coupling=[1, "1j"]), {}, "a scan takes real numbers"),
        (_with(coupling=[1, 1]), {}, "model.term1_coupling: 1.0 is in the list twice"),
        (_with(coupling=[1, 2], name="a") + _with(name="a"), {}, "model.a_coupling: terms of one name"),
        (_with(coupling=[1, 2], name="a") + _with(coupling=[1, 3], name="a"), {}, "give each the same list"),
        (_with(conjugat=True), {}, "did you mean `conjugate`"),
        (_with(Jz=1), {}, "Keys of [model] itself go above"),
        (_with(conjugate="yes"), {}, "expected true or false"),
        (_with(name="term2"), {}, "name: expected a word"),
        (_with(operators=[["S+", [0], 0.0]]), {}, "with no time"),
        (_with(operators=["Sz", [0]]), {}, "expected a list of [operator, offset]"),
        (_with(operators=[["Sw", [0]]]), {}, "the operators are b, b+, n"),
        (_with(operators=[["Sz", 1]]), {}, "one number per axis, such as [1]; got 1"),
        (_with(operators=[["Sz", [0, 0]]]), {"lattice": "kagome", "size": [2, 2]}, "then the site in the cell"),
        (_with(operators=[["Sz", [0, 0, 3]]]), {"lattice": "kagome", "size": [2, 2]}, "numbered from 0 to 2"),
        (_with(operators=[["n", [0]]]), {}, "n is for bosons"),
        (_with(operators=[["Sz", [0]]]), {"model": {"kind": "bosons"}}, "Sz is for spins"),
        (_with(operators=[["X", [0]]]), {"model": {"spin": 1}}, "its site has 3 states; write Sx"),
        (_with(matrix=[[1]]), {}, "either operators"),
        (_matrix(np.eye(4)), {"model": {"spin": 1}}, "expected 9 rows, for the 3 x 3 states"),
        (_matrix([[1, 0], [0]]), {}, "must be square"),
        (_matrix(np.eye(4), [[0], [0]]), {}, "listed twice"),
        (_matrix(sparse.eye_array(2**16)), {}, "at most 1,024 rows"),
        ([term(1, *(("Sz", n) for n in range(17)))], {"size": [20]}, "at most 16 sites"),
        ([term(1, *(("Sz", n) for n in range(11)))], {"size": [20], "model": {"spin": 1}}, "11 with 177,147"),
        ([], {"model": {"Jx": 1, "spin": 2000}}, "model.Jx: a term takes at most"),
        ([term(1, ("Sz", -1), ("Sz", 3))], {}, "spans 5 cells along x, and lattice.size has 4, so it would reach"),
        ([HOP], {"size": [1]}, "reach round"),
        ([HOP, term(1, ("Sz", 0), ("Sz", 4))], {"boundary": "open"}, "term 2: it spans 5 cells"),
        ([HOP], {"model": {"kind": "bosons", "U": 4}}, "model.nmax: "),
        ([HOP, PAIR | {"name": "pair"}], {"total_sz": 0}, "run.total_sz: model.terms: term "),
        ([HOP], {"model": {"hx": 1}, "total_sz": 0}, "run.total_sz: model.hx changes it"),
        ([], {"model": {"Jx": 1, "J": 1}}, "model.Jx: Jx and Jy stand in place of Jxy; remove J"),
        ([], {"model": {"Jx": 1, "Jxy_power": 3, "tail_range": 1}}, "only Jxy and Jz have tails"),
        ([HOP], {"lattice": "custom", "model": {"Jz": 1}}, "model.Jz: has no effect"),
        ([HOP], {"lattice": "custom", "model": {"Jx": 1}}, "model.Jx: has no effect"),
        (
            _with(coupling=[1, 2]),
            {"measure": {"correlators": {"term1_coupling": [["Sz", [0], 0]]}}},
            "the column of a scanned coupling",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_term_is_refused_with_its_cause(terms, keys, message):
    with pytest.raises(InputError) as refusal:
        announce(spins(*terms, **keys))
    assert message in str(refusal.value)


def test_the_number_may_be_fixed_if_the_sum_of_the_terms_keeps_it():
    exchange = [term(1, (axis, 0), (axis, 1)) for axis in AXES]
    assert energy(spins(*exchange, total_sz=1)) == pytest.approx(energy(spins(model={"J": 1}, total_sz=1)))


def test_a_term_that_is_zero_on_its_sites_gets_a_warning():
    pair_hop = term(-1, ("b+", 0), ("b+", 0), ("b", 1), ("b", 1), conjugate=True)
    (warning,) = announce(job := spins(pair_hop, model={"kind": "bosons"}))
    assert warning.startswith("model.terms: term 1 has no effect")
    assert not announce(job.replace({"model.nmax": [1, 2]}))
    assert not announce(job.replace({"model.term1_coupling": 0}))


def test_a_file_that_numbers_its_sites_from_1_gets_a_warning(tmp_path):
    (tmp_path / "edges.txt").write_text("1 2\n2 3\n")
    model = {"kind": "xxz", "J": 1, "terms": [{"coupling": 1, "operators": [["Sz", 1]]}]}
    lattice = {"kind": "custom", "bonds": tmp_path / "edges.txt"}
    (warning,) = announce(Job({"model": model, "lattice": lattice, "run": {"beta": 1, "eta": 0}}))
    assert "site 0 is the one that the file calls 1" in warning


SQUARE = [
    term([-0.5, -0.25], ("S+", 0, 0), ("S-", *step), conjugate=True, name="hop", scale=scale)
    for step, scale in (((1, 0), 1), ((0, 1), 0.5))
]


def test_terms_of_one_name_are_scanned_together():
    field = term({"from": 0, "to": 1, "count": 3}, ("Sz", 0, 0))
    job = spins(*SQUARE, field, lattice="square", size=[2, 2])
    assert Job(json.loads(json.dumps(job.to_dict()))) == job
    assert len({point.run.seed for point in job.points}) == 6
    data = pmwa_dask.exact(job).to_xarray()
    assert list(data.hop_coupling) == [-0.5] * 3 + [-0.25] * 3
    assert list(data.term3_coupling) == [0, 0.5, 1] * 2
    bonds = [{"offset": [1, 0]}, {"offset": [0, 1], "scale": 0.5}]
    plain = spins(lattice="custom", size=[2, 2], bonds=bonds, model={"Jxy": -0.5, "h": -0.5})
    assert data.energy[4] == pytest.approx(energy(plain))


def test_a_coupling_is_set_by_its_name_or_number(tmp_path):
    (path := tmp_path / "job.toml").write_text(
        '[model]\nkind = "xxz"\n[[model.terms]]\nname = "field"\ncoupling = 1\nsites = [[0]]\n'
        'matrix = [[0, "0.5j"], ["-0.5j", 0]]\n[lattice]\nkind = "chain"\nsize = [2]\n[run]\nbeta = 1\neta = 0\n'
    )
    for key in "field", "Term1", "FIELD":
        output = invoke("exact", path, "--set", f"model.{key}_coupling=2").output
        assert "terms: 2 [2x2 matrix on (0)]" in output
        assert f"{-np.tanh(1):.10f}" in output
    assert "there are model.field_coupling" in invoke("exact", path, "--set", "model.term2_coupling=2", status=2).output


def test_points_are_added_to_a_stored_scan_and_the_others_keep_their_seeds(tmp_path):
    job, store = spins(*SQUARE, lattice="square", size=[2, 2]), tmp_path / "store"
    first = run_here(job, store).to_xarray()
    longer = run_here(job.replace({"model.hop_coupling": [-1, -0.5, -0.25]}), store).to_xarray()
    assert list(longer.hop_coupling) == [-0.5, -0.25, -1]
    assert list(longer.energy[:2]) == list(first.energy)
    with pytest.raises(InputError, match=r"holds another job.*model\.terms"):
        run_here(job.replace({"model.terms": [SQUARE[0], SQUARE[1] | {"scale": 1}]}), store)


def test_a_store_keeps_many_terms_outside_its_header(tmp_path):
    hops = ({"coupling": -1 - n, "operators": [["S+", n], ["S-", n + 1]], "conjugate": True} for n in range(17))
    job = graph(18, *hops).replace({"run.beta": [0.1, 0.2], "run.update": "strings"})
    run_here(job, store := tmp_path / "store")
    assert "operators" not in (store / "zarr.json").read_text()
    assert [point.job.model for point in read_header(store).points] == [job.model] * 2


def test_a_coupling_that_is_far_too_large_is_named():
    with pytest.raises(InputError, match=r"model\.terms: term 2: too large"):
        run_here(spins(HOP, term(1e20, ("Sz", 0), ("Sz", 1))))


def test_a_smaller_copy_has_room_for_a_term_that_is_switched_off():
    job = spins(HOP, term(0, ("Sz", 0), ("Sz", 3), ("Sz", 9)), size=[64])
    assert 10 <= copy_within(make_plan(job, 1), 4).job.lattice.size[0] < 64
