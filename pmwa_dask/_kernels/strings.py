"""The `strings` update of one tile: steps 3 to 6."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._kernels import rng
from pmwa_dask._kernels.controls import Turns, credit, credit_look
from pmwa_dask._kernels.events import Events, Geometry, States, change_of
from pmwa_dask._kernels.graph import Graph, entry_ticks, link, place_vertices, read_back
from pmwa_dask._kernels.heads import DICE, NO_HOME, UNFINISHED, logged, longest, undo, walk
from pmwa_dask._kernels.jit import i64, inner, kernel, loop, u32, u64
from pmwa_dask._kernels.loops import Paths, run_loops
from pmwa_dask._kernels.measure import CONTROL_CANDIDATES, CONTROL_CUTS, LEGS, MEAN_WORMS, STRING_STEPS, Sums, measure
from pmwa_dask._kernels.pairs import empty_gaps, measure_pairs
from pmwa_dask._kernels.whole import GlobalMoves, move_globally
from pmwa_dask._physics.tables import Tables
from pmwa_dask._physics.vertices import (
    CHANCE_SHIFT,
    HEADS,
    MOVE_MASK,
    STAY,
    TYPE_MASK,
    UP,
)


@inner
def _at_cut(graph: Graph, entry: int, before: int, ticks: int) -> tuple[int, int]:
    """The gain in worms at a cut that has changed, and that in particles times ticks from there to the top."""
    old, new = change_of(before), change_of(graph.types[u64(entry)])
    return abs(new) - abs(old), (new - old) * (ticks - graph.when[u64(entry)])


@inner
def _start(graph: Graph, tables: Tables, entry: int, head: int, stream: rng.Stream) -> bool:
    """Let a head leave a cut, if it can. That is the first step in the log."""
    before = graph.types[u64(entry)]
    started = tables.start[before, u64(head)]
    if started < 0 or (started >> CHANCE_SHIFT < 2**32 and u32(rng.draw_bits(stream)) >= started >> CHANCE_SHIFT):
        return False
    graph.types[u64(entry)], graph.log[0] = started & TYPE_MASK, logged(entry, before, head)
    return True


@loop
def run_strings(
    sums: Sums, graph: Graph, tables: Tables, entries: int, cuts: int, turns: Turns, stream: rng.Stream
) -> float:
    """Step 5. Returns what these strings add to the mean number of worms over all strings, less the final number.

    A string from one cut to another is undone by the string that starts where it stopped. Both starts are
    tried equally often, and the tables balance the cuts at its ends and the vertices on the way, so a string
    that has started is never rejected. One that grows past the length limit is undone, as its reverse is. The
    number of strings and that limit depend only on the numbers of cuts and entries, which strings leave alone.
    """
    if turns.last <= turns.loops:
        return 0.0
    limit, thrown, unseen, work = longest(entries, cuts), DICE, 0, 0
    for turn in range(max(turns.first, turns.loops), turns.last):
        choice = int(rng.draw(stream) * (cuts * HEADS))
        entry, head = i64(graph.cuts[u64(choice // HEADS)]), choice % HEADS
        before = graph.types[u64(entry)]
        if not _start(graph, tables, entry, head, stream):
            continue
        worms, particles = _at_cut(graph, entry, before, turns.ticks)
        string = walk(graph, tables, entry + 2 * (head & UP) - 1, head, NO_HOME, 1, limit, thrown, stream)
        thrown, work = string.thrown, work + string.steps - 1
        if string.end == UNFINISHED:
            undo(graph.types, graph, tables, limit)
            continue
        before, graph.types[u64(string.here)] = graph.types[u64(string.here)], string.end
        more_worms, more_particles = _at_cut(graph, string.here, before, turns.ticks)
        credit(sums, turns, turn, string.tally, particles + more_particles)
        unseen += (worms + more_worms) * (turn - turns.loops)
    sums[STRING_STEPS] += work
    return -unseen / turns.strings


@kernel
def sweep_strings(
    sums: Sums,
    bottom: States,
    events: Events,
    stream: rng.Stream,
    graph: Graph,
    geometry: Geometry,
    potential: NDArray[np.float64],
    tables: Tables,
    ticks: int,
    tick_length: float,
    strings_per_cut: float,
    loops: int,
    looks: int,
    moves: GlobalMoves,
    paths: Paths,
    timed: bool,
) -> Events:
    """Update `bottom`, add the measurements to `sums`, and return the new events.

    The heads run in `looks` equal parts, and the controls look at the worldlines after each.
    With `timed`, the graph is left with the ticks of its entries.
    """
    move_globally(moves, bottom, events, stream, graph.sites, geometry, potential, tables, ticks)
    rate = geometry.rate * tick_length
    count, candidates = place_vertices(graph, bottom, events, geometry, tables, ticks, rate, stream, True)
    cuts = link(graph, count, bottom, geometry, tables)
    sourceless = tables.weight[0] == 0
    if timed or sourceless:
        entry_ticks(graph, count, len(bottom), ticks)
    strings = int(2 * strings_per_cut * cuts)  # with two states, half of a cut's heads fit its legs
    heads, excess, gaps = loops + strings, 0.0, empty_gaps(geometry)
    for look in range(looks):
        turns = Turns(loops, strings, ticks, tick_length, heads * look // looks, heads * (look + 1) // looks)
        run_loops(sums, graph, geometry, tables, len(bottom), turns, sourceless, paths, stream)
        excess += run_strings(sums, graph, tables, int(graph.first_entry[len(bottom)]), cuts, turns, stream)
        events = graph.log[: read_back(graph.log, graph, count, bottom, geometry, tables, False)]
        seen = measure_pairs(bottom, events, potential, graph.tracks, gaps, geometry, tables, ticks, tick_length)
        credit_look(sums, seen, looks, look == looks - 1)
    for site in geometry.free_sites:
        sums[LEGS] += i64(graph.first_entry[site + 1]) - i64(graph.first_entry[site]) - 1
    diagonal_cuts = 0
    for entry in graph.cuts[:cuts]:
        diagonal_cuts += graph.types[entry] & MOVE_MASK == STAY
    measure(sums, bottom, events, count - diagonal_cuts, graph.sites, geometry, tables, ticks, tick_length)
    sums[CONTROL_CUTS] += diagonal_cuts - excess - tables.weight[0] * len(geometry.free_sites) * ticks * tick_length
    sums[CONTROL_CANDIDATES] += candidates - rate * ticks
    sums[MEAN_WORMS] += excess
    return events.copy()
