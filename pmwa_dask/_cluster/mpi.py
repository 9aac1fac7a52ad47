"""A cluster on the ranks of an MPI job, through dask-mpi: a scheduler, the client, and workers.

Only the client reads the job and touches the store. The other ranks wait for its word, serve, and exit with
status 0, so the job's status is the client's. A rank that fails aborts the job; none is left waiting.
"""

import contextlib
import os
import signal
import socket
import threading
import time
import traceback
from collections.abc import Iterator
from typing import Any

import psutil

from pmwa_dask._cluster.clusters import SIGNALS, quiet_dask
from pmwa_dask._errors import InputError
from pmwa_dask._later import Client
from pmwa_dask._log import log

CLIENT_RANK = 1
FEWEST_RANKS = 3
CLOSING_SECONDS = 120.0
FAST_INTERFACES = ("ib0", "hsn0", "opa0")


def refuse_unannounced_mpi() -> None:
    # A shell from `srun --pty` is the only task that runs, whatever Slurm's variables say.
    slurms = () if "SLURM_PTY_PORT" in os.environ else ("PMI_SIZE", "SLURM_STEP_NUM_TASKS")
    for variable in ("OMPI_COMM_WORLD_SIZE", *slurms):
        if (size := os.environ.get(variable, "")).isdigit() and int(size) > 1:
            raise InputError(
                f"started on {size} MPI ranks without --mpi, so each would run the whole job; add --mpi "
                f"(or unset {variable}, if this really is the only one)"
            )


def _interfaces() -> dict[str, str]:
    return {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in addresses
        if address.family == socket.AF_INET
    }


def choose_interface(asked: str | None, places: list[tuple[str, dict[str, str]]]) -> str:
    """`places` has each rank's host name and the addresses of its interfaces."""
    shared = [name for name in places[0][1] if all(name in found for _, found in places)]
    if asked is not None:
        if asked not in shared:
            raise InputError(f"--interface {asked}: not on every rank; they share {', '.join(shared) or 'none'}")
        return asked
    loopback = [name for name in shared if places[0][1][name].startswith("127.")]
    if loopback and all(place == places[0] for place in places):
        return loopback[0]
    others = [name for name in shared if name not in loopback]
    fast = [name for name in FAST_INTERFACES if name in others]
    if not fast and len(others) != 1:
        raise InputError(f"--interface: name the network between the nodes; they share {', '.join(others) or 'none'}")
    return (fast or others)[0]


class World:
    """Every rank makes one. The client may `open` it and must `release` it; the others call `serve`."""

    def __init__(self, interface: str | None, dashboard: int | None) -> None:
        for number in SIGNALS:  # the client replaces these; the others must outlive its checkpoint
            signal.signal(number, signal.SIG_IGN)
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"--mpi: no MPI library was found; load your cluster's MPI module, or `pip install mpich` ({error})"
            ) from None
        self._comm = MPI.COMM_WORLD
        self._asked, self.dashboard, self._started = interface, dashboard, False
        self._places = self._comm.allgather((socket.gethostname(), _interfaces()))
        self._client_rank = min(CLIENT_RANK, self._comm.size - 1)
        self.is_client = self._comm.rank == self._client_rank
        self.workers = self._comm.size - 2
        self.machines = len({host for host, _ in self._places})

    def check(self) -> None:
        if self._comm.size < FEWEST_RANKS:
            raise InputError(
                f"--mpi needs at least {FEWEST_RANKS} ranks (scheduler, client and a worker), and has "
                f"{self._comm.size}: use `mpiexec -n K`, with the MPI that mpi4py loads"
            )
        self._interface = choose_interface(self._asked, self._places)

    def _meet(self) -> None:
        """A barrier that sleeps: MPI's own would spin on every core while the client compiles."""
        request = self._comm.Ibarrier()
        while not request.Test():
            time.sleep(0.02)

    def _share(self, settings: tuple[str, dict[str, Any]] | None) -> Any:
        self._started = True
        self._meet()
        return self._comm.bcast(settings, root=self._client_rank)

    def _abort(self, cause: str) -> None:
        log(f"error: rank {self._comm.rank}: {cause}")
        time.sleep(0.2)  # for the launcher to pass that on
        self._comm.Abort(1)

    def _initialize(self, interface: str, credentials: dict[str, Any]) -> None:
        """Returns at once on the client, and on the other ranks when the cluster has closed."""
        import dask
        from dask_mpi import initialize

        from pmwa_dask._cluster.security import LOOPBACK, cluster_config

        dask.config.set(cluster_config(self.dashboard is not None) | credentials)
        initialize(
            interface=interface,
            protocol="tls",
            memory_limit=0,
            dashboard=self.dashboard is not None,
            dashboard_address=f"{LOOPBACK}:{self.dashboard or 0}",
            worker_options={"dashboard_address": f"{LOOPBACK}:0", "death_timeout": 120},
            comm=self._comm,
            exit=False,
        )

    def serve(self) -> None:
        try:
            if settings := self._share(None):
                import distributed  # noqa: F401 (it sets its log level when imported)

                with quiet_dask():
                    self._initialize(*settings)
            self._meet()
        except BaseException:
            self._abort(traceback.format_exc())

    @contextlib.contextmanager
    def open(self) -> Iterator[Client]:
        import dask
        from distributed import Client

        from pmwa_dask._cluster.security import credentials_config

        try:
            self._initialize(*self._share((self._interface, credentials_config())))
            client = Client(dask.config.get("scheduler_address"), set_as_default=False)
        except BaseException:
            self._abort(traceback.format_exc())
        with quiet_dask():
            try:
                yield client
            finally:
                with self._watchdog(), contextlib.suppress(Exception):
                    # A worker that has yet to register would go on looking for the scheduler.
                    client.wait_for_workers(self.workers, timeout=CLOSING_SECONDS / 2)
                with self._watchdog(), contextlib.suppress(Exception):
                    client.shutdown()

    @contextlib.contextmanager
    def _watchdog(self) -> Iterator[None]:
        timer = threading.Timer(CLOSING_SECONDS, self._abort, ["the cluster did not close"])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def release(self) -> None:
        """The client's last act, whatever has happened."""
        if not self._started:
            self._share(None)
        with self._watchdog():
            self._meet()
