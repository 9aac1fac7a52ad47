"""A cluster's client, with workers ready to use."""

import contextlib
import threading
import time
from collections.abc import Callable

from pmwa_dask._errors import Stopped
from pmwa_dask._host.clock import awake
from pmwa_dask._host.stopping import Stop
from pmwa_dask._host.waiting import POLL_SECONDS
from pmwa_dask._parallel.clusters import Cluster, Remedy, Shortage
from pmwa_dask._parallel.heartbeat import Heartbeats


class Connection:
    """Opens the cluster when first called. Each call waits for the workers, and returns the roll of them."""

    def __init__(self, cluster: Cluster, stop: Stop, note: Callable[[str], None]) -> None:
        self._cluster, self._stop, self._note = cluster, stop, note
        self._stack = contextlib.ExitStack()
        self._roll: Heartbeats | None = None
        self._was_ready = False
        self.reopened = 0  # how often the cluster has been replaced
        self._turn = threading.Lock()

    def close(self) -> None:
        self._roll = None
        self._stack.close()

    def _open(self) -> Heartbeats:
        if self._roll is None:
            self._roll = Heartbeats(client := self._stack.enter_context(self._cluster.open(self._stop)), self._stop)
            if self._cluster.dashboard is not None:
                port = self._roll.ask(client.scheduler_info)["services"]["dashboard"]
                self._note(f"dashboard: http://127.0.0.1:{port}/status")
        return self._roll

    def __call__(self) -> Heartbeats:
        with self._turn:  # each running point of a scan has a thread
            return self._wait()

    def _wait(self) -> Heartbeats:
        roll, wanted = self._open(), self._cluster.workers or 1
        began, told = awake(), False
        while (there := len(roll.call())) < wanted:
            waited = awake() - began
            remedy = self._cluster.remedy(Shortage(there, len(roll.silent), roll.names, waited, self._was_ready))
            if reason := self._stop.why():
                raise Stopped(f"stopped by {reason} while waiting for workers")
            if remedy is Remedy.REOPEN:
                self.reopened += 1
                self.close()
                (roll := self._open()).call()
                break
            if remedy is Remedy.GO_ON:
                break
            if waited > 5 and not told:
                self._note(f"waiting for workers: {there} of {wanted} are there")
                told = True
            time.sleep(min(POLL_SECONDS + waited / 100, 2.0))
        self._was_ready = True
        return roll
