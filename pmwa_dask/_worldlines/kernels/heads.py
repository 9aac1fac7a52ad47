"""What every kind of head needs: to scatter from vertex to vertex, and to be undone.

A step costs one *die*, a random byte, which nearly always decides the way out. Dice are thrown in bulk, so the
loop over steps holds no generator and all its variables fit in registers.

Energy that no vertex carries is weighed on the fly. A head draws a *budget* of action, an exponential number. It spends
that wherever it raises the energy of a leg, and bounces where none is left. So it passes a leg with the chance
min(1, exp(-action)), and one random number serves from bounce to bounce.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Bytes, Types
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels import vertices as vx
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u64
from pmwa_dask._worldlines.kernels.prefetch import prefetch
from pmwa_dask._worldlines.kernels.tables import Tables

LONGEST_IN_MEANS: Final = 30
LONGEST_IN_ENTRIES: Final = 4
LONGEST_EXTRA: Final = 256
DICE: Final = 512

# A word of the log: the entry that a head came to | the old type | the head.
LOG_TYPE_SHIFT: Final = 2
LOG_SHIFT: Final = 18

NO_HOME: Final = -1  # no leg has this number
UNFINISHED: Final = -1
PASSED: Final = -1


class Course(NamedTuple):
    home: int  # the leg of a loop's tail; a string has NO_HOME
    tick: int  # of that tail
    tick_length: float


class Walk(NamedTuple):
    here: int  # the entry that the head comes to next, or the cut that it stopped at
    head: int
    steps: int  # in the log
    tally: int  # the gain in `Tables.tally`
    thrown: int  # the dice that are spent
    end: int  # UNFINISHED at the limit; for a string that stops, the cut's new type


@inner
def logged(entry: int, vertex_type: int, head: int) -> int:
    return entry << LOG_SHIFT | (i64(vertex_type) * vx.HEADS + head)


@inner
def logged_type(word: int) -> int:
    return (word >> LOG_TYPE_SHIFT) & vx.TYPE_MASK


@inner
def draw_outcome(tables: Tables, vertex_type: int, head: int, word: int) -> int:
    """How a head leaves a vertex, given 64 random bits."""
    column = (word >> vx.THRESHOLD_BITS) & (vx.COLUMNS - 1)
    cell = tables.exits[u64(i64(vertex_type) * (vx.HEADS * vx.COLUMNS) + (head * vx.COLUMNS + column))]
    below, above = cell["below"], cell["above"]
    return int(below if word & (2**vx.THRESHOLD_BITS - 1) < cell["threshold"] else above)


@inner
def throw(dice: Bytes, stream: rng.Stream) -> None:
    rng.fill(dice.view(np.int64), stream)


@inner
def _expect_crossing(graph: Graph, here: int) -> None:
    """The other end of a vertex lies far away in memory, and a large tile does not fit the core's own cache."""
    other = i64(graph.partner[u64(here)])
    prefetch(graph.types, other)
    prefetch(graph.partner, other)


@inner
def way_out(graph: Graph, tables: Tables, here: int, head: int, die: int) -> tuple[int, int]:
    """The row of the tables for a head at that entry, and the way that the die gives it."""
    row = i64(graph.types[u64(here)]) * vx.HEADS + head
    return row, i64(tables.ways[u64((row << vx.DIE_BITS) + die)])


@inner
def next_leg(here: int, other: int, way: int) -> int:
    """From a vertex with those two entries."""
    return (other if way & (vx.CROSSES >> vx.HEAD_SHIFT) else here) + (way & vx.UP) - 1


@inner
def leave(graph: Graph, tables: Tables, here: int, other: int, row: int, way: int) -> tuple[int, int, int]:
    """Change the vertex at a head's entry. Returns the next entry, the head, and the gain in `Tables.tally`."""
    outcome = tables.outcomes[u64(row * vx.WAYS + way)]
    own_type = outcome["own"]
    other_type = outcome["other"]
    gain = outcome["gain"]
    graph.types[u64(other)], graph.types[u64(here)] = other_type, own_type
    return next_leg(here, other, way) + (way & vx.UP), way & (vx.HEADS - 1), gain


@inner
def _draw_budget(course: Course, stream: rng.Stream) -> float:
    """In energy times ticks."""
    drawn, random = rng.exponential(rng.load(stream))
    rng.save(stream, random)
    return drawn / course.tick_length


@inner
def _rise(graph: Graph, tables: Tables, here: int, head: int) -> float:
    """What a head on its way to that entry adds to the energy of its leg."""
    row = i64(graph.types[u64(here)]) * vx.HEADS + head
    return float(tables.rise[u64(row)] + ((head & vx.ADDS) - 1) * graph.potential[u64(here)])


@inner
def first_reach(graph: Graph, tables: Tables, here: int, head: int, course: Course, stream: rng.Stream) -> int:
    """How many ticks a new head goes from the course's tick before it bounces, or PASSED if it comes to `here`."""
    if len(tables.rise) == 0:
        return PASSED
    rise = _rise(graph, tables, here, head)
    budget = _draw_budget(course, stream)
    return int(budget / rise) if rise * abs(graph.when[u64(here)] - course.tick) > budget else PASSED


@inner
def _cross(
    graph: Graph, tables: Tables, here: int, head: int, step: int, budget: float, course: Course, stream: rng.Stream
) -> tuple[int, int, float, bool]:
    """Along the leg to `here`. Returns the entry that the head comes to, the head, its budget, and if it is home."""
    behind = here + 1 - 2 * (head & vx.UP)
    at_home = here - (head & vx.UP) == course.home
    rise = _rise(graph, tables, here, head)
    until = graph.when[u64(here)]
    if at_home:  # beyond the tail, the leg already has the state that the head brings
        rise = -_rise(graph, tables, here, head ^ vx.ADDS)
        until = course.tick
    action = max(rise, 0.0) * abs(until - graph.when[u64(behind)])
    if action <= budget:
        graph.reach[u64(step)] = PASSED
        return here, head, budget - action, at_home
    graph.reach[u64(step)] = int(budget / rise)
    return behind, head ^ (vx.UP | vx.ADDS), _draw_budget(course, stream), False


@no_alloc
def walk(
    graph: Graph,
    tables: Tables,
    here: int,
    head: int,
    course: Course,
    steps: int,
    limit: int,
    thrown: int,
    stream: rng.Stream,
) -> Walk:
    """Move a head from its arrival at `here` until the log has `limit` steps, or until it ends.

    A string ends at a cut. A loop bounces where a string would stop, and ends at its tail.
    """
    if len(tables.rise):  # each case is compiled on its own
        return _walk(graph, tables, here, head, course, steps, limit, thrown, stream, True)
    return _walk(graph, tables, here, head, course, steps, limit, thrown, stream, False)


@inner
def _walk(
    graph: Graph,
    tables: Tables,
    here: int,
    head: int,
    course: Course,
    steps: int,
    limit: int,
    thrown: int,
    stream: rng.Stream,
    on_the_fly: bool,
) -> Walk:
    tally = 0
    home = course.home
    budget = _draw_budget(course, stream) if on_the_fly else 0.0
    while steps < limit:
        if thrown == DICE:
            throw(graph.dice, stream)
            thrown = 0
        count = min(limit - steps, DICE - thrown)
        done = 0
        while done < count:
            _expect_crossing(graph, here)
            row, way = way_out(graph, tables, here, head, graph.dice[u64(thrown + done)])
            if way >= vx.WAYS:
                break
            other = i64(graph.partner[u64(here)])
            graph.log[u64(steps + done)] = here << LOG_SHIFT | row
            here, head, gain = leave(graph, tables, here, other, row, way)
            tally += gain
            done += 1
            ended = here - (head & vx.UP) == home
            if on_the_fly:
                here, head, budget, ended = _cross(graph, tables, here, head, steps + done, budget, course, stream)
            if ended:
                return Walk(here, head, steps + done, tally, thrown + done, 0)
        steps += done
        thrown += done
        if done == count:
            continue
        before = i64(graph.types[u64(here)])
        top_bits = i64(graph.dice[u64(thrown)]) << (64 - vx.DIE_BITS)
        word = top_bits | rng.draw_bits(stream) & (2 ** (64 - vx.DIE_BITS) - 1)
        outcome = draw_outcome(tables, before, head, word)
        graph.log[u64(steps)] = logged(here, before, head)
        steps += 1
        thrown += 1
        if outcome >> vx.HEAD_SHIFT < vx.WAYS:
            other = i64(graph.partner[u64(here)])
            here, head, gain = leave(graph, tables, here, other, before * vx.HEADS + head, outcome >> vx.HEAD_SHIFT)
            tally += gain
        elif home == NO_HOME:
            return Walk(here, head, steps, tally, thrown, outcome & vx.TYPE_MASK)
        else:
            here, head = here + 1 - 2 * (head & vx.UP), head ^ (vx.UP | vx.ADDS)
        ended = here - (head & vx.UP) == home
        if on_the_fly:
            here, head, budget, ended = _cross(graph, tables, here, head, steps, budget, course, stream)
        if ended:
            return Walk(here, head, steps, tally, thrown, 0)
    return Walk(here, head, steps, tally, thrown, UNFINISHED)


@inner
def longest(entries: int, heads: int) -> int:
    """The most steps for one of that many heads. The log has room for them."""
    return min(LONGEST_IN_MEANS * entries // heads, LONGEST_IN_ENTRIES * entries) + LONGEST_EXTRA


@no_alloc
def undo(types: Types, graph: Graph, tables: Tables, steps: int) -> None:
    """Take the first `steps` of the log back, in `types`."""
    for step in range(steps - 1, -1, -1):
        entry = graph.log[step] >> LOG_SHIFT
        before = logged_type(graph.log[step])
        types[graph.partner[entry]] = tables.mirror[before]
        types[entry] = before
