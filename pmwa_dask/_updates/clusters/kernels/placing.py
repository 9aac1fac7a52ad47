"""Step 3 of `clusters` where two spins 1/2 alone decide if a candidate stays, as in the Heisenberg and Ising models.

This gives what `place_vertices` would, in half the time.
"""

from pmwa_dask._ndarrays import Records
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Events, States, Worldlines
from pmwa_dask._worldlines.kernels.graph import NEVER
from pmwa_dask._worldlines.kernels.jit import i64, inner, no_alloc, u32, u64
from pmwa_dask._worldlines.kernels.vertices import STAY


@no_alloc
def draw_candidates(candidates: Events, picks: Records, ticks: int, rate: float, stream: rng.Stream) -> int:
    """A Poisson process over the slots. What one number leaves over from the row of `picks` decides within that row."""
    random = rng.load(stream)
    time = 0.0
    mean_gap = 1.0 / rate
    for count in range(len(candidates)):
        gap, random = rng.exponential(random)
        time += gap * mean_gap
        if not time < ticks:
            rng.save(stream, random)
            candidates[count] = NEVER
            return count
        u, random = rng.uniform(random)
        word = int(u * (len(picks) << 32))
        pick = picks[u64(word >> 32)]
        below, above = pick["below"], pick["above"]
        candidates[count] = ev.pack(int(time), below if u32(word) < pick["threshold"] else above, STAY)
    raise MemoryError("the scratch graph is too small")


@inner
def collides(candidate: int, listed: Events, count: int, places: Records) -> bool:
    """Whether it shares its tick and a site with one of the vertices that are listed."""
    ours = places[ev.slot_of(candidate)]
    while count and ev.tick_of(listed[count - 1]) == ev.tick_of(candidate):
        count -= 1
        theirs = places[ev.slot_of(listed[count])]
        if ours["a"] == theirs["a"] or ours["a"] == theirs["b"] or ours["b"] == theirs["a"] or ours["b"] == theirs["b"]:
            return True
    return False


@no_alloc
def place_graphs(
    vertices: Events, state: States, lines: Worldlines, places: Records, picks: Records, rate: float, stream: rng.Stream
) -> tuple[int, int]:
    """List the events, with new diagonal vertices between them. Returns how many there are, and how many candidates.

    `state` is a copy of the bottom.
    """
    events = lines.events
    waiting = len(events)
    count = 0
    latest = -1
    candidates = draw_candidates(vertices[waiting:], picks, lines.ticks, rate, stream)
    for index in range(len(events) + 1):
        event = events[index] if index < len(events) else NEVER
        while ev.tick_of(vertices[u64(waiting)]) < ev.tick_of(event):
            candidate = vertices[u64(waiting)]
            waiting += 1
            if ev.tick_of(candidate) == latest and collides(candidate, vertices, count, places):
                continue
            place = places[u64(ev.slot_of(candidate))]
            latest = ev.tick_of(candidate)
            vertices[u64(count)] = candidate
            count += (i64(place["stays"]) >> (2 * i64(state[place["a"]]) + state[place["b"]])) & 1
        if index < len(events):
            place = places[u64(ev.slot_of(event))]
            latest = ev.tick_of(event)
            flips = (event ^ event >> 1) & 1  # not the candidates of walls, which are listed as events are
            state[place["a"]], state[place["b"]] = state[place["a"]] ^ flips, state[place["b"]] ^ flips
            vertices[u64(count)], count = event, count + 1
    return count, candidates
