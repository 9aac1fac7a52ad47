"""The places where a run can happen. None imports Dask before it is opened, so bad input is refused at once."""

from __future__ import annotations

import contextlib
import enum
import logging
from collections.abc import Iterator, Set
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

from pmwa_dask._errors import ClusterLost, InputError
from pmwa_dask._host.disk import is_file
from pmwa_dask._host.stopping import Stop
from pmwa_dask._host.waiting import patience

if TYPE_CHECKING:
    from distributed import Client

REPLACEMENT_SECONDS = 15.0
"""How long to wait for a dead worker's successor."""
QUEUE_SECONDS = 7 * 86400.0
"""How long workers may wait in the queue of a batch system."""
CLOSING_SECONDS = 10.0


class Shortage(NamedTuple):
    """A cluster has fewer workers than the run wants."""

    there: int
    silent: int  # more, which do not answer
    names: Set[object]  # of all that have ever been there
    waited: float
    was_ready: bool  # whether it had enough before


class Remedy(enum.Enum):
    WAIT = enum.auto()
    GO_ON = enum.auto()
    REOPEN = enum.auto()


class Cluster(Protocol):
    @property
    def workers(self) -> int | None:
        """None if only the open cluster can tell."""

    @property
    def memory(self) -> float | None:
        """The bytes that its processes may use together. None if that is not known."""

    @property
    def dashboard(self) -> int | None:
        """The port to serve it on, if it is wanted."""

    def open(self, stop: Stop) -> contextlib.AbstractContextManager[Client]: ...

    def remedy(self, shortage: Shortage) -> Remedy:
        """Raises `ClusterLost` if there is none."""


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """The run reports a lost worker itself. Dask would add a traceback for every broken connection."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextlib.contextmanager
def closed_soon(client: Client) -> Iterator[Client]:
    """A client that cannot take its leave is no reason to fail, or to wait."""
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=CLOSING_SECONDS)


def _foreign_remedy(shortage: Shortage, has_ordered: bool) -> Remedy:
    """For workers that others start. Only at first, or if some are on order, may they be in a queue."""
    if shortage.was_ready and shortage.there and shortage.waited > REPLACEMENT_SECONDS:
        return Remedy.GO_ON
    if shortage.waited > (QUEUE_SECONDS if has_ordered or not shortage.was_ready else 0.75 * patience()):
        raise ClusterLost(f"stopped after {shortage.waited:.0f} s without enough workers: {shortage.there} are there")
    return Remedy.WAIT


@dataclass(frozen=True)
class Given:
    """The caller's client, which stays open."""

    client: Client
    workers: int | None = None
    memory = None
    dashboard = None

    def open(self, stop: Stop) -> contextlib.AbstractContextManager[Client]:
        return contextlib.nullcontext(self.client)

    def remedy(self, shortage: Shortage) -> Remedy:
        return _foreign_remedy(shortage, bool(set(getattr(self.client.cluster, "plan", ())) - shortage.names))


@dataclass(frozen=True)
class Running:
    """A cluster that someone else has started. TLS, if it has any, comes from Dask's own configuration."""

    address: str | None
    file: Path | None
    workers: int | None = None
    memory = None
    dashboard = None

    def open(self, stop: Stop) -> contextlib.AbstractContextManager[Client]:
        from distributed import Client

        if self.file is not None and not is_file(self.file):
            raise InputError(f"--scheduler-file {self.file}: no such file")
        try:
            return closed_soon(Client(self.address, scheduler_file=self.file and str(self.file), set_as_default=False))
        except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
            raise InputError(f"{self.address or self.file}: cannot join this scheduler: {error}") from None

    def remedy(self, shortage: Shortage) -> Remedy:
        return _foreign_remedy(shortage, False)
