"""Long range with no cut-off: the sums over images, the Hamiltonians that they give, and what is refused."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy.special import zeta

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._lattice.image_sums import image_sums
from pmwa_dask._mean_field.field import symmetric_field
from pmwa_dask._model.disorder import present, site_pairs
from pmwa_dask._model.ordering import ordering_wave
from pmwa_dask._model.symmetry import swaps_particles
from pmwa_dask._observables.energy import at_infinite_temperature
from pmwa_dask._planning.copies import copy_within
from pmwa_dask._planning.plan import make_plan
from tests.support import make_job

ISING = {"kind": "ising", "J": -1.0, "J_power": 2.5, "Gamma": 1.7}
STAGGERED = {"kind": "xxz", "J": 1.0, "J_power": 3, "tail_sign": "staggered"}
LADDER = {"size": [6, 2], "boundary": "open", "beta": 16.0}
SKEWED = {
    "kind": "custom",
    "vectors": [[1.0, 0.2, 0.0], [0.7, 1.1, 0.3]],
    "sites": [[0.0, 0.0], [0.4, 0.3], [0.4, 0.3]],
    "bonds": [{"from": 0, "to": 1, "V": 0.25}, {"from": 2, "to": 0, "offset": [1, -1], "V": 0.5}],
}


def job_of(**keys):
    return make_job(**{"eta": 0.0, "update": "auto"} | keys)


def dipoles(power, **keys):
    return {"kind": "bosons", "t": 0.0, "V": 1.0, "V_power": power} | keys


def couplings_of(job):
    matrix = np.zeros((job._hamiltonian.lattice.sites,) * 2)
    for a, b, bond in site_pairs(job._hamiltonian.with_tails_as_terms()):
        matrix[a, b] += bond.coupling
    return matrix + matrix.T


@pytest.mark.parametrize(("cells", "power"), list(itertools.product([2, 9, 1000], [1.01, 2.75, 6.0, 30.0])))
def test_a_chain_has_the_sums_of_hurwitz(cells, power):
    steps = np.arange(1, cells)
    exact = (zeta(power, steps / cells) + zeta(power, (cells - steps) / cells)) * float(cells) ** -power
    found = image_sums(np.zeros((1, 1)), np.eye(1), (cells,), power, 0.5)[0, 1:]
    assert found == pytest.approx(exact, rel=1e-13, abs=1e-14)


@pytest.mark.parametrize(("cells", "power"), list(itertools.product([(256, 256), (2, 2), (5, 64)], [2.1, 3.0, 6.0])))
def test_a_square_lattice_adds_up_to_its_zeta_function(cells, power):
    s = power / 2
    exact = 4 * zeta(s) * (zeta(s, 0.25) - zeta(s, 0.75)) / 4**s
    assert image_sums(np.zeros((1, 2)), np.eye(2), cells, power, 0.5).sum() == pytest.approx(exact, rel=1e-13)


def test_a_slow_sum_beside_an_open_axis_has_its_closed_form():
    """That of 1/r^2 along a line at the height y."""
    x, y, cells = 0.3, np.array([0.6, 2.0, 40.0]), 7
    found = image_sums(np.column_stack([np.full(3, x), y]), np.array([[1.0, 0.0]]), (cells,), 2.0, 0.5)
    across, along = 2 * np.pi * y[:, None] / cells, 2 * np.pi * (x + np.arange(cells)) / cells
    exact = np.pi / (cells * y[:, None]) * np.sinh(across) / (np.cosh(across) - np.cos(along))
    assert found == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize(
    "keys",
    [
        SKEWED | {"size": [4, 3]},
        SKEWED | {"size": [3, 2], "boundary": ["open", "periodic"], "tail_unit": 1.2},
        SKEWED | {"size": [2, 3], "boundary": ["periodic", "open"]},
        SKEWED | {"size": [3, 1]},
        SKEWED | {"size": [1, 1]},
        {"kind": "kagome", "size": [2, 2]},
        {"kind": "cubic", "size": [2, 3, 4], "boundary": ["periodic", "open", "periodic"]},
        {"kind": "cubic", "size": [2, 3, 4]},
    ],
)
def test_every_pair_has_the_plain_sum_over_its_images(keys):
    """With a power at which that converges. A listed bond takes the place of one image."""
    power, job = 14.0, job_of(model=dipoles(14.0), **keys)
    lattice = job._hamiltonian.lattice
    places = (lattice.cells()[:, None] + np.array(lattice.positions)).reshape(-1, 3)
    vectors = np.pad(lattice.basis_vectors, ((0, 3 - lattice.axes), (0, 0)))
    images = np.array(list(itertools.product(*(range(-6, 7) if ring else [0] for ring in lattice.rings))))
    distances = np.linalg.norm(((places - places[:, None])[:, :, None] + images * lattice.size) @ vectors, axis=-1)
    unit = keys.get("tail_unit", distances[distances > 1e-9].min())
    exact = (np.where(distances > unit / 2, distances / unit, np.inf) ** -power).sum(axis=-1)
    np.fill_diagonal(exact, 0.0)
    rounding = 1e-13 * exact.max()  # before the listed images are taken off
    for a, b, bond in site_pairs(job._hamiltonian):
        apart = np.add(bond.step, lattice.positions[bond.site_b]) - lattice.positions[bond.site_a]
        distance = np.linalg.norm(apart @ vectors) / unit
        is_image = distance > 0.5 and (np.abs(bond.step) < lattice.size).all()
        exact[[a, b], [b, a]] += bond.coupling - (distance**-power if is_image else 0.0)
    assert couplings_of(job) == pytest.approx(exact, abs=rounding)


def test_an_ising_ring_has_the_energy_of_an_independent_diagonalisation():
    job = job_of(model=ISING, kind="chain", size=[8])
    assert pmwa_dask.exact(job)["energy"].mean == pytest.approx(-1.91933108, abs=1e-8)
    assert job.replace({"model.tail_range": " All"})._hamiltonian == job._hamiltonian
    assert job.replace({"model.tail_range": "all"})._coordinates == job._coordinates
    assert not job._left_out


@pytest.mark.parametrize("reach", ["all", 6])
def test_a_staggered_ladder_has_the_energy_of_its_list_of_pairs(reach):
    job = job_of(model=STAGGERED | {"tail_range": reach}, **LADDER)
    assert pmwa_dask.exact(job)["energy"].mean == pytest.approx(-0.648139, abs=1e-6)
    assert job._hamiltonian.marshall_signs == job._hamiltonian.sublattices


def test_couplings_of_one_power_share_a_tail():
    def tails(**keys):
        job = job_of(model=dipoles(3, t=1.0, V=2.0, **keys), kind="chain", size=[6])
        return [(tail.hopping, tail.coupling) for tail in job._hamiltonian.tails]

    assert tails(t_power=3) == [(1.0, 2.0)]
    assert tails(t_power=4) == [(1.0, 0.0), (0.0, 2.0)]


def test_a_tail_that_hops_leaves_no_stiffness():
    job = job_of(model=dipoles(3, t=1.0), kind="chain", size=[6])
    assert "stiffness" in pmwa_dask.exact(job)
    assert "stiffness" not in pmwa_dask.exact(job.replace({"model.t_power": 3}))


def test_half_filling_counts_the_tail_and_needs_every_site_to_have_the_same_neighbours():
    job = job_of(model=dipoles(3, t=1.0, density=0.5), kind="chain", size=[8])
    field = symmetric_field(job._ensemble)
    assert field == pytest.approx(zeta(3) * (1 - 8.0**-3))
    at_field = job_of(model=dipoles(3, t=1.0, mu=field), kind="chain", size=[8])
    assert pmwa_dask.exact(at_field)["density"].mean == pytest.approx(0.5)
    assert not swaps_particles(at_field.replace({"model.mu": 1.0})._ensemble)
    only_tail = job_of(model=dipoles(3, density=0.5), kind="custom", size=[8], boundary="open")
    assert symmetric_field(only_tail._ensemble) is None


@pytest.mark.parametrize("keys", [{}, {"dilution": 0.3, "disorder_seed": 1}])
def test_the_energy_at_infinite_temperature_counts_the_pairs_that_are_there(keys):
    job = job_of(model=dipoles(3, **keys), kind="honeycomb", size=[4, 3], boundary=["periodic", "open"])
    hamiltonian = job._hamiltonian
    assert present(hamiltonian, hamiltonian.lattice.cells()).all() == (not keys)
    assert at_infinite_temperature(hamiltonian)[0] == pytest.approx(couplings_of(job).sum() / 8 / 24)


@pytest.mark.parametrize(("sign", "k"), [(1, np.pi), (-1, 0.0)])
def test_the_ordering_wave_follows_a_tail_alone(sign, k):
    job = job_of(model=dipoles(2, V=sign), kind="custom", size=[12])
    assert ordering_wave(job._hamiltonian).k.tolist() == [[pytest.approx(k), 0, 0]]


def test_a_smaller_copy_has_a_tail_of_its_own():
    copy = copy_within(make_plan(job_of(model=ISING, kind="chain", size=[64]), 1), 16).job
    assert copy._hamiltonian.tails == job_of(model=ISING, kind="chain", size=copy.lattice.size)._hamiltonian.tails
    assert copy.lattice.size[0] <= 16


@pytest.mark.parametrize("update", ["auto", "strings"])
def test_auto_never_divides_space(update):
    job = job_of(model=ISING | {"Gamma": 4.0}, size=[128, 128], beta=64.0, update=update, domains="auto", tiles="auto")
    assert make_plan(job, 4).grid[:-1] == (1, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"model": ISING | {"J_power": 2}},
            "model.J_power: the sum of 1/r.2 over the images of 2 periodic axes diverges",
        ),
        ({"model": STAGGERED | {"J_power": 1}, "boundary": ["open", "periodic"]}, "model.J_power: .* 1 periodic axis"),
        ({"model": ISING, "size": [4096, 4096]}, "model.tail_range: .* the most is 2,097,152"),
        ({"model": ISING | {"bond_disorder": 0.1, "disorder_seed": 1}}, "model.bond_disorder: a tail with no cut-off"),
        ({"model": ISING | {"tail_range": "every"}}, 'model.tail_range: expected a number without quotes, or "all"'),
        ({"model": ISING | {"tail_range": [2, "all"]}}, "cannot stand in a list"),
        ({"model": ISING, "domains": [2, 1, 1]}, "parallel.domains: a tail with no cut-off joins all sites"),
        ({"model": ISING, "tiles": [1, 2, 1]}, "parallel.tiles: a tail with no cut-off joins all sites"),
        ({"model": STAGGERED, "winding": "zero"}, "run.winding: .* a tail with no cut-off"),
        ({"model": STAGGERED | {"tail_sign": "uniform"}}, "a sign problem"),
        ({"model": STAGGERED, "size": [5, 4]}, "model.tail_sign: .* bipartite"),
        ({"model": STAGGERED, "kind": "custom", "bonds": [{"offset": [1, 0]}]}, "leave the sublattices open"),
        ({"model": ISING, "update": "scatter"}, "model.tail_range: .* needs a cut-off"),
    ],
)
def test_what_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        make_plan(job_of(**keys), 1)


def test_a_tail_is_told_from_another_by_its_numbers():
    (tail,) = job_of(model=ISING)._hamiltonian.tails
    assert tail == dataclasses.replace(tail, strengths=tail.strengths.copy())
    assert tail != dataclasses.replace(tail, strengths=-tail.strengths)
