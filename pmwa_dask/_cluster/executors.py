"""What the runner asks of whatever holds the domains, and the holder that needs no cluster."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from pmwa_dask._cluster.lane import MakeDomain, sweep_lane
from pmwa_dask._domain.domain import Domain
from pmwa_dask._domain.sweep import Address
from pmwa_dask._domain.totals import Subtotals

Result = TypeVar("Result")


class Executor(Protocol):
    lanes: int
    """The threads that hold domains."""

    def create(self, make: MakeDomain, addresses: list[Address]) -> None:
        """Make the domains, in place of any earlier ones."""

    def sweep(self, sweeps: int, meanwhile: Callable[[], None]) -> Subtotals:
        """Sweep all domains, and call `meanwhile` once: while they work, if possible."""

    def each(self, function: Callable[[Domain], Result]) -> dict[Address, Result]:
        """Call `function` on every domain, where it lives."""

    def close(self) -> None:
        """Let the domains go."""


class InProcess:
    lanes = 1

    def __init__(self) -> None:
        self._domains: dict[Address, Domain] = {}

    def create(self, make: MakeDomain, addresses: list[Address]) -> None:
        self.close()
        self._domains = {address: make(address) for address in addresses}

    def sweep(self, sweeps: int, meanwhile: Callable[[], None]) -> Subtotals:
        meanwhile()
        return sweep_lane(self._domains, sweeps)

    def each(self, function: Callable[[Domain], Result]) -> dict[Address, Result]:
        return {address: function(domain) for address, domain in self._domains.items()}

    def close(self) -> None:
        self._domains = {}
