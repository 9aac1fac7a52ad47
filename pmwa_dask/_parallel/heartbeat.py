"""Which workers of a cluster answer.

Dask's own test comes too late for a frozen worker, and drops the healthy ones of a job that was suspended.
"""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from pmwa_dask._errors import ClusterLost
from pmwa_dask._host.clock import awake
from pmwa_dask._host.stopping import Stop
from pmwa_dask._host.waiting import in_background, patience, result_of

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")
Workers = dict[str, dict[str, Any]]
"""What the scheduler says of each, by address."""

CHECKS = 15
"""Of the heartbeats, within the time that a worker may be silent."""


def lanes_of(workers: Workers) -> list[str]:
    """Each worker's address, once for each of its threads. Workers of one host come together."""

    def nearness(address: str) -> tuple[Any, ...]:
        name = str(workers[address]["name"])
        return workers[address]["host"], len(name), name

    return [address for address in sorted(workers, key=nearness) for _ in range(workers[address]["nthreads"])]


class _Beat(NamedTuple):
    by_scheduler: float  # its time on the scheduler's clock
    heard: float  # when we first saw it, on ours


class Heartbeats:
    """All points of a scan share it."""

    def __init__(self, client: Client, stop: Stop) -> None:
        self.client = client
        self._stop = stop
        self._turn = threading.Lock()
        self.silent: set[str] = set()
        self.names: set[object] = set()  # of all workers that it has ever had
        self.lanes: list[str] = []  # of those that answer
        self.prepared: dict[str, dict[object, float]] = {}  # for each worker what it has done, and when its job ends
        self._answering: Workers = {}
        self._asked_at = -math.inf
        self._beats: dict[str, _Beat] = {}  # the last of each worker

    def check(self) -> None:
        """For every wait on this cluster to call."""
        self._stop.check()
        if self.client.status != "running":
            raise ClusterLost("the connection to the Dask scheduler is lost")

    def ask(self, question: Callable[[], Result]) -> Result:
        """Make a call that only waits for the scheduler."""
        began = awake()
        allowed = patience(len(self._beats))

        def check() -> None:
            self.check()
            if awake() > began + allowed:
                raise ClusterLost(f"the Dask scheduler has not answered for {allowed:.0f} s")

        check()
        return result_of(in_background(question), check)

    def answering(self, max_age: float = 0.0) -> Workers:
        """The workers whose heartbeats go on. An answer that is younger than `max_age` serves again."""
        with self._turn:
            if awake() >= self._asked_at + max_age:
                self._refresh()
            return self._answering

    @property
    def usual_age(self) -> float:
        """The cost of an answer grows with the workers, and so does the time between their heartbeats."""
        return max(patience() / CHECKS, len(self._beats) / 200)

    def _refresh(self) -> None:
        known: Workers = self.ask(functools.partial(self.client.scheduler_info, n_workers=-1))["workers"]
        now = awake()
        beats = {}
        for address, worker in known.items():
            before = self._beats.get(address)
            is_same = before is not None and before.by_scheduler == worker["last_seen"]
            beats[address] = self._beats[address] if is_same else _Beat(worker["last_seen"], now)
        self._beats = beats
        allowed = patience(len(known))
        self.silent = {address for address, beat in beats.items() if now > beat.heard + allowed}
        self.names |= {worker["name"] for worker in known.values()}
        self._asked_at = now
        self._answering = {address: worker for address, worker in known.items() if address not in self.silent}
        self.lanes = lanes_of(self._answering)
        self.prepared = {address: self.prepared.get(address, {}) for address in known}
