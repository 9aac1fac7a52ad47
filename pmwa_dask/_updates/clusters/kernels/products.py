"""Step 3 of `clusters`, and the energy, for a Hamiltonian with products of singlet projectors.

The factors of a product have slots in a row. Its vertex is one on each of those slots, all at one tick and each with a
horizontal graph, so the later steps take them as any others. Here a bond, or a cut, is a product of one factor.

A tile places the products that its own cells anchor. It must know the worldlines of its halo for that.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Bytes, Indices, Records
from pmwa_dask._updates.clusters.kernels.placing import DROPPED
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.candidates import draw_candidates
from pmwa_dask._worldlines.kernels.events import BELOW_TICK, NEVER, TICK_SHIFT, Events, Geometry, States, Worldlines
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, no_alloc, u64
from pmwa_dask._worldlines.kernels.references import by_reference
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import MOVE_BITS, MOVE_MASK, STAY

MEMBER: Final = np.dtype([("weight", np.float64), ("product", np.uint32), ("bit", np.uint8)], align=True)
"""A site's part in a product. `bit` is that of its factor."""


@by_reference
class Products(NamedTuple):
    """Of a view. The arrays are empty if the Hamiltonian has no products of several factors."""

    # By slot.
    ends: Indices  # [slot, end]: its own two sites, and then those of the other factors. Short rows repeat a factor.
    positions: Bytes  # among the factors
    sizes: Bytes  # how many those are
    # For the energy.
    members: Records  # [site, n], in the products that the tile places; the rest of a row has no weight
    all_factors: Bytes  # by product: a bit for each


class Ticks(NamedTuple):
    """A tile's candidates have ticks whose bits under `mask` are `own`.

    Those of its neighbours have others. So two that share a site never share a tick, which neither tile could see.
    """

    mask: int
    own: int


@inner
def _first_factor(vertex: int, positions: Bytes) -> int:
    """The diagonal vertex at its tick on the first slot of its product."""
    return (vertex & ~MOVE_MASK) - (i64(positions[u64(ev.slot_of(vertex))]) << MOVE_BITS)


@no_alloc
def _on_own_ticks(candidates: Events, count: int, ticks: Ticks, end: int) -> int:
    """Returns how many are left before the tile's `end`."""
    for index in range(count):
        candidates[u64(index)] = candidates[u64(index)] & ~(ticks.mask << TICK_SHIFT) | ticks.own << TICK_SHIFT
    while count and ev.tick_of(candidates[count - 1]) >= end:
        count -= 1
    candidates[count] = NEVER
    return count


@no_alloc
def _kept(listed: Events, candidates: int, state: States, events: Events, ends: Indices) -> int:
    """As `keep_candidates`. One stays if each of its factors has opposite spins, and a cut always does."""
    waiting = len(events)
    merged = listed[: len(events) + candidates]
    done = 0
    for index in range(len(merged)):
        event = events[u64(done)] if done < len(events) else -1
        candidate = listed[u64(waiting)]
        is_event = i64(u64(event) <= u64(candidate | BELOW_TICK))
        vertex = candidate ^ (candidate ^ event) & -is_event
        done += is_event
        waiting += 1 - is_event
        slot = u64(ev.slot_of(vertex))
        a, b = ends[slot, 0], ends[slot, 1]
        spin_a, spin_b = i64(state[a]), i64(state[b])
        stays = (spin_a ^ spin_b) & i64(state[ends[slot, 2]] ^ state[ends[slot, 3]])
        end = 4
        while end < ends.shape[1]:
            stays &= i64(state[ends[slot, u64(end)]] ^ state[ends[slot, u64(end + 1)]])
            end += 2
        state[a], state[b] = spin_a ^ is_event, spin_b ^ is_event
        merged[index] = vertex | ~(stays | is_event | i64(a == b)) << DROPPED
    return _without_dropped(merged)


@no_alloc
def _without_dropped(listed: Events) -> int:
    count = 0
    for vertex in listed:
        listed[u64(count)] = vertex
        count += vertex >= 0
    return count


@no_alloc
def _with_all_factors(out: Events, listed: Events, products: Products) -> tuple[int, int]:
    """From candidates, and the hops of kinks. Returns the number of vertices, and how often two products tie."""
    count = start = ties = 0
    last = -1
    for vertex in listed:
        slot = u64(ev.slot_of(vertex))
        first = _first_factor(vertex, products.positions)
        is_new = i64((first != last) | (vertex & MOVE_MASK == STAY))
        ties += is_new & (ev.tick_of(first ^ last) == 0)
        out[u64(count)], out[u64(count + 1)] = first, first + (1 << MOVE_BITS)
        factor = 2
        while 2 * factor < products.ends.shape[1]:
            out[u64(count + factor)] = first + (factor << MOVE_BITS)
            factor += 1
        start += (count - start) * is_new
        count += i64(products.sizes[slot]) * is_new
        out[u64(start + products.positions[slot])] = vertex
        last = first
    return count, ties


@no_alloc
def _share_a_site(one: Indices, other: Indices) -> bool:
    shared = False
    for site in one:
        for theirs in other:
            shared |= site == theirs
    return shared


@no_alloc
def _settle_ties(listed: Events, ends: Indices) -> int:
    """Order those of one tick by slot, as every tile does, and drop the candidates among them that collide."""
    first = 0
    for end in range(1, len(listed) + 1):
        if end < len(listed) and ev.tick_of(listed[end]) == ev.tick_of(listed[first]):
            at = end
            while at > first and listed[at - 1] > listed[at]:
                listed[at - 1], listed[at] = listed[at], listed[at - 1]
                at -= 1
            continue
        for one in range(first, end):
            for other in range(first, end):
                if one != other and listed[one] & MOVE_MASK == STAY:
                    collides = _share_a_site(ends[ev.slot_of(listed[one])], ends[ev.slot_of(listed[other])])
                    listed[one] |= i64(collides) << DROPPED
        first = end
    return _without_dropped(listed)


@kernel
def place_products(
    scratch: Events, lines: Worldlines, products: Products, geometry: Geometry, ticks: Ticks, stream: rng.Stream
) -> tuple[Events, float]:
    """As `placed`. The vertices are in order of tick and then of slot."""
    rate = geometry.rate * lines.tick_length
    candidates = scratch[len(lines.events) :]
    drawn = count = draw_candidates(candidates, geometry.picks, lines.ticks, rate, stream)
    if ticks.mask:
        count = _on_own_ticks(candidates, count, ticks, lines.ticks)
    kept = _kept(scratch, count, lines.bottom.copy(), lines.events, products.ends)
    vertices = np.empty((kept + 1) * (products.ends.shape[1] // 2), np.int64)
    count, ties = _with_all_factors(vertices, scratch[:kept], products)
    if ties:
        kept = _settle_ties(scratch[:kept], products.ends)
        count, _ = _with_all_factors(vertices, scratch[:kept], products)
    return vertices[:count], drawn - rate * lines.ticks


@inner
def _flip_site(site: int, members: Records, parallel: Bytes) -> float:
    """Returns the gain in energy. `parallel` has, by product, the bits of the factors whose spins are so."""
    gain = 0.0
    for number in range(members.shape[1]):
        member = members[u64(site), number]
        before = parallel[member["product"]]
        parallel[member["product"]] = before ^ member["bit"]
        gain += member["weight"] * (i64(before == 0) - i64(before == member["bit"]))
    return gain


@kernel
def measure_products(lines: Worldlines, products: Products, geometry: Geometry, tables: Tables) -> tuple[float, int]:
    """The diagonal energy of the tile's products integrated over time, and their kinks: vertices with any hop."""
    parallel = products.all_factors.copy()
    at_bottom = geometry.offset
    for site in range(len(lines.bottom)):  # from all spins down, where only the bonds have an energy
        for bond in geometry.neighbours[site]:
            at_bottom += 0.5 * bond["strength"] * tables.energy[bond["base"]]
        if lines.bottom[site]:
            at_bottom += _flip_site(site, products.members, parallel)
    energy = at_bottom * lines.ticks
    kinks = 0
    last = -1
    for event in lines.events:
        slot = geometry.slots[u64(ev.slot_of(event))]
        gain = _flip_site(slot["a"], products.members, parallel)
        if slot["a"] != slot["b"]:
            gain += _flip_site(slot["b"], products.members, parallel)
            first = _first_factor(event, products.positions)
            kinks += slot["owned"] & (first != last)
            last = first
        energy += gain * (lines.ticks - ev.tick_of(event))
    return energy * lines.tick_length, kinks
