"""What the executors need of a sweep, whichever update it is."""

from __future__ import annotations

import numpy as np

from pmwa_dask._domain.domain import Domain, Inbox, Phase
from pmwa_dask._domain.scatter import ScatterDomain
from pmwa_dask._domain.strings import StringsDomain
from pmwa_dask._domain.system import System

_UPDATES: dict[str, type[Domain]] = {"strings": StringsDomain, "scatter": ScatterDomain, "wormless": ScatterDomain}

Address = tuple[int, int]
"""A domain's replica and number."""


def make_domain(system: System, address: Address) -> Domain:
    return _UPDATES[system.update](system, *address)


def phases_of(system: System) -> tuple[Phase, ...]:
    return _UPDATES[system.update].phases(system)


def receivers_of(system: System) -> list[list[int]]:
    """For each domain, the other domains that it may ever send to."""
    layout = system.layout
    steps = {
        tuple(
            (corner * (count - 1) + step) // count
            for corner, count, step in zip(edge, layout.tiles_per_domain, offset, strict=True)
        )
        for offset in _UPDATES[system.update].reach(system)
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
