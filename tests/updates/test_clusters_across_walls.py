"""A divided lattice has the chain of an undivided one: `clusters` with walls in space and in time."""

import dataclasses
import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmwa_dask import InputError
from pmwa_dask._observables import series_from
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._statistics.estimate import mean_and_error
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.totals import total_sums
from pmwa_dask._updates.clusters import walled_tile
from pmwa_dask._updates.clusters.tree import levels_of
from tests.exactness import (
    assert_agrees,
    assert_caught,
    assert_exact,
    assert_run_is_exact,
    assert_same_means,
    exact_results,
    reported,
)
from tests.materials.cases import xxz
from tests.support import (
    assert_resumes_on_workers,
    assert_same_chain,
    cases,
    domains_of,
    make_job,
    run_here,
    slow_cases,
    stored_domains,
    system_with,
)
from tests.updates.test_clusters import MODELS
from tests.worldlines import Worldlines

LAYOUTS = {
    "heisenberg": {"domains": [2, 1, 2]},
    "ferromagnet": {"tiles": [1, 2]},
    "easy-plane": {"domains": [2, 2, 1]},
    "easy-axis": {"tiles": [2, 2, 1]},
    "easy-axis-ferromagnet": {"domains": [3, 1]},
    "ising": {"domains": [2, 1, 1], "tiles": [1, 1, 2]},
    "bosons": {"domains": [1, 1, 3]},
    "triangles": {"domains": [2, 2, 1]},
    "spin-1": {"domains": [2, 2]},
    "spin-3/2": {"domains": [2, 1]},
    "dimers": {"domains": [2, 1], "size": [4], "beta": 1.5},
    "second-neighbours": {"domains": [2, 1]},
}
BY_HEADS = ("easy-axis", "easy-axis-ferromagnet", "ising", "triangles", "spin-1", "second-neighbours")
"""Their clusters are more than loops, so at eta = 0 only an undivided lattice has an `order_susceptibility`."""
HARDLY_WIND = ("easy-axis-ferromagnet", "dimers")
"""At eta = 0, their stiffness is too small to be resolved."""


def job_of(case, eta, **keys):
    return make_job(**MODELS[case] | {"update": "clusters", "eta": eta} | LAYOUTS[case] | keys)


def all_but(quick):
    return [case for case in itertools.product(LAYOUTS, (0.0, 0.5)) if case not in quick]


QUICK_AVERAGES = [("second-neighbours", 0.5), ("triangles", 0.0), ("ising", 0.5)]
QUICK_RUNS = [("heisenberg", 0.0), ("easy-plane", 0.0), ("spin-3/2", 0.5)]


@cases("case, eta", quick=QUICK_AVERAGES, slow=all_but([*QUICK_AVERAGES, ("ising", 0.0)]))
def test_averages_are_exact(case, eta):
    job = job_of(case, eta)
    assert_exact(job, system_with(job, 64), sweeps=400)


@cases("case, eta", quick=QUICK_RUNS, slow=all_but([*QUICK_RUNS, ("ising", 0.0)]))
def test_the_sums_over_clusters_are_exact(case, eta):
    names = {"susceptibility", "compressibility", "stiffness", "staggered_susceptibility", "binder_ratio"}
    names |= {"staggered_structure_factor"} | (set() if eta or case in BY_HEADS else {"order_susceptibility"})
    names -= {"stiffness"} if case in HARDLY_WIND and not eta else set()
    assert_run_is_exact(job_of(case, eta, sweeps=1200, thermalization=50), names)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "eta"), [("heisenberg", 0.0), ("easy-axis", 0.0), ("bosons", 0.0), ("ising", 0.5), ("spin-3/2", 0.5)]
)
def test_every_observable_is_exact(case, eta):
    """Every cluster flips, so the mean over all flips leaves the density no noise."""
    job = job_of(case, eta, sweeps=2500, thermalization=100)
    density, value = ("density", 0.5) if job.model.kind == "bosons" else ("magnetization", 0.0)
    known = {name for name in exact_results(job) if name.startswith(density)}
    missing = {"order_susceptibility"} if case in BY_HEADS and not eta else set()
    results = assert_run_is_exact(job, set(exact_results(job)) - known - missing)
    assert (results[density].mean, results[density].error, results[density].converged) == (value, 0.0, True)
    for name in missing:
        assert math.isnan(results[name].mean)
        assert any(warning.startswith(f"{name}: not measured") for warning in results.warnings)


def test_candidates_at_the_walls_that_are_too_few_by_a_tenth_are_caught(monkeypatch):
    faces_of = walled_tile.faces_of

    def slower(*arguments):
        faces = faces_of(*arguments)
        return faces._replace(rates=0.9 * faces.rates)

    monkeypatch.setattr(walled_tile, "faces_of", slower)
    job = job_of("easy-plane", 0.0)
    assert_caught(job, system_with(job, 64), "kinks", sweeps=400)


@cases("case", quick=["easy-plane"], slow=["heisenberg", "spin-1", "spin-3/2"])
def test_the_averages_over_flips_have_the_means_of_the_flipped_states(case):
    """Their difference has none of the chain's slow noise. At zero winding, some clusters also make a fixed part."""
    keys = {"winding": "zero", "size": [4, 4], "beta": 2.0} if case == "easy-plane" else {}
    system = system_with(job_of(case, 0.0 if keys else 1.0, **keys))
    system = dataclasses.replace(system, update=dataclasses.replace(system.update, measurements=(1, 1)))
    sums = total_sums(system, sweep_lane(domains_of(system), 6000 if keys else 16_000))
    series, squares = series_from(system, sums), sums["staggered_slices"] ** 2 / system.lattice.sites
    if case == "spin-1":  # its sublattices differ in size, and the sums count from the lowest state
        squares = (sums["staggered_slices"] - 1) ** 2 / system.lattice.sites
    pairs = {
        "square": (series["staggered_structure_factor"], squares.mean(axis=-1)),
        "fourth": (series["staggered_fourth_moment"], (squares**2).mean(axis=-1)),
        "staggered": (series["staggered_mean"] ** 2 + series["staggered_variance"], series["staggered_order"] ** 2),
        "uniform": (series["stage_mean"] ** 2 + series["stage_variance"], series["density"] ** 2),
    }
    found = {name: mean_and_error(averaged - plain)[:2] for name, (averaged, plain) in pairs.items()}
    assert_agrees(found, dict.fromkeys(pairs, 0.0), 0.02, {name: plain.mean() for name, (_, plain) in pairs.items()})


@pytest.mark.parametrize("model", [xxz(Jxy=1.0, Jz=1.0), xxz(spin=1, Jxy=1.0, Jz=0.2)], ids=["half", "one"])
def test_at_zero_winding_no_worldline_winds_though_clusters_do(model):
    job = make_job(model=model, size=[4, 4], beta=4.0, eta=0.0, update="clusters", tiles=[2, 1, 2])
    for winding, has_wound in ("any", True), ("zero", False):
        system = system_with(job.replace({"run.winding": winding}))
        sums = total_sums(system, sweep_lane(domains_of(system), 40))
        assert (sums["hops"].any(), sums["hops_squares"].any()) == (has_wound, has_wound)


def test_an_ordered_lattice_in_sixteen_domains_has_the_order_and_the_tau_of_a_whole_one():
    keys = {"model": xxz(Jxy=1.0, Jz=1.0), "size": [16, 16], "beta": 8.0, "eta": 0.0, "update": "clusters"}
    names = ("staggered_structure_factor", "staggered_susceptibility", "order_susceptibility", "stiffness")
    whole = run_here(make_job(**keys, sweeps=3000, thermalization=20))
    divided = run_here(make_job(**keys, sweeps=450, thermalization=20, domains=[4, 2, 2]))
    assert_same_means(reported(divided, names), reported(whole, names), 0.02)
    assert all(divided[name].converged and divided[name].tau < 1.5 for name in names)


@pytest.mark.slow
def test_wide_tiles_agree_with_strings_on_the_undivided_lattice():
    """No lattice that can be diagonalised has room for corners between tiles with a bulk."""
    keys = {"model": xxz(spin=1, Jxy=0.5, Jz=0.7), "size": [26, 24], "boundary": ["open", "periodic"], "beta": 0.8}
    keys |= {"eta": 0.5, "thermalization": 200}
    names = ("energy", "order_parameter", "kinks", "vertices")
    whole = run_here(make_job(**keys, sweeps=1500))
    divided = run_here(make_job(**keys, sweeps=1500, update="clusters", domains=[2, 1, 1], tiles=[1, 2, 1]))
    assert_same_means(reported(divided, names), reported(whole, names))


@pytest.mark.parametrize("ticks", [None, 24])
@pytest.mark.parametrize("case", LAYOUTS)
def test_sweeps_keep_the_worldlines_whole_even_on_a_coarse_clock(case, ticks):
    domains = domains_of(system_with(job_of(case, 0.6), 3, ticks))
    for _ in range(10):
        sweep_lane(domains, 1)
        lines = Worldlines(domains)
    assert lines.count(worms=True) + lines.count(worms=False) > 0


@pytest.mark.parametrize(("case", "eta"), [("heisenberg", 0.0), ("easy-axis", 0.3)])
def test_it_is_the_tiles_that_make_the_chain_and_not_the_domains(case, eta):
    layouts = ([1, 1, 1], [6, 2, 2]), ([3, 2, 1], [2, 1, 2]), ([6, 2, 2], [1, 1, 1])
    jobs = (job_of(case, eta, size=[12, 6], domains=domains, tiles=tiles) for domains, tiles in layouts)
    assert_same_chain(jobs, sweeps=8)


@given(st.tuples(st.integers(1, 9), st.integers(1, 5), st.integers(1, 3)))
def test_the_tree_leads_from_every_domain_to_the_first_and_back(domains):
    layout = make_job(size=[9, 9], domains=list(domains))._layout
    hosts = list(range(layout.domain_count))
    for below, level in itertools.pairwise(levels_of(layout)):
        links = sorted((parent, host) for host in range(layout.domain_count) for parent in below.parent(host))
        assert links == [(host, child) for host in hosts for child in level.children(host)]
        assert sorted(child for _, child in links) == hosts
        hosts = sorted({parent for parent, _ in links})
    assert hosts == [0]


@slow_cases("step")
@pytest.mark.parametrize("grain", ["block", "step"])
def test_stopping_and_workers_change_no_bit(grain, tmp_path):
    keys = {"size": [9], "domains": [3, 2], "replicas": 2, "sweeps": 5, "thermalization": 1}
    job = job_of("spin-1", 0.6, **keys, measure={"arrays": ["magnetization_map", "green_function"]})
    assert_resumes_on_workers(job, tmp_path, grain)


def test_a_chain_starts_from_the_worldlines_of_any_layout(tmp_path):
    """A bond at a corner may have neither end in the tile that keeps its kinks."""
    job = job_of("triangles", 0.0, size=[6, 6], beta=4.0, domains=[3, 2, 1], sweeps=3, thermalization=0)
    run_here(job, tmp_path / "first")
    changes = {"run.start_from": tmp_path / "first", "lattice.size": [12, 6], "parallel.domains": [2, 1, 2]}
    run_here(job.replace(changes), tmp_path / "second")
    assert Worldlines(stored_domains(tmp_path / "second")).count(worms=False) > 50


def test_what_heads_measure_without_a_source_is_refused():
    with pytest.raises(InputError, match=r"measure\.arrays.*walls cut short"):
        make_plan(job_of("ferromagnet", 0.0, measure={"arrays": ["green_function"]}), 1)
