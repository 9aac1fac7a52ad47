"""A cluster on the ranks of an MPI job, through dask-mpi: a scheduler, the client, and workers.

Only the client reads the job and touches the store. The other ranks serve, and exit with status 0, so the job's
status is the client's. A rank cannot be replaced, and a launcher may not notice its loss. So from start to end some
rank has a deadline, at which it aborts the job:

- while MPI starts, every rank;
- while the cluster forms and runs, the client, the scheduler and the last worker, whose deadlines the client's *pulse*
  puts off. The first two share a node, which may hang as a whole. The client watches the others' heartbeats;
- while the cluster closes, every rank.
"""

from __future__ import annotations

import contextlib
import math
import os
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, NoReturn

import psutil

from pmwa_dask._errors import FAILED, STOPPED, ClusterLost, Stopped
from pmwa_dask._host.clock import awake
from pmwa_dask._host.resources import many_open_files
from pmwa_dask._host.stopping import SIGNALS, Stop
from pmwa_dask._host.waiting import PATIENCE, in_background, patience, result_of, start_seconds, watchdog
from pmwa_dask._log import log
from pmwa_dask._parallel.clusters import CLOSING_SECONDS, Remedy, Shortage, quiet_dask
from pmwa_dask._parallel.ranks import Rank, announced, check_ranks, choose_interface, mpi_library

if TYPE_CHECKING:
    from distributed import Client

CLIENT_RANK = 1
PULSES = 10  # within the time that a rank waits for one
ABORT_SECONDS = 5

_deadline = math.inf, ""
"""This rank's, and what has gone wrong if it passes."""


def _allow(seconds: float, fault: str) -> None:
    global _deadline
    _deadline = awake() + seconds, f"{fault} within {seconds:.0f} s (on a slow machine, raise {PATIENCE})"


def _overdue() -> str:
    due, fault = _deadline
    return fault if awake() > due else ""


def _feel_pulse(seconds: float) -> None:
    _allow(seconds, "the client, the scheduler or the last worker has not answered")


def _start_mpi(seconds: float) -> Any:
    """No Python runs until all ranks are there, so only the default action of a signal can end this wait."""
    mpi = mpi_library()
    if not mpi.Is_initialized():
        signal.alarm(math.ceil(seconds))
        mpi.Init_thread()
        signal.alarm(0)
    return mpi.COMM_WORLD


class World:
    """Every rank makes one. The client may `start` and `open` it, and must `release` it; the others call `serve`."""

    def __init__(self, interface: str | None, dashboard: int | None) -> None:
        import dask_mpi  # noqa: F401 (it is slow to import, and sets Dask's log level)

        # Where files are slow to read, the ranks get here at times that differ by as much.
        self._starting = start_seconds(announced()[0]) + 2 * max(time.time() - psutil.Process().create_time(), 0)
        self._comm = _start_mpi(self._starting)
        self._stack = contextlib.ExitStack()
        self._asked = interface
        self.dashboard = dashboard
        self.workers = self._comm.size - 2
        self._client_rank = min(CLIENT_RANK, self._comm.size - 1)
        self.is_client = self._comm.rank == self._client_rank
        self._closing = max(CLOSING_SECONDS, patience() / 3) + 0.02 * self._comm.size
        self._forming: Future[Client] | None = None
        self._released = threading.Event()
        self._is_whole = True
        self._status = STOPPED
        self._stack.enter_context(quiet_dask())
        self._stack.enter_context(watchdog(_overdue, lambda fault: self.abort(fault, self._status)))
        _allow(self._starting, "the cluster has not formed")
        self._ranks: list[Rank] = self._comm.allgather(Rank.here(self._stack.enter_context(many_open_files())))
        self.memory = sum({rank.host: rank.memory for rank in self._ranks}.values())
        for number in SIGNALS:  # the client replaces these; the others must outlive its checkpoint
            signal.signal(number, signal.SIG_IGN)

    def abort(self, cause: str, status: int) -> NoReturn:
        signal.alarm(ABORT_SECONDS)  # MPI itself may hang
        log(f"error: rank {self._comm.rank} ends the MPI job: {cause}")
        time.sleep(0.2)  # for the launcher to pass that on
        self._comm.Abort(status)
        os._exit(status)  # MPICH only asks the launcher, and returns

    @contextlib.contextmanager
    def _aborting_on_error(self) -> Iterator[None]:
        try:
            yield
        except (mpi_library().Exception, ConnectionError) as error:
            self.abort(f"another rank is lost ({error})", STOPPED)
        except Exception:
            self.abort(traceback.format_exc(), FAILED)

    def _initialize(self, interface: str, credentials: dict[str, Any]) -> None:
        """Returns at once on the client, and on the other ranks when the cluster has closed."""
        import dask
        from dask_mpi import initialize

        from pmwa_dask._parallel.security import LOOPBACK, cluster_config

        dask.config.set(cluster_config(self.dashboard is not None) | credentials)
        initialize(
            interface=interface,
            protocol="tls",
            memory_limit=0,
            dashboard=self.dashboard is not None,
            dashboard_address=f"{LOOPBACK}:{self.dashboard or 0}",
            worker_options={"dashboard_address": f"{LOOPBACK}:0"},
            comm=self._comm,
            exit=False,
        )

    def _part(self) -> None:
        """A barrier that sleeps, where MPI's own would spin."""
        request = self._comm.Ibarrier()
        while not request.Test():
            time.sleep(0.02)
        self._stack.close()
        if self._comm.size > 1:
            signal.alarm(math.ceil(self._starting))  # for MPI_Finalize, which comes as Python exits

    def serve(self) -> None:
        with self._aborting_on_error():
            if settings := self._comm.bcast(None, root=self._client_rank):
                if CLIENT_RANK < self._comm.rank < self._comm.size - 1:
                    _allow(math.inf, "")
                self._initialize(*settings)
            _allow(2 * self._closing, "the cluster has not closed")  # the client knows the status, so it comes first
            self._part()

    def start(self) -> None:
        """Let the cluster form while the client reads the job and compiles."""
        check_ranks(self._ranks)
        interface = choose_interface(self._asked, self._ranks)
        self._forming = in_background(lambda: self._form(interface))

    def _form(self, interface: str) -> Client:
        import dask
        from distributed import Client

        from pmwa_dask._parallel.security import credentials_config

        with self._aborting_on_error():
            self._initialize(*self._comm.bcast((interface, credentials_config()), root=self._client_rank))
            client = Client(dask.config.get("scheduler_address"), set_as_default=False, timeout=2 * self._starting)
            client.wait_for_workers(self.workers)
            known = client.scheduler_info(n_workers=-1)["workers"]
        in_background(lambda: self._pulse(client, max(known, key=lambda address: known[address]["name"])))
        return client

    def _pulse(self, client: Client, last_worker: str) -> None:
        """The heartbeats show a silent worker a little sooner, and say more."""
        seconds = 1.2 * patience(self.workers)
        while not self._released.is_set():
            with contextlib.suppress(Exception):  # one may fail, as when the job is suspended in the midst of it
                client.run_on_scheduler(_feel_pulse, seconds)
                client.run(_feel_pulse, seconds, workers=[last_worker])
                if not self._released.is_set():
                    _feel_pulse(seconds)
            self._released.wait(patience() / PULSES)

    @contextlib.contextmanager
    def open(self, stop: Stop) -> Iterator[Client]:
        def check() -> None:
            if reason := stop.why():
                raise Stopped(f"stopped by {reason} while waiting for workers")

        assert self._forming is not None
        yield result_of(self._forming, check)

    def remedy(self, shortage: Shortage) -> Remedy:
        """The others could go on, but at the pace of one that has taken on twice its share."""
        self._is_whole = False
        raise ClusterLost(f"stopped, because only {shortage.there} of {self.workers} workers are left")

    def release(self, status: int) -> None:
        """The client's last act, whatever has happened."""
        self._status = status
        with self._aborting_on_error():
            if not self._is_whole:
                self.abort("a rank is lost", status)
            # A cluster that is still forming gets its time, because a launcher may hide the status of an abort.
            client = None if self._forming is None else self._forming.result()
            self._released.set()
            _allow(self._closing, "the cluster has not closed")
            if client is None:
                self._comm.bcast(None, root=self._client_rank)
            else:
                with contextlib.suppress(Exception):
                    client.shutdown()
            self._part()
