"""The general sampler's update of one tile. Each *pass* draws new vertices, runs heads, and is measured."""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._updates.general.kernels.graph import CUTS, PORTS, SEAMS, VERTICES, Graph, build, new_graph, read_back
from pmwa_dask._updates.general.kernels.heads import Walk, flip_all, run_loop, run_string
from pmwa_dask._updates.general.kernels.measure import energy_of_tails, integrals
from pmwa_dask._updates.general.kernels.tables import Pairs, Places, Scattering
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.candidates import draw_candidates
from pmwa_dask._worldlines.kernels.controls import WithinSweep, credit, credit_energy, measures_energy
from pmwa_dask._worldlines.kernels.events import NEVER, Events, Geometry, Worldlines
from pmwa_dask._worldlines.kernels.jit import kernel
from pmwa_dask._worldlines.kernels.measure import Row, Sight, Sums, measure_within_sweep

LONGEST_IN_PORTS: Final = 4  # the steps of one head
LONGEST_EXTRA: Final = 4096


class Work(NamedTuple):
    """Of each pass."""

    most_candidates: int
    loops: int
    strings_per_cut: float
    spans_beta: bool
    flips: bool  # whether all states may be turned upside down at once
    measurements: WithinSweep


@kernel
def _run_heads(
    sums: Sums,
    graph: Graph,
    lines: Worldlines,
    geometry: Geometry,
    places: Places,
    tables: Scattering,
    work: Work,
    measurement: int,
    stream: rng.Stream,
) -> None:
    """Their number depends on nothing that they change."""
    log = np.empty(LONGEST_IN_PORTS * graph.counts[PORTS] + LONGEST_EXTRA, np.int64)
    walk = Walk(log, lines.ticks, lines.tick_length)
    if work.flips and measurement == 0:  # before all that is measured, so that the controls need not know of it
        flip_all(graph, geometry, places, tables, walk, stream)
    loops = work.loops if graph.counts[PORTS] else 0
    heads = loops + int(work.strings_per_cut * graph.counts[CUTS])
    for head in range(heads):
        if head * loops // heads < (head + 1) * loops // heads:
            course = run_loop(sums, graph, geometry, places, tables, walk, stream)
            sums["loop_steps"] += course.steps
        else:
            course = run_string(graph, geometry, places, tables, walk, stream)
            sums["string_steps"] += course.steps
        credit(sums, (measurement + head / heads) / work.measurements.total, course.kinks, course.particles, walk.ticks)
    sums["loops"] += loops
    sums["legs"] += graph.counts[PORTS] // 2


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
    sums, measurements = row[0], work.measurements
    rate = places.rate * tick_length
    for measurement in range(measurements.total):
        candidates = np.empty(work.most_candidates + len(events) // 2, np.int64)
        candidates[0] = NEVER
        drawn = draw_candidates(candidates, places.picks, ticks, rate, stream) if rate else 0
        sums["control_candidates"] += (drawn - rate * ticks) / measurements.total
        graph = new_graph(len(bottom) + len(events) // 2 + drawn + 1, lines, tables)
        build(graph, lines, candidates, work.spans_beta, geometry, places, pairs, tables, stream)
        _run_heads(sums, graph, lines, geometry, places, tables, work, measurement, stream)
        hops = np.zeros(3)
        events, kinks, worms = read_back(hops, graph, bottom, geometry, places, tables, candidates)
        lines = Worldlines(bottom, events, ticks, tick_length)

        is_last = measurement == measurements.total - 1
        sums["mean_worms"] += worms / measurements.total
        for axis in range(3):
            sums["hops_by_measurement"][measurement, axis] += hops[axis]
            sums["hops"][axis] += hops[axis] * is_last
        if not is_last:
            measure_within_sweep(sums, measurement, lines, geometry.slots, sight, False)
        if measures_energy(measurements, measurement):
            energy, potential, particles = integrals(lines, geometry, places, tables)
            of_tails, noise = energy_of_tails(lines, geometry, pairs, stream)
            credit_energy(
                sums, (0.0, 0.0, energy + of_tails + potential, kinks), kinks + worms, measurements, measurement
            )
            sums["wall_vertices"] += noise / measurements.of_energy
            if is_last:
                sums["diagonal_energy"] += energy + of_tails  # the energy's own reading adds the potential
                sums["particles"] += particles
                sums["kinks"] += kinks
                sums["worms"] += worms
                sums["vertices"] += graph.counts[VERTICES] - graph.counts[SEAMS] - worms
    return events
