"""A lane: the domains that one thread sweeps together."""

from collections.abc import Callable, Mapping
from typing import Protocol

from pmwa_dask._sweep.domain import Domain, Inbox, subtotals_of
from pmwa_dask._sweep.phases import Address, gather, phases_of
from pmwa_dask._sweep.totals import Subtotals

Mail = dict[Address, Inbox]
MakeDomain = Callable[[Address], Domain]


class Exchange(Protocol):
    """A lane's connection to the others. Between two phases it has one `send` and then one `receive`."""

    def send(self, step: int, mail: Mail) -> None:
        """`step` counts the phases of a block of sweeps, up to the one that wrote this mail."""

    def receive(self, step: int) -> Mail: ...


def sweep_lane(domains: Mapping[Address, Domain], sweeps: int, exchange: Exchange | None = None) -> Subtotals:
    phases = phases_of(next(iter(domains.values())).system)
    if len(phases) == 1:
        for domain in domains.values():
            domain.sweep_alone(sweeps)
        return subtotals_of(domains.values())
    for sweep in range(sweeps):
        mail: Mail = {}
        for index, phase in enumerate(phases):
            if index and exchange is not None:
                step = sweep * len(phases) + index - 1
                exchange.send(step, {address: mail.pop(address) for address in list(mail) if address not in domains})
                if phase.begin is not None:
                    for address, domain in domains.items():
                        phase.begin(domain, mail.get(address, {}))
                merge_mail(mail, exchange.receive(step))
            received, mail = mail, {}
            for address in list(received) if phase.is_relay else domains:
                domain = domains[address]
                outbox = phase.run(domain, received.pop(address, {}))
                merge_mail(mail, {(domain.replica, number): inbox for number, inbox in outbox.items()})
    return subtotals_of(domains.values())


def merge_mail(mail: Mail, more: Mail) -> None:
    for address, inbox in more.items():
        gather(mail.setdefault(address, {}), inbox)
