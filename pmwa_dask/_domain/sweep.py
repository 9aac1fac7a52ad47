"""What the executors need of a sweep, whichever update it is."""

import numpy as np

from pmwa_dask._domain.domain import Domain, Inbox, Phase
from pmwa_dask._domain.system import System

Address = tuple[int, int]
"""A domain's replica and number."""


def make_domain(system: System, address: Address) -> Domain:
    return system.update.domain_type()(system, *address)


def phases_of(system: System) -> tuple[Phase, ...]:
    return system.update.domain_type().phases(system)


def receivers_of(system: System) -> list[list[int]]:
    """For each domain, the other domains that it may ever send to."""
    layout = system.layout
    steps = {
        tuple(
            (corner * (count - 1) + step) // count
            for corner, count, step in zip(edge, layout.tiles_per_domain, offset, strict=True)
        )
        for offset in system.update.domain_type().reach(system)
        for edge in np.ndindex(*(2,) * len(offset))
    }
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
