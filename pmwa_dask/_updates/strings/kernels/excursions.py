"""Closed loops that keep a tile's number of particles.

An *excursion* runs ordinary loops until that number is back where it began. Loops are reversible, and the reverse of an
excursion is one too, so excursions sample the canonical ensemble in any field. On the way a particle can go in one
place and come in another, and no long loop is wasted. Excursions are shortest in the field that favours this number.
"""

from typing import Final

from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.controls import Attempts, credit, gain_at_seams
from pmwa_dask._worldlines.kernels.events import Geometry
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.heads import DICE, PASSED, UNFINISHED, first_reach, longest, undo, walk
from pmwa_dask._worldlines.kernels.jit import i64, no_alloc
from pmwa_dask._worldlines.kernels.loops import Tails, draw_tail, keep_spare, restore_spare
from pmwa_dask._worldlines.kernels.measure import Sums
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import UP

LAPS: Final = 8
"""An excursion that fills the log this many times is undone, as its reverse is. So is one of too many loops."""


@no_alloc
def run_excursions(
    sums: Sums, graph: Graph, geometry: Geometry, tables: Tables, attempts: Attempts, tails: Tails, stream: rng.Stream
) -> None:
    """`sums["excess"]` gains the powers 0, 1 and 2 of the particles in excess after each loop."""
    first = attempts.first
    last = min(attempts.last, attempts.loops)
    entries = i64(graph.first_entry[len(geometry.is_own)])
    if first >= last or len(geometry.free_sites) == 0:
        return
    room = longest(entries, 1)
    thrown = DICE
    moments = sums["excess"]
    for attempt in range(first, last):
        tally = steps = laps = excess = 0
        for loop in range(room):
            site, head, course, lower = draw_tail(graph, geometry, tables, attempts, tails, False, stream)
            here = course.home + (head & UP)
            end = 0
            work = 1 - laps * room - steps
            if lower >= 0 and first_reach(graph, tables, here, head, course, stream) == PASSED:
                end = UNFINISHED
            while end == UNFINISHED and laps < LAPS:
                here, head, steps, gain, thrown, end = walk(
                    graph, tables, here, head, course, steps, room, thrown, stream
                )
                tally += gain
                if end == UNFINISHED:
                    if laps == 0:
                        keep_spare(graph, tables, entries, steps)
                    laps += 1
                    steps = 0
            work += laps * room + steps
            excess = gain_at_seams(tally)
            sums["loop_steps"] += work
            if len(tails.picks):
                tails.counts[tails.levels[site], 0] += loop == 0
                tails.counts[tails.levels[site], 1] += work
            if laps == LAPS:
                break
            moments[0] += 1
            moments[1] += excess
            moments[2] += excess * excess
            if excess == 0:
                break
        if excess == 0 and laps < LAPS:
            credit(sums, attempts, attempt, tally, 0)
        elif laps:
            restore_spare(graph, entries)
        else:
            undo(graph.types, graph, tables, steps)
    sums["loops"] += last - first
