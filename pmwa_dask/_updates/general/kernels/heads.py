"""The heads of the general sampler: closed loops, and strings from one vertex to another.

The reverse of a loop starts on the same leg, and that of a string where the string stopped. Each is as likely to start,
because heads move no vertex. The scattering tables balance the rest. A head that fills the log is undone, as its
reverse is.

The energy of the sites has no vertices. A head passes a leg with the chance min(1, exp(-action)), and else turns back.
"""

import math
from typing import Final, NamedTuple

from pmwa_dask._ndarrays import Integers
from pmwa_dask._updates.general.kernels.graph import CUTS, FROZEN, PORTS, SEAMS, VERTICES, Graph, state_at
from pmwa_dask._updates.general.kernels.tables import STOP, Places, Scattering
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Geometry
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u32, u64
from pmwa_dask._worldlines.kernels.measure import Sums

NO_TAIL: Final = -2  # no port has this number
HOPELESS: Final = 40.0  # a rise in the action whose chance is below the resolution of a random number
TYPE_BITS: Final = 32


class Walk(NamedTuple):
    """What all heads of a sweep share."""

    log: Integers  # by step: the vertex, above the type that it had
    ticks: int
    tick_length: float


class Course(NamedTuple):
    """What heads have done so far."""

    steps: int  # in the log
    particles: int  # that they have gained, times ticks
    kinks: int


@inner
def _length(graph: Graph, tables: Scattering, lower: int, upper: int, walk: Walk) -> float:
    """Of the leg between those ports."""
    above = upper >> tables.leg_bits
    end = walk.ticks if above < graph.counts[SEAMS] else graph.ticks[u64(above)]
    return float((end - graph.ticks[u64(lower >> tables.leg_bits)]) * walk.tick_length)


@inner
def _action(graph: Graph, places: Places, tables: Scattering, port: int, old: int, new: int, walk: Walk) -> float:
    """What it costs to change the state of that port's leg."""
    other, site = i64(graph.links[u64(port)]), graph.sites[u64(port >> 1)]
    lower, upper = (port, other) if port & 1 else (other, port)
    rise = places.energies[site, u64(new)] - places.energies[site, u64(old)]
    return float(rise * _length(graph, tables, lower, upper, walk))


@inner
def _pays(action: float, random: rng.State) -> tuple[bool, rng.State]:
    if action <= 0:
        return True, random
    budget, random = rng.exponential(random)
    return action < budget, random


@inner
def _outcome(tables: Scattering, first: int, random: rng.State) -> tuple[int, rng.State]:
    word, random = rng.bits(random)
    while tables.outcomes[u64(first)]["last"] < u32(word):
        first += 1
    return first, random


@inner
def _top(graph: Graph, geometry: Geometry, port: int) -> int:
    return i64(geometry.site_traits[graph.sites[u64(port >> 1)]]["top"])


@no_alloc
def _follow(
    graph: Graph,
    geometry: Geometry,
    places: Places,
    tables: Scattering,
    walk: Walk,
    port: int,
    change: int,
    tail: int,
    course: Course,
    stream: rng.Stream,
) -> tuple[Course, bool]:
    """Move a head that comes to `port`, until it ends or the log is full. Returns whether it has ended, too.

    A loop's tail lies just above the port `tail`, where it costs no energy. A loop turns back where a string stops.
    """
    bits, columns = tables.leg_bits, 2 * tables.reach + 1
    has_energies = len(places.energies) > 0
    steps, particles, kinks = course
    has_ended = False
    random = rng.load(stream)
    while steps < len(walk.log):
        vertex = port >> bits
        old_type = i64(graph.types[u64(vertex)])
        walk.log[u64(steps)] = vertex << TYPE_BITS | old_type
        steps += 1
        row = ((old_type << bits) + port - (vertex << bits)) * columns + change + tables.reach
        chosen, random = _outcome(tables, i64(tables.rows[u64(row)]), random)
        outcome = tables.outcomes[u64(chosen)]
        if outcome["leg"] == STOP and tail != NO_TAIL:
            change = -change
        else:
            graph.types[u64(vertex)] = outcome["type"]
            particles += outcome["particles"] * (walk.ticks - graph.ticks[u64(vertex)])
            kinks += outcome["kinks"]
            if outcome["leg"] == STOP:
                has_ended = True
                break
            port, change = (vertex << bits) + outcome["leg"], i64(outcome["change"])

        ahead = i64(graph.links[u64(port)])
        passes = ahead != FROZEN
        closes = False
        if tail in (port, ahead):
            behind, there = state_at(graph, tables, port), state_at(graph, tables, ahead)
            closes = behind == there
            passes = closes or 0 <= there + change <= _top(graph, geometry, port)
        if has_energies and passes and not (closes and port == tail):
            old = state_at(graph, tables, ahead) if port & 1 else state_at(graph, tables, port) - change
            passes, random = _pays(_action(graph, places, tables, port, old, old + change, walk), random)
        if not passes:
            change = -change
        elif closes:
            has_ended = True
            break
        else:
            port = ahead
    rng.save(stream, random)
    return Course(steps, particles, kinks), has_ended


@no_alloc
def _undo(graph: Graph, walk: Walk, steps: int) -> None:
    for step in range(steps - 1, -1, -1):
        graph.types[walk.log[step] >> TYPE_BITS] = u32(walk.log[step])


@inner
def _sets_out(
    graph: Graph, places: Places, tables: Scattering, walk: Walk, port: int, old: int, new: int, stream: rng.Stream
) -> bool:
    """Whether a new head can pay for the leg of that port."""
    if not len(places.energies):
        return True
    passes, random = _pays(_action(graph, places, tables, port, old, new, walk), rng.load(stream))
    rng.save(stream, random)
    return passes


@inner
def _group(graph: Graph, geometry: Geometry, port: int) -> int:
    return i64(geometry.site_traits[graph.sites[u64(port >> 1)]]["group"])


@no_alloc
def run_loop(
    sums: Sums, graph: Graph, geometry: Geometry, places: Places, tables: Scattering, walk: Walk, stream: rng.Stream
) -> Course:
    """Where a number is fixed, it is an excursion as in `strings`: more loops follow until that is back."""
    course, group = Course(0, 0, 0), 0
    for tries in range(1, len(walk.log)):
        while True:
            choice = int(rng.draw(stream) * (graph.counts[PORTS] * 2 * tables.reach))
            port = i64(graph.ports[choice // (2 * tables.reach)])
            if tries == 1 or _group(graph, geometry, port) == group:
                break
        group, old = _group(graph, geometry, port), state_at(graph, tables, port)
        change = choice % (2 * tables.reach) - tables.reach
        change += change >= 0
        goes_down = port & 1 == 1
        if 0 <= old + change <= _top(graph, geometry, port) and (
            goes_down or _sets_out(graph, places, tables, walk, port, old, old + change, stream)
        ):
            tail = port if goes_down else i64(graph.links[port])
            course, has_ended = _follow(graph, geometry, places, tables, walk, port, change, tail, course, stream)
            if not has_ended:
                break
        excess = course.particles // walk.ticks
        if group >= 0:
            moments = sums["excess"][group]
            moments[0], moments[1], moments[2] = moments[0] + 1, moments[1] + excess, moments[2] + excess * excess
        if group < 0 or excess == 0:
            return Course(course.steps + tries, course.particles, course.kinks)
    _undo(graph, walk, course.steps)
    return Course(len(walk.log), 0, 0)


@no_alloc
def run_string(
    graph: Graph, geometry: Geometry, places: Places, tables: Scattering, walk: Walk, stream: rng.Stream
) -> Course:
    vertex = i64(graph.cuts[int(rng.draw(stream) * graph.counts[CUTS])])
    old_type = i64(graph.types[vertex])
    chosen, random = _outcome(tables, i64(tables.starts[old_type]), rng.load(stream))
    rng.save(stream, random)
    outcome = tables.outcomes[chosen]
    if outcome["leg"] == STOP:
        return Course(1, 0, 0)
    walk.log[0] = vertex << TYPE_BITS | old_type
    graph.types[vertex] = outcome["type"]
    port, change = (vertex << tables.leg_bits) + outcome["leg"], i64(outcome["change"])
    new = state_at(graph, tables, port)
    if graph.links[port] != FROZEN and _sets_out(graph, places, tables, walk, port, new - change, new, stream):
        port = i64(graph.links[port])
    else:
        change = -change
    course = Course(1, outcome["particles"] * (walk.ticks - graph.ticks[vertex]), i64(outcome["kinks"]))
    course, has_ended = _follow(graph, geometry, places, tables, walk, port, change, NO_TAIL, course, stream)
    if has_ended:
        return course
    _undo(graph, walk, course.steps)
    return Course(course.steps, 0, 0)


@no_alloc
def flip_all(
    graph: Graph, geometry: Geometry, places: Places, tables: Scattering, walk: Walk, stream: rng.Stream
) -> None:
    """A heat bath between the states and the same upside down, on a lattice with no walls."""
    action = 0.0
    for vertex in range(graph.counts[VERTICES]):
        action -= tables.flip_gain[graph.types[vertex]]
    if len(places.energies) and action < math.inf:
        for index in range(0, graph.counts[PORTS], 2):
            port = i64(graph.ports[index])
            old = state_at(graph, tables, port)
            action += _action(graph, places, tables, port, old, _top(graph, geometry, port) - old, walk)
    if action < HOPELESS and rng.draw(stream) * (1.0 + math.exp(action)) < 1.0:
        for vertex in range(graph.counts[SEAMS]):
            port = vertex << tables.leg_bits
            graph.types[vertex] = _top(graph, geometry, port) - state_at(graph, tables, port)
        for vertex in range(graph.counts[SEAMS], graph.counts[VERTICES]):
            graph.types[vertex] = tables.flipped[graph.types[vertex]]
