"""The two branches of heads in a long sweep, and several sweeps in one call."""

import numpy as np
import pytest

from pmwa_dask._domains.scratch import graph_for, with_twin
from pmwa_dask._domains.system import System
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.totals import total_sums
from pmwa_dask._updates.strings.kernels.branches import BRANCH, walk_abreast
from pmwa_dask._worldlines.kernels.heads import DICE, UNFINISHED, Course, walk
from pmwa_dask._worldlines.kernels.vertices import ADDS, UP
from tests.exactness import assert_exact
from tests.support import domains_of, make_job, slow_cases, system_with, without_global_moves


def test_heads_abreast_take_the_steps_that_each_would_take_alone():
    system = system_with(make_job(size=[6, 6], beta=4.0, eta=0.0))
    sweep_lane(domains := domains_of(system, 0.1), 20)
    graphs, tables, stream = with_twin(graph_for(36, 0, 0.0)), system.tables, domains[0, 0].tiles[0].stream
    entries, random, steps = graphs[0].first_entry[36], np.random.default_rng(0), 0
    closed = [graph.types[:entries].copy() for graph in graphs]
    for _ in range(200):
        branches, alone = np.zeros(2, BRANCH), []
        for branch, graph, types in zip(branches, graphs, closed, strict=True):
            graph.types[:entries], graph.dice[:] = types, random.integers(0, 256, DICE)
            home = int(graph.first_entry[random.integers(36)])
            head = UP if tables.below[types[home]] else UP | ADDS
            branch["here"], branch["head"], branch["home"], branch["limit"] = home + 1, head, home, 100
            copy = graph._replace(types=graph.types.copy(), log=graph.log.copy())
            alone.append((copy, home + 1, head, Course(home, 0, 1.0)))
        walk_abreast(*branches, graphs, tables, stream)
        for branch, graph, (copy, *start) in zip(branches, graphs, alone, strict=True):
            found = walk(copy, tables, *start, 0, branch["steps"], 0, stream)
            assert found == (*branch[["here", "head", "steps", "tally", "thrown"]].item(), UNFINISHED)
            np.testing.assert_array_equal(graph.types[:entries], copy.types[:entries])
            np.testing.assert_array_equal(graph.log[: found.steps], copy.log[: found.steps])
            steps += found.steps
    assert steps > 1000


@slow_cases("closed loops", "walls in space and time")
@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({"eta": 0.0}, id="closed loops"),
        pytest.param({"eta": 0.4, "tiles": [2, 1]}, id="walls in space"),
        pytest.param({"eta": 0.6, "domains": [2, 2]}, id="walls in space and time"),
    ],
)
def test_a_sweep_with_a_twin_is_exact(keys):
    """No lattice that can be diagonalised has tiles wide enough for a twin, so this asks for one."""
    job = make_job("chain", [8], V=1.0, mu=0.5, beta=1.5, **keys)
    system = without_global_moves(system_with(job, 8, measurements=2, twin=True))
    assert system.measurements.branches == 2
    assert_exact(job, system, loops=1.0)


@pytest.mark.parametrize(
    ("keys", "branches"),
    [
        ({}, 2),
        ({"size": [48, 48], "tiles": [2, 2, 1]}, 2),
        ({"tiles": [2, 1, 1]}, 1),
        ({"eta": 0.0, "particles": 5}, 1),
        ({"nmax": 8, "U": 10.0, "V": 0.0}, 1),
    ],
    ids=["whole", "wide tiles", "narrow tiles", "canonical", "on the fly"],
)
def test_which_sweeps_have_a_twin(keys, branches):
    assert System.of(make_job(**{"size": [4, 4]} | keys)._simulation).measurements.branches == branches


@pytest.mark.parametrize("coupling", [1.0, 1.5], ids=["loops", "with heads on a copy"])
def test_clusters_give_the_same_bits_however_many_sweeps_one_call_makes(coupling):
    system = system_with(
        make_job(size=[4, 4], model={"kind": "xxz", "Jxy": 1, "Jz": coupling}, eta=0, update="clusters")
    )
    domains = domains_of(system, 0.1)
    one_by_one = np.hstack([total_sums(system, sweep_lane(domains, 1)) for _ in range(400)])
    np.testing.assert_array_equal(total_sums(system, sweep_lane(domains_of(system, 0.1), 400)), one_by_one)
