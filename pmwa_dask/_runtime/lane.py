"""A lane: the domains that one thread sweeps together."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._domain.domain import Domain, Inbox
from pmwa_dask._domain.sweep import Address, gather, phases_of

Mail = dict[Address, Inbox]
DomainSums = dict[Address, NDArray[np.float64]]
MakeDomain = Callable[[Address], Domain]


def sweep_lane(
    domains: Mapping[Address, Domain], sweeps: int, exchange: Callable[[Mail], Mail] | None = None
) -> DomainSums:
    """Run the phases. `exchange` trades the mail for other lanes for the mail from them, once a round."""
    phases = phases_of(next(iter(domains.values())).system)
    for _ in range(sweeps):
        mail: Mail = {}
        for phase in phases:
            received, mail = mail, {}
            for address, domain in domains.items():
                for number, inbox in phase.run(domain, received.pop(address, {})).items():
                    gather(mail.setdefault((domain.replica, number), {}), inbox)
            if exchange is not None and phase is not phases[-1]:
                outgoing = {address: mail.pop(address) for address in list(mail) if address not in domains}
                for address, inbox in exchange(outgoing).items():
                    gather(mail.setdefault(address, {}), inbox)
    return {address: domain.take_sums() for address, domain in domains.items()}
