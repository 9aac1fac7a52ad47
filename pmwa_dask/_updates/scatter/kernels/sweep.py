"""The published update inside one tile: steps 3 to 6.

The graph holds no worms here. A *segment* is the interval above an entry and takes that entry's number;
its worms form a doubly linked list.
"""

import math
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._ndarrays import Integers, Reals
from pmwa_dask._updates.scatter.kernels.wormless import bathe_vertices
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Events, Geometry, Worldlines
from pmwa_dask._worldlines.kernels.global_moves import GlobalMoves, move_globally
from pmwa_dask._worldlines.kernels.graph import (
    Graph,
    entry_ticks,
    link,
    place_vertices,
    read_back,
    set_end,
    state_above,
)
from pmwa_dask._worldlines.kernels.heads import draw_outcome
from pmwa_dask._worldlines.kernels.intervals import Interval, add_worms, has_no_worm, state_between, transfer
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, no_alloc
from pmwa_dask._worldlines.kernels.measure import Row, Sums, measure
from pmwa_dask._worldlines.kernels.source import Source
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import (
    ADDS,
    CROSSES,
    HEAD_SHIFT,
    MOVE_MASK,
    OTHER_TYPE_SHIFT,
    STAY,
    TYPE_MASK,
    UP,
)

NONE: Final = -1
MOVES_PER_LEG: Final = 1.0  # sets N_cycle; more helps the energy a little, and costs the order parameter more


class Worms(NamedTuple):
    """Directions and sides are 0 for down and 1 for up."""

    tick: Integers
    segment: Integers
    change: Integers  # the state above the worm, less the state below
    direction: Integers
    beside: NDArray[np.int32]  # [worm, side]: the next worm in its segment
    outermost: NDArray[np.int32]  # [segment, side]: its lowest and highest worm
    when: Integers  # the tick of each entry


@inner
def _attach(worms: Worms, worm: int, segment: int, side: int) -> None:
    """Make `worm` the outermost one on that side of a segment."""
    inward = worms.outermost[segment, side]
    worms.segment[worm] = segment
    worms.beside[worm, side], worms.beside[worm, 1 - side] = NONE, inward
    worms.outermost[segment, side] = worm
    if inward == NONE:
        worms.outermost[segment, 1 - side] = worm
    else:
        worms.beside[inward, side] = worm


@inner
def _detach(worms: Worms, worm: int, side: int) -> None:
    segment = worms.segment[worm]
    inward = worms.beside[worm, 1 - side]
    worms.outermost[segment, side] = inward
    if inward == NONE:
        worms.outermost[segment, 1 - side] = NONE
    else:
        worms.beside[inward, side] = NONE


@inner
def _leg_length(worms: Worms, entry: int, side: int) -> int:
    """The free ticks from an entry to the next vertex or worm on that side."""
    worm = worms.outermost[entry - 1 + side, 1 - side]
    end = worms.when[entry - 1 + 2 * side] if worm == NONE else worms.tick[worm]
    return int(abs(end - worms.when[entry]) - 1)


@inner
def _seam_state(graph: Graph, low: int, high: int, tables: Tables, source: Source, rate: float, u: float) -> int:
    """Where time is periodic the first and last segment are one interval: draw its state at tick 0."""
    when = graph.when
    if high > low + 1:
        before, after = state_above(graph.types[high - 1], tables), int(tables.below[graph.types[low + 1]])
        return state_between(source, when[high] - when[high - 1] - 1, when[low + 1], rate, before, after, u)
    rest = 0.0  # a site with no vertex
    for state in range(tables.states):
        rest += u * transfer(source, when[high] * rate, state, state)
    for state in range(tables.states - 1):
        rest -= transfer(source, when[high] * rate, state, state)
        if rest < 0.0:
            return state
    return tables.states - 1


@kernel
def create_worms(
    graph: Graph, when: Integers, geometry: Geometry, tables: Tables, source: Source, rate: float, stream: rng.Stream
) -> Worms:
    """Step 4: draw the worms of every interval afresh."""
    found = ev.empty_list()
    segments = ev.empty_list()
    for site in geometry.own_sites:
        bottom = i64(graph.first_entry[site])
        top = i64(graph.first_entry[site + 1]) - 1
        if not tables.on_wall[geometry.end_type]:
            state = _seam_state(graph, bottom, top, tables, source, rate, rng.draw(stream))
            set_end(graph, site, bottom, state, geometry, tables)
            set_end(graph, site, top, state, geometry, tables)
        for segment in range(bottom, top):
            state = state_above(graph.types[segment], tables)
            end = i64(tables.below[graph.types[segment + 1]])
            low = when[segment] + 1
            high = when[segment + 1]
            u = rng.draw(stream)
            if not has_no_worm(source, (high - low) * rate, state, end, u):
                add_worms(found, source, rate, Interval(0, low, high, state, end), u, stream)
                while len(segments) < len(found):
                    segments.append(segment)
    total = len(found)
    tick, home, change, direction = np.empty((4, total), np.int64)
    beside = np.empty((total, 2), np.int32)
    worms = Worms(tick, home, change, direction, beside, np.full((len(when), 2), NONE, np.int32), when)
    # Worms move in the order of their numbers, which must not depend on where they are.
    numbers = np.empty(total, np.int64)
    for index in range(total):
        other = int(rng.draw(stream) * (index + 1))
        numbers[index] = numbers[other]
        numbers[other] = index
    for index in range(total):
        worm = numbers[index]
        worms.tick[worm], worms.change[worm] = ev.tick_of(found[index]), ev.change_of(found[index])
        worms.direction[worm] = rng.draw(stream) < 0.5
        _attach(worms, worm, segments[index], 1)
    return worms


@inner
def _element(raising: Reals, tables: Tables, vertex_type: int, above: int, lowered: int) -> float:
    """Of a worm on that leg of a vertex, whose far side has one particle more, or with `lowered` one less."""
    root = state_above(vertex_type, tables) if above else int(tables.below[vertex_type])
    return float(raising[root - lowered])


@no_alloc
def scatter_worms(graph: Graph, worms: Worms, tables: Tables, raising: Reals, cycles: int, stream: rng.Stream) -> None:
    """Step 5, `cycles` times over.

    A worm on leg i picks leg j with w_ji / w_i, goes there with L_min / L_i, and lands uniformly. The density
    of that move is L_min w_ji / (L_i L_j w_i), so with symmetric w_ji the reverse move balances it. With
    more than two states, each length is multiplied by the matrix element that the worm has on that leg.

    L_min is the shorter of those two legs, where the paper takes the shortest of all four. With the paper's,
    two kinks a time d apart last for 1/d sweeps, and the autocorrelation time has no finite value.
    """
    random = rng.load(stream)
    for _ in range(cycles):
        for worm in range(len(worms.tick)):
            up = worms.direction[worm]
            here = worms.segment[worm] + up
            vertex_type = graph.types[here]
            other = i64(graph.partner[here])
            worms.direction[worm] = 1 - up
            if worms.beside[worm, up] != NONE or tables.on_wall[vertex_type]:
                continue
            _detach(worms, worm, up)
            adds = (worms.change[worm] < 0) == (up == 1)
            word, random = rng.bits(random)
            outcome = draw_outcome(tables, vertex_type, up * UP + adds * ADDS, word)
            entry = other if outcome & CROSSES else here
            head = outcome >> HEAD_SHIFT
            length = _leg_length(worms, entry, head & UP)
            u, random = rng.uniform(random)
            if tables.states > 2:
                after = (outcome >> OTHER_TYPE_SHIFT if outcome & CROSSES else outcome) & TYPE_MASK
                u *= _element(raising, tables, vertex_type, 1 - up, int(not adds))
                u /= _element(raising, tables, after, head & UP, int(head & ADDS != 0))
            if u * _leg_length(worms, here, 1 - up) >= length:
                _attach(worms, worm, here - up, up)
                continue
            graph.types[other] = (outcome >> OTHER_TYPE_SHIFT) & TYPE_MASK
            graph.types[here] = outcome & TYPE_MASK
            up = head & UP
            distance, random = rng.below(random, length)
            worms.tick[worm] = worms.when[entry] + (2 * up - 1) * (1 + distance)
            worms.change[worm] = -1 if (head & ADDS != 0) == (up == 1) else 1
            worms.direction[worm] = up
            _attach(worms, worm, entry - 1 + up, 1 - up)
    rng.save(stream, random)


@no_alloc
def _measure_across_walls(sums: Sums, events: Events, geometry: Geometry, tables: Tables, span: float) -> None:
    """The far site of such a bond is in another tile, but its diagonal vertices come at (ceiling - energy)."""
    slots = geometry.slots
    energy = 0.0
    for slot in range(len(slots)):
        base = slots[slot]["base"]
        if slots[slot]["owned"] and tables.on_wall[base]:
            energy += span * (tables.weight[base] + tables.energy[base])
    for event in events:
        slot = ev.slot_of(event)
        if event & MOVE_MASK == STAY and slots[slot]["owned"] and tables.on_wall[slots[slot]["base"]]:
            energy -= 1.0
            sums["wall_vertices"] += 1
    sums["diagonal_energy"] += energy


@kernel
def sweep_scatter(
    row: Row,
    lines: Worldlines,
    stream: rng.Stream,
    graph: Graph,
    geometry: Geometry,
    tables: Tables,
    source: Source,
    moves: GlobalMoves,
    wormless: bool,
    walled: bool,
) -> Events:
    """Update the bottom, add the measurements to `row`, and return the new events.

    The only diagonal vertices among the events that come in are those across walls. Those that go out
    include the ones that bound a leg at a wall, for steps 1 and 2 of the next sweep. `wormless` draws worms
    only to measure, and to give step 3 the states between the vertices.
    """
    bottom, _, ticks, tick_length = lines
    sums = row[0]
    move_globally(moves, lines, stream, graph.sites, geometry, tables)
    rate = geometry.rate * tick_length
    count, _ = place_vertices(graph, lines, geometry, tables, rate, stream, False)
    link(graph, count, bottom, geometry, tables)
    when = entry_ticks(graph, count, len(bottom), ticks)
    worm_rate = tables.eta * tick_length
    if wormless:
        bathe_vertices(graph, count, tables, source, worm_rate, stream)
    worms = create_worms(graph, when, geometry, tables, source, worm_rate, stream)
    total = len(worms.tick)
    if total and not wormless:
        # Step 5 changes neither the number of worms nor that of legs, so N_cycle may depend on both.
        scatter_worms(graph, worms, tables, source.raising, math.ceil(MOVES_PER_LEG * len(when) / total), stream)
    kept = read_back(graph.vertices, graph, count, bottom, geometry, tables, walled)
    sites = np.searchsorted(graph.first_entry[: len(bottom)], worms.segment, side="right") - 1
    placed = [
        ev.pack(worms.tick[worm], i64(geometry.site_slot[sites[worm]]), ev.move_of_change(worms.change[worm]))
        for worm in range(total)
    ]
    events = ev.with_events(graph.vertices[:kept], placed)
    measure(sums, Worldlines(bottom, events, ticks, tick_length), count + total, graph.tracks, geometry, tables)
    if walled:
        _measure_across_walls(sums, events, geometry, tables, ticks * tick_length)
    return events
