"""A cluster's client, with workers ready to use."""

import contextlib
import math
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
    """Opens the cluster when first called. Each call waits for the workers, and returns their heartbeats."""

    def __init__(self, cluster: Cluster, stop: Stop, note: Callable[[str], None]) -> None:
        self._cluster = cluster
        self._stop = stop
        self._note = note
        self._stack = contextlib.ExitStack()
        self._heartbeats: Heartbeats | None = None
        self._was_ready = False
        self._wanted = cluster.workers or 1
        self.reopened = 0  # how often the cluster has been replaced
        self._turn = threading.Lock()

    def close(self) -> None:
        self._heartbeats = None
        self._stack.close()

    def _open(self) -> Heartbeats:
        if self._heartbeats is None:
            client = self._stack.enter_context(self._cluster.open(self._stop))
            self._heartbeats = Heartbeats(client, self._stop)
            if self._cluster.dashboard is not None:
                port = self._heartbeats.ask(client.scheduler_info)["services"]["dashboard"]
                self._note(f"dashboard: http://127.0.0.1:{port}/status")
        return self._heartbeats

    def __call__(self, afresh: bool = False) -> Heartbeats:
        """The scheduler is asked `afresh` after a loss. Otherwise the points of a scan share its answers."""
        with self._turn:  # each running point has a thread
            heartbeats = self._open()
            there = len(heartbeats.answering(0.0 if afresh else heartbeats.usual_age))
            if there < self._wanted:
                heartbeats = self._wait(heartbeats)
                there = len(heartbeats.answering(math.inf))
            self._was_ready = True
            self._wanted = max(min(self._cluster.workers or 1, there), 1)  # no later point waits for the same ones
            return heartbeats

    def _wait(self, heartbeats: Heartbeats) -> Heartbeats:
        wanted = self._wanted
        began = awake()
        told = False
        while (there := len(heartbeats.answering())) < wanted:
            waited = awake() - began
            remedy = self._cluster.remedy(
                Shortage(there, len(heartbeats.silent), heartbeats.names, waited, self._was_ready)
            )
            if reason := self._stop.why():
                raise Stopped(f"stopped by {reason} while waiting for workers")
            if remedy is Remedy.REOPEN:
                self.reopened += 1
                self.close()
                heartbeats = self._open()
                heartbeats.answering()
                break
            if remedy is Remedy.GO_ON:
                break
            if waited > 5 and not told:
                self._note(f"waiting for workers: {there} of {wanted} are there")
                told = True
            time.sleep(min(POLL_SECONDS + waited / 100, 2.0))
        return heartbeats
