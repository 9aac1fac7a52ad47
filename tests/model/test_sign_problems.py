"""Which terms have a sign problem, and which cannot be sampled for another reason."""

import collections

import numpy as np
import pytest

from pmwa_dask import InputError
from pmwa_dask._exact.spectrum import Spectrum
from pmwa_dask._model.phases import term_with_sign_problem
from pmwa_dask._planning.plan import make_plan
from tests.any_terms import BIQUADRATIC, MODELS, SOFT, XYZ, matrix, product
from tests.support import invoke, make_job, write_job


def chain(model, sites, **keys):
    return make_job("chain", [sites], model=model, **{"eta": 0.0, "update": "auto"} | keys)


def every_path_is_positive(job):
    """In the whole matrix, by giving each state of the lattice a phase along a tree."""
    spectrum = Spectrum(job._ensemble)
    whole = (spectrum.vectors * spectrum.levels) @ spectrum.vectors.conj().T
    np.fill_diagonal(whole, 0)
    phases = np.zeros(len(whole), complex)
    for first in range(len(whole)):
        waiting = [] if phases[first] else [(first, 1.0)]
        while waiting:
            state, phase = waiting.pop()
            if not phases[state]:
                phases[state] = phase
                ahead = np.flatnonzero(np.abs(whole[:, state]) > 1e-9)
                waiting += zip(ahead, -phase * np.exp(1j * np.angle(whole[ahead, state])), strict=True)
    return np.allclose(phases.conj()[:, None] * whole * phases, -np.abs(whole), atol=1e-8)


def random_matrix(random, size):
    elements = random.choice([1, -1, 1j, -1j][: random.choice([2, 4])], (size, size)) * random.random((size, size))
    above = np.triu(elements * (random.random((size, size)) < random.choice([1.5, 3]) / size), 1)
    return np.diag(random.normal(size=size)) + above + above.conj().T


def test_no_hamiltonian_with_a_negative_path_passes_and_few_others_fail():
    """Phases that depend on several sites at once could cure those few."""
    random, outcomes = np.random.default_rng(5), collections.Counter()
    for _ in range(250):
        states, sites = (2, int(random.integers(3, 7))) if random.random() < 0.7 else (3, 3)
        terms = [matrix(random_matrix(random, states**2)), matrix(random_matrix(random, states), [0])]
        model = {"kind": "bosons", "nmax": states - 1, "terms": terms[: random.integers(1, 3)]}
        job = chain(model, sites, boundary=random.choice(["open", "periodic"]), eta=random.choice([0, 0, 0, 0.3]))
        outcomes[term_with_sign_problem(job._hamiltonian) is None, every_path_is_positive(job)] += 1
    assert not outcomes[True, False]
    assert min(outcomes[True, True], outcomes[False, False]) > 30
    assert outcomes[False, True] < outcomes[True, True] / 4


TWISTED = {"kind": "xxz", "terms": [product(1.0, "Sx Sy"), product(-1.0, "Sy Sx")]}


@pytest.mark.parametrize(
    ("model", "sites"),
    [
        *MODELS.values(),
        (XYZ | {"Jx": 0.4, "Jy": 1.0}, 4000),
        (BIQUADRATIC, 4000),
        (TWISTED, 8),
        (TWISTED, 4000),
        (XYZ | {"hx": -0.5}, 5),
        ({"kind": "xxz", "Jz": 1.0, "terms": [product(0.5, "Sy")]}, 5),
    ],
)
def test_signs_and_phases_are_found_on_small_and_large_lattices(model, sites):
    assert make_plan(chain(model, sites), 1).job.run.update == "strings"


RING_EXCHANGE = product(-1.0, "S+ S- S+ S-", conjugate=True, name="ring")


@pytest.mark.parametrize(
    ("model", "sites", "keys", "message"),
    [
        (XYZ | {"Jx": 1.0, "Jy": 0.4}, 5, {}, "model.Jx: a sign problem"),
        (XYZ | {"Jx": 1.0, "Jy": 0.4}, 4001, {}, "model.Jx: a sign problem"),
        (XYZ | {"Jx": 1.0, "Jy": 0.4, "hx": 0.1}, 6, {}, "model.hx: a sign problem"),
        ({"kind": "xxz", "J": 1.0, "hx": 0.1}, 6, {}, "model.hx: a sign problem"),
        (XYZ | {"Jx": -0.4, "Jy": -1.0}, 6, {"eta": 0.1}, "run.eta: a sign problem"),
        (TWISTED, 6, {}, "term 1: a sign problem"),
        (
            SOFT | {"terms": [product(1.0, "n n"), product(0.3, "b+ b", [0, 2], conjugate=True)]},
            6,
            {},
            "term 2: a sign",
        ),
        (SOFT | {"t": -1.0, "terms": [product(1.0, "n n n")]}, 5, {}, "model.t: a sign problem"),
        (XYZ | {"bond_disorder": 2.0, "disorder_seed": 1}, 6, {}, "model.bond_disorder: a sign problem"),
        ({"kind": "xxz", "terms": [RING_EXCHANGE]}, 8, {}, "ring.*no update can reach its states"),
        ({"kind": "xxz", "Jxy": -1.0, "terms": [RING_EXCHANGE]}, 8, {"eta": 0.5}, "ring.*no update can reach"),
        ({"kind": "xxz", "terms": [product(1.0, "Z " * 13)]}, 16, {}, "term 1: its sites have 8,192 states"),
        (
            SOFT | {"nmax": 15, "terms": [product(1.0, "n n n"), product(-1, "b " * 12, [0] * 12, conjugate=True)]},
            4,
            {},
            "rows",
        ),
        (XYZ, 6, {"measure": {"arrays": ["green_function"]}}, "measure.arrays: a run measures b and b+"),
        (XYZ, 6, {"eta": 0.1, "update": "scatter"}, 'model.Jx: "scatter" cannot sample'),
    ],
)
def test_what_cannot_be_sampled_is_refused_by_name(model, sites, keys, message):
    with pytest.raises(InputError, match=message):
        make_plan(chain(model, sites, **keys), 1)


def test_a_refusal_has_status_2_and_leaves_no_store(tmp_path):
    path = write_job(tmp_path / "ring.toml", chain({"kind": "xxz", "terms": [RING_EXCHANGE]}, 8))
    assert "no update can reach" in " ".join(invoke("run", path, status=2).output.split())
    assert list(tmp_path.iterdir()) == [path]
    invoke("exact", path)
