"""Step 5: the heads of a sweep's branches, from one measurement to the next."""

import numpy as np

from pmwa_dask._ndarrays import Records
from pmwa_dask._updates.strings.kernels.branches import BRANCH, OWN, TWIN, Attempts, walk_abreast
from pmwa_dask._updates.strings.kernels.excursions import run_excursion
from pmwa_dask._updates.strings.kernels.loops import Tails, begin_loop, end_or_extend_loop
from pmwa_dask._updates.strings.kernels.strings import begin_string, end_string
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Geometry
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.heads import DICE, NO_HOME, UNFINISHED, Course, walk
from pmwa_dask._worldlines.kernels.jit import kernel, no_alloc, u64
from pmwa_dask._worldlines.kernels.measure import Row, Sums
from pmwa_dask._worldlines.kernels.paths import Paths
from pmwa_dask._worldlines.kernels.tables import Tables


@kernel
def new_branches(attempts: Attempts, until: int) -> Records:
    """The chain's own and its twin, which has nothing to do if there is only one branch."""
    branches = np.zeros(2, BRANCH)
    for branch in branches[: attempts.branches]:
        branch["until"], branch["thrown"] = until, DICE
    branches[OWN]["earlier"] = attempts.branches - 1
    return branches


@no_alloc
def run_heads(
    sums: Sums,
    branches: Records,
    number: int,
    graphs: tuple[Graph, Graph],
    geometry: Geometry,
    tables: Tables,
    attempts: Attempts,
    tails: Tails,
    paths: Paths,
    stream: rng.Stream,
) -> int:
    """Begin with the branch of that number. Returns the first that is due for its measurement."""
    while True:
        branch, other = branches[u64(number)], branches[u64(1 - number)]
        graph = graphs[TWIN] if number else graphs[OWN]
        if not branch["is_moving"]:
            if branch["attempts"] == branch["until"]:
                return number
            branch["attempts"] += 1
            if branch["attempts"] > attempts.loops:
                begin_string(branch, graph, tables, attempts, stream)
            elif attempts.is_canonical:
                run_excursion(sums, branch, graph, geometry, tables, attempts, tails, stream)
            else:
                begin_loop(sums, branch, graph, geometry, tables, attempts, tails, paths, stream)
            continue

        if other["is_moving"]:
            number = walk_abreast(branches[OWN], branches[TWIN], graphs, tables, stream)
            branch = branches[u64(number)]
            graph = graphs[TWIN] if number else graphs[OWN]
            limit = min(branch["limit"], branch["steps"] + 1)
        elif other["attempts"] < other["until"]:
            number = 1 - number
            continue
        else:
            limit = branch["limit"]
        course = Course(branch["home"], branch["tick"], attempts.tick_length)
        branch["here"], branch["head"], branch["steps"], gain, branch["thrown"], end = walk(
            graph, tables, branch["here"], branch["head"], course, branch["steps"], limit, branch["thrown"], stream
        )
        branch["tally"] += gain
        if end != UNFINISHED or branch["steps"] == branch["limit"]:
            if course.home == NO_HOME:
                end_string(sums, branch, graph, tables, attempts, end)
            else:
                end_or_extend_loop(sums, branch, graph, geometry, tables, attempts, tails, paths, end, stream)


@kernel
def run_traced_loops(
    row: Row,
    graph: Graph,
    geometry: Geometry,
    tables: Tables,
    attempts: Attempts,
    tails: Tails,
    paths: Paths,
    stream: rng.Stream,
) -> None:
    """One branch on a graph whose sweep is over, for the sake of `paths`."""
    branches = new_branches(attempts, attempts.loops)
    run_heads(row[0], branches, OWN, (graph, graph), geometry, tables, attempts, tails, paths, stream)
