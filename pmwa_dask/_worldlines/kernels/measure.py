"""Step 6: a tile's parts of the sums over space-time."""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._ndarrays import Integers, Reals, Records, Truths
from pmwa_dask._worldlines.kernels.events import Events, Geometry, Worldlines, change_of, slot_of, tick_of
from pmwa_dask._worldlines.kernels.jit import i64, no_alloc, u32
from pmwa_dask._worldlines.kernels.pairs import change_site
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.kernels.vertices import MOVES

OUT_OF_REACH: Final = 2**16

Sums = np.void
"""A record with the fields that the families of observables and the update declare."""
Row = Records
"""An array of one such record, which Python hands to a kernel eight times as fast as the record itself."""


class Sight(NamedTuple):
    """Where a tile lies in space-time, as far as measurements need it."""

    signs: NDArray[np.int8]  # by site: its sublattice, as if the tile began at the origin; 0 unless the tile owns it
    sign: int  # what makes those the true signs; 0 on a lattice that is not bipartite
    first: int  # tick
    period: int  # the ticks in beta
    steps: Integers  # from end a to end b of each slot of a cell


@no_alloc
def count_events(sums: Sums, lines: Worldlines, listed: int, geometry: Geometry) -> None:
    """Add the tile's counts and particles. `listed` counts the graph's vertices, less the cuts that are not events."""
    bottom, events, ticks, tick_length = lines
    particles = 0.0
    kinks = 0
    worms = 0
    foreign = 0
    for site in geometry.own_sites:
        particles += float(ticks) * bottom[site]
    for event in events:
        slot = geometry.slots[u32(slot_of(event))]
        change = change_of(event)
        on_bond = slot["a"] != slot["b"]
        counts = slot["owned"] & (change != 0)
        gain = int(geometry.is_own[slot["a"]]) - int(geometry.is_own[slot["b"]] & on_bond)
        particles += float((ticks - tick_of(event)) * change * gain)
        kinks += counts & on_bond
        worms += counts > on_bond
        foreign += not slot["owned"]
    sums["particles"] += particles * tick_length
    sums["kinks"] += kinks
    sums["worms"] += worms
    sums["mean_worms"] += worms
    sums["vertices"] += listed - foreign - worms


@no_alloc
def measure(sums: Sums, lines: Worldlines, listed: int, tracks: Records, geometry: Geometry, tables: Tables) -> None:
    """The same, and the energy of its bonds."""
    bottom, events, ticks, tick_length = lines
    energy = geometry.offset * lines.ticks
    for site in range(len(bottom)):
        tracks[site]["state"] = bottom[site]
        for other in geometry.neighbours[site, : geometry.near]:
            states = bottom[site] * tables.states + bottom[other["site"]]
            energy += 0.5 * ticks * other["strength"] * tables.energy[u32(other["base"] + states * MOVES)]
    for event in events:
        slot = geometry.slots[slot_of(event)]
        change = change_of(event)
        rest = float(ticks - tick_of(event))
        energy += rest * change_site(slot["a"], change, 0.0, None, 0, tracks, geometry, tables)[0]
        if slot["a"] != slot["b"]:
            energy += rest * change_site(slot["b"], -change, 0.0, None, 0, tracks, geometry, tables)[0]
    sums["diagonal_energy"] += energy * tick_length
    count_events(sums, lines, listed, geometry)


@no_alloc
def _staggered(slices: Reals, lines: Worldlines, slots: Records, sight: Sight) -> float:
    """Add the staggered order to `slices`, which are evenly spaced in beta, and return its integral over time."""
    bottom, events, ticks, tick_length = lines
    signs, sign, first, period, _ = sight
    order = 0
    for site in range(len(bottom)):
        order += signs[site] * bottom[site]
    integral = float(order) * ticks
    spacing = period // len(slices)
    done = 0
    for index in range(-(-first // spacing), -(-(first + ticks) // spacing) + 1):
        until = index * spacing - first
        while done < len(events) and tick_of(events[done]) <= until:
            slot = slots[slot_of(events[done])]
            change = change_of(events[done]) * (signs[slot["a"]] - signs[slot["b"]] * (slot["a"] != slot["b"]))
            order += change
            integral += float(ticks - tick_of(events[done])) * change
            done += 1
        if until < ticks:
            slices[index % len(slices)] += sign * order
    return sign * integral * tick_length


@no_alloc
def _hops(hops: Reals, events: Events, slots: Records, steps: Integers) -> None:
    x = y = z = 0
    for event in events:
        kind = u32(slot_of(event)) % u32(len(steps))
        change = change_of(event) * slots[u32(slot_of(event))]["owned"]
        x, y, z = x - change * steps[kind, 0], y - change * steps[kind, 1], z - change * steps[kind, 2]
    hops[0], hops[1], hops[2] = hops[0] + x, hops[1] + y, hops[2] + z


@no_alloc
def measure_staggered(row: Row, lines: Worldlines, slots: Records, sight: Sight) -> None:
    row[0]["staggered"] += _staggered(row[0]["staggered_slices"], lines, slots, sight)


@no_alloc
def measure_hops(row: Row, events: Events, slots: Records, steps: Integers) -> None:
    _hops(row[0]["hops"], events, slots, steps)


@no_alloc
def measure_within_sweep(
    sums: Sums, measurement: int, lines: Worldlines, slots: Records, sight: Sight, closed: bool
) -> None:
    """The staggered order of worldlines that are not the last of the sweep, and their hops if they are `closed`."""
    if sight.sign:
        slices = sums["staggered_slices_by_measurement"][measurement]
        sums["staggered_by_measurement"][measurement] += _staggered(slices, lines, slots, sight)
    if closed:
        _hops(sums["hops_by_measurement"][measurement], lines.events, slots, sight.steps)


@no_alloc
def measure_potential(row: Row, lines: Worldlines, geometry: Geometry, lowest: Reals) -> None:
    """The energy of the particles in the potential. `lowest` has n or Sz in state 0, by site type."""
    energy = 0.0
    potential = geometry.potential
    for site in geometry.own_sites:
        energy += potential[site] * (lowest[geometry.site_traits[site]["site_type"]] + lines.bottom[site]) * lines.ticks
    for event in lines.events:
        slot = geometry.slots[slot_of(event)]
        gain = float(change_of(event) * (lines.ticks - tick_of(event)))
        energy += potential[slot["a"]] * gain
        energy -= potential[slot["b"]] * gain * (slot["a"] != slot["b"])
    row[0]["diagonal_energy"] += energy * lines.tick_length


@no_alloc
def measure_cells(fields: Reals, lines: Worldlines, geometry: Geometry, moves: Reals) -> None:
    """By cell of the view: its particles integrated over time, its worms, and its hops along each axis.

    `moves` has the displacement from end a to end b, for each slot of a cell.
    """
    bottom, events, ticks, tick_length = lines
    per_cell = u32(len(bottom) // fields.shape[1])
    for site in geometry.own_sites:
        fields[0, site // per_cell] += bottom[site] * ticks * tick_length
    for event in events:
        number = u32(slot_of(event))
        change = change_of(event)
        slot = geometry.slots[number]
        gain = change * (ticks - tick_of(event)) * tick_length
        fields[0, slot["a"] // per_cell] += gain * geometry.is_own[slot["a"]]
        if slot["a"] == slot["b"]:
            fields[1, slot["a"] // per_cell] += slot["owned"] & (change != 0)
        else:
            fields[0, slot["b"] // per_cell] -= gain * geometry.is_own[slot["b"]]
            cell = number // u32(len(moves))
            kind = number % u32(len(moves))
            for axis in range(moves.shape[1]):
                fields[2 + axis, cell] -= change * slot["owned"] * moves[kind, axis]


@no_alloc
def measure_by_site(out: Reals, lines: Worldlines, geometry: Geometry) -> None:
    """By site of the cell: its particles integrated over time, and its worms."""
    bottom, events, ticks, tick_length = lines
    count = u32(len(out))
    for site in geometry.own_sites:
        out[site % count, 0] += bottom[site] * ticks * tick_length
    for event in events:
        slot = geometry.slots[u32(slot_of(event))]
        change = change_of(event)
        gain = change * (ticks - tick_of(event)) * tick_length
        out[slot["a"] % count, 0] += gain * geometry.is_own[slot["a"]]
        if slot["a"] == slot["b"]:
            out[slot["a"] % count, 1] += slot["owned"] & (change != 0)
        else:
            out[slot["b"] % count, 0] -= gain * geometry.is_own[slot["b"]]


@no_alloc
def measure_hops_by_site(out: Reals, events: Events, slots: Records, steps: Integers) -> None:
    """By the site of the cell at end a, and axis."""
    for event in events:
        slot = slots[u32(slot_of(event))]
        kind = u32(slot_of(event)) % u32(len(steps))
        for axis in range(steps.shape[1]):
            out[slot["a"] % u32(len(out)), axis] -= change_of(event) * slot["owned"] * steps[kind, axis]


@no_alloc
def measure_highest(row: Row, lines: Worldlines, geometry: Geometry, sites: Records, has_cut_off: Truths) -> None:
    """The time that the own sites spend in their highest two states, if their site type has a cut-off."""
    bottom, events, ticks, tick_length = lines
    full = nearly = 0.0
    for site in geometry.own_sites:  # the state that is kept is counted from the highest
        traits = geometry.site_traits[site]
        top = i64(traits["top"]) if traits["top"] and has_cut_off[traits["site_type"]] else OUT_OF_REACH
        sites[site]["state"] = state = i64(bottom[site]) - top
        full, nearly = full + ticks * (state == 0), nearly + ticks * (state == -1)
    for event in events:
        slot = geometry.slots[slot_of(event)]
        change = change_of(event)
        rest = float(ticks - tick_of(event))
        for end in range(1 + (slot["a"] != slot["b"])):
            place = u32(slot["b"] if end else slot["a"])
            if geometry.is_own[place]:
                old = sites[place]["state"]
                sites[place]["state"] = new = old + (1 - 2 * end) * change
                full += rest * (int(new == 0) - int(old == 0))
                nearly += rest * (int(new == -1) - int(old == -1))
    row[0]["highest"] += full * tick_length
    row[0]["next_highest"] += nearly * tick_length
