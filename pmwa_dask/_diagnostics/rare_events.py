"""The kinds of rare event that a chain may not have met yet: how large each is, how likely, and how long it lasts.

A series cannot show what has not happened. But the size of each kind of event is known, and if a run has met none,
it should not have met more than a few.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostics.gap import dearest_step, least_gap
from pmwa_dask._model.barriers import may_be_glassy, opposed_energy
from pmwa_dask._model.filling import densities_of
from pmwa_dask._model.symmetry import energy_of_swap, is_swap_linear, swaps_particles, swaps_sublattices
from pmwa_dask._observables.family import Measured
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._simulation.layout import TIME
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series
from pmwa_dask._worldlines.densities import estimate_densities

UNSEEN = 3.0  # with more to be expected, a run meets one 19 times in 20
WORST_CASE = 3.0  # the tolerance for events whose size or chance is mostly overstated
WORMS_TO_END_KINKS = 2.0  # for each site; on small hot lattices, this gives about their autocorrelation time
TRIES = 10  # of heads to end a pair of worms, in a sweep
SEEN_TUNNELLING = 20  # sweeps between the two signs of an order, from which the series itself shows their weight
TUNNELLING_LIFETIME = 10.0  # in those of a pair of kinks
MOST_STEP = 0.7  # the most weight that one step of tunnelling keeps, in a lattice that is ordered
NEARLY_ALWAYS = 0.98  # of the sweeps; a few brief visits do not show how long others last
HOT = 0.5  # beta times an energy, up to which the lowest order in it holds


class _Scales(NamedTuple):
    """What several kinds share. Times are in sweeps."""

    lifetime: float  # of a pair of kinks or worms
    thermal_lifetime: float  # of a thermal particle or hole
    thermal_chance: float  # that one is there
    brief: float  # the part of beta for which a pair of kinks or worms moves a particle


def _samples(run: Measured) -> int:
    return run.series["density"].size


def _wait_for_worm(run: Measured) -> float:
    """In sweeps, until there is one anywhere."""
    return 1 / max(float(run.series["worms"].mean()), 1 / _samples(run))


def _confinement(simulation: Simulation) -> float:
    """The energy that a free particle gains when it is kept between the walls of a tile."""
    hamiltonian, layout = simulation.hamiltonian, simulation.layout
    energy = 0.0
    for axis in range(TIME):
        if simulation.confined_axes[axis]:
            wave = math.pi / max(2, layout.extent[axis] // layout.tiles[axis] - layout.reach[axis])
            energy += sum(2 * abs(bond.hopping) * (1 - math.cos(wave * bond.step[axis])) for bond in hamiltonian.bonds)
    return energy * hamiltonian.site_types.largest_hop / hamiltonian.lattice.sites_per_cell


def _wait_for_particle(run: Measured, lifetime: float) -> float:
    """In sweeps. At eta = 0, a particle comes or goes only if its whole worldline fits between walls."""
    if run.eta:
        return lifetime
    seen = _samples(run) / (1 + np.count_nonzero(np.diff(run.series["density"])))
    hindered = math.log(lifetime) + run.beta * _confinement(run.simulation)
    return max(lifetime, math.exp(min(hindered, math.log(seen))))


def _scales_of(run: Measured, slowest: float) -> _Scales:
    relaxation = lifetime = max(1.0, 2 * slowest)
    if not run.simulation.update.closed_loops:  # then an event lasts until a worm ends it
        lifetime = max(lifetime, _wait_for_worm(run))
    is_hot = run.beta * dearest_step(run.hamiltonian) < HOT  # then whole worldlines turn over freely
    gap = run.beta * least_gap(run, missed_worms=2 * UNSEEN * lifetime / _samples(run))
    # The gap is that of one site. In a glass, a cluster may flip for far less.
    thermal_chance = 1.0 if may_be_glassy(run.ensemble) else min(1.0, 2 * run.sites * math.exp(-gap))
    return _Scales(
        lifetime,
        thermal_lifetime=_wait_for_particle(run, relaxation if is_hot else lifetime),
        thermal_chance=thermal_chance,
        brief=1 / max(1.0, gap),
    )


def _hops(run: Measured) -> Iterator[tuple[int, float]]:
    """For each bond of the cell: its copies, and beta times its largest matrix element."""
    hamiltonian = run.hamiltonian
    element = run.beta * hamiltonian.site_types.largest_hop * (1 + hamiltonian.spread)
    for bond in hamiltonian.rough_bonds:
        yield run.lattice.count(bond.step), element * abs(bond.hopping)
    for _, amplitude, _ in hamiltonian.other_sizes:
        yield math.prod(run.lattice.size), run.beta * amplitude * (1 + hamiltonian.spread)


def _source(run: Measured) -> float:
    """Beta times the largest eigenvalue of the source on a site."""
    return run.beta * run.eta * run.hamiltonian.site_types.largest_source


def _is_nearly_classical(run: Measured) -> bool:
    """Then kinks and worms come in single pairs. Twice the lowest order bounds their chance, at any couplings."""
    return run.hamiltonian.neighbours * max(hop for _, hop in _hops(run)) + _source(run) < HOT


def _chance_of_kinks(run: Measured) -> float:
    """A hop is undone by another, or by two worms."""
    if not _is_nearly_classical(run):
        return 1.0
    return min(1.0, sum(copies * hop * (hop + 2 * _source(run) ** 2) for copies, hop in _hops(run)))


def _chance_of_worms(run: Measured) -> float:
    return min(1.0, run.sites * _source(run) ** 2) if _is_nearly_classical(run) else 1.0


def _is_blocked(run: Measured) -> bool:
    """Nothing hops in an empty or a full lattice, until a thermal particle or hole does so for all of beta."""
    span = densities_of(run.hamiltonian)
    shares = (np.isclose(run.series["density"], end, 0, 1e-14).mean() for end in (span.low, span.high))
    return not run.eta and run.hamiltonian.conserves_number and bool(max(shares) > NEARLY_ALWAYS)


def _hopping(cause: str, run: Measured, scales: _Scales) -> RareEvent:
    """With the lifetime and the chance of whatever needs a hop, and no size yet."""
    if _is_blocked(run):
        return RareEvent(cause, scales.thermal_lifetime, scales.thermal_chance)
    return RareEvent(cause, scales.lifetime, _chance_of_kinks(run))


def _thermal_particles(run: Measured, scales: _Scales) -> Iterator[RareEvent]:
    """What is rare enough to be missed, and yet common enough to matter, costs about this action."""
    action = min(math.log(_samples(run) * run.sites), run.beta * dearest_step(run.hamiltonian))
    lifetime, chance = scales.thermal_lifetime, scales.thermal_chance
    yield RareEvent("thermal particles", lifetime, chance, action, particles=1, staggered=1, tolerance=WORST_CASE)


def _mirror_image(run: Measured, scales: _Scales) -> Iterator[RareEvent]:
    """The swap of particles and holes, whose chance follows from the fields."""
    if run.simulation.is_confined or run.ensemble.is_canonical or not is_swap_linear(run.hamiltonian):
        return
    actions = run.volume * energy_of_swap(run.hamiltonian, run.series)
    chances, action = np.exp(-np.logaddexp(0.0, actions)), abs(float(actions.mean()))
    chance = float(chances.mean())
    if action:  # a state that is nearly its own image swaps often, and that changes little
        chance = min(chance, float(np.mean(chances * np.abs(actions))) / action)
    excess = abs(run.series["density"].mean() - densities_of(run.hamiltonian).middle)
    order = 0.0
    if "staggered_order" in run.series and not swaps_sublattices(run.ensemble):
        order = abs(run.series["staggered_order"].mean())
    yield RareEvent(
        "mirror image",
        scales.lifetime,
        chance,
        action,
        particles=2 * run.sites * excess,
        staggered=2 * run.sites * order,
        tolerance=WORST_CASE,
    )


def _kinks(run: Measured, scales: _Scales) -> Iterator[RareEvent]:
    hamiltonian = run.hamiltonian
    if hamiltonian.hopping:
        kinks = 2.0
        if _is_blocked(run):
            kinks += run.beta * hamiltonian.hopping * hamiltonian.neighbours
        yield _hopping("kinks", run, scales)._replace(action=2, kinks=kinks)


def _windings(run: Measured, scales: _Scales) -> Iterator[RareEvent]:
    if run.hamiltonian.hopping:
        shortest = min((cells for cells in run.lattice.size if cells > 1), default=1)
        yield _hopping("windings", run, scales)._replace(windings=shortest**2)


def _worms(run: Measured, scales: _Scales) -> Iterator[RareEvent]:
    if run.eta:
        yield RareEvent("worms", scales.lifetime, _chance_of_worms(run), worms=2)


def _virtual_particles(run: Measured, scales: _Scales) -> Iterator[RareEvent]:
    """What a pair of worms or kinks moves while it lasts. Most kinks keep the number."""
    cause, brief = "virtual particles", scales.brief
    if run.eta:
        chance = _chance_of_worms(run) + _chance_of_kinks(run)
        yield RareEvent(
            cause, scales.lifetime, min(1.0, chance), action=1, particles=brief, staggered=brief, tolerance=WORST_CASE
        )
    elif run.hamiltonian.hopping:
        particles = 0.0 if run.hamiltonian.conserves_number else 2 * brief
        yield _hopping(cause, run, scales)._replace(particles=particles, staggered=brief, tolerance=WORST_CASE)


def _lasting_kinks(run: Measured, scales: _Scales) -> Iterator[RareEvent]:
    """Without closed loops, a hop and the hop back stay until worms come to their own two sites."""
    if run.hamiltonian.hopping and not run.simulation.update.closed_loops:
        chance = sum(copies * hop**2 for copies, hop in _hops(run)) / 2
        tau = WORMS_TO_END_KINKS * run.sites * _wait_for_worm(run)
        yield RareEvent("lasting kinks", 2 * tau, min(1.0, chance), action=2, kinks=2)


def _brief_kinks(run: Measured, scales: _Scales) -> Iterator[RareEvent]:
    """A head that is weighed on the fly gets no further than 1 / gap. So in a wide gap, it seldom meets a pair."""
    densities = estimate_densities(run.simulation)
    if run.hamiltonian.hopping and densities.bounces > scales.lifetime * densities.vertices:
        chance = sum(copies * hop**2 for copies, hop in _hops(run)) / (run.beta * densities.bounces)
        yield RareEvent("brief kinks", densities.bounces / densities.vertices, min(1.0, chance), action=2, kinks=2)


def _long_span(scales: _Scales) -> float:
    """Half of the weight is in pairs of worms that span more than this part of beta."""
    return min(1.0, 2 * scales.brief)


def _wait_at_barrier(run: Measured, scales: _Scales) -> float:
    """In sweeps, until a head gets that far where a site's terms oppose each other; at most the whole run."""
    barrier = opposed_energy(run.ensemble) * run.beta * _long_span(scales)
    return math.exp(min(barrier, math.log(TRIES * _samples(run)))) / TRIES


def misses_long_paths(run: Measured, slowest: float) -> bool:
    """At eta = 0, whether too few heads pass that barrier to show the weight that lies beyond it."""
    return not run.eta and UNSEEN * _wait_at_barrier(run, _scales_of(run, slowest)) > _samples(run)


def _lasting_worms(run: Measured, scales: _Scales) -> Iterator[RareEvent]:
    """Beyond that barrier, a pair of worms is cheap, yet hard for a head to make and to end."""
    span, lifetime = _long_span(scales), _wait_at_barrier(run, scales)
    if run.eta and lifetime > 1:
        chance = min(1.0, float(run.series["worms"].mean()) + UNSEEN / _samples(run))
        yield RareEvent(
            "lasting worms", lifetime, chance, action=2, particles=span, staggered=span, worms=2, tolerance=WORST_CASE
        )


def _is_two_valued(order: Series) -> bool:
    """Whether an order, averaged over imaginary time, has hardly ever been between its two signs."""
    sizes = np.abs(order)
    typical = float(np.median(sizes))
    return typical > 0 and int(np.count_nonzero(sizes < typical / 2)) < min(SEEN_TUNNELLING, sizes.size / 10)


def _tunnelling(run: Measured, scales: _Scales) -> Iterator[RareEvent]:
    """A small ordered lattice can pass to its mirror image and back within beta, which heads seldom make it do.

    Each of the kinks or worms on the way costs a factor of the amplitude over the coupling that holds the order.
    """
    hamiltonian, types = run.hamiltonian, run.hamiltonian.site_types
    amplitude = hamiltonian.neighbours * hamiltonian.hopping * types.largest_hop + run.eta * types.largest_source
    holding = hamiltonian.band - hamiltonian.neighbours * hamiltonian.hopping * types.largest_hop
    if not (amplitude and holding > 0):
        return
    orders = {}
    if "staggered_order" in run.series and swaps_sublattices(run.ensemble):
        orders["staggered"] = run.series["staggered_order"]
    if run.eta and swaps_particles(run.ensemble):
        orders["particles"] = run.series["density"] - densities_of(hamiltonian).middle
    for kind, order in orders.items():
        if _is_two_valued(order):
            total = run.sites * float(np.median(np.abs(order)))
            steps = total if kind == "staggered" and hamiltonian.hopping else 2 * total
            splitting = holding * min(amplitude / holding, MOST_STEP) ** steps
            yield RareEvent(
                "tunnelling",
                TUNNELLING_LIFETIME * scales.lifetime,
                min(1.0, (run.beta * splitting) ** 2 / 8),
                action=2,
                particles=total / 2 if kind == "particles" else 0.0,
                staggered=total / 2 if kind == "staggered" else 0.0,
                kinks=2 * steps if hamiltonian.hopping else 0.0,
                tolerance=WORST_CASE,
            )


KINDS: dict[str, Callable[[Measured, _Scales], Iterator[RareEvent]]] = {
    "thermal particles": _thermal_particles,
    "mirror image": _mirror_image,
    "kinks": _kinks,
    "windings": _windings,
    "worms": _worms,
    "virtual particles": _virtual_particles,
    "lasting kinks": _lasting_kinks,
    "brief kinks": _brief_kinks,
    "lasting worms": _lasting_worms,
    "tunnelling": _tunnelling,
}


def events_of(run: Measured, slowest: float) -> list[RareEvent]:
    """`slowest` is the chain's longest autocorrelation time."""
    scales = _scales_of(run, slowest)
    return [event for kind in KINDS.values() for event in kind(run, scales)]
