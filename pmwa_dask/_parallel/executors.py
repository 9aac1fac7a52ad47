"""What the runner asks of whatever holds the domains, and the holder that needs no cluster."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from pmwa_dask._sweep.domain import Domain
from pmwa_dask._sweep.lane import MakeDomain, sweep_lane
from pmwa_dask._sweep.phases import Address
from pmwa_dask._sweep.totals import Subtotals

Result = TypeVar("Result")
Driver = Callable[[Callable[[], bool], Sequence[Domain]], Result]
"""Long work on domains. It asks its first argument now and then whether it should end."""


def never() -> bool:
    return False


def _for_each(function: Callable[[Domain], Result], domains: Sequence[Domain]) -> dict[Address, Result]:
    return {(domain.replica, domain.number): function(domain) for domain in domains}


class Executor(Protocol):
    lanes: int
    """The threads that hold domains."""
    can_end_early: bool = False
    """Whether `sweep` heeds its `should_end`."""

    def wait_for_workers(self) -> None:
        """They may be in a queue for days. After this, `create` has only its own work to do."""
        return

    def create(self, make: MakeDomain, addresses: list[Address]) -> None:
        """Make the domains, in place of any earlier ones."""

    def sweep(self, sweeps: int, meanwhile: Callable[[], None], should_end: Callable[[], bool] = never) -> Subtotals:
        """Sweep all domains, and call `meanwhile` once: while they work, if possible.

        If it `should_end` early, all domains have had the same number of sweeps, and at least one.
        """

    def by_lane(self, function: Callable[[Sequence[Domain]], Result]) -> list[Result]:
        """Call `function` on the domains of each lane, where they live. All is in the order of their addresses."""

    def drive(self, driver: Driver[Result], should_end: Callable[[], bool]) -> Result:
        """Call `driver` on the domains of the only lane, where they live."""

    def each(self, function: Callable[[Domain], Result]) -> dict[Address, Result]:
        """Call `function` on every domain."""
        parts = self.by_lane(functools.partial(_for_each, function))
        return {address: value for part in parts for address, value in part.items()}

    def seconds_left(self) -> float:
        """Until a batch system takes some of the domains' workers away from a run that goes on."""
        return math.inf

    def could_grow(self) -> bool:
        """Whether new domains would get more lanes than these have."""
        return False

    def close(self) -> None:
        """Let the domains go."""


class InProcess(Executor):
    lanes = 1

    def __init__(self, domains: Sequence[Domain] = ()) -> None:
        self._domains = {(domain.replica, domain.number): domain for domain in domains}

    def create(self, make: MakeDomain, addresses: list[Address]) -> None:
        self.close()
        self._domains = {address: make(address) for address in addresses}

    def sweep(self, sweeps: int, meanwhile: Callable[[], None], should_end: Callable[[], bool] = never) -> Subtotals:
        meanwhile()
        return sweep_lane(self._domains, sweeps)

    def by_lane(self, function: Callable[[Sequence[Domain]], Result]) -> list[Result]:
        return [function(list(self._domains.values()))]

    def drive(self, driver: Driver[Result], should_end: Callable[[], bool]) -> Result:
        return driver(should_end, list(self._domains.values()))

    def close(self) -> None:
        self._domains = {}
