"""The `strings` update of one tile: steps 3 to 6."""

from __future__ import annotations

from pmwa_dask._kernels import rng
from pmwa_dask._kernels.events import Events, Geometry, States
from pmwa_dask._kernels.graph import Graph, entry_ticks, link, place_vertices, read_back
from pmwa_dask._kernels.heads import LOG_SHIFT, draw_outcome, longest, undo
from pmwa_dask._kernels.jit import i64, kernel, loop, u32
from pmwa_dask._kernels.loops import Paths, run_loops
from pmwa_dask._kernels.measure import MEAN_WORMS, STRING_STEPS, Sums, measure
from pmwa_dask._physics.tables import Tables
from pmwa_dask._physics.vertices import (
    CHANCE_SHIFT,
    CROSSES,
    HEAD_SHIFT,
    HEADS,
    MOVE_MASK,
    OTHER_TYPE_SHIFT,
    STAY,
    STOPS,
    TYPE_MASK,
    UP,
)


@loop
def _run_string(
    graph: Graph, tables: Tables, entry: int, head: int, limit: int, random: rng.State
) -> tuple[int, int, rng.State]:
    """Follow a head from a cut until it stops at one. Returns the change in the number of worms, and the steps.

    A string that grows past `limit` steps is undone. Its reverse is as long, so balance holds.
    """
    types, log = graph.types, graph.log
    before = types[entry]
    started = tables.start[before, head]
    if started < 0:
        return 0, 0, random
    if started >> CHANCE_SHIFT < 2**32:
        word, random = rng.bits(random)
        if u32(word) >= started >> CHANCE_SHIFT:
            return 0, 0, random
    started &= TYPE_MASK
    types[entry] = started
    log[0] = entry << LOG_SHIFT | before
    gained = int(started & MOVE_MASK != STAY) - int(before & MOVE_MASK != STAY)
    for step in range(1, limit):
        here = u32(entry + 2 * (head & UP) - 1)
        before, other = types[here], graph.partner[here]
        word, random = rng.bits(random)
        outcome = draw_outcome(tables, before, head, word)
        log[u32(step)] = i64(here) << LOG_SHIFT | before
        types[other] = (outcome >> OTHER_TYPE_SHIFT) & TYPE_MASK
        types[here] = outcome & TYPE_MASK
        if outcome & STOPS:
            return gained + int(outcome & MOVE_MASK != STAY) - int(before & MOVE_MASK != STAY), step, random
        head = (outcome >> HEAD_SHIFT) & (HEADS - 1)
        entry = i64(other if outcome & CROSSES else here)
    undo(types, graph, tables, limit)
    return 0, limit, random


@loop
def run_strings(
    sums: Sums, graph: Graph, tables: Tables, entries: int, cuts: int, strings_per_cut: float, stream: rng.Stream
) -> float:
    """Step 5. Returns the mean number of worms over the strings, less the final number.

    A string from one cut to another is undone by the string that starts where it stopped. Both starts are
    tried equally often, and the tables balance the cuts at its ends and the vertices on the way, so a string
    that has started is never rejected. The number of strings and their length limit depend only on the
    numbers of cuts and entries, which strings leave alone.
    """
    if cuts == 0:
        return 0.0
    limit = longest(entries, cuts)
    attempts = int(2 * strings_per_cut * cuts)  # with two states, half of a cut's heads fit its legs
    random = rng.load(stream)
    worms = total = work = 0
    for _ in range(attempts):
        choice, random = rng.below(random, cuts * HEADS)
        gained, steps, random = _run_string(
            graph, tables, int(graph.cuts[choice // HEADS]), choice % HEADS, limit, random
        )
        worms += gained
        total += worms
        work += steps
    rng.save(stream, random)
    sums[STRING_STEPS] += work
    return total / attempts - worms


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
    run_loops(sums, graph, geometry, tables, len(bottom), loops, sourceless, paths, ticks, tick_length, stream)
    excess = run_strings(sums, graph, tables, int(graph.first_entry[len(bottom)]), cuts, strings_per_cut, stream)
    events = graph.vertices[: read_back(graph, count, bottom, geometry, tables, False)].copy()
    for entry in graph.cuts[:cuts]:
        count -= graph.types[entry] & MOVE_MASK == STAY
    measure(sums, bottom, events, count, graph.sites, geometry, tables, ticks, tick_length)
    sums[MEAN_WORMS] += excess
    return events
