"""Tails in `clusters`, at a cost that is linear in the sites, after Fukui and Todo (arXiv:0802.0272).

Candidates come at the total rate of all pairs, and each draws its pair. One that stays borrows a *spare* slot for
this pass, after those of the view, so the later steps take it as a vertex on any other bond.

Between passes, a hop of a tail is an event on each of its two sites, at a tick that no other such hop has. A tail hops
only where there is no source, so no such event is a worm. The tile must hold all of space.
"""

from typing import NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Integers, Reals, Records
from pmwa_dask._updates.clusters.kernels.ahead import AHEAD, load_ahead
from pmwa_dask._updates.clusters.kernels.graphs import BOTH_ENDS, GraphSet
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.controls import WithinSweep, credit_energy
from pmwa_dask._worldlines.kernels.events import Events, Geometry, States, Worldlines
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.jit import i64, inner, kernel, u32, u64
from pmwa_dask._worldlines.kernels.measure import Row, Sight, count_events
from pmwa_dask._worldlines.kernels.prefetch import prefetch
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.tail_pairs import NO_SITE, TailPairs, draw_pair, sample_tail_energy
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, MOVES, STAY


class TailGraphs(NamedTuple):
    pairs: TailPairs
    rate: float  # of candidates, per unit time
    coupling: float
    hopping: float
    # By whether a pair's strength is negative.
    rules: Integers
    chances: Reals  # [is negative, are opposite]: what two spins 1/2 add to the chance that a candidate stays, in 2^32


class Tails(NamedTuple):
    each: tuple[TailGraphs, TailGraphs]  # only the first may hop, and the second may have no rate
    marshall_signs: Integers  # by site, if one hops
    lowest: Reals  # n or Sz in state 0, by site type


@inner
def _borrow(spare: int, a: int, b: int, rule: int, graph_set: GraphSet, sight: Sight) -> None:
    if spare >= len(graph_set.places):
        raise MemoryError("the spare slots of a tail are too few")
    place = graph_set.places[u64(spare)]
    place["a"], place["b"], place["rule"], place["own"] = a, b, rule, BOTH_ENDS
    place["spins_a"], place["spins_b"] = graph_set.spins[u64(a)], graph_set.spins[u64(b)]
    place["staggered"] = sight.signs[u64(a)] - sight.signs[u64(b)]


@inner
def _stays(tail: TailGraphs, is_negative: int, ups_a: int, spins_a: int, ups_b: int, spins_b: int, word: int) -> bool:
    opposite = ups_a * (spins_b - ups_b) + (spins_a - ups_a) * ups_b
    chances = tail.chances[u64(is_negative)]
    return bool(u32(word) < chances[0] * (spins_a * spins_b - opposite) + chances[1] * opposite)


@kernel
def _with_tail(
    out: Events,
    vertices: Events,
    spare: int,
    tail: TailGraphs,
    marshall_signs: Integers,
    lines: Worldlines,
    graph_set: GraphSet,
    sight: Sight,
    stream: rng.Stream,
) -> tuple[Events, int]:
    """Also returns the next spare slot."""
    places, spins, state = graph_set.places, graph_set.spins, lines.bottom.copy()
    of_gaps, of_pairs, of_chances = rng.draw_bits(stream), rng.draw_bits(stream), rng.draw_bits(stream)
    mean_gap, hops = 1 / (tail.rate * lines.tick_length), tail.hopping != 0
    time = 0.0
    count = done = drawn = 0
    latest, first_end = -1, NO_SITE
    while True:
        time += mean_gap * rng.exponential_of(rng.hashed(of_gaps, drawn))
        tick = max(int(min(time, lines.ticks)), latest + 1)
        while done < len(vertices) and ev.tick_of(vertices[u64(done)]) <= tick:
            vertex = vertices[u64(done)]
            load_ahead(places, vertices, done)
            done += 1
            tick += ev.tick_of(vertex) == tick  # a candidate takes the next tick that is free
            place = places[u64(ev.slot_of(vertex))]
            a, b, change = i64(place["a"]), i64(place["b"]), ev.change_of(vertex)
            state[u64(b)], state[u64(a)] = state[u64(b)] - change, state[u64(a)] + change
            if hops and a == b and change:
                if first_end == NO_SITE:
                    first_end = a
                    continue
                is_negative = i64(tail.hopping * marshall_signs[a] * marshall_signs[first_end] < 0)
                _borrow(spare, a, first_end, tail.rules[is_negative], graph_set, sight)
                vertex = ev.pack(ev.tick_of(vertex), spare, vertex & MOVE_MASK)
                spare += 1
                first_end = NO_SITE
            out[u64(count)] = vertex
            count += 1
        if tick >= lines.ticks:
            return out[:count], spare
        if count + len(vertices) - done >= len(out):
            raise MemoryError("the scratch graph is too small")
        latest = tick
        a, b, sign = draw_pair(tail.pairs, of_pairs, drawn)
        word = rng.hashed(of_chances, drawn)
        drawn += 1
        if b != NO_SITE:
            is_negative = i64(sign < 0)
            ups_a, ups_b = i64(state[u64(a)]), i64(state[u64(b)])
            stays = _stays(tail, is_negative, ups_a, i64(spins[u64(a)]), ups_b, i64(spins[u64(b)]), word)
            _borrow(spare, a, b, tail.rules[u64(is_negative)], graph_set, sight)  # in vain, rather than a branch
            out[u64(count)] = ev.pack(tick, spare, STAY)
            count += stays
            spare += stays


@kernel
def with_tails(
    scratch: Graph,
    vertices: Events,
    tails: Tails,
    lines: Worldlines,
    graph_set: GraphSet,
    geometry: Geometry,
    sight: Sight,
    stream: rng.Stream,
) -> Events:
    """These vertices, with the tails' hops on spare slots, and new diagonal vertices of the tails between them."""
    spare = len(geometry.slots)
    for number, tail in enumerate(tails.each):
        if tail.rate:
            out, signs = scratch.when if number else scratch.reach, tails.marshall_signs  # only heads need those two
            vertices, spare = _with_tail(out, vertices, spare, tail, signs, lines, graph_set, sight, stream)
    return vertices


@kernel
def on_sites(events: Events, places: Records, geometry: Geometry) -> Events:
    """The events after the flips, with the spare slots given back."""
    out = np.empty(2 * len(events), np.int64)
    count = 0
    for event in events:
        if ev.slot_of(event) >= len(geometry.slots):
            place, tick, change = places[u64(ev.slot_of(event))], ev.tick_of(event), ev.change_of(event)
            out[u64(count)] = ev.pack(tick, i64(geometry.site_slot[place["a"]]), ev.move_of_change(change))
            event = ev.pack(tick, i64(geometry.site_slot[place["b"]]), ev.move_of_change(-change))
            count += 1
        out[u64(count)] = event
        count += 1
    return out[:count]


@inner
def _changed(site: int, change: int, state: States, geometry: Geometry, tables: Tables) -> float:
    """Returns the gain in the energy of the site's bonds."""
    old, gain = i64(state[u64(site)]), 0.0
    state[u64(site)] = old + change
    for number in range(geometry.near):
        bond = geometry.neighbours[u64(site), number]
        before = i64(bond["base"]) + (old * tables.states + state[bond["site"]]) * MOVES
        after = before + change * tables.states * MOVES
        gain += bond["strength"] * (tables.energy[u64(after)] - tables.energy[u64(before)])
    return gain


@kernel
def _energy_of_bonds(lines: Worldlines, geometry: Geometry, tables: Tables) -> tuple[float, int]:
    """Integrated over time. Also returns the number of events on bonds."""
    bottom, events, ticks, tick_length = lines
    state, slots, hops = bottom.copy(), geometry.slots, 0
    energy = geometry.offset * ticks
    for site in range(len(state)):
        for bond in geometry.neighbours[site, : geometry.near]:
            states = state[site] * tables.states + state[bond["site"]]
            energy += 0.5 * ticks * bond["strength"] * tables.energy[u32(bond["base"] + states * MOVES)]
    for index, event in enumerate(events):
        load_ahead(slots, events, index)
        soon = slots[u64(ev.slot_of(events[u64(min(index + AHEAD // 2, len(events) - 1))]))]
        prefetch(geometry.neighbours, i64(soon["a"]) * geometry.neighbours.shape[1])
        slot, change = slots[u64(ev.slot_of(event))], ev.change_of(event)
        gain = _changed(slot["a"], change, state, geometry, tables)
        if slot["a"] != slot["b"]:
            gain += _changed(slot["b"], -change, state, geometry, tables)
            hops += 1
        energy += gain * (ticks - ev.tick_of(event))
    return energy * tick_length, hops


@kernel
def measure_with_tails(
    row: Row,
    measurement: int,
    measurements: WithinSweep,
    tails: Tails,
    lines: Worldlines,
    geometry: Geometry,
    tables: Tables,
    stream: rng.Stream,
) -> None:
    """As `measure_energy`, but without the controls of pairs, which would leave the tails out of a pair's action."""
    sums = row[0]
    energy, hops = _energy_of_bonds(lines, geometry, tables)
    for number, tail in enumerate(tails.each):
        if tail.coupling:
            found = sample_tail_energy(
                tail.pairs, tail.coupling, lines, geometry, tails.lowest, tables.states - 1, stream, number
            )
            energy += found[0]
            sums["wall_vertices"] += found[1] / measurements.of_energy
    of_sites = len(lines.events) - hops
    of_tail = of_sites // 2 if tails.each[0].hopping else 0
    credit_energy(sums, (0.0, 0.0, energy, hops + of_tail), len(lines.events) - of_tail, measurements, measurement)
    if measurement == measurements.total - 1:
        count_events(sums, lines, len(lines.events), geometry)  # which takes each event on a site for a worm
        sums["diagonal_energy"] += energy
        sums["kinks"] += of_tail
        sums["vertices"] += of_tail
        sums["worms"] -= 2 * of_tail
        sums["mean_worms"] -= of_sites  # the flips have given their mean
        sums["control_kinks"] -= hops + of_tail
