"""The heat bath of straight worldlines and the swap of particles and holes, where they do most of the sampling."""

import dataclasses

import numpy as np
import pytest

from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._model.disorder import site_pairs
from pmwa_dask._model.potential import site_potential
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.global_moves import move_globally
from tests.exactness import Biased, assert_caught, assert_exact
from tests.materials.cases import xxz
from tests.support import cases, domains_of, make_job, sample, system_with, without_global_moves
from tests.worldlines import Worldlines

SHORT = {"kind": "chain", "size": [4], "beta": 1.5}

# Each has a nearly empty phase and a nearly full one, of unequal weights. A swap acts on all copies, so there is one.
TWO_PHASES = {
    "soft-core": SHORT | {"nmax": 3, "t": 0.4, "U": 0.5, "V": -1.2, "mu": -3.3, "eta": 0.7},
    "trapped": SHORT
    | {"boundary": "open", "trap": 0.1, "nmax": 2, "t": 0.4, "U": 0.5, "V": -2.0, "mu": -2.7, "eta": 0.7},
    "sourceless": SHORT | {"nmax": 3, "t": 0.5, "U": 0.5, "V": -0.5, "mu": -1.25, "eta": 0},
    "ferromagnet": {"model": xxz(Jxy=-0.8, Jz=-2.0, h=0.03), "size": [3, 3], "beta": 2.0, "eta": 0.6},
    "easy-axis": SHORT | {"model": xxz(spin=2, Jxy=-0.3, Jz=-0.3, D=-0.8, h=0.04), "eta": 0.3},
}

# Most sites have no events.
WEAK = {"beta": 1.0, "eta": 0.2}
WALLED = {
    "easy-axis": WEAK
    | {"model": xxz(spin=2, Jxy=-0.1, Jz=-0.15, D=-1.0, h=0.15, potential=[0.1, -0.1, 0, 0.2]), "kind": "chain"}
    | {"size": [4], "boundary": "open", "domains": [2, 1]},
    "soft-core": WEAK
    | {
        "kind": "chain",
        "size": [6],
        "nmax": 2,
        "t": 0.1,
        "U": 0.5,
        "V": -0.6,
        "mu": -0.8,
        "trap": 0.1,
        "tiles": [2, 1],
    },
    "ladder": WEAK
    | {"size": [4, 2], "boundary": ["open", "periodic"], "t": 0.1, "V": 1.0, "mu": 1.0, "domains": [2, 1, 1]}
    | {"disorder": 1.0, "disorder_seed": 1},
}

NAMES = ("energy", "energy_with_source", "density", "vertices")  # worms and kinks are too few for the cap
SWEEPS = 20_000


def with_moves(system, **changes):
    return dataclasses.replace(system, moves=system.moves._replace(**changes))


@cases(
    "case, update",
    quick=[("ferromagnet", "strings"), ("ferromagnet", "scatter")],
    slow=[("sourceless", "strings"), ("trapped", "wormless"), ("soft-core", "strings"), ("easy-axis", "strings")],
)
def test_two_phases_get_their_exact_weights(case, update):
    system = system_with(job := make_job(**TWO_PHASES[case], update=update))
    full = assert_exact(job, system, SWEEPS, names=NAMES)["density"][0] > system.site_types.widest.values.mean()
    assert 0.15 < full.mean() < 0.85
    assert np.mean(full[1:] != full[:-1]) > 0.05


def test_it_is_the_swap_that_joins_the_phases():
    """Or the tests above would say little about it."""
    system = system_with(make_job(**TWO_PHASES["ferromagnet"]))
    ups = (sample(each, 4000, 100)["density"][0] > 0 for each in (system, with_moves(system, flips=False)))
    with_swaps, without = (np.count_nonzero(np.diff(up)) for up in ups)
    assert with_swaps > 10 * without


@cases("case, field, factor", quick=[("easy-axis", "beta", 1.1)], slow=[("soft-core", "flip_gain", 0.9)])
def test_a_slightly_wrong_swap_is_caught(case, field, factor):
    system = system_with(job := make_job(**TWO_PHASES[case]))
    wrong = with_moves(system, **{field: factor * getattr(system.moves, field)})
    assert_caught(job, wrong, "density", SWEEPS, names=NAMES)


@cases("case", quick=["soft-core"], slow=["easy-axis", "ladder"])
def test_straight_worldlines_are_exact_beside_walls_in_space(case):
    job = make_job(**WALLED[case])
    assert_exact(job, system_with(job, 128), names=NAMES)


def test_a_slightly_hot_bath_is_caught():
    system = system_with(job := make_job(**WALLED["soft-core"]), 128)
    with pytest.raises(Biased):
        assert_exact(job, with_moves(system, beta=0.95 * job.run.beta), names=NAMES)


@pytest.mark.parametrize(
    ("keys", "straight", "flips"),
    [
        ({}, True, True),
        ({"update": "scatter"}, True, True),
        ({"tiles": [2, 1, 1]}, True, False),
        ({"domains": [1, 1, 2]}, False, False),
        ({"tiles": [2, 1, 2]}, False, False),
        ({"update": "scatter", "tiles": [2, 1, 1]}, False, False),
        ({"update": "wormless", "domains": [1, 2, 1]}, False, False),
    ],
)
def test_the_moves_apply_only_where_they_are_balanced(keys, straight, flips):
    assert System.of(make_job(**keys)._simulation).moves[:2] == (straight, flips)


def test_the_moves_can_be_switched_off():
    """With no hopping and hardly a worm, nothing else changes a state."""
    system = system_with(make_job("chain", [6], t=0.0, V=0.5, mu=0.5, eta=1e-9))
    assert np.ptp(sample(system, 50, 0)["density"]) > 0.3
    assert np.ptp(sample(without_global_moves(system), 50, 0)["density"]) < 1e-9


def bathed(job, lines, sites, stream):
    """The states that a heat bath gives those sites in turn, from the Hamiltonian and the whole configuration."""
    model, n = job.model, np.arange(job.model.nmax + 1)
    means, potential, states = lines.time_average(lambda n: n), site_potential(job._hamiltonian).ravel(), []
    couplings = np.zeros((len(means), len(means)))
    for a, b, bond in site_pairs(lines.system.hamiltonian):
        couplings[[a, b], [b, a]] += bond.coupling
    for site in sites:
        if not lines.changes[site]:
            energies = n * (couplings[site] @ means + potential[site] - model.mu + model.U / 2 * (n - 1))
            sums = np.exp(-job.run.beta * energies).cumsum()
            means[site] = np.searchsorted(sums, rng.draw(stream) * sums[-1])
        states.append(lines.start[site] if lines.changes[site] else round(means[site]))
    return states


FAR_BONDS = [{"to": 1, "offset": [2, -1], "scale": 0.5}, {"from": 1, "offset": [-1, 0]}, {"to": 1, "offset": [0, 0]}]


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize(
    "lattice",
    [
        {"kind": "triangular", "size": [7, 6], "domains": [2, 1, 1], "tiles": [1, 2, 1]},
        {"kind": "kagome", "size": [5, 5], "domains": [2, 2, 1]},
        {"kind": "cubic", "size": [5, 5, 2], "tiles": [2, 2, 1, 1]},
        {"kind": "custom", "sites": 2, "bonds": FAR_BONDS, "size": [10, 5], "domains": [2, 2, 1]},
    ],
    ids=lambda lattice: lattice["kind"],
)
def test_each_tile_draws_straight_worldlines_as_the_whole_lattice_would(monkeypatch, lattice, boundary):
    """With the same random numbers. No lattice that can be diagonalised has room for corners and wide frozen layers."""
    monkeypatch.setattr(Tile, "rest", lambda tile: None)  # which drops the halo that the move needs
    physics = {"nmax": 2, "t": 0.3, "U": 0.6, "V": 0.5, "mu": 1.5, "disorder": 1.0, "disorder_seed": 1}
    job = make_job(**lattice, **physics, boundary=boundary, beta=1.0, eta=0.4)
    domains, changed = domains_of(system := system_with(job)), 0
    per_cell = system.lattice.sites_per_cell
    for _ in range(30):
        sweep_lane(domains, 2)
        lines, walls = Worldlines(domains), domains[0, 0].walls
        for tile in (tile for domain in domains.values() for tile in domain.tiles):
            view = tile.working_view(walls)
            free = view.geometry.free_sites
            cells = np.transpose(np.unravel_index(free // per_cell, view.shape)) - view.halo + tile.corner(walls)[:3]
            sites = np.ravel_multi_index(tuple(cells.T), system.lattice.size, mode="wrap") * per_cell + free % per_cell
            expected = tile.bottom.copy()
            expected[free] = bathed(job, lines, sites.tolist(), tile.stream.copy())
            bottom, events = tile.bottom.copy(), tile.events.copy()
            arguments = tile.graph(view.geometry).sites, view.geometry, system.tables
            move_globally(
                system.moves, tile.lines._replace(bottom=bottom, events=events), tile.stream.copy(), *arguments
            )
            np.testing.assert_array_equal(bottom, expected)
            np.testing.assert_array_equal(events, tile.events)
            changed += np.count_nonzero(bottom != tile.bottom)
    assert changed > 30
