"""The `strings` update of one tile: steps 3 to 6."""

from __future__ import annotations

from typing import Final

from pmwa_dask._kernels import rng
from pmwa_dask._kernels.events import Events, Geometry, States
from pmwa_dask._kernels.graph import Graph, link, place_vertices, read_back
from pmwa_dask._kernels.jit import i64, inner, kernel, loop, u32
from pmwa_dask._kernels.measure import MEAN_WORMS, Sums, measure
from pmwa_dask._physics.tables import Tables
from pmwa_dask._physics.vertices import (
    COLUMNS,
    CROSSES,
    HEAD_SHIFT,
    HEADS,
    MOVE_MASK,
    OTHER_TYPE_SHIFT,
    STAY,
    STOPS,
    THRESHOLD_BITS,
    TYPE_MASK,
    UP,
)

LONGEST_IN_MEANS: Final = 30
LONGEST_IN_ENTRIES: Final = 4
LONGEST_EXTRA: Final = 256


@inner
def draw_outcome(tables: Tables, vertex_type: int, head: int, word: int) -> int:
    """How a head leaves a vertex, given 64 random bits."""
    column = (word >> THRESHOLD_BITS) & (COLUMNS - 1)
    cell = tables.scatter[u32((vertex_type * HEADS + head) * COLUMNS + column)]
    below, above = cell["below"], cell["above"]
    return int(below if word & (2**THRESHOLD_BITS - 1) < cell["threshold"] else above)


@loop
def _run_string(
    graph: Graph, tables: Tables, entry: int, head: int, limit: int, random: rng.State
) -> tuple[int, rng.State]:
    """Start a head from a cut and follow it to the next cut. Returns the change in the number of worms.

    A string that grows past `limit` steps is undone. Its reverse is as long, so balance holds.
    """
    types, log = graph.types, graph.log
    before = types[entry]
    started = tables.start[before, head]
    if started < 0:
        return 0, random
    types[entry] = started
    log[0] = entry << 16 | before
    gained = int(started & MOVE_MASK != STAY) - int(before & MOVE_MASK != STAY)
    for step in range(1, limit):
        here = u32(entry + 2 * (head & UP) - 1)
        before, other = types[here], graph.partner[here]
        word, random = rng.bits(random)
        outcome = draw_outcome(tables, before, head, word)
        log[u32(step)] = i64(here) << 16 | before
        types[other] = (outcome >> OTHER_TYPE_SHIFT) & TYPE_MASK
        types[here] = outcome & TYPE_MASK
        if outcome & STOPS:
            return gained + int(outcome & MOVE_MASK != STAY) - int(before & MOVE_MASK != STAY), random
        head = (outcome >> HEAD_SHIFT) & (HEADS - 1)
        entry = i64(other if outcome & CROSSES else here)
    for step in range(limit - 1, -1, -1):
        entry, before = log[step] >> 16, log[step] & TYPE_MASK
        types[graph.partner[entry]] = tables.mirror[before]
        types[entry] = before
    return 0, random


@loop
def run_strings(
    graph: Graph, tables: Tables, entries: int, cuts: int, strings_per_cut: float, stream: rng.Stream
) -> float:
    """Step 5. Returns the mean number of worms over the strings, less the final number.

    A string from one cut to another is undone by the string that starts where it stopped. Both starts are
    equally likely, all forms of a cut weigh the same, and the scattering tables balance the vertices on
    the way, so nothing is rejected. The number of strings and their length limit depend only on the
    numbers of cuts and entries, which strings leave alone.
    """
    if cuts == 0:
        return 0.0
    limit = min(LONGEST_IN_MEANS * entries // cuts, LONGEST_IN_ENTRIES * entries) + LONGEST_EXTRA
    attempts = int(2 * strings_per_cut * cuts)  # of a cut's four heads, two fit the states of its legs
    random = rng.load(stream)
    worms = total = 0
    for _ in range(attempts):
        choice, random = rng.below(random, cuts * HEADS)
        gained, random = _run_string(graph, tables, int(graph.cuts[choice // HEADS]), choice % HEADS, limit, random)
        worms += gained
        total += worms
    rng.save(stream, random)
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
) -> Events:
    """Update `bottom`, add the measurements to `sums`, and return the new events."""
    rate = geometry.rate * tick_length
    count = place_vertices(graph, bottom, events, geometry, tables, ticks, rate, stream, True)
    cuts = link(graph, count, bottom, geometry, tables)
    excess = run_strings(graph, tables, int(graph.first_entry[len(bottom)]), cuts, strings_per_cut, stream)
    events = graph.vertices[: read_back(graph, count, bottom, geometry, tables, False)].copy()
    for entry in graph.cuts[:cuts]:
        count -= graph.types[entry] & MOVE_MASK == STAY
    measure(sums, bottom, events, count, graph.sites, geometry, tables, ticks, tick_length)
    sums[MEAN_WORMS] += excess
    return events
