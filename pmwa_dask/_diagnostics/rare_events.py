"""Rare events that a chain may not have met yet, and how far they could move each observable.

A series cannot show what has not happened. But the size of each kind of event is known, and if a run has met none,
it should not have met more than a few. A value is in doubt if those few would move it by more than its error.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from pmwa_dask._diagnostics.starts import Finding
from pmwa_dask._job.job import Job
from pmwa_dask._model.barriers import opposed_energy
from pmwa_dask._model.filling import densities_of
from pmwa_dask._model.potential import potential_sizes, site_potential
from pmwa_dask._model.symmetry import energy_of_swap, is_swap_linear, swaps_sublattices
from pmwa_dask._observables import SCALARS
from pmwa_dask._observables.family import Measured
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._simulation.layout import TIME
from pmwa_dask._store.record import Record
from pmwa_dask._worldlines.densities import estimate_densities

UNSEEN = 3.0  # with more to be expected, a run meets one 19 times in 20
SITES_PER_MODE = 3  # in a solid, the cheapest particle or hole may live on one site in three
WORST_CASE = 3.0  # the tolerance for events whose size or chance is mostly overstated
WORMS_TO_END_KINKS = 2.0  # for each site; on small hot lattices, this gives about their autocorrelation time
TRIES = 10  # of heads to end a pair of worms, in a sweep
MOST_FIELDS = 10_000


def _classical_gap(job: Job) -> float:
    """Without hopping or a source: the least energy, other than none, that changing one site can cost anywhere."""
    lattice, site_types = job._hamiltonian.lattice, job._hamiltonian.site_types
    if (
        job._hamiltonian.hopping
        or job.run.eta
        or job._ensemble.is_canonical
        or (job._hamiltonian.has_potential and lattice.sites > MOST_FIELDS)
    ):
        return 0.0
    if (
        job._hamiltonian.spread
        or job._hamiltonian.has_tables
        or lattice.sites_per_cell * len(job._hamiltonian.bonds) > MOST_FIELDS
    ):
        return 0.0
    potential, gap = site_potential(job._hamiltonian), math.inf
    none = [] if all(lattice.periodic) and not job._hamiltonian.dilution else [0.0]
    for site in range(lattice.sites_per_cell):
        model, fields = site_types.at(site), np.zeros(1) if potential is None else np.unique(potential[..., site])
        ends = ((bond.coupling, a, b) for bond in job._hamiltonian.bonds for a, b in itertools.permutations(bond.sites))
        for steps in (
            coupling * np.r_[site_types.at(other).values, none] for coupling, own, other in ends if own == site
        ):
            fields = np.unique(np.add.outer(fields, steps).round(12))
            if len(fields) > MOST_FIELDS:
                return 0.0
        steps = np.diff(np.sort(model.onsite + np.outer(fields, model.values)))
        gap = min(gap, float(steps.min(initial=math.inf, where=steps > 1e-11)))
    return gap


def _least_gap(record: Record, lifetime: float) -> float:
    """A low estimate of the energy of a particle or a hole.

    A mode of energy E adds 2 / E to the susceptibility of Q for each site that it lives on. Worms measure that, and
    the run may have missed a few pairs of them.
    """
    job, raw, lattice = record.job, record.measured, record.job._hamiltonian.lattice
    sites = lattice.sites
    if eta := job.run.eta:
        missed = 2 * UNSEEN * lifetime / raw["worms"].size
        response = raw["order_parameter"].mean() / eta + missed / (job.run.beta * sites * eta**2)
    else:
        response = raw["order_susceptibility"].mean() if "order_susceptibility" in raw else 0.0
    is_local = job._hamiltonian.has_potential or job._hamiltonian.has_random_lattice or max(lattice.size) == 1
    diluted = max(
        SITES_PER_MODE,
        sites
        if is_local
        else lattice.sites_per_cell
        * (job._hamiltonian.site_types.are_listed or len(set(job._hamiltonian.species)) > 1),
    )
    return float(max(2 / (diluted * response) if response > 0 else 0.0, _classical_gap(job)))


def _dearest_step(job: Job) -> float:
    """Roughly, the most energy that one particle can cost."""
    site_types = job._hamiltonian.site_types
    on_site = float(np.abs(site_types.steps).max()) + 3 * sum(potential_sizes(job._hamiltonian).values())
    return on_site + job._hamiltonian.band + 2 * job.run.eta * site_types.largest_element


def _of_finding(job: Job, finding: Finding, sites: int) -> RareEvent:
    """`sites` are those of the pilot."""
    jump = {name: value - finding.ours[name] for name, value in finding.theirs.items()}
    spread = math.sqrt(abs(jump["fluctuation"]))
    by_site = [
        abs(each) / job._hamiltonian.lattice.sites_per_cell
        for name, each in jump.items()
        if name.startswith("density_")
    ]
    return RareEvent(
        finding,
        finding.sweeps,
        action=job.run.beta * sites * abs(jump["energy"]) + abs(jump["worms"]),
        particles=sites * max(abs(jump["density"]), spread, *by_site),
        staggered=sites * abs(jump.get("staggered_order", 0.0)),
        kinks=abs(jump["kinks"]),
        worms=abs(jump["worms"]),
    )


def _mirror_image(record: Record, lifetime: float) -> RareEvent:
    """The swap of particles and holes, whose chance follows from the fields."""
    job, raw, sites = record.job, record.measured, record.job._hamiltonian.lattice.sites
    density, order = raw["density"], raw.get("staggered_order", np.zeros(1))
    action = job.run.beta * sites * energy_of_swap(job._hamiltonian, raw)
    return RareEvent(
        "mirror image",
        lifetime,
        float(np.exp(-np.logaddexp(0.0, action)).mean()),
        abs(float(action.mean())),
        particles=2 * sites * abs(density.mean() - densities_of(job._hamiltonian).middle),
        staggered=0.0
        if "staggered_order" not in raw or swaps_sublattices(job._ensemble)
        else 2 * sites * abs(order.mean()),
        tolerance=WORST_CASE,
    )


def _wait_for_worm(record: Record) -> float:
    """In sweeps, until there is one anywhere."""
    worms = record.measured["worms"]
    return 1 / max(float(worms.mean()), 1 / worms.size)


def _confinement(job: Job) -> float:
    """The energy that a free particle gains when it is kept between the walls of a tile."""
    lattice, layout, energy = job._hamiltonian.lattice, job._layout, 0.0
    for axis in filter(layout.divided.__getitem__, range(TIME)):
        wave = math.pi / max(2, layout.extent[axis] // layout.tiles[axis] - layout.reach[axis])
        energy += sum(2 * abs(bond.hopping) * (1 - math.cos(wave * bond.step[axis])) for bond in job._hamiltonian.bonds)
    return energy * job._hamiltonian.site_types.largest_hop / lattice.sites_per_cell


def _wait_for_particle(record: Record, lifetime: float) -> float:
    """In sweeps. At eta = 0, a particle comes or goes only if its whole worldline fits between walls."""
    job, density = record.job, record.measured["density"]
    if job.run.eta:
        return lifetime
    seen = density.size / (1 + np.count_nonzero(np.diff(density)))
    return max(lifetime, math.exp(min(math.log(lifetime) + job.run.beta * _confinement(job), math.log(seen))))


def _lasting_kinks(record: Record) -> RareEvent:
    """Without closed loops, a hop and the hop back stay until worms come to their own two sites."""
    job, lattice = record.job, record.job._hamiltonian.lattice
    element = job.run.beta * job._hamiltonian.site_types.largest_hop
    chance = sum(lattice.count(bond.step) * (element * bond.hopping) ** 2 for bond in job._hamiltonian.bonds) / 2
    lifetime = WORMS_TO_END_KINKS * lattice.sites * _wait_for_worm(record)
    return RareEvent("lasting kinks", lifetime, min(1.0, chance), action=2, kinks=2)


def _brief_kinks(job: Job, lifetime: float) -> Iterator[RareEvent]:
    """A head that pays on legs gets no further than 1 / gap. So in a wide gap, it takes many sweeps to meet a pair."""
    densities, lattice = estimate_densities(job._simulation), job._hamiltonian.lattice
    if densities.bounces > lifetime * densities.vertices:
        squares = sum(
            lattice.count(bond.step) * (job._hamiltonian.site_types.largest_hop * bond.hopping) ** 2
            for bond in job._hamiltonian.bonds
        )
        chance = min(1.0, job.run.beta * squares / densities.bounces)
        yield RareEvent("brief kinks", densities.bounces / densities.vertices, chance, action=2, kinks=2)


def _lasting_worms(record: Record, brief: float) -> Iterator[RareEvent]:
    """Where a site's terms oppose each other, a pair of worms is cheap, yet hard for a head to make and to end.

    Half of the weight is in pairs that span more than twice the usual part of beta, `brief`.
    """
    job, worms, span = record.job, record.measured["worms"], min(1.0, 2 * brief)
    lifetime = math.exp(min(opposed_energy(job._ensemble) * job.run.beta * span, math.log(TRIES * worms.size))) / TRIES
    if lifetime > 1:
        chance = min(1.0, float(worms.mean()) + UNSEEN / worms.size)
        yield RareEvent(
            "lasting worms", lifetime, chance, 2, particles=span, staggered=span, worms=2, tolerance=WORST_CASE
        )


def events_of(record: Record, findings: list[Finding], slowest: float) -> Iterator[RareEvent]:
    """`findings` are the states that pilots lingered in, and `slowest` the chain's longest autocorrelation time."""
    job, raw, lattice = record.job, record.measured, record.job._hamiltonian.lattice
    lifetime = max(1.0, 2 * slowest)
    if not job._update.closed_loops:  # then an event lasts until a worm ends it
        lifetime = max(lifetime, _wait_for_worm(record))
    gap = job.run.beta * _least_gap(record, lifetime)
    chance = min(1.0, 2 * lattice.sites * math.exp(-gap))  # that a thermal particle or hole is there
    brief = 1 / max(1.0, gap)  # the part of beta for which a pair of kinks or worms moves a particle
    # What is rare enough to be missed, and yet common enough to matter, costs about this action.
    action = min(math.log(raw["density"].size * lattice.sites), job.run.beta * _dearest_step(job))
    thermal = _wait_for_particle(record, lifetime)
    yield RareEvent("excitations", thermal, chance, action, particles=1, staggered=1, tolerance=WORST_CASE)
    if not (any(job._layout.divided) or job._ensemble.is_canonical) and is_swap_linear(job._hamiltonian):
        yield _mirror_image(record, lifetime)
    if job._hamiltonian.hopping:
        # Nothing hops in an empty or a full lattice, until an excitation does so for all of beta.
        blocked = not job.run.eta and any(
            np.allclose(raw["density"], end, 0, 1e-14) for end in densities_of(job._hamiltonian)[::2]
        )
        hops = 2 + blocked * job.run.beta * job._hamiltonian.hopping * job._hamiltonian.neighbours
        hopping = (thermal, chance) if blocked else (lifetime, 1.0)
        yield RareEvent("kinks", *hopping, action=2, kinks=hops)
        yield RareEvent("virtual hops", *hopping, staggered=brief, tolerance=WORST_CASE)
        yield RareEvent("windings", *hopping, windings=min([n for n in job.lattice.size if n > 1] or [1]) ** 2)
        yield from _brief_kinks(job, lifetime)
        if not job._update.closed_loops:
            yield _lasting_kinks(record)
    if job.run.eta:
        yield RareEvent("worms", lifetime, worms=2)
        yield RareEvent("virtual particles", lifetime, 1.0, 1, particles=brief, staggered=brief, tolerance=WORST_CASE)
        yield from _lasting_worms(record, brief)
    for finding in findings:
        yield _of_finding(job, finding, math.prod(record.status.pilots["size"]) * lattice.sites_per_cell)


def shifts(record: Record, event: RareEvent, names: Iterable[str]) -> dict[str, float]:
    """The most that events of this kind, unseen so far, are likely to add to each mean."""
    run = Measured(record.job._simulation, record.measured)
    share = min(event.chance, UNSEEN * event.lifetime / run.series["density"].size)
    return {name: share * SCALARS[name].effect(run, event) for name in names if share}
