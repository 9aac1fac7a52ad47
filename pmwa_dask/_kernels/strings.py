"""The `strings` update of one tile: steps 3 to 6."""

from __future__ import annotations

from pmwa_dask._kernels import rng
from pmwa_dask._kernels.controls import Turns, credit
from pmwa_dask._kernels.events import Events, Geometry, States, change_of
from pmwa_dask._kernels.graph import Graph, entry_ticks, link, place_vertices, read_back
from pmwa_dask._kernels.heads import LOG_SHIFT, draw_way, longest, move_head, undo
from pmwa_dask._kernels.jit import i64, inner, kernel, loop, u32, u64
from pmwa_dask._kernels.loops import Paths, run_loops
from pmwa_dask._kernels.measure import CONTROL_CUTS, MEAN_WORMS, STRING_STEPS, Sums, measure
from pmwa_dask._physics.tables import Tables
from pmwa_dask._physics.vertices import (
    CHANCE_SHIFT,
    HEADS,
    MOVE_MASK,
    STAY,
    TYPE_MASK,
    UP,
    WAYS,
)


@inner
def _at_cut(graph: Graph, entry: int, before: int, ticks: int) -> tuple[int, int]:
    """The gain in worms at a cut that has changed, and that in particles times ticks from there to the top."""
    old, new = change_of(before), change_of(graph.types[entry])
    return abs(new) - abs(old), (new - old) * (ticks - graph.when[entry])


@inner
def _run_string(
    sums: Sums,
    graph: Graph,
    tables: Tables,
    entry: int,
    head: int,
    limit: int,
    turns: Turns,
    turn: int,
    random: rng.State,
) -> tuple[int, int, rng.State]:
    """Follow a head from a cut until it stops at one. Returns the change in the number of worms, and the steps.

    A string that grows past `limit` steps is undone. Its reverse is as long, so balance holds.
    """
    before = graph.types[entry]
    started = tables.start[before, head]
    if started < 0:
        return 0, 0, random
    if started >> CHANCE_SHIFT < 2**32:
        word, random = rng.bits(random)
        if u32(word) >= started >> CHANCE_SHIFT:
            return 0, 0, random
    graph.types[entry] = started & TYPE_MASK
    graph.log[0] = entry << LOG_SHIFT | before
    worms, particles = _at_cut(graph, entry, before, turns.ticks)
    here, tally = entry + 2 * (head & UP) - 1, 0
    for step in range(1, limit):
        before = graph.types[u64(here)]
        word, random = rng.bits(random)
        way, outcome = draw_way(tables, before, head, word)
        if way >= WAYS:
            graph.types[here] = outcome & TYPE_MASK
            more_worms, more_particles = _at_cut(graph, here, before, turns.ticks)
            credit(sums, turns, turn, tally, particles + more_particles)
            return worms + more_worms, step, random
        graph.log[u64(step)] = here << LOG_SHIFT | before
        here, head, gain = move_head(graph, tables, here, before, way, outcome)
        tally += gain
    undo(graph.types, graph, tables, limit)
    return 0, limit, random


@loop
def run_strings(
    sums: Sums, graph: Graph, tables: Tables, entries: int, cuts: int, turns: Turns, stream: rng.Stream
) -> float:
    """Step 5. Returns the mean number of worms over the strings, less the final number.

    A string from one cut to another is undone by the string that starts where it stopped. Both starts are
    tried equally often, and the tables balance the cuts at its ends and the vertices on the way, so a string
    that has started is never rejected. The number of strings and their length limit depend only on the
    numbers of cuts and entries, which strings leave alone.
    """
    if turns.strings == 0:
        return 0.0
    limit, random = longest(entries, cuts), rng.load(stream)
    worms = total = work = 0
    for attempt in range(turns.strings):
        choice, random = rng.below(random, cuts * HEADS)
        entry, head, turn = i64(graph.cuts[choice // HEADS]), choice % HEADS, turns.loops + attempt
        gained, steps, random = _run_string(sums, graph, tables, entry, head, limit, turns, turn, random)
        worms += gained
        total += worms
        work += steps
    rng.save(stream, random)
    sums[STRING_STEPS] += work
    return total / turns.strings - worms


@kernel
def sweep_strings(
    sums: Sums,
    bottom: States,
    events: Events,
    stream: rng.Stream,
    graph: Graph,
    geometry: Geometry,
    tables: Tables,
    ticks: int,
    tick_length: float,
    strings_per_cut: float,
    loops: int,
    paths: Paths,
    timed: bool,
) -> Events:
    """Update `bottom`, add the measurements to `sums`, and return the new events.

    With `timed`, the graph is left with the ticks of its entries.
    """
    rate = geometry.rate * tick_length
    count = place_vertices(graph, bottom, events, geometry, tables, ticks, rate, stream, True)
    cuts = link(graph, count, bottom, geometry, tables)
    sourceless = tables.weight[0] == 0
    if timed or sourceless:
        entry_ticks(graph, count, len(bottom), ticks)
    # With two states, half of a cut's heads fit its legs.
    turns = Turns(loops, int(2 * strings_per_cut * cuts), ticks, tick_length)
    run_loops(sums, graph, geometry, tables, len(bottom), turns, sourceless, paths, stream)
    excess = run_strings(sums, graph, tables, int(graph.first_entry[len(bottom)]), cuts, turns, stream)
    events = graph.vertices[: read_back(graph, count, bottom, geometry, tables, False)].copy()
    diagonal_cuts = 0
    for entry in graph.cuts[:cuts]:
        diagonal_cuts += graph.types[entry] & MOVE_MASK == STAY
    measure(sums, bottom, events, count - diagonal_cuts, graph.sites, geometry, tables, ticks, tick_length)
    sums[CONTROL_CUTS] += diagonal_cuts - excess - tables.weight[0] * len(geometry.free_sites) * ticks * tick_length
    sums[MEAN_WORMS] += excess
    return events
