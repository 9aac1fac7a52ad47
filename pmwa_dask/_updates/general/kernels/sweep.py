"""The general sampler's update of one tile."""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._updates.general.kernels.graph import CUTS, PORTS, SEAMS, VERTICES, build, new_graph, read_back, state_of
from pmwa_dask._updates.general.kernels.heads import Walk, flip_all, run_loop, run_string
from pmwa_dask._updates.general.kernels.tables import Pairs, Places, Scattering
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.candidates import draw_candidates
from pmwa_dask._worldlines.kernels.controls import credit
from pmwa_dask._worldlines.kernels.events import NEVER, Events, Geometry, Worldlines
from pmwa_dask._worldlines.kernels.jit import i64, kernel
from pmwa_dask._worldlines.kernels.measure import Row, Sight, Sums, measure_within_sweep

LONGEST_IN_PORTS: Final = 4  # the steps of one head
LONGEST_EXTRA: Final = 4096


class Work(NamedTuple):
    most_candidates: int
    loops: int
    strings_per_cut: float
    measurements: int
    spans_beta: bool
    flips: bool  # whether all states may be turned upside down at once


@kernel
def _measure(sums: Sums, lines: Worldlines, geometry: Geometry, places: Places, tables: Scattering) -> None:
    """The particles, and the diagonal energy but for that of the potential and the tails."""
    bottom, events, ticks, tick_length = lines
    states = bottom.copy()
    numbers = np.empty(places.near, np.int64)  # of each place's state, among those of all classes
    energy = particles = 0.0
    for place in range(places.near):
        klass = i64(places.places[place]["class"])
        numbers[place] = tables.classes[klass]["first_state"] + state_of(places.sites[place], states, tables, klass)
        energy += ticks * places.strengths[place] * tables.energy[numbers[place]]
    for site in geometry.own_sites:
        traits = geometry.site_traits[site]
        if traits["top"]:
            energy += ticks * places.own_energies[traits["site_type"], states[site]]
            particles += float(ticks) * states[site]

    for event in events:
        change = ev.change_of(event)
        if change == 0:
            continue
        site = geometry.slots[ev.slot_of(event)]["a"]
        rise = 0.0
        for end in range(places.first_end[site], places.first_end[site + 1]):
            place = places.ends[end, 0]
            old = numbers[place]
            numbers[place] = new = old + change * places.ends[end, 1]
            rise += places.strengths[place] * (tables.energy[new] - tables.energy[old])
        rest = float(ticks - ev.tick_of(event))
        if geometry.is_own[site]:
            own = places.own_energies[geometry.site_traits[site]["site_type"]]
            rise += own[states[site] + change] - own[states[site]]
            particles += rest * change
        states[site] += change
        energy += rest * rise
    sums["diagonal_energy"] += energy * tick_length
    sums["particles"] += particles * tick_length


@kernel
def sweep_general(
    row: Row,
    lines: Worldlines,
    stream: rng.Stream,
    geometry: Geometry,
    places: Places,
    pairs: Pairs,
    tables: Scattering,
    work: Work,
    sight: Sight,
) -> Events:
    """Update the bottom, add the measurements to `row`, and return the new events."""
    bottom, events, ticks, tick_length = lines
    sums = row[0]
    candidates = np.empty(work.most_candidates + len(events) // 2, np.int64)
    candidates[0] = NEVER
    drawn = draw_candidates(candidates, places.picks, ticks, places.rate * tick_length, stream) if places.rate else 0
    graph = new_graph(len(bottom) + len(events) // 2 + drawn + 1, lines, tables)
    build(graph, lines, candidates, work.spans_beta, geometry, places, pairs, tables, stream)

    walk = Walk(np.empty(LONGEST_IN_PORTS * graph.counts[PORTS] + LONGEST_EXTRA, np.int64), ticks, tick_length)
    if work.flips:
        flip_all(graph, geometry, places, tables, walk, stream)
    loops = work.loops if graph.counts[PORTS] else 0
    heads = loops + int(work.strings_per_cut * graph.counts[CUTS])
    for measurement in range(work.measurements):
        for head in range(heads * measurement // work.measurements, heads * (measurement + 1) // work.measurements):
            if head * loops // heads < (head + 1) * loops // heads:
                course = run_loop(sums, graph, geometry, places, tables, walk, stream)
                sums["loop_steps"] += course.steps
            else:
                course = run_string(graph, geometry, places, tables, walk, stream)
                sums["string_steps"] += course.steps
            credit(sums, head / heads, course.kinks, course.particles, ticks)
        is_last = measurement == work.measurements - 1
        hops = np.zeros(3)
        events, kinks, worms = read_back(hops, graph, bottom, geometry, places, tables, candidates)
        lines = Worldlines(bottom, events, ticks, tick_length)
        for axis in range(3):
            sums["hops_by_measurement"][measurement, axis] += hops[axis]
            sums["hops"][axis] += hops[axis] * is_last
        if is_last:
            sums["kinks"] += kinks
            sums["worms"] += worms
        else:
            measure_within_sweep(sums, measurement, lines, geometry.slots, sight, False)
        sums["mean_worms"] += worms / work.measurements

    sums["control_candidates"] += drawn - places.rate * tick_length * ticks
    sums["loops"] += loops
    sums["legs"] += graph.counts[PORTS] // 2
    sums["vertices"] += graph.counts[VERTICES] - graph.counts[SEAMS]
    _measure(sums, lines, geometry, places, tables)
    return events
