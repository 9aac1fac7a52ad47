"""What the executors need of a sweep, whichever update it is."""

import functools
import itertools

import numpy as np

from pmwa_dask._domains.patches import steps_to_patches
from pmwa_dask._domains.system import System
from pmwa_dask._simulation.layout import TIME, Index
from pmwa_dask._sweep.domain import Domain, Inbox, Outbox, SweepPhase
from pmwa_dask._sweep.update import update_of

Address = tuple[int, int]
"""A domain's replica and number."""


def make_domain(system: System, address: Address) -> Domain:
    return update_of(system).domain_type()(system, *address)


def phases_of(system: System) -> tuple[SweepPhase, ...]:
    """For what is measured in patches, the last phase sends the tiles' probes on to one more."""
    phases = update_of(system).domain_type().phases(system)
    if not system.probes.in_patches:
        return phases
    *first, last = phases
    sending = last._replace(run=functools.partial(_sending_probes, last))
    return *first, sending, SweepPhase("measure_patches", _measure_patch)


def _sending_probes(phase: SweepPhase, domain: Domain, inbox: Inbox) -> Outbox:
    phase.run(domain, inbox)
    return {number: {(): {(domain.number,): parts}} for number, parts in domain.meter.take_parts().items()}


def _measure_patch(domain: Domain, inbox: Inbox) -> Outbox:
    domain.meter.measure_patch([part for parts in inbox.pop((), {}).values() for part in parts], domain.walls)
    return {}


def receivers_of(system: System) -> list[list[int]]:
    """For each domain, the other domains that it may ever send to."""
    layout = system.layout
    per_domain = np.array(layout.tiles_per_domain)
    corner_tiles = np.array(list(itertools.product(*((0, count - 1) for count in per_domain))))
    steps: set[Index] = set()
    for offset in update_of(system).domain_type().reach(system):
        steps.update(map(tuple, ((corner_tiles + offset) // per_domain).tolist()))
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
