"""The estimators that follow the head of a loop at eta = 0. A *leg* takes the number of the entry below it."""

from typing import Final, NamedTuple

from pmwa_dask._ndarrays import Complexes, Integers, Reals
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.graph import Graph, last_not_above, state_above
from pmwa_dask._worldlines.kernels.heads import LOG_SHIFT, PASSED, logged_type
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u32, u64
from pmwa_dask._worldlines.kernels.references import by_reference
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import ADDS, HEADS, UP

ENOUGH_LEGS: Final = 128
"""Of a long path, from which its length is estimated. Lengths differ far more between loops than that adds noise."""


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


class Tail(NamedTuple):
    site: int
    leg: int
    tick: int
    sense: int  # 1 if the head is b and the tail b+, else -1
    element: float
    sites: int  # of the tile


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
def _is_recorded(paths: Paths) -> bool:
    return len(paths.by_distance) + len(paths.lags) + len(paths.in_waves) > 0


@no_alloc
def _record_visit(graph: Graph, paths: Paths, tail: Tail, leg: int, low: int, high: int, element: float) -> None:
    weight = element * tail.element
    if len(paths.by_distance):
        _record_distance(graph, paths, tail, leg, (high - low) * weight)
    if len(paths.lags):
        _record(graph, paths, tail, leg, low, high, weight)
    if len(paths.in_waves):
        _record_waves(graph, paths, tail, leg, low, high, weight)


@inner
def visit(graph: Graph, paths: Paths, tail: Tail, leg: int, low: int, high: int, element: float) -> float:
    """Record a visit to the ticks [low, high) of a leg. Returns those ticks times their weight."""
    if _is_recorded(paths):
        _record_visit(graph, paths, tail, leg, low, high, element)
    return (high - low) * element * tail.element


@inner
def visit_at_tail(graph: Graph, paths: Paths, tail: Tail, above: int) -> float:
    """A loop's first and last visits cover only one side of the tail's leg."""
    end = graph.when[tail.leg + above]
    return visit(graph, paths, tail, tail.leg, min(end, tail.tick), max(end, tail.tick), tail.element)


@inner
def _way_to(graph: Graph, tables: Tables, step: int, element: float) -> tuple[int, int, int, float]:
    """The leg on which the head came to that step of the log, its ticks there, and its element times its passes."""
    word = graph.log[u64(step)]
    head = word & (HEADS - 1)
    if tables.raising.size > 1:
        met = logged_type(word)
        ahead = i64(tables.below[met]) if head & UP else state_above(met, tables)
        element = tables.raising[tables.site_type[met], u32(ahead - int(head & ADDS == 0))]
    leg = (word >> LOG_SHIFT) - (head & UP)
    low = graph.when[u64(leg)]
    high = graph.when[u64(leg + 1)]
    if len(tables.rise) == 0:
        return leg, low, high, element
    reach = graph.reach[u64(step)]
    bounced = reach != PASSED
    length = reach if bounced else high - low
    low, high = (high - length, high) if head & UP else (low, low + length)
    return leg, low, high, (1 + bounced) * element


@no_alloc
def visit_logged(
    graph: Graph, tables: Tables, paths: Paths, tail: Tail, first: int, steps: int, stream: rng.Stream
) -> float:
    """As `visit`, for those steps of the log. The ticks of a long path come from evenly spaced steps."""
    if _is_recorded(paths):
        for step in range(first, steps):
            leg, low, high, element = _way_to(graph, tables, step, tail.element)
            _record_visit(graph, paths, tail, leg, low, high, element)
    stride = max(1, (steps - first) // ENOUGH_LEGS)
    step = first + int(rng.draw(stream) * stride) if stride > 1 else first
    ticks = 0.0
    while step < steps:
        _, low, high, element = _way_to(graph, tables, step, tail.element)
        ticks += (high - low) * element
        step += stride
    return stride * ticks * tail.element
