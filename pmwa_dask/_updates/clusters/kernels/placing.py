"""Step 3 of `clusters` where two spins 1/2 alone decide if a candidate stays, as in the Heisenberg and Ising models.

This gives what `place_vertices` would, in half the time.
"""

from typing import Final

from pmwa_dask._ndarrays import Records
from pmwa_dask._updates.clusters.kernels.ahead import is_large, load_ahead
from pmwa_dask._updates.clusters.kernels.graphs import BOTH_ENDS
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.candidates import draw_candidates
from pmwa_dask._worldlines.kernels.events import BELOW_TICK, NEVER, Events, States, Worldlines
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u64
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, STAY

DROPPED: Final = 63  # the bit that marks a candidate so, which is the sign


@no_alloc
def collides(candidate: int, listed: Events, count: int, places: Records) -> bool:
    """Whether it shares its tick and a site with one of the vertices that are listed."""
    ours = places[ev.slot_of(candidate)]
    while count and ev.tick_of(listed[count - 1] & NEVER) == ev.tick_of(candidate):
        count -= 1
        theirs = places[ev.slot_of(listed[count])]
        if ours["a"] == theirs["a"] or ours["a"] == theirs["b"] or ours["b"] == theirs["a"] or ours["b"] == theirs["b"]:
            return True
    return False


@no_alloc
def _drop_collisions(vertices: Events, places: Records) -> None:
    """Mark those of the tile's own candidates as dropped."""
    for index in range(1, len(vertices)):
        if ev.tick_of((vertices[u64(index)] ^ vertices[u64(index - 1)]) & NEVER) == 0:
            vertex = vertices[index] & NEVER
            is_own_candidate = vertex & MOVE_MASK == STAY and places[ev.slot_of(vertex)]["own"] == BOTH_ENDS
            if is_own_candidate and collides(vertex, vertices, index, places):
                vertices[index] |= 1 << DROPPED


@no_alloc
def place_graphs(
    vertices: Events, state: States, lines: Worldlines, places: Records, picks: Records, rate: float, stream: rng.Stream
) -> tuple[int, int]:
    """List the events, with new diagonal vertices between them. Returns how many there are, and how many candidates."""
    candidates = draw_candidates(vertices[len(lines.events) :], picks, lines.ticks, rate, stream)
    return keep_candidates(vertices, candidates, state, lines.events, places), candidates


@inner
def _keep_candidates(
    vertices: Events, candidates: int, state: States, events: Events, places: Records, looks_ahead: bool
) -> int:
    waiting = len(events)
    merged = vertices[: len(events) + candidates]
    done = 0
    for index in range(len(merged)):
        event = events[u64(done)] if done < len(events) else -1  # without its sign, later than even the last tick
        candidate = vertices[u64(waiting)]
        if looks_ahead:
            load_ahead(places, merged, waiting)
            load_ahead(places, events if len(events) else merged, done)
        is_event = i64(u64(event) <= u64(candidate | BELOW_TICK))
        vertex = candidate ^ (candidate ^ event) & -is_event
        done += is_event
        waiting += 1 - is_event
        place = places[u64(ev.slot_of(vertex))]
        a, b = place["a"], place["b"]
        spin_a, spin_b = i64(state[a]), i64(state[b])
        stays = i64(place["stays"]) >> (2 * spin_a + spin_b) | is_event
        flips = (vertex ^ vertex >> 1) & 1  # not the candidates of walls, which are listed as events are
        state[a], state[b] = spin_a ^ flips, spin_b ^ flips
        merged[index] = vertex | ~stays << DROPPED
    count = ties = 0
    for index in range(1, len(merged)):
        ties += ev.tick_of((merged[u64(index)] ^ merged[u64(index - 1)]) & NEVER) == 0
    if ties:
        _drop_collisions(merged, places)
    for vertex in merged:  # in the first loop, each load of a spin would wait for this count
        merged[u64(count)] = vertex
        count += vertex >= 0
    return count


@no_alloc
def keep_candidates(vertices: Events, candidates: int, state: States, events: Events, places: Records) -> int:
    """They wait in `vertices`, after room for the events and before a NEVER. `state` is a copy of the bottom.

    It cannot be foreseen which kind comes next, so nothing branches on that.
    """
    if is_large(places):
        return _keep_candidates(vertices, candidates, state, events, places, True)
    return _keep_candidates(vertices, candidates, state, events, places, False)
