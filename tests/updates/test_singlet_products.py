"""J-Q models: products of singlet projectors in `clusters`, on a whole lattice and across walls."""

import itertools

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._model.singlets import PROJECTOR
from pmwa_dask._model.symmetry import swaps_particles
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._updates.clusters import graph_sets
from pmwa_dask._updates.clusters.graph_sets import graphs_of
from pmwa_dask._worldlines.kernels.events import unpack
from tests.exactness import assert_caught, assert_exact, assert_run_is_exact, assert_same_means, exact_results, reported
from tests.support import (
    assert_resumes_on_workers,
    assert_same_chain,
    cases,
    domains_of,
    make_job,
    run_here,
    stored_domains,
    system_with,
)
from tests.worldlines import Worldlines


def jq(**keys):
    return {"kind": "jq"} | keys


def own_product(coupling, *sites):
    return {"coupling": coupling, "sites": list(sites), "matrix": np.kron(PROJECTOR, PROJECTOR).tolist()}


MODELS = {
    "chain": {"model": jq(J=1.0, Q2=2.0), "kind": "chain", "size": [8], "beta": 0.6},
    "both": {"model": jq(J=0.3, Q2=0.5, Q3=2.0), "kind": "chain", "size": [8], "beta": 0.6},
    "open-chain": {"model": jq(J=0.4, Q2=1.0, Q3=2.0), "kind": "chain", "size": [9], "boundary": "open", "beta": 1.5},
    "square": {"model": jq(J=2 / 3, Q2=1.0), "size": [4, 2], "beta": 0.5},
    "open-square": {"model": jq(J=0.2, Q2=1.0, Q3=1.5), "size": [3, 3], "boundary": "open", "beta": 1.5},
    "only-q": {"model": jq(J=0.0, Q2=1.0), "size": [4, 2], "boundary": ["periodic", "open"], "beta": 2.0},
    "cube": {"model": jq(J=0.3, Q2=1.0), "kind": "cubic", "size": [2, 2, 2], "boundary": "open", "beta": 1.2},
    "vacancies": {
        "model": jq(J=0.5, Q2=2.0, dilution=0.15, disorder_seed=2),
        "size": [5, 2],
        "boundary": "open",
        "beta": 1.2,
    },
    "source": {"model": jq(J=0.5, Q2=1.0), "size": [4, 2], "beta": 0.6, "eta": 0.6},
    "own": {
        "model": {"kind": "xxz", "J": 0.7, "terms": [own_product(-3.0, [0, 0], [1, 0], [1, 1], [0, 1])]},
        "size": [4, 2],
        "beta": 0.5,
    },
}
LAYOUTS = {
    "chain": {"domains": [1, 3]},
    "both": {"tiles": [1, 2]},
    "open-chain": {"domains": [1, 2]},
    "square": {"domains": [2, 2, 1], "tiles": [1, 1, 2]},
    "open-square": {"domains": [1, 1, 2]},
    "only-q": {"domains": [3, 1, 1]},
    "cube": {"domains": [2, 2, 2, 1]},
    "vacancies": {"tiles": [3, 2, 1]},
    "source": {"domains": [2, 2, 2]},
    "own": {"domains": [4, 1, 1]},
}
EVERY_CASE = list(itertools.product(MODELS, (False, True)))
QUICK_CASES = [*itertools.product(MODELS, [False]), ("open-square", True), ("only-q", True)]


def job_of(case, is_divided=False, **keys):
    return make_job(**{"eta": 0.0, "update": "auto"} | MODELS[case] | (LAYOUTS[case] if is_divided else {}) | keys)


def test_a_ring_of_eight_has_the_energy_of_an_independent_diagonalisation():
    assert pmwa_dask.exact(job_of("chain", beta=2.0))["energy"].mean == pytest.approx(-1.87792848, abs=1e-8)


def test_only_isotropic_terms_leave_a_sublattice_magnetization():
    """Both Hamiltonians are the same when every spin is flipped. Eight spins can have more than 1/2."""
    results = run_here(job_of("chain", beta=2.0, sweeps=1000))
    assert results["sublattice_magnetization"].mean > 0.5
    assert not any("sublattice_magnetization" in warning for warning in results.warnings)
    along_z = {"coupling": 1.0, "operators": [["Sz", [site]] for site in range(4)]}
    assert "sublattice_magnetization" not in pmwa_dask.exact(job_of("chain", model=jq(J=1.0, terms=[along_z])))


def test_a_field_beside_symmetric_terms_breaks_the_swap_of_particles_and_holes():
    """Z Z is 4 n n with a field, and the other field here would cancel that of 4 n n alone."""
    terms = [{"coupling": -1.0, "operators": [[name, [0]], [name, [1]]]} for name in "XZ"]
    for mu, swaps in (0.0, True), (-4.0, False):
        job = job_of("chain", model={"kind": "bosons", "mu": mu, "terms": terms})
        assert (pmwa_dask.exact(job)["density"].mean == pytest.approx(0.5)) == swaps
        assert swaps or not swaps_particles(job._ensemble)


def test_the_two_products_on_a_plaquette_are_told_apart():
    terms = [own_product(-3.0, [0, 0], [1, 0], [1, 1], [0, 1]), own_product(-0.5, [1, 1], [1, 0], [0, 0], [0, 1])]
    products = job_of("own", model={"kind": "xxz", "J": 1.0, "terms": terms})._hamiltonian.singlet_products
    steps = {each.coupling: {tuple(np.abs(bond.step)) for bond in each.factors} for each in products}
    assert steps == {3.0: {(1, 0, 0)}, 0.5: {(0, 1, 0)}}


@pytest.mark.parametrize("case", MODELS)
def test_they_take_the_fastest_loops(case):
    job = make_plan(job_of(case), 1).job
    (tile,) = domains_of(system_with(job))[0, 0].tiles
    assert job.run.update == "clusters"
    assert graphs_of(tile.view).graph_set.are_horizontal == (case != "source")


@cases("case, is_divided", quick=QUICK_CASES, slow=[case for case in EVERY_CASE if case not in QUICK_CASES])
def test_averages_are_exact(case, is_divided):
    job = job_of(case, is_divided)
    assert_exact(job, system_with(job, 64), sweeps=400, names=("energy", "kinks", "order_parameter", "worms"))


@cases("case", quick=["square"], slow=[case for case in MODELS if case != "square"])
def test_every_observable_is_exact(case):
    """Every cluster flips, so the mean over all flips leaves the magnetization no noise."""
    job = job_of(case, sweeps=2500, thermalization=100)
    assert_run_is_exact(job, set(exact_results(job)) - {"magnetization"})


@cases("case", quick=["own"], slow=["square", "both"])
def test_the_sums_over_clusters_are_exact_across_walls(case):
    names = {"susceptibility", "order_susceptibility", "stiffness", "staggered_susceptibility", "binder_ratio"}
    assert_run_is_exact(job_of(case, is_divided=True, sweeps=1200, thermalization=50), names)


@pytest.mark.slow
def test_the_specific_heat_counts_a_kink_across_a_wall_once():
    assert_run_is_exact(job_of("square", domains=[1, 2, 1], sweeps=2500, thermalization=50), {"specific_heat"})


def test_products_that_are_too_few_by_a_twentieth_are_caught(monkeypatch):
    rates_of_products = graph_sets.rates_of_products
    monkeypatch.setattr(graph_sets, "rates_of_products", lambda *given: 0.95 * rates_of_products(*given))
    job = job_of("only-q")
    assert_caught(job, system_with(job, 64), "kinks", sweeps=400, names=("kinks",))


@cases(
    "keys, layout, sweeps",
    quick=[({"size": [10, 10], "boundary": ["periodic", "open"]}, [2, 2, 1], 800)],
    slow=[({"kind": "chain", "size": [34], "beta": 2.0}, [3, 1], 2000), ({"size": [16, 16]}, [3, 3, 1], 800)],
)
def test_three_factors_across_walls_give_what_a_whole_lattice_does(keys, layout, sweeps):
    """No lattice that can be diagonalised has room for such walls."""
    keys = {"model": jq(J=0.3, Q2=0.4, Q3=1.0), "beta": 0.8, "eta": 0.0, "update": "auto", "thermalization": 30} | keys
    whole, divided = run_here(make_job(**keys, sweeps=5000)), run_here(make_job(**keys, sweeps=sweeps, tiles=layout))
    names = ("energy", "kinks", "staggered_structure_factor")
    assert_same_means(reported(divided, names), reported(whole, names), 0.02)


def _assert_factors_are_opposite(domains):
    """At every kink of a product, also those that do not hop; and nothing else happens on their sites then."""
    lines = Worldlines(domains)
    system, kinks = lines.system, {}
    operators, per_cell = system.bond_operators.each, system.lattice.sites_per_cell
    for domain in domains.values():
        for tile in domain.tiles:
            *corner, first = tile.corner(domain.walls)
            for tick, slot, _ in zip(*unpack(tile.events), strict=True):
                cell, number = divmod(slot, tile.view.geometry.slots_per_cell)
                if number >= per_cell and (operator := operators[number - per_cell]).product:
                    anchor = tuple((tile.view.cells()[cell] + corner) % system.lattice.size)
                    kinks[first + tick, anchor, number - operator.position] = operator.product
    taken = set()
    for (tick, anchor, _), product in kinks.items():
        state = lines.state_at(tick)
        for bond in product.factors:
            cells = np.add(anchor, [bond.cell_a, bond.cell_b]).T
            a, b = np.ravel_multi_index(cells, system.lattice.size, mode="wrap") * per_cell + bond.sites
            assert state[a] != state[b]
            assert lines.changes[a].get(tick, (0, b))[1] == b
            assert lines.changes[b].get(tick, (0, a))[1] == a
            assert taken.isdisjoint([(tick, a), (tick, b)])
            taken |= {(tick, a), (tick, b)}
    return len(kinks)


@pytest.mark.parametrize("ticks", [None, 67])
@pytest.mark.parametrize(
    "keys",
    [
        {"model": jq(J=0.5, Q2=1.0, Q3=1.0), "size": [4, 4]},
        {"model": jq(J=0.5, Q2=1.0), "size": [6, 4], "domains": [3, 2, 1], "tiles": [1, 2, 2], "eta": 0.3},
        {"model": jq(J=0.5, Q3=2.0), "size": [10, 10], "boundary": ["open", "periodic"], "domains": [2, 2, 1]},
    ],
    ids=["whole", "thin", "three"],
)
def test_sweeps_keep_the_products_whole_even_on_a_coarse_clock(keys, ticks):
    domains = domains_of(system_with(job_of("square", **keys, beta=1.5), ticks=ticks))
    kinks = 0
    for _ in range(8):
        sweep_lane(domains, 1)
        kinks += _assert_factors_are_opposite(domains)
    assert kinks > 20


def test_it_is_the_tiles_that_make_the_chain_and_not_the_domains():
    layouts = ([1, 1, 1], [3, 2, 2]), ([3, 1, 2], [1, 2, 1]), ([3, 2, 2], [1, 1, 1])
    jobs = (job_of("square", size=[12, 6], beta=2.0, domains=domains, tiles=tiles) for domains, tiles in layouts)
    assert_same_chain(jobs, sweeps=6)


@cases("grain", quick=["block"], slow=["step"])
def test_stopping_and_workers_change_no_bit(grain, tmp_path):
    job = job_of("square", size=[6, 4], beta=2.0, domains=[3, 1, 2], sweeps=5, thermalization=1)
    assert_resumes_on_workers(job, tmp_path, grain)


def test_a_chain_starts_from_the_products_of_any_layout(tmp_path):
    job = job_of("square", size=[6, 6], beta=3.0, domains=[3, 2, 1], sweeps=3, thermalization=0)
    run_here(job, tmp_path / "first")
    changes = {"run.start_from": tmp_path / "first", "lattice.size": [12, 6], "parallel.domains": [2, 1, 2]}
    run_here(job.replace(changes), tmp_path / "second")
    assert _assert_factors_are_opposite(stored_domains(tmp_path / "second")) > 50


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "honeycomb", "size": [2, 2]}, r"model\.Q2.*a chain, a square or a cubic lattice"),
        ({"model": jq(J=1.0, Q3=1.0)}, r"model\.Q3.*spans 3 cells along y"),
        ({"kind": "chain", "size": [3], "boundary": "open"}, r"model\.Q2.*fits nowhere"),
        ({"model": jq(J=1.0, Q2=1.0, h=0.1)}, "h = 0"),
        ({"model": jq(J=1.0, Q2=1.0, bond_disorder=0.1, disorder_seed=1)}, r"model\.bond_disorder"),
        ({"size": [4, 4], "winding": "zero"}, r"run\.winding"),
        ({"measure": {"arrays": ["green_function"]}}, "measured by heads"),
        ({"model": MODELS["own"]["model"] | {"J": None, "Jxy": 1.0, "Jz": 0.5}}, "only Heisenberg antiferromagnets"),
    ],
)
def test_what_clusters_cannot_do_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        make_plan(job_of("square", update="clusters", **keys), 1)
