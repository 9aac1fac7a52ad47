"""Closed directed loops: the whole update at eta = 0, and a help to strings where those are short.

A loop puts its tail on a random leg, and its head moves until it comes back to that leg. The reverse loop starts on the
same leg and is as likely to start, because loops move no vertex. The scattering tables balance the rest. Loops over the
length limit are undone, as their reverses are. Loops that measure their paths start uniformly in time.
"""

from typing import Final, NamedTuple

from pmwa_dask._ndarrays import Bytes, Reals, Records
from pmwa_dask._updates.strings.kernels.branches import Attempts, Branch, credit_head, set_out
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Geometry
from pmwa_dask._worldlines.kernels.graph import Graph, copy_types, last_not_above, state_above
from pmwa_dask._worldlines.kernels.heads import PASSED, UNFINISHED, Course, first_reach, longest, undo
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u32
from pmwa_dask._worldlines.kernels.measure import Sums
from pmwa_dask._worldlines.kernels.paths import Paths, Tail, visit, visit_at_tail, visit_logged
from pmwa_dask._worldlines.kernels.references import by_reference
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import ADDS, HEADS, UP

LAPS: Final = 250
"""Estimators need every loop whole, so one that measures its path may fill the log this many times. Only a head that is
trapped, as by a defect in a solid, does that."""
LONG_LAP: Final = 2**21
"""In steps. The end of a lap takes time, but the log of a large lattice should not take much memory."""


@by_reference
class Tails(NamedTuple):
    """Where loops start. With no `picks`, on all free sites alike."""

    picks: Records  # an alias table of the sites
    levels: Bytes  # by site
    counts: Reals  # by level: the loops and their steps


@no_alloc
def keep_spare(graph: Graph, tables: Tables, entries: int, steps: int) -> None:
    """Note the types as they were before those steps of the log, which is then free for more."""
    copy_types(graph.spare, graph.types, entries)
    undo(graph.spare, graph, tables, steps)


@inner
def draw_tail(
    graph: Graph, geometry: Geometry, tables: Tables, attempts: Attempts, tails: Tails, stream: rng.Stream
) -> tuple[int, int, Course, int]:
    """A loop's site, head and course, and the lower of the two states at its tail, or -1 if it cannot start."""
    traced = attempts.are_traced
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


@inner
def _tail_of(branch: Branch, geometry: Geometry) -> Tail:
    sites = len(geometry.is_own)
    return Tail(branch["site"], branch["home"], branch["tick"], branch["sense"], branch["element"], sites)


@inner
def _credit_path(sums: Sums, attempts: Attempts, ticks: float) -> None:
    sums["path"] += ticks * attempts.tick_length / (attempts.branches * attempts.loops)


@no_alloc
def begin_loop(
    sums: Sums,
    branch: Branch,
    graph: Graph,
    geometry: Geometry,
    tables: Tables,
    attempts: Attempts,
    tails: Tails,
    paths: Paths,
    stream: rng.Stream,
) -> None:
    site, head, course, lower = draw_tail(graph, geometry, tables, attempts, tails, stream)
    if len(tails.picks):
        tails.counts[tails.levels[site], 0] += 1
        tails.counts[tails.levels[site], 1] += 1
    if len(tables.rise):  # some bounce on their first leg, and that is work too
        sums["loop_steps"] += 1
    if lower < 0:
        return
    here = course.home + (head & UP)
    limit = longest(attempts.entries, attempts.loops if tables.eta else 1)
    if attempts.are_traced:
        limit = min(limit, max(attempts.entries, LONG_LAP))
    set_out(branch, here, head, course, 0, limit)
    branch["site"], branch["laps"] = site, 0
    reach = first_reach(graph, tables, here, head, course, stream)
    branch["is_moving"] = reach == PASSED
    if attempts.are_traced:
        branch["sense"] = 1 if (head & ADDS != 0) == (head & UP != 0) else -1
        branch["element"] = tables.raising[geometry.site_traits[site]["site_type"], lower]
        tail = _tail_of(branch, geometry)
        if reach == PASSED:
            _credit_path(sums, attempts, visit_at_tail(graph, paths, tail, head & UP))
        else:
            low = tail.tick - reach * (1 - (head & UP))
            _credit_path(sums, attempts, visit(graph, paths, tail, tail.leg, low, low + reach, 2 * tail.element))


@no_alloc
def end_or_extend_loop(
    sums: Sums,
    branch: Branch,
    graph: Graph,
    geometry: Geometry,
    tables: Tables,
    attempts: Attempts,
    tails: Tails,
    paths: Paths,
    end: int,
    stream: rng.Stream,
) -> None:
    """When its head is home, or at its limit. `end` is that of its `Walk`."""
    steps, laps = branch["steps"], branch["laps"]
    sums["loop_steps"] += steps
    if len(tails.picks):
        tails.counts[tails.levels[branch["site"]], 1] += steps
    if attempts.are_traced:
        tail = _tail_of(branch, geometry)
        ticks = visit_logged(graph, tables, paths, tail, int(laps == 0), steps, stream)
        if end != UNFINISHED:
            ticks += visit_at_tail(graph, paths, tail, 1 - (branch["head"] & UP))
        _credit_path(sums, attempts, ticks)

    branch["is_moving"] = False
    if end != UNFINISHED:
        credit_head(sums, branch, attempts, branch["tally"], 0)
    elif not attempts.are_traced:
        undo(graph.types, graph, tables, steps)
    elif laps + 1 < LAPS:
        if laps == 0:
            keep_spare(graph, tables, attempts.entries, steps)
        graph.reach[0] = graph.reach[steps]
        branch["is_moving"], branch["steps"], branch["laps"] = True, 0, laps + 1
    else:
        copy_types(graph.types, graph.spare, attempts.entries)
        sums["undone"] += 1
