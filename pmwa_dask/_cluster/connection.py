"""A cluster's client, with workers ready to use."""

import contextlib
import threading
import time
from collections.abc import Callable

from pmwa_dask._cluster.clusters import Cluster, Local
from pmwa_dask._errors import RunError, Stopped
from pmwa_dask._later import Client

REPLACEMENT_SECONDS = 15.0
"""How long to wait for a dead worker's successor."""
PATIENCE_SECONDS = 600.0
"""How long a cluster may stay without any worker once it has had some."""


class Connection:
    """Opens the cluster when first called. Each call waits for the workers, and returns the client."""

    def __init__(self, cluster: Cluster, why_stop: Callable[[], str], note: Callable[[str], None]) -> None:
        self._cluster, self._why_stop, self._note = cluster, why_stop, note
        self._stack = contextlib.ExitStack()
        self._client: Client | None = None
        self._was_ready = False
        self.reopened = 0  # how often the cluster has been replaced
        self._turn = threading.Lock()

    def close(self) -> None:
        self._client = None
        self._stack.close()

    def _open(self) -> Client:
        if self._client is None:
            self._client = self._stack.enter_context(self._cluster.open())
            if self._cluster.dashboard is not None:
                port = self._client.scheduler_info()["services"]["dashboard"]
                self._note(f"dashboard: http://127.0.0.1:{port}/status")
        return self._client

    def __call__(self) -> Client:
        with self._turn:  # each running point of a scan has a thread
            return self._wait()

    def _wait(self) -> Client:
        """The first wait has no end, because the workers may be in a queue."""
        client, wanted = self._open(), self._cluster.workers or 1
        began, told = time.monotonic(), False
        while (there := len(client.nthreads())) < wanted:
            waited = time.monotonic() - began
            if reason := self._why_stop():
                raise Stopped(f"stopped by {reason} while waiting for workers")
            if waited > REPLACEMENT_SECONDS and isinstance(self._cluster, Local):
                self.reopened += 1
                self.close()  # Dask does not replace a worker that dies while it starts
                return self._open()
            if waited > REPLACEMENT_SECONDS and self._was_ready and there:
                break
            if waited > PATIENCE_SECONDS and self._was_ready:
                raise RunError(f"the cluster has had no worker for {PATIENCE_SECONDS:.0f} s")
            if waited > 5 and not told:
                self._note(f"waiting for workers: {there} of {wanted} are there")
                told = True
            time.sleep(0.1)
        self._was_ready = True
        return client
