"""What the executors need of a sweep, whichever update it is."""

import functools

import numpy as np

from pmwa_dask._domains.patches import steps_to_patches
from pmwa_dask._domains.system import System
from pmwa_dask._simulation.layout import TIME
from pmwa_dask._sweep.domain import Domain, Inbox, Outbox, Phase
from pmwa_dask._sweep.update import update_of

Address = tuple[int, int]
"""A domain's replica and number."""


def make_domain(system: System, address: Address) -> Domain:
    return update_of(system).domain_type()(system, *address)


def phases_of(system: System) -> tuple[Phase, ...]:
    """For what is measured in patches, the last phase sends the tiles' probes on to one more."""
    *first, last = phases = update_of(system).domain_type().phases(system)
    if not system.probes.in_patches:
        return phases
    return *first, last._replace(run=functools.partial(_sending_probes, last)), Phase("measure_patches", _measure_patch)


def _sending_probes(phase: Phase, domain: Domain, inbox: Inbox) -> Outbox:
    phase.run(domain, inbox)
    return {number: {(): {(domain.number,): parts}} for number, parts in domain.meter.take_parts().items()}


def _measure_patch(domain: Domain, inbox: Inbox) -> Outbox:
    domain.meter.measure_patch([part for parts in inbox.pop((), {}).values() for part in parts], domain.walls)
    return {}


def receivers_of(system: System) -> list[list[int]]:
    """For each domain, the other domains that it may ever send to."""
    layout = system.layout
    steps = {
        tuple(
            (corner * (count - 1) + step) // count
            for corner, count, step in zip(edge, layout.tiles_per_domain, offset, strict=True)
        )
        for offset in update_of(system).domain_type().reach(system)
        for edge in np.ndindex(*(2,) * len(offset))
    }
    if system.probes.in_patches:
        steps |= {(*step, slab) for step in steps_to_patches(system) for slab in range(layout.domains[TIME])}
    receivers = []
    for domain in range(layout.domain_count):
        there = np.add(layout.domain_index(domain), list(steps))
        numbers = np.ravel_multi_index(tuple(there.T), layout.domains, mode="wrap")
        receivers.append(sorted(set(numbers.tolist()) - {domain}))
    return receivers


def gather(inbox: Inbox, more: Inbox) -> None:
    """Move one sender's mail to an inbox. The receiver frees each message as it uses it, so none stays behind."""
    while more:
        tile, messages = more.popitem()
        inbox.setdefault(tile, {}).update(messages)
