"""Pairings in `clusters`: kinks that raise both spins of a bond, or lower both, as in the XYZ model.

A pairing has a slot of its own, where it is a hop with the spin at end b reversed. Within a pass its kink is one event
on that slot. Everything else would read that as a hop, so between passes it is an event on each of its two sites, and a
*marker*: a STAY on its slot at the same tick. No other event is a STAY.
"""

import numpy as np

from pmwa_dask._ndarrays import Records
from pmwa_dask._updates.clusters.kernels.graphs import END_A, END_B
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.candidates import draw_candidates
from pmwa_dask._worldlines.kernels.controls import WithinSweep, credit_energy
from pmwa_dask._worldlines.kernels.events import BELOW_TICK, NEVER, Events, Geometry, Worldlines
from pmwa_dask._worldlines.kernels.graph import Graph
from pmwa_dask._worldlines.kernels.jit import i64, kernel, no_alloc, u32, u64
from pmwa_dask._worldlines.kernels.measure import Row
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import MOVE_MASK, MOVES, STAY


@kernel
def pairings_on_bonds(lines: Worldlines, places: Records) -> Events:
    """The events for a pass. A tile that has only end b gives the kink the move that a hop would have there."""
    events = lines.events
    out = np.empty(len(events), np.int64)
    markers = np.full(len(lines.bottom), -1, np.int64)  # the latest on each site
    count = ahead = 0
    for event in events:
        tick = ev.tick_of(event)
        while ahead < len(events) and ev.tick_of(events[u64(ahead)]) == tick:  # those of a tick come in any order
            if events[u64(ahead)] & MOVE_MASK == STAY:
                place = places[u64(ev.slot_of(events[u64(ahead)]))]
                markers[place["a"]] = markers[place["b"]] = events[u64(ahead)]
            ahead += 1
        if event & MOVE_MASK == STAY:
            continue
        place = places[u64(ev.slot_of(event))]
        site, marker = place["a"], markers[place["a"]]
        if site == place["b"] and ev.tick_of(marker) == tick:
            bond = places[u64(ev.slot_of(marker))]
            is_end_b = bond["own"] == END_B
            if site != (bond["b"] if is_end_b else bond["a"]):
                continue
            event = marker | ev.move_of_change(-ev.change_of(event) if is_end_b else ev.change_of(event))
        out[u64(count)] = event
        count += 1
    return out[:count]


@kernel
def pairings_on_sites(events: Events, places: Records, geometry: Geometry) -> Events:
    """The events after the flips. Each tile lists the ends that are its own."""
    out = np.empty(3 * len(events), np.int64)
    count = 0
    for event in events:
        place = places[u64(ev.slot_of(event))]
        if place["is_pairing"]:
            change = -ev.change_of(event) if place["own"] == END_B else ev.change_of(event)
            tick, move = ev.tick_of(event), ev.move_of_change(change)
            out[u64(count)] = ev.pack(tick, i64(geometry.site_slot[place["a"]]), move)
            count += place["own"] != END_B
            out[u64(count)] = ev.pack(tick, i64(geometry.site_slot[place["b"]]), move)
            count += place["own"] != END_A
            event &= ~MOVE_MASK
        out[u64(count)] = event
        count += 1
    return out[:count]


@no_alloc
def place_with_pairings(
    graph: Graph, lines: Worldlines, geometry: Geometry, tables: Tables, rate: float, stream: rng.Stream
) -> tuple[int, int]:
    """As `place_vertices`, but a kink reverses both its spins, whatever its move."""
    bottom, events, ticks, _ = lines
    sites, vertices = graph.sites, graph.vertices
    for site in range(len(bottom)):
        sites[site]["state"], sites[site]["tick"] = bottom[site], -1
    waiting = len(events)
    candidates = draw_candidates(vertices[waiting:], geometry.picks, ticks, rate, stream)
    key = rng.draw_bits(stream)
    count = 0
    for index in range(len(events) + 1):
        event = events[index] if index < len(events) else NEVER
        while vertices[u64(waiting)] < event & ~BELOW_TICK:
            candidate = vertices[u64(waiting)]
            tick, slot = ev.tick_of(candidate), geometry.slots[u64(ev.slot_of(candidate))]
            a, b = sites[slot["a"]], sites[slot["b"]]
            chance = tables.accept[u32(slot["base"] + (2 * a["state"] + b["state"]) * MOVES)]
            vertices[u64(count)] = candidate
            count += (u32(rng.hashed(key, waiting)) < chance) & (a["tick"] != tick) & (b["tick"] != tick)
            a["tick"] = b["tick"] = tick
            waiting += 1
        if index < len(events):
            slot = geometry.slots[u64(ev.slot_of(event))]
            a, b = sites[slot["a"]], sites[slot["b"]]
            flips = ev.change_of(event) & 1  # not the candidates of walls, which are listed as events are
            a["state"], b["state"] = a["state"] ^ flips, b["state"] ^ flips
            a["tick"] = b["tick"] = ev.tick_of(event)
            vertices[u64(count)] = event
            count += 1
    return count, candidates


@no_alloc
def count_pairings(
    row: Row, measurement: int, measurements: WithinSweep, lines: Worldlines, geometry: Geometry
) -> None:
    """After `measure_energy`, which has taken their ends for worms. It has counted their markers as kinks."""
    sums = row[0]
    pairings = 0
    for event in lines.events:
        pairings += geometry.slots[u64(ev.slot_of(event))]["owned"] & (event & MOVE_MASK == STAY)
    credit_energy(sums, (0.0, 0.0, 0.0, 0), -2 * pairings, measurements, measurement)
    if measurement == measurements.total - 1:
        sums["kinks"] += pairings  # but `count_events` has not
        sums["worms"] -= 2 * pairings
