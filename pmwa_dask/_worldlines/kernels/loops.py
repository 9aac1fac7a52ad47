"""Closed directed loops: the whole update at eta = 0, and a help to strings where those are short.

A *leg* takes the number of the entry below it.
"""

from typing import Final, NamedTuple

from pmwa_dask._ndarrays import Bytes, Complexes, Indices, Integers, Reals, Records
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.controls import Attempts, credit
from pmwa_dask._worldlines.kernels.events import Geometry
from pmwa_dask._worldlines.kernels.graph import Graph, state_above
from pmwa_dask._worldlines.kernels.heads import (
    DICE,
    LOG_SHIFT,
    LONGEST_EXTRA,
    PASSED,
    UNFINISHED,
    Course,
    first_reach,
    logged_type,
    longest,
    undo,
    walk,
)
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u32, u64
from pmwa_dask._worldlines.kernels.measure import Sums
from pmwa_dask._worldlines.kernels.references import by_reference
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import ADDS, HEADS, UP

LAPS: Final = 1000
"""At eta = 0 a loop may take this many times as many steps as the graph has entries."""


@by_reference
class Paths(NamedTuple):
    """Where heads go, seen from their tails. The mean number of visits for one attempt is the Green function.

    A visit weighs the matrix elements of head and tail.
    """

    lags: Integers  # ascending ticks, and then the same one period on; empty if nothing is recorded
    size: Integers  # cells along each axis
    visits: Reals  # [lag, offset along each axis, site of the b, site of the b+]; from b+ to b
    by_distance: Reals  # the ticks covered, by the most cells from the tail along any axis; empty if not recorded
    phases: Complexes  # [site, wave]
    in_waves: Reals  # [slice over two periods, wave]: the visits with their phases, less those of the slice before


@by_reference
class Tails(NamedTuple):
    """Where loops start. With no `picks`, on all free sites alike."""

    picks: Records  # an alias table of the sites
    levels: Bytes  # by site
    counts: Reals  # by level: the loops and their steps


class Tail(NamedTuple):
    site: int
    leg: int
    tick: int
    sense: int  # 1 if the head is b and the tail b+, else -1
    element: float
    sites: int  # of the tile


@inner
def last_not_above(values: Integers | Indices, low: int, high: int, value: int) -> int:
    """The last index in [low, high) whose item is at most `value`, or low - 1."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low - 1


@no_alloc
def _record(graph: Graph, paths: Paths, tail: Tail, leg: int, low: int, high: int, weight: float) -> None:
    """Count a head's visit to the ticks [low, high) of a leg."""
    lags = paths.lags
    count = len(paths.visits)
    sites = tail.sites
    low = max(low, 0)
    first = (low - tail.tick if tail.sense > 0 else tail.tick - high + 1) % (lags[count] - lags[0])
    lag = last_not_above(lags, 0, count, first - 1) + 1
    while lag < len(lags) and lags[lag] < first + high - low:
        _, ny, nz = paths.size
        per_cell = sites // (paths.size[0] * ny * nz)
        site = last_not_above(graph.first_entry, 0, sites, leg)
        basis = paths.visits.shape[-1]
        ours, theirs = site // per_cell, tail.site // per_cell
        lowered, raised = (site, tail.site) if tail.sense > 0 else (tail.site, site)
        x = tail.sense * (ours // (ny * nz) - theirs // (ny * nz)) % paths.visits.shape[1]
        y = tail.sense * (ours // nz % ny - theirs // nz % ny) % paths.visits.shape[2]
        z = tail.sense * (ours % nz - theirs % nz) % paths.visits.shape[3]
        paths.visits[lag % count, x, y, z, lowered % basis, raised % basis] += weight
        lag += 1


@no_alloc
def _record_waves(graph: Graph, paths: Paths, tail: Tail, leg: int, low: int, high: int, weight: float) -> None:
    """The same at wave vectors, at one cost for any number of slices. The tail's own point is left out."""
    slices = len(paths.in_waves) // 2
    period = graph.when[i64(graph.first_entry[1]) - 1]
    low = max(low, 0)
    first = (low - tail.tick if tail.sense > 0 else tail.tick - high + 1) % period
    begin, end = -(-first * slices // period), -(-(first + high - low) * slices // period)
    if begin < end:
        site = last_not_above(graph.first_entry, 0, tail.sites, leg)
        at_tail = site == tail.site and (begin == 0 or begin <= slices < end)
        for wave in range(paths.in_waves.shape[1]):
            term = weight * (paths.phases[site, wave] * paths.phases[tail.site, wave].conjugate()).real
            paths.in_waves[begin, wave] += term
            paths.in_waves[end, wave] -= term
            if at_tail:
                paths.in_waves[0, wave] -= term
                paths.in_waves[1, wave] += term


@no_alloc
def _record_distance(graph: Graph, paths: Paths, tail: Tail, leg: int, covered: float) -> None:
    per_cell = tail.sites // (paths.size[0] * paths.size[1] * paths.size[2])
    distance = 0
    ours, theirs = last_not_above(graph.first_entry, 0, tail.sites, leg) // per_cell, tail.site // per_cell
    for cells in paths.size[::-1]:
        apart = (ours - theirs) % cells
        distance = max(distance, min(apart, cells - apart))
        ours = ours // cells
        theirs = theirs // cells
    if distance < len(paths.by_distance):
        paths.by_distance[distance] += covered


@inner
def _visit(graph: Graph, paths: Paths, tail: Tail, leg: int, low: int, high: int, element: float) -> float:
    if len(paths.by_distance):
        _record_distance(graph, paths, tail, leg, (high - low) * element * tail.element)
    if len(paths.lags):
        _record(graph, paths, tail, leg, low, high, element * tail.element)
    if len(paths.in_waves):
        _record_waves(graph, paths, tail, leg, low, high, element * tail.element)
    return (high - low) * element * tail.element


@inner
def _visit_at_tail(graph: Graph, paths: Paths, tail: Tail, above: int) -> float:
    """A loop's first and last visits cover only one side of the tail's leg."""
    end = graph.when[tail.leg + above]
    return _visit(graph, paths, tail, tail.leg, min(end, tail.tick), max(end, tail.tick), tail.element)


@inner
def _legs_logged(graph: Graph, first: int, steps: int) -> float:
    """Their ticks."""
    ticks = 0.0
    for word in graph.log[first:steps]:
        leg = (word >> LOG_SHIFT) - (word & UP)
        ticks += graph.when[u64(leg + 1)] - graph.when[u64(leg)]
    return ticks


@inner
def _visit_logged(graph: Graph, tables: Tables, paths: Paths, tail: Tail, first: int, steps: int) -> float:
    records = len(paths.lags) + len(paths.by_distance) + len(paths.in_waves)
    if tables.raising.size == 1 and len(tables.rise) == records == 0:  # the commonest case
        return _legs_logged(graph, first, steps) * tail.element**2
    covered = 0.0
    element = tail.element
    for step in range(first, steps):
        word = graph.log[u32(step)]
        head = word & (HEADS - 1)
        met = logged_type(word)
        if tables.raising.size > 1:
            ahead = i64(tables.below[met]) if head & UP else state_above(met, tables)
            element = tables.raising[tables.site_type[met], u32(ahead - int(head & ADDS == 0))]
        leg = (word >> LOG_SHIFT) - (head & UP)
        low = graph.when[u32(leg)]
        high = graph.when[u32(leg + 1)]
        passes = 1
        if len(tables.rise):
            reach = graph.reach[u32(step)]
            bounced = reach != PASSED
            length = reach if bounced else high - low
            passes = 1 + bounced
            low, high = (high - length, high) if head & UP else (low, low + length)
        covered += _visit(graph, paths, tail, leg, low, high, passes * element)
    return covered


@no_alloc
def keep_spare(graph: Graph, tables: Tables, entries: int, steps: int) -> None:
    """Note the types as they were before those steps of the log, which is then free for more."""
    for index in range(entries):
        graph.spare[index] = graph.types[index]
    undo(graph.spare, graph, tables, steps)


@no_alloc
def restore_spare(graph: Graph, entries: int) -> None:
    for index in range(entries):
        graph.types[index] = graph.spare[index]


@inner
def _run_traced_loop(
    sums: Sums,
    graph: Graph,
    tables: Tables,
    paths: Paths,
    tail: Tail,
    course: Course,
    head: int,
    thrown: int,
    stream: rng.Stream,
) -> tuple[float, int, int]:
    """A loop at eta = 0. Returns the ticks that it covered, each with its weight, its tally, and the dice spent.

    Estimators need every loop whole, so it goes on past the end of the log, in laps. Only a head that is
    trapped, as by a defect in a solid, reaches the limit.
    """
    entries = i64(graph.first_entry[tail.sites])
    here = tail.leg + (head & UP)
    tally = 0
    reach = first_reach(graph, tables, here, head, course, stream)
    if reach != PASSED:
        low = tail.tick - reach * (1 - (head & UP))
        return _visit(graph, paths, tail, tail.leg, low, low + reach, 2 * tail.element), 0, thrown
    covered = _visit_at_tail(graph, paths, tail, head & UP)
    for lap in range(LAPS):
        here, head, steps, gain, thrown, end = walk(
            graph, tables, here, head, course, 0, entries + LONGEST_EXTRA, thrown, stream
        )
        tally += gain
        sums["loop_steps"] += steps
        covered += _visit_logged(graph, tables, paths, tail, int(lap == 0), steps)
        if end != UNFINISHED:
            return covered + _visit_at_tail(graph, paths, tail, 1 - (head & UP)), tally, thrown
        graph.reach[0] = graph.reach[steps]
        if lap == 0:
            keep_spare(graph, tables, entries, steps)
    restore_spare(graph, entries)
    sums["undone"] += 1
    return covered, 0, thrown


@inner
def are_traced(geometry: Geometry, tables: Tables) -> bool:
    """Whether loops measure their paths: at eta = 0, unless walls would confine them."""
    return tables.eta == 0 and len(geometry.free_sites) == len(geometry.is_own)


@inner
def draw_tail(
    graph: Graph, geometry: Geometry, tables: Tables, attempts: Attempts, tails: Tails, traced: bool, stream: rng.Stream
) -> tuple[int, int, Course, int]:
    """A loop's site, head and course, and the lower of the two states at its tail, or -1 if it cannot start."""
    choice = int(rng.draw(stream) * (len(geometry.free_sites) * HEADS))
    site = i64(geometry.free_sites[choice // HEADS])
    head = choice % HEADS
    if len(tails.picks):
        pick = tails.picks[choice // HEADS]
        site = i64(pick["below"] if u32(rng.draw_bits(stream)) < pick["threshold"] else pick["above"])
    low, high = i64(graph.first_entry[site]), i64(graph.first_entry[site + 1]) - 1
    place = int(rng.draw(stream) * (attempts.ticks if traced else high - low))
    leg = last_not_above(graph.when, low, high, place) if traced else low + place
    lower = state_above(graph.types[leg], tables) - int(head & ADDS == 0)
    if len(tables.rise) and not traced:
        place = (graph.when[leg] + graph.when[leg + 1]) // 2
    if lower >= geometry.site_traits[site]["top"]:
        lower = -1
    return site, head, Course(leg, place, attempts.tick_length), lower


@no_alloc
def run_loops(
    sums: Sums,
    graph: Graph,
    geometry: Geometry,
    tables: Tables,
    attempts: Attempts,
    tails: Tails,
    paths: Paths,
    stream: rng.Stream,
) -> None:
    """Put a tail on a random leg, and move its head until it comes back to that leg.

    The reverse loop starts on the same leg and is as likely to start, because loops move no vertex. The
    scattering tables balance the rest. Loops over the length limit are undone, as their reverses are.
    Loops that measure their paths start uniformly in time.
    """
    first = attempts.first
    last = min(attempts.last, attempts.loops)
    sites = len(geometry.is_own)
    if first >= last or len(geometry.free_sites) == 0:
        return
    limit = longest(i64(graph.first_entry[sites]), attempts.loops if tables.eta else 1)
    thrown = DICE
    covered = 0.0
    traced = are_traced(geometry, tables) or len(paths.by_distance) > 0
    for attempt in range(first, last):
        site, head, course, lower = draw_tail(graph, geometry, tables, attempts, tails, traced, stream)
        leg, place, _ = course
        if len(tails.picks):
            tails.counts[tails.levels[site], 0] += 1
            tails.counts[tails.levels[site], 1] += 1
        if lower < 0:
            continue
        if traced:
            element = tables.raising[geometry.site_traits[site]["site_type"], lower]
            sense = 1 if (head & ADDS != 0) == (head & UP != 0) else -1
            tail = Tail(site, leg, place, sense, element, sites)
            length, tally, thrown = _run_traced_loop(sums, graph, tables, paths, tail, course, head, thrown, stream)
            covered += length
        elif first_reach(graph, tables, leg + (head & UP), head, course, stream) != PASSED:
            continue
        else:
            _, _, steps, tally, thrown, end = walk(
                graph, tables, leg + (head & UP), head, course, 0, limit, thrown, stream
            )
            sums["loop_steps"] += steps
            if len(tails.picks):
                tails.counts[tails.levels[site], 1] += steps
            if end == UNFINISHED:
                undo(graph.types, graph, tables, steps)
                continue
        credit(sums, attempts, attempt, tally, 0)
    sums["loops"] += last - first
    if len(tables.rise):  # some bounce on their first leg, and that is work too
        sums["loop_steps"] += last - first
    sums["path"] += covered * attempts.tick_length / attempts.loops
