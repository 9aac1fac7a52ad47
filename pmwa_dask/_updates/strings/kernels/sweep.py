"""The `strings` update of one tile: steps 3 to 6."""

from typing import NamedTuple

from pmwa_dask._ndarrays import Bytes, Reals
from pmwa_dask._updates.strings.kernels.branches import OWN, TWIN, Attempts, credit_jump
from pmwa_dask._updates.strings.kernels.counts import KINK_ENDS, LEGS, LOOPS, SITES, STEPS
from pmwa_dask._updates.strings.kernels.heads import new_branches, run_heads
from pmwa_dask._updates.strings.kernels.loops import Tails
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.controls import WithinSweep, credit_energy, measures_energy
from pmwa_dask._worldlines.kernels.events import Events, Geometry, Worldlines
from pmwa_dask._worldlines.kernels.global_moves import GlobalMoves, move_globally
from pmwa_dask._worldlines.kernels.graph import (
    Graph,
    copy_types,
    counted_vertices,
    entry_potentials,
    entry_ticks,
    link,
    place_vertices,
    read_back,
)
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, no_alloc
from pmwa_dask._worldlines.kernels.measure import Row, Sight, Sums, measure, measure_within_sweep
from pmwa_dask._worldlines.kernels.pairs import empty_gaps, measure_pairs
from pmwa_dask._worldlines.kernels.paths import Paths
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, STAY


class Heads(NamedTuple):
    """For each branch."""

    strings_per_cut: float
    loops: int
    tails: Tails
    measurements: WithinSweep  # of all branches
    timed: bool  # whether the graph must be left with the ticks of its entries
    canonical: bool


@inner
def _attempts(heads: Heads, graph: Graph, cuts: int, lines: Worldlines, geometry: Geometry, tables: Tables) -> Attempts:
    """They depend on nothing that the heads change."""
    entries = i64(graph.first_entry[len(lines.bottom)])
    loops = heads.loops if len(geometry.free_sites) else 0
    has_walls = len(geometry.free_sites) < len(geometry.is_own)  # which would cut paths short
    are_traced = tables.eta == 0 and not heads.canonical and not has_walls
    strings = int(2 * heads.strings_per_cut * cuts)  # with two states, half of a cut's heads fit its legs
    return Attempts(
        loops,
        strings,
        heads.measurements.branches,
        are_traced,
        heads.canonical,
        entries,
        cuts,
        lines.ticks,
        lines.tick_length,
    )


@no_alloc
def _count_by_level(counts: Reals, graph: Graph, geometry: Geometry, tails: Tails, branches: int) -> None:
    for site in geometry.free_sites:
        types = graph.types[graph.first_entry[site] : graph.first_entry[site + 1]]
        ends = 0
        for vertex_type in types:
            ends += vertex_type & MOVE_MASK != STAY
        counts[tails.levels[site], SITES] += 1
        counts[tails.levels[site], LEGS] += len(types) - 1
        counts[tails.levels[site], KINK_ENDS] += ends
    for level in range(len(counts)):
        counts[level, LOOPS] += tails.counts[level, 0] / branches
        counts[level, STEPS] += tails.counts[level, 1] / branches


@no_alloc
def _count_work(sums: Sums, graph: Graph, geometry: Geometry, attempts: Attempts, tails: Tails) -> None:
    """For the tuning."""
    legs = 0
    for site in geometry.free_sites:
        legs += i64(graph.first_entry[site + 1]) - i64(graph.first_entry[site]) - 1
    sums["legs"] += attempts.branches * legs
    sums["loops"] += attempts.branches * attempts.loops
    if len(tails.picks):
        _count_by_level(sums["levels"], graph, geometry, tails, attempts.branches)


@no_alloc
def _count_cuts(sums: Sums, graph: Graph, geometry: Geometry, tables: Tables, attempts: Attempts, unseen: int) -> int:
    """Returns the diagonal ones. `unseen` has the worms that each string gained, times the strings before it."""
    with_cuts = diagonal = 0
    for site in geometry.free_sites:
        with_cuts += geometry.site_traits[site]["top"] > 0
    for entry in graph.cuts[: attempts.cuts]:
        diagonal += graph.types[entry] & MOVE_MASK == STAY
    excess = -unseen / max(attempts.branches * attempts.strings, 1)  # of the mean over the strings
    sums["control_cuts"] += diagonal - excess - tables.eta * with_cuts * attempts.ticks * attempts.tick_length
    sums["mean_worms"] += excess
    return diagonal


@kernel
def sweep_strings(
    row: Row,
    lines: Worldlines,
    stream: rng.Stream,
    graphs: tuple[Graph, Graph],
    geometry: Geometry,
    tables: Tables,
    moves: GlobalMoves,
    heads: Heads,
    paths: Paths,
    sight: Sight,
    earlier_bottoms: Bytes,
) -> list[Events]:
    """Update the bottom, and add the measurements to `row`. `graphs` are by branch.

    If `earlier_bottoms` has rows, they get the states at the measurements of the energy before the last. It returns
    the events of each of those, and then the new ones.
    """
    bottom, _, ticks, tick_length = lines
    measurements = heads.measurements
    own, twin = graphs
    sums = row[0]
    move_globally(moves, lines, stream, own.sites, geometry, tables)
    rate = geometry.rate * tick_length
    count, candidates = place_vertices(own, lines, geometry, tables, rate, stream, True)
    attempts = _attempts(heads, own, link(own, count, bottom, geometry, tables), lines, geometry, tables)
    if heads.timed or attempts.are_traced or len(tables.rise):
        entry_ticks(own, count, len(bottom), ticks)
    if len(tables.rise):
        entry_potentials(own, geometry.potential)
    if attempts.branches > 1:
        copy_types(twin.types, own.types, attempts.entries)

    in_branch = attempts.loops + attempts.strings
    parts = measurements.total // attempts.branches
    branches = new_branches(attempts, in_branch // parts)
    gaps = empty_gaps(geometry)
    found = [lines.events] * (len(earlier_bottoms) + 1)
    counted = 0
    number = OWN
    while branches[OWN]["measured"] < parts:
        number = run_heads(sums, branches, number, graphs, geometry, tables, attempts, heads.tails, paths, stream)
        branch = branches[number]
        measurement = branch["earlier"] * parts + branch["measured"]
        is_last = measurement == measurements.total - 1
        if is_last and branches[TWIN]["measured"] < measurements.total - parts:
            number = TWIN  # the last measurement leaves the worldlines that the chain goes on from
            continue
        graph = twin if number == TWIN else own
        events = graph.log[: read_back(graph.log, graph, count, bottom, geometry, tables, False)]
        lines = Worldlines(bottom, events, ticks, tick_length)
        if not is_last:
            measure_within_sweep(sums, measurement, lines, geometry.slots, sight, tables.eta == 0)
        if measures_energy(measurements, measurement):
            long, short, energy, kinks = measure_pairs(lines, graph.tracks, gaps, geometry, tables)
            counted = counted_vertices(graph, count, geometry, tables)
            credit_energy(sums, (long, short, energy - counted, kinks), len(lines.events), measurements, measurement)
            index = measurement * measurements.of_energy // measurements.total
            if index < len(earlier_bottoms):
                found[index] = events.copy()
                for site in range(len(bottom)):
                    earlier_bottoms[index, site] = bottom[site]
        branch["measured"] += 1
        if branch["measured"] < parts:
            branch["until"] = in_branch * (branch["measured"] + 1) // parts
        else:
            number = OWN
    credit_jump(sums, branches[TWIN], attempts)

    sums["diagonal_energy"] -= counted
    sums["wall_vertices"] += counted
    sums["control_candidates"] += candidates - rate * ticks
    _count_work(sums, own, geometry, attempts, heads.tails)
    unseen = branches[OWN]["unseen_worms"] + branches[TWIN]["unseen_worms"]
    diagonal_cuts = _count_cuts(sums, own, geometry, tables, attempts, unseen)
    measure(sums, lines, count - diagonal_cuts, own.tracks, geometry, tables)
    found[-1] = lines.events.copy()
    return found
