"""What the executors need of a sweep, whichever update it is."""

import functools

from pmwa_dask._domains.patches import steps_to_patches
from pmwa_dask._domains.system import System
from pmwa_dask._simulation.layout import TIME
from pmwa_dask._sweep.domain import Domain, Inbox, Outbox, SweepPhase
from pmwa_dask._sweep.neighbours import Neighbours
from pmwa_dask._sweep.update import update_of

Address = tuple[int, int]
"""A domain's replica and number."""


def make_domain(system: System, address: Address) -> Domain:
    return update_of(system).domain_type(system.layout)(system, *address)


@functools.lru_cache(maxsize=4)
def phases_of(system: System) -> tuple[SweepPhase, ...]:
    """For what is measured in patches, the last phase sends the tiles' probes on to one more."""
    phases = update_of(system).domain_type(system.layout).phases(system)
    if not system.probes.in_patches:
        return phases
    *first, last = phases
    layout = system.layout
    steps = frozenset((*step, slab) for step in steps_to_patches(system) for slab in range(layout.domains[TIME]))
    sending = last._replace(run=functools.partial(_sending_probes, last), receivers=Neighbours(layout, steps))
    return *first, sending, SweepPhase("measure_patches", _measure_patch)


def _sending_probes(phase: SweepPhase, domain: Domain, inbox: Inbox) -> Outbox:
    phase.run(domain, inbox)
    return {number: {(): {(domain.number,): parts}} for number, parts in domain.meter.take_parts().items()}


def _measure_patch(domain: Domain, inbox: Inbox) -> Outbox:
    domain.meter.measure_patch([part for parts in inbox.pop((), {}).values() for part in parts], domain.walls)
    return {}


def gather(inbox: Inbox, more: Inbox) -> None:
    """Move one sender's mail to an inbox. The receiver frees each message as it uses it, so none stays behind."""
    while more:
        tile, messages = more.popitem()
        inbox.setdefault(tile, {}).update(messages)
