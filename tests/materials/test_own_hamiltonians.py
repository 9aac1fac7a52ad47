"""`pmwa exact` against Hamiltonians that are built here from the manual's words, and the samples of disorder."""

import functools
import itertools
import math

import numpy as np
import pytest
import scipy.stats
from scipy.special import logsumexp, zeta

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._model.disorder import present, site_pairs
from pmwa_dask._observables.energy import at_infinite_temperature
from tests.materials.cases import xxz
from tests.materials.materials import MATERIALS, TABLES, bond, bosons, cell, material
from tests.support import make_job, run_here

BETA = 1.5


def on_sites(matrices):
    return [
        functools.reduce(np.kron, [own if n == site else np.eye(len(m)) for n, m in enumerate(matrices)])
        for site, own in enumerate(matrices)
    ]


def spins(*sizes):
    """S+ and Sz of each site."""
    values = [np.arange(s, -s - 1, -1) for s in sizes]
    ups = [np.diag(np.sqrt((m[0] - m[1:]) * (m[0] + m[1:] + 1)), 1) for m in values]
    return on_sites(ups), on_sites([np.diag(m) for m in values])


def particles(*most):
    lowering = on_sites([np.diag(np.sqrt(np.arange(1.0, n + 1)), 1) for n in most])
    return lowering, [b.T @ b for b in lowering]


def hop(first, second, phase=1.0):
    return phase * first.T @ second + np.conj(phase) * second.T @ first


def assert_means(job, H, Q, per_site, **others):
    levels, vectors = np.linalg.eigh(H - job.run.eta * Q)
    state, results = (vectors * np.exp(-job.run.beta * (levels - levels[0]))) @ vectors.T, pmwa_dask.exact(job)
    for name, operator in {"energy": H / per_site, "order_parameter": Q / per_site, **others}.items():
        assert results[name].mean == pytest.approx(np.trace(state @ operator) / np.trace(state), abs=1e-10), name


def test_mixed_spins():
    up, z = spins(*[0.5, 1] * 3)
    H = sum(hop(up[i], up[i - 1]) / 2 + z[i] @ z[i - 1] for i in range(6))
    H += sum(-0.4 * z[i] + 0.2 * z[i + 1] + 0.4 * z[i + 1] @ z[i + 1] for i in (0, 2, 4))
    Q = [(-1) ** i * (up[i] + up[i].T) for i in range(6)]
    by_site = {
        "magnetization_0": sum(z[::2]) / 3,
        "magnetization_1": sum(z[1::2]) / 3,
        "order_parameter_1": sum(Q[1::2]) / 3,
    }
    assert_means(material("mixed-spins"), H, sum(Q), 6, **by_site)


def test_two_species_respond_to_their_own_twists_and_fields():
    b, n = particles(*[1, 2] * 3)

    def free_energy(twist_0=0.0, twist_1=0.0, field=0.0):
        H = sum(-hop(b[i], b[i - 2], np.exp(1j * twist_0)) + 0.5 * n[i] @ n[i - 2] - 0.5 * n[i] for i in (0, 2, 4))
        H += sum(-0.8 * hop(b[i], b[i - 2], np.exp(1j * twist_1)) + 2 * n[i] @ n[i - 1] for i in (1, 3, 5))
        H += sum(1.5 * (n[i] @ n[i] - n[i]) - (1 + field) * n[i] for i in (1, 3, 5))
        return -logsumexp(-BETA * np.linalg.eigvalsh(H)) / (BETA * 3)

    results, x, F = pmwa_dask.exact(material("two-species", eta=0.0)), 1e-3, free_energy
    slopes = {
        "stiffness_0": 2 * (F(x) - F()) / x**2,
        "stiffness_1": 2 * (F(0, x) - F()) / x**2,
        "stiffness_0_1": (F(x, x) - F(x, -x)) / (2 * x**2),
        "stiffness": (F(x, x) - F()) / x**2,
        "density_1": (F(field=-x) - F(field=x)) / (2 * x),
        "compressibility_1": (2 * F() - F(field=-x) - F(field=x)) / x**2,
    }
    assert abs(slopes["stiffness_0_1"]) > 5e-4
    assert {name: results[name].mean for name in slopes} == pytest.approx(slopes, abs=1e-6)


def test_vacancies_and_random_bonds():
    """The sample is read from the program, as a map of the sites that are there and a factor for each bond."""
    job = material("diluted-bosons", bond_disorder=0.6)
    hamiltonian, cells = job._hamiltonian, job._hamiltonian.lattice.cells()
    places = [tuple(place[:2]) for place in cells[present(hamiltonian, cells)[:, 0]].tolist()]
    factors = {frozenset((divmod(a, 3), divmod(c, 3))): each.hopping for a, c, each in site_pairs(hamiltonian)}
    b, n = (dict(zip(places, each, strict=True)) for each in particles(*[1] * len(places)))
    pairs = [((x, y), other) for x, y in places for other in (((x + 1) % 4, y), (x, y + 1)) if other in places]
    assert (len(pairs), len(set(factors.values()))) == (len(factors),) * 2
    assert 4 < len(places) < 12
    H = sum(factors[frozenset((i, j))] * (2 * n[i] @ n[j] - hop(b[i], b[j])) for i, j in pairs) - 1.5 * sum(n.values())
    assert_means(job, H, sum(each + each.T for each in b.values()), 12, density=sum(n.values()) / 12)


def test_a_sample_has_the_stated_distributions():
    keys = {"dilution": 0.3, "bond_disorder": 0.4, "disorder_seed": 1}
    sample, thinner = (make_job(size=[100, 100], **keys | {"dilution": p})._hamiltonian for p in (0.3, 0.5))
    cells = sample.lattice.cells()
    there, pairs = present(sample, cells).ravel(), site_pairs(sample)
    assert scipy.stats.binomtest(int(there.sum()), 10_000, 0.7).pvalue > 0.001
    assert len(pairs) == pytest.approx(20_000 * there.mean() ** 2, rel=0.02)
    assert scipy.stats.kstest([each.hopping for *_, each in pairs], "uniform", (0.6, 0.8)).pvalue > 0.001
    assert all(each.coupling == pytest.approx(3 * each.hopping) for *_, each in pairs[:100])
    assert not (present(thinner, cells).ravel() & ~there).any()


def test_a_molecule_with_a_free_spin():
    up, z = spins(0.5, 1, 0.5, 1.5)
    H = sum(J * (hop(up[a], up[c]) / 2 + z[a] @ z[c]) for a, c, J in [(0, 1, 1.0), (1, 2, 0.4)]) - 0.3 * sum(z)
    bonds = [{"from": 0, "to": 1}, {"from": 1, "to": 2, "J": 0.4}]
    lattice = {"kind": "custom", "sites": [{}, {"spin": 1}, {}, {"spin": "3/2"}], "bonds": bonds}
    job = pmwa_dask.Job({"model": xxz(J=1.0, h=0.3), "lattice": lattice, "run": {"beta": BETA, "eta": 0.2}})
    Q = sum(sign * (each + each.T) for sign, each in zip((1, -1, 1, 1), up, strict=True))
    assert_means(job, H, Q, 4, magnetization_3=z[3])


def test_a_single_cell_is_one_of_two_copies_and_a_single_site_needs_no_bond():
    ring = cell(3, bond(0, 1, 0), bond(1, 2, 0), bond(2, 0, 0), size=[1])
    job = make_job(
        **ring, boundary="open", model=bosons(U=4.0, mu=1.0, nmax=2), eta=0.0, sweeps=2000, thermalization=100
    )
    found, twice = run_here(job), pmwa_dask.exact(job.replace({"lattice.size": [2]}))
    assert abs(found["energy"].mean - twice["energy"].mean) < 4 * found["energy"].error < 0.05
    assert "stiffness" not in found
    lonely = material("free-spin", h=0.3, beta=3.0, eta=0.0)
    assert pmwa_dask.exact(lonely)["energy"].mean == pytest.approx(-0.2993968, abs=1e-7)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_square_lattice_one_cell_wide_is_a_chain(boundary):
    strip, chain = (pmwa_dask.exact(make_job(*keys, boundary)) for keys in [("square", [6, 1]), ("chain", [6])])
    assert {name: strip[name].mean for name in strip} == pytest.approx({name: chain[name].mean for name in chain})


def test_a_bond_of_no_strength_frustrates_nothing():
    job = make_job(**cell(1, bond(0, 0, 1), bond(0, 0, 2, scale=0), size=[8]), model=xxz(J=1.0), update="auto")
    ours, plain = pmwa_dask.exact(job), pmwa_dask.exact(make_job("chain", [8], model=xxz(J=1.0)))
    assert ours["binder_ratio"].mean == pytest.approx(plain["binder_ratio"].mean)
    assert job._update.word == "clusters"


def test_a_rydberg_array():
    b, n = particles(*[1] * 9)
    distances = {(i, j): math.dist(divmod(i, 3), divmod(j, 3)) for i, j in itertools.combinations(range(9), 2)}
    H = sum(4.0 / r**6 * n[i] @ n[j] for (i, j), r in distances.items() if r < 2.3) - 1.5 * sum(n)
    job = material("rydberg", tail_range=2.236)
    assert_means(job, H, sum(each + each.T for each in b), 9)
    beyond = sum(r**-6 for r in distances.values() if r > 2.3) / sum(r**-6 for r in distances.values())
    assert pmwa_dask.exact(job).points[0].left_out == pytest.approx({"V": beyond})


def test_a_long_range_coupling_on_a_triangular_ring_takes_cartesian_distances_and_every_image():
    b, n = particles(*[1] * 9)
    H = -sum(n) * 1.2
    for (x, y), (dx, dy) in itertools.product(np.ndindex(3, 3), itertools.product(range(-2, 3), repeat=2)):
        r, i, j = math.hypot(dx - dy / 2, dy * math.sqrt(3) / 2), 3 * x + y, (x + dx) % 3 * 3 + (y + dy) % 3
        if 0 < r < 1.9:
            H += (3 / r**3 * n[i] * n[j] - hop(b[i], b[j]) / r**2) / 2
    job = make_job("triangular", [3, 3], beta=BETA, V_power=3, t_power=2, tail_range=1.8)
    assert_means(job, H, sum(each + each.T for each in b), 9)


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({"kind": "chain", "size": [64], "V_power": 3}, zeta(3, 5) / zeta(3)),
        ({"size": [16, 16], "V_power": 3, "tail_range": 1}, 1 - 4 / 9.03362168),  # 4 zeta(3/2) beta(3/2)
        ({"size": [16, 16], "V_power": 2}, 1.0),
    ],
)
def test_the_share_that_a_cut_off_leaves_out(keys, share):
    assert make_job(**{"tail_range": 4} | keys)._left_out == pytest.approx({"V": share}, rel=1e-3)


def test_tables_of_energies():
    b, n = particles(*[2] * 6)
    states = [np.diag(each).round().astype(int) for each in n]
    H = sum(np.diag(np.array(TABLES["bond_energy"])[states[i - 1], states[i]]) - hop(b[i], b[i - 1]) for i in range(6))
    H += sum(np.diag(np.array(TABLES["site_energy"])[each] - each) for each in states)
    assert_means(material("tables"), H, sum(each + each.T for each in b), 6)


@pytest.mark.parametrize("name", MATERIALS)
def test_the_energy_and_the_entropy_at_infinite_temperature(name):
    job = material(name, beta=1e-9, eta=0.0)
    exact = pmwa_dask.exact(job)
    assert at_infinite_temperature(job._hamiltonian) == pytest.approx(
        (exact["energy"].mean, exact._scan.measured[0].entropy), abs=1e-6
    )


@pytest.mark.parametrize(
    ("keys", "loop"),
    [
        ({"kind": "triangular", "size": [6, 6]}, r"\(0, 0\) - \(\d, \d\) - \(\d, \d\) - \(0, 0\),"),
        (
            cell(5, *(bond(a, c, 0) for a, c in [(0, 1), (1, 2), (2, 3), (3, 4), (4, 2)]), size=[1]),
            "site 2 - site 3 - site 4 - site 2,",
        ),
        ({"kind": "chain", "size": [101]}, r"\(0\) - .* - \.\.\. - .* - \(0\),"),
    ],
)
def test_a_sign_problem_names_its_loop(keys, loop):
    with pytest.raises(InputError, match=f"a sign problem: .*, through {loop} has an odd number"):
        run_here(make_job(**keys, model=xxz(J=1.0)))
