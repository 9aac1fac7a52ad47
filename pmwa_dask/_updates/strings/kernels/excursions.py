"""Closed loops that keep a tile's fixed numbers of particles.

An *excursion* runs ordinary loops until a number is back where it began. Loops are reversible, and the reverse of an
excursion is one too, so excursions sample the canonical ensemble in any field. On the way a particle can go in one
place and come in another, and no long loop is wasted. Excursions are shortest in the field that favours this number.

No head leaves its species. So an excursion starts all its loops in the group of sites that the first one picks, and has
only one number to bring back, however many are fixed. Where none is, one loop is the whole excursion.
"""

from typing import Final

from pmwa_dask._updates.strings.kernels.branches import Attempts, Branch, credit_head
from pmwa_dask._updates.strings.kernels.loops import Tails, draw_tail, keep_spare
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.controls import gain_at_seams
from pmwa_dask._worldlines.kernels.events import Geometry
from pmwa_dask._worldlines.kernels.graph import Graph, copy_types
from pmwa_dask._worldlines.kernels.heads import PASSED, UNFINISHED, first_reach, longest, undo, walk
from pmwa_dask._worldlines.kernels.jit import i64, no_alloc
from pmwa_dask._worldlines.kernels.measure import Sums
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import UP

LAPS: Final = 8
"""An excursion that fills the log this many times is undone, as its reverse is. So is one of too many loops."""


@no_alloc
def run_excursion(
    sums: Sums,
    branch: Branch,
    graph: Graph,
    geometry: Geometry,
    tables: Tables,
    attempts: Attempts,
    tails: Tails,
    stream: rng.Stream,
) -> None:
    """`sums["excess"]` gains, by group, the powers 0, 1 and 2 of the particles in excess after each loop."""
    entries = attempts.entries
    room = longest(entries, 1)
    tally = steps = laps = excess = group = 0
    for loop in range(room):
        while True:
            site, head, course, lower = draw_tail(graph, geometry, tables, attempts, tails, stream)
            if loop == 0 or geometry.site_traits[site]["group"] == group:
                break
        group = i64(geometry.site_traits[site]["group"])
        here = course.home + (head & UP)
        end = 0
        work = 1 - laps * room - steps
        if lower >= 0 and first_reach(graph, tables, here, head, course, stream) == PASSED:
            end = UNFINISHED
        while end == UNFINISHED and laps < LAPS:
            here, head, steps, gain, branch["thrown"], end = walk(
                graph, tables, here, head, course, steps, room, branch["thrown"], stream
            )
            tally += gain
            if end == UNFINISHED:
                if laps == 0:
                    keep_spare(graph, tables, entries, steps)
                laps += 1
                steps = 0
        work += laps * room + steps
        excess = gain_at_seams(tally) if group >= 0 else 0
        sums["loop_steps"] += work
        if len(tails.picks):
            tails.counts[tails.levels[site], 0] += loop == 0
            tails.counts[tails.levels[site], 1] += work
        if laps == LAPS or group < 0:
            break
        moments = sums["excess"][group]
        moments[0] += 1
        moments[1] += excess
        moments[2] += excess * excess
        if excess == 0:
            break
    if excess == 0 and laps < LAPS:
        credit_head(sums, branch, attempts, tally, 0)
    elif laps:
        copy_types(graph.types, graph.spare, entries)
    else:
        undo(graph.types, graph, tables, steps)
