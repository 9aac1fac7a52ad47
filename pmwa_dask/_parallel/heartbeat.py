"""Which workers of a cluster answer.

Dask's own test comes too late for a frozen worker, and drops the healthy ones of a job that was suspended.
"""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from pmwa_dask._errors import ClusterLost
from pmwa_dask._host.clock import awake
from pmwa_dask._host.stopping import Stop
from pmwa_dask._host.waiting import in_background, patience, result_of

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")
Workers = dict[str, dict[str, Any]]
"""What the scheduler says of each, by address."""


class Heartbeats:
    """All points of a scan share it."""

    def __init__(self, client: Client, stop: Stop) -> None:
        self.client, self._stop, self._turn = client, stop, threading.Lock()
        self.silent: set[str] = set()
        self.names: set[object] = set()  # of all workers that it has ever had
        self._answering: Workers = {}
        self._called_at = -math.inf
        self._beats: dict[str, tuple[float, float]] = {}  # each worker's last, by the scheduler's clock and by ours

    def check(self) -> None:
        """For every wait on this cluster to call."""
        self._stop.check()
        if self.client.status != "running":
            raise ClusterLost("the connection to the Dask scheduler is lost")

    def ask(self, question: Callable[[], Result]) -> Result:
        """Make a call that only waits for the scheduler."""
        began, allowed = awake(), patience(len(self._beats))

        def check() -> None:
            self.check()
            if awake() > began + allowed:
                raise ClusterLost(f"the Dask scheduler has not answered for {allowed:.0f} s")

        check()
        return result_of(in_background(question), check)

    def call(self, max_age: float = 0.0) -> Workers:
        """The workers whose heartbeats go on. An answer that is younger than `max_age` serves again."""
        with self._turn:
            if awake() >= self._called_at + max_age:
                known: Workers = self.ask(functools.partial(self.client.scheduler_info, n_workers=-1))["workers"]
                now, allowed, before = awake(), patience(len(known)), self._beats
                beats = {address: (worker["last_seen"], now) for address, worker in known.items()}
                self._beats = beats | {at: old for at, old in before.items() if at in beats and beats[at][0] == old[0]}
                self.silent = {address for address, (_, heard) in self._beats.items() if now > heard + allowed}
                self.names |= {worker["name"] for worker in known.values()}
                self._called_at, self._answering = now, {at: known[at] for at in known if at not in self.silent}
            return self._answering
