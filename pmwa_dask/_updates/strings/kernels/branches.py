"""A branch is one run of heads on a tile's graph. A long sweep has two, from the same start, and measures both.

The chain goes on from one of them. The other, its *twin*, is as fair a sample, and needs no vertices of its own. Each
step of a head waits for the one before, so the processor can move the heads of two branches for little more than one.

The measurements see the branches as one after the other: the twin, a jump back to the start, and then the chain's own.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Bytes, Integers
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.controls import credit
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.heads import DICE, LOG_SHIFT, Course, leave, next_leg, throw, way_out
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u64
from pmwa_dask._worldlines.kernels.measure import Sums
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import WAYS

OWN: Final = 0
TWIN: Final = 1

Branch = np.void
BRANCH: Final = np.dtype(
    [
        ("earlier", np.int64),  # the branches that the measurements see before it
        ("measured", np.int64),  # how often
        ("attempts", np.int64),  # that it has begun
        ("until", np.int64),  # the attempts before its next measurement
        ("thrown", np.int64),  # the dice that are spent
        # What its heads have gained: in `Tables.tally`, in particles times ticks at cuts, and in worms.
        ("all_tally", np.int64),
        ("all_at_cuts", np.float64),
        ("all_worms", np.int64),
        ("unseen_worms", np.int64),  # each times the strings before it
        # The head under way, as in `Walk` and `Course`.
        ("is_moving", np.bool_),
        ("here", np.int64),
        ("head", np.int64),
        ("home", np.int64),
        ("tick", np.int64),
        ("steps", np.int64),
        ("limit", np.int64),
        ("tally", np.int64),
        # Of a string: its gains at the cut that it began at.
        ("worms", np.int64),
        ("at_cuts", np.int64),
        # Of a loop: its tail, as in `Tail`, and how often it has filled the log.
        ("site", np.int64),
        ("sense", np.int64),
        ("element", np.float64),
        ("laps", np.int64),
    ],
    align=True,
)


class Attempts(NamedTuple):
    """The heads that each branch tries in one sweep, loops first, and what they need to know of the tile."""

    loops: int
    strings: int
    branches: int
    are_traced: bool  # whether loops measure their paths
    is_canonical: bool
    entries: int
    cuts: int
    ticks: int
    tick_length: float


@inner
def set_out(branch: Branch, here: int, head: int, course: Course, steps: int, limit: int) -> None:
    branch["is_moving"] = True
    branch["here"], branch["head"], branch["home"], branch["tick"] = here, head, course.home, course.tick
    branch["steps"], branch["limit"], branch["tally"] = steps, limit, 0


@inner
def credit_head(sums: Sums, branch: Branch, attempts: Attempts, tally: int, at_cuts: int) -> None:
    """The gains of the branch's latest attempt."""
    in_branch = attempts.loops + attempts.strings
    before = branch["earlier"] * in_branch + branch["attempts"] - 1
    credit(sums, before / (attempts.branches * in_branch), tally, at_cuts, attempts.ticks)
    branch["all_tally"] += tally
    branch["all_at_cuts"] += at_cuts


@no_alloc
def credit_jump(sums: Sums, twin: Branch, attempts: Attempts) -> None:
    """From the end of the twin back to the start."""
    credit(sums, 0.5, -twin["all_tally"], -twin["all_at_cuts"], attempts.ticks)
    twin["unseen_worms"] -= twin["all_worms"] * attempts.strings


@inner
def _plain_step(
    graph: Graph, tables: Tables, log: Integers, dice: Bytes, step: int, here: int, head: int, home: int
) -> tuple[bool, int, int, int]:
    """Whether the head could take one, and then the next entry, the head, and the gain in `Tables.tally`."""
    other = i64(graph.partner[u64(here)])
    row, way = way_out(graph, tables, here, head, dice[u64(step)])
    if way >= WAYS or next_leg(here, other, way) == home:
        return False, here, head, 0
    log[u64(step)] = here << LOG_SHIFT | row
    here, head, gain = leave(graph, tables, here, other, row, way)
    return True, here, head, gain


@inner
def _room(branch: Branch, graph: Graph, stream: rng.Stream) -> int:
    """The steps that it has dice and log for."""
    if branch["thrown"] == DICE:
        throw(graph.dice, stream)
        branch["thrown"] = 0
    return int(min(branch["limit"] - branch["steps"], DICE - branch["thrown"]))


@inner
def _note(branch: Branch, here: int, head: int, tally: int, steps: int) -> None:
    branch["here"], branch["head"] = here, head
    branch["tally"] += tally
    branch["steps"] += steps
    branch["thrown"] += steps


@no_alloc
def walk_abreast(own: Branch, twin: Branch, graphs: tuple[Graph, Graph], tables: Tables, stream: rng.Stream) -> int:
    """Move both heads by turns, as `walk` would. Returns the first branch whose next step only `walk` can take.

    That is a step which one die does not decide, or which ends the head. No energy may be weighed on the fly.
    """
    of_own, of_twin = graphs
    while True:
        count = min(_room(own, of_own, stream), _room(twin, of_twin, stream))
        if count == 0:
            return OWN if own["steps"] == own["limit"] else TWIN
        here, head, home = own["here"], own["head"], own["home"]
        here_2, head_2, home_2 = twin["here"], twin["head"], twin["home"]
        log, dice = of_own.log[u64(own["steps"]) :], of_own.dice[u64(own["thrown"]) :]
        log_2, dice_2 = of_twin.log[u64(twin["steps"]) :], of_twin.dice[u64(twin["thrown"]) :]
        tally = tally_2 = done = 0
        goes = goes_2 = True
        while done < count:
            goes, here, head, gain = _plain_step(of_own, tables, log, dice, done, here, head, home)
            if not goes:
                break
            tally += gain
            goes_2, here_2, head_2, gain = _plain_step(of_twin, tables, log_2, dice_2, done, here_2, head_2, home_2)
            if not goes_2:
                break
            tally_2 += gain
            done += 1
        _note(own, here, head, tally, done + (not goes_2))
        _note(twin, here_2, head_2, tally_2, done)
        if not (goes and goes_2):
            return TWIN if goes else OWN
