"""The `strings` update of one tile: steps 3 to 6."""

from typing import NamedTuple

from pmwa_dask._ndarrays import Reals
from pmwa_dask._updates.strings.kernels.counts import KINK_ENDS, LEGS, LOOPS, SITES, STEPS
from pmwa_dask._updates.strings.kernels.excursions import run_excursions
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.controls import Attempts, WithinSweep, credit, credit_energy, measures_energy
from pmwa_dask._worldlines.kernels.events import Events, Geometry, Worldlines, change_of
from pmwa_dask._worldlines.kernels.global_moves import GlobalMoves, move_globally
from pmwa_dask._worldlines.kernels.graph import (
    Graph,
    counted_vertices,
    entry_potentials,
    entry_ticks,
    link,
    place_vertices,
    read_back,
)
from pmwa_dask._worldlines.kernels.heads import (
    DICE,
    NO_HOME,
    PASSED,
    UNFINISHED,
    Course,
    first_reach,
    logged,
    longest,
    undo,
    walk,
)
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, no_alloc, u32, u64
from pmwa_dask._worldlines.kernels.loops import Paths, Tails, are_traced, run_loops
from pmwa_dask._worldlines.kernels.measure import Row, Sight, Sums, measure, measure_within_sweep
from pmwa_dask._worldlines.kernels.pairs import empty_gaps, measure_pairs
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import ADDS, CHANCE_SHIFT, HEADS, MOVE_MASK, STAY, TYPE_MASK, UP


class Heads(NamedTuple):
    strings_per_cut: float
    loops: int
    tails: Tails
    measurements: WithinSweep
    timed: bool  # whether the graph must be left with the ticks of its entries
    canonical: bool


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
    chance = started >> CHANCE_SHIFT
    if started < 0 or (chance < 2**32 and u32(rng.draw_bits(stream)) >= chance):
        return False
    graph.types[u64(entry)], graph.log[0] = started & TYPE_MASK, logged(entry, before, head)
    return True


@no_alloc
def run_strings(
    sums: Sums, graph: Graph, tables: Tables, entries: int, cuts: int, attempts: Attempts, stream: rng.Stream
) -> float:
    """Step 5. Returns what these strings add to the mean number of worms over all strings, less the final number.

    A string from one cut to another is undone by the string that starts where it stopped. Both starts are
    tried equally often, and the tables balance the cuts at its ends and the vertices on the way, so a string
    that has started is never rejected. One that grows past the length limit is undone, as its reverse is. The
    number of strings and that limit depend only on the numbers of cuts and entries, which strings leave alone.
    """
    if attempts.last <= attempts.loops:
        return 0.0
    limit = longest(entries, cuts)
    thrown = DICE
    unseen = 0
    work = 0
    for attempt in range(max(attempts.first, attempts.loops), attempts.last):
        choice = int(rng.draw(stream) * (cuts * HEADS))
        entry = i64(graph.cuts[u64(choice // HEADS)])
        head = choice % HEADS
        before = graph.types[u64(entry)]
        if not _start(graph, tables, entry, head, stream):
            continue
        worms, particles = _at_cut(graph, entry, before, attempts.ticks)
        here = entry + 2 * (head & UP) - 1
        course = Course(NO_HOME, graph.when[u64(entry)], attempts.tick_length)
        if first_reach(graph, tables, here, head, course, stream) != PASSED:
            here, head = entry, head ^ (UP | ADDS)
        string = walk(graph, tables, here, head, course, 1, limit, thrown, stream)
        thrown = string.thrown
        work = work + string.steps - 1
        if string.end == UNFINISHED:
            undo(graph.types, graph, tables, limit)
            continue
        before, graph.types[u64(string.here)] = graph.types[u64(string.here)], string.end
        more_worms, more_particles = _at_cut(graph, string.here, before, attempts.ticks)
        credit(sums, attempts, attempt, string.tally, particles + more_particles)
        unseen += (worms + more_worms) * (attempt - attempts.loops)
    sums["string_steps"] += work
    return -unseen / attempts.strings


@no_alloc
def _count_by_level(counts: Reals, graph: Graph, geometry: Geometry, tails: Tails) -> None:
    for site in geometry.free_sites:
        types = graph.types[graph.first_entry[site] : graph.first_entry[site + 1]]
        ends = 0
        for vertex_type in types:
            ends += vertex_type & MOVE_MASK != STAY
        counts[tails.levels[site], SITES] += 1
        counts[tails.levels[site], LEGS] += len(types) - 1
        counts[tails.levels[site], KINK_ENDS] += ends
    for level in range(len(counts)):
        counts[level, LOOPS] += tails.counts[level, 0]
        counts[level, STEPS] += tails.counts[level, 1]


@kernel
def sweep_strings(
    row: Row,
    lines: Worldlines,
    stream: rng.Stream,
    graph: Graph,
    geometry: Geometry,
    tables: Tables,
    moves: GlobalMoves,
    heads: Heads,
    paths: Paths,
    sight: Sight,
) -> Events:
    """Update the bottom, add the measurements to `row`, and return the new events."""
    bottom, _, ticks, tick_length = lines
    strings_per_cut, loops, tails, measurements, timed, canonical = heads
    sums = row[0]
    move_globally(moves, lines, stream, graph.sites, geometry, tables)
    rate = geometry.rate * tick_length
    count, candidates = place_vertices(graph, lines, geometry, tables, rate, stream, True)
    cuts = link(graph, count, bottom, geometry, tables)
    if timed or are_traced(geometry, tables) or len(tables.rise):
        entry_ticks(graph, count, len(bottom), ticks)
    if len(tables.rise):
        entry_potentials(graph, geometry.potential)
    strings = int(2 * strings_per_cut * cuts)  # with two states, half of a cut's heads fit its legs
    total = loops + strings
    excess = 0.0
    gaps = empty_gaps(geometry)
    counted = 0
    for measurement in range(measurements.total):
        first, last = total * measurement // measurements.total, total * (measurement + 1) // measurements.total
        attempts = Attempts(loops, strings, ticks, tick_length, first, last)
        if canonical:
            run_excursions(sums, graph, geometry, tables, attempts, tails, stream)
        else:
            run_loops(sums, graph, geometry, tables, attempts, tails, paths, stream)
        excess += run_strings(sums, graph, tables, int(graph.first_entry[len(bottom)]), cuts, attempts, stream)
        events = graph.log[: read_back(graph.log, graph, count, bottom, geometry, tables, False)]
        lines = Worldlines(bottom, events, ticks, tick_length)
        if measurement < measurements.total - 1:
            measure_within_sweep(sums, measurement, lines, geometry.slots, sight, tables.eta == 0)
        if measures_energy(measurements, measurement):
            long, short, energy, kinks = measure_pairs(lines, graph.tracks, gaps, geometry, tables)
            counted = counted_vertices(graph, count, geometry, tables)
            credit_energy(sums, (long, short, energy - counted, kinks), len(lines.events), measurements, measurement)
    sums["diagonal_energy"] -= counted
    sums["wall_vertices"] += counted
    with_cuts = 0
    for site in geometry.free_sites:
        with_cuts += geometry.site_traits[site]["top"] > 0
        sums["legs"] += i64(graph.first_entry[site + 1]) - i64(graph.first_entry[site]) - 1
    if len(tails.picks):
        _count_by_level(sums["levels"], graph, geometry, tails)
    diagonal_cuts = 0
    for entry in graph.cuts[:cuts]:
        diagonal_cuts += graph.types[entry] & MOVE_MASK == STAY
    measure(sums, lines, count - diagonal_cuts, graph.tracks, geometry, tables)
    sums["control_cuts"] += diagonal_cuts - excess - tables.eta * with_cuts * ticks * tick_length
    sums["control_candidates"] += candidates - rate * ticks
    sums["mean_worms"] += excess
    return lines.events.copy()
