"""Invariants of the state, and of the walls, for any lattice and layout."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmwa_dask._domains.system import System
from pmwa_dask._domains.walls import move_walls
from pmwa_dask._model.disorder import present, site_pairs
from pmwa_dask._model.potential import site_potential
from pmwa_dask._statistics.bins import Bins
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.phases import gather, make_domain, phases_of
from pmwa_dask._sweep.totals import merged, named_totals, total_sums
from pmwa_dask._worldlines.kernels.rng import new_stream
from tests.strategies import jobs
from tests.support import UPDATES, domains_of, make_job, swept, system_with, with_maps, without_global_moves
from tests.worldlines import Worldlines


def lowest_values(system):
    """Of n or Sz, by site."""
    return system.lowest[0] * present(system.hamiltonian, system.lattice.cells()).ravel()


def assert_sums_are_those_of(lines, found, job):
    system, sites = lines.system, lines.system.lattice.sites
    assert (found["worms"], found["kinks"]) == (lines.count(worms=True), lines.count(worms=False))
    lowest = lowest_values(system)
    assert found["density"] == pytest.approx(lines.time_average(lambda n: np.mean(n + lowest)), abs=1e-10)
    if system.update.wall_vertices and any(system.layout.divided[:3]):
        return  # the energy of bonds across those walls is counted from their vertices
    pairs = [(a, b, bond.coupling) for a, b, bond in site_pairs(system.hamiltonian)]
    a, b, couplings = map(np.array, zip((0, 0, 0.0), *pairs, strict=True))  # vacancies may leave no bond
    mu, U = getattr(job.model, "mu", 0.0), getattr(job.model, "U", 0.0)
    field = (0 if system.potential is None else site_potential(job._hamiltonian).ravel()) - mu
    diagonal = lines.time_average(
        lambda n: couplings * (n + lowest)[a] @ (n + lowest)[b] + n @ (field + U / 2 * (n - 1))
    )
    assert found["energy"] == pytest.approx((diagonal - found["kinks"] / job.run.beta) / sites, abs=1e-10)


@given(jobs(), st.sampled_from([None, 24, 96]), st.sampled_from([0.0, 2.0]))
def test_sweeps_keep_the_worldlines_whole_and_sum_over_them_even_on_a_coarse_clock(job, ticks, loops):
    system = system_with(job, ticks=ticks)
    domains = domains_of(system, loops)
    lines = Worldlines(domains)
    for _ in range(4):
        series = swept(system, domains, 4)
        lines = Worldlines(domains)
    assert_sums_are_those_of(lines, {name: values[0, -1] for name, values in series.items()}, job)


@given(jobs(), st.sampled_from([None, 0, 1, 3]))
def test_domains_write_only_to_their_declared_receivers(job, reach):
    measure = {} if reach is None else {"measure.arrays": ["density_correlation"], "measure.range": reach}
    system = system_with(job.replace(measure))
    domains = domains_of(system)
    for domain in domains.values():
        domain.steer(domain.setting, 0)
    mail = {}
    for phase in phases_of(system) * 10:
        received, mail = mail, {}
        for number in received if phase.is_relay else range(len(domains)):
            outbox = phase.run(domains[0, number], received.get(number, {}))
            assert set(outbox) <= {number, *phase.receivers(number)}
            for other, inbox in outbox.items():
                gather(mail.setdefault(other, {}), inbox)


@given(jobs())
def test_orders_and_maps_are_those_of_the_whole_configuration(job):
    system = system_with(job.replace({"measure.arrays": ["density_map"], "measure.slices": 5}), measurements=1)
    lattice = system.lattice
    domains = domains_of(system)
    sweep_lane(domains, 5)
    for domain in domains.values():
        domain.steer((0.0,), 0)
    found = {name: series[0, 0] for name, series in swept(system, domains, 1).items()}
    lines = Worldlines(domains)
    bins = with_maps(Bins({"density_map": (*lattice.size, lattice.sites_per_cell)}, 1), domains)
    lowest = lowest_values(system)
    at_probes = [lines.state_at(tick) + lowest for tick in system.probes.ticks]
    assert bins.sums["density_map"][0].ravel() == pytest.approx(np.mean(at_probes, axis=0))
    if sublattices := system.hamiltonian.sublattices:
        signs = sublattices.of(lattice.cells()).ravel()
        assert all(signs[a] == -signs[b] for a, b, _ in site_pairs(system.hamiltonian))
        squares = (
            np.array([(signs @ (lines.state_at(k * lines.period // 8) + lowest)) ** 2 for k in range(8)])
            / lattice.sites
        )
        assert found["staggered_order"] == pytest.approx(
            lines.time_average(lambda n: signs @ (n + lowest)) / lattice.sites
        )
        if system.update.flips_clusters:
            return  # its moments are means over all flips
        assert found["staggered_structure_factor"] == pytest.approx(squares.mean())
        assert found["staggered_fourth_moment"] == pytest.approx((squares**2).mean())


@pytest.mark.parametrize(("length", "parts"), [(3, 2), (4, 2), (5, 2), (6, 2), (7, 3), (8, 2), (9, 8), (16, 2)])
def test_moving_walls_set_every_plaquette_free(length, parts):
    layout = system_with(make_job(size=[length, length], domains=[parts, parts, 1])).layout
    walls, stream, free = layout.walls, new_stream(np.random.SeedSequence(0)), set()
    for moves in range(20_000):
        walls = move_walls(layout, walls, stream)
        assert 0 <= walls[0][0] < length / parts + 1
        frozen = [{wall % length for wall in axis} for axis in walls[:2]]
        free.update(itertools.product(*([x for x in range(length) if not {x, (x + 1) % length} & f] for f in frozen)))
        if moves > 200 and len(free) == length**2:
            break
    assert len(free) == length**2


@pytest.mark.parametrize("update", UPDATES)
def test_it_is_the_tiles_that_make_the_chain_and_not_the_domains(update):
    configurations = []
    for domains, tiles in ([1, 1, 1], [4, 2, 2]), ([2, 2, 1], [2, 1, 2]), ([4, 2, 2], [1, 1, 1]):
        parts = domains_of(system_with(make_job(size=[12, 7], update=update, domains=domains, tiles=tiles)))
        sweep_lane(parts, 30)
        configurations.append(Worldlines(parts).changes)
    assert len(configurations[0]) > 50
    assert configurations[0] == configurations[1] == configurations[2]


@pytest.mark.parametrize(("initial", "density"), [("empty", 0), ("full", 1), ("checkerboard", 0.5), ("random", 0.5)])
def test_initial_states(initial, density):
    start = Worldlines(domains_of(system_with(make_job(size=[30, 30], initial=initial, domains=[2, 3, 2])))).start
    grid = np.array([start[site] for site in range(900)]).reshape(30, 30)
    assert grid.mean() == pytest.approx(density, abs=0.06 if initial == "random" else 0)
    assert np.all(grid != np.roll(grid, 1, 0)) == np.all(grid != np.roll(grid, 1, 1)) == (initial == "checkerboard")


def test_scratch_memory_grows_by_itself():
    for length in (4, 40, 6, 90):
        system = system_with(make_job(size=[length, length]))
        assert swept(system, domains_of(system), 2)["vertices"].min() > 5 * length**2


@given(jobs(), st.sampled_from([0.0, 2.0]), st.booleans())
def test_the_gains_of_the_heads_add_up_to_the_change_in_particles(job, loops, twin):
    system = without_global_moves(system_with(job, measurements=2, twin=twin))  # even with walls
    (total,) = total_sums(system, sweep_lane(domains_of(system, loops), 8))
    gains = total["gain"][1:].sum(axis=1) * system.tick_length
    assert gains == pytest.approx(np.diff(total["particles"]) * (job.run.update == "strings"), abs=1e-9)


@given(st.integers(1, 70), st.lists(st.integers(0, 140)))
def test_totals_have_the_same_bits_whoever_adds_up_which_domains(domains, edges):
    rows = np.random.default_rng(0).normal(size=(2, domains, 3, 4))
    leaves = [{(replica, number, 1): rows[replica, number]} for replica, number in np.ndindex(2, domains)]
    lanes = [merged(domains, *leaves[low:high]) for low, high in itertools.pairwise([0, *sorted(edges), 140])]
    assert max(map(len, lanes)) <= 4 * domains.bit_length()
    sums = np.dtype([("some", float, 4)])
    total = named_totals(sums, merged(domains, *lanes))
    np.testing.assert_array_equal(total, named_totals(sums, merged(domains, *leaves)))
    assert total["some"] == pytest.approx(rows.sum(axis=1))


def test_a_potential_takes_no_memory_of_the_size_of_the_lattice():
    job = make_job(size=[4096, 4096], trap=1e-6, disorder=0.5, disorder_seed=1, domains=[16, 16, 1], tiles=[16, 16, 1])
    tracemalloc.start()
    domain = make_domain(System.of(job._simulation), (0, 0))
    assert np.ptp(domain.tiles[0].working_view(domain.walls).geometry.potential) > 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * 256**2  # bytes for each site of this one domain
