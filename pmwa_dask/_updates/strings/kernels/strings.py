"""Strings, which run from one cut to another.

A string is undone by the string that starts where it stopped. Both starts are tried equally often, and the tables
balance the cuts at its ends and the vertices on the way, so a string that has started is never rejected. One that
grows past the length limit is undone, as its reverse is. The number of strings and that limit depend only on the
numbers of cuts and entries, which strings leave alone.
"""

from pmwa_dask._updates.strings.kernels.branches import Attempts, Branch, credit_head, set_out
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import change_of
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.heads import NO_HOME, PASSED, UNFINISHED, Course, first_reach, logged, longest, undo
from pmwa_dask._worldlines.kernels.jit import i64, inner, u32, u64
from pmwa_dask._worldlines.kernels.measure import Sums
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import ADDS, CHANCE_SHIFT, HEADS, TYPE_MASK, UP


@inner
def _change_cut(graph: Graph, entry: int, new_type: int, ticks: int) -> tuple[int, int]:
    """Returns the gain in worms, and that in particles times ticks from there to the top."""
    old, new = change_of(i64(graph.types[u64(entry)])), change_of(new_type)
    graph.types[u64(entry)] = new_type
    return abs(new) - abs(old), (new - old) * (ticks - graph.when[u64(entry)])


@inner
def begin_string(branch: Branch, graph: Graph, tables: Tables, attempts: Attempts, stream: rng.Stream) -> None:
    """Let a random head leave a random cut, if it can. That is the first step in the log."""
    choice = int(rng.draw(stream) * (attempts.cuts * HEADS))
    entry = i64(graph.cuts[u64(choice // HEADS)])
    head = choice % HEADS
    before = graph.types[u64(entry)]
    started = tables.start[before, u64(head)]
    chance = started >> CHANCE_SHIFT
    if started < 0 or (chance < 2**32 and u32(rng.draw_bits(stream)) >= chance):
        return
    graph.log[0] = logged(entry, before, head)
    branch["worms"], branch["at_cuts"] = _change_cut(graph, entry, started & TYPE_MASK, attempts.ticks)
    here = entry + 2 * (head & UP) - 1
    course = Course(NO_HOME, graph.when[u64(entry)], attempts.tick_length)
    if first_reach(graph, tables, here, head, course, stream) != PASSED:
        here, head = entry, head ^ (UP | ADDS)
    set_out(branch, here, head, course, 1, longest(attempts.entries, attempts.cuts))


@inner
def end_string(sums: Sums, branch: Branch, graph: Graph, tables: Tables, attempts: Attempts, end: int) -> None:
    """`end` is that of its `Walk`."""
    branch["is_moving"] = False
    sums["string_steps"] += branch["steps"] - 1
    if end == UNFINISHED:
        undo(graph.types, graph, tables, branch["steps"])
        return
    worms, at_cuts = _change_cut(graph, branch["here"], end, attempts.ticks)
    credit_head(sums, branch, attempts, branch["tally"], branch["at_cuts"] + at_cuts)
    worms += branch["worms"]
    branch["all_worms"] += worms
    branch["unseen_worms"] += worms * (branch["earlier"] * attempts.strings + branch["attempts"] - 1 - attempts.loops)
