"""The places where a run can happen. None imports Dask before it is opened, so bad input is refused at once."""

import contextlib
import logging
import signal
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Protocol

from pmwa_dask._errors import InputError, WorkerLost
from pmwa_dask._later import Client

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
"""Those that stop a run. Only its client may act on them."""


class Cluster(Protocol):
    @property
    def workers(self) -> int | None:
        """None if only the open cluster can tell."""

    @property
    def machines(self) -> int | None:
        """How many machines like this one hold the workers, if that is known."""

    @property
    def dashboard(self) -> int | None:
        """The port to serve it on, if it is wanted."""

    def open(self) -> contextlib.AbstractContextManager[Client]: ...


@contextlib.contextmanager
def _without_main_module() -> Iterator[None]:
    """Keep new workers from importing the caller's script, which would need a `__main__` guard for it."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = main.__spec__, ModuleSpec("pmwa_dask.__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """Workers started in here inherit the block for good, so Ctrl-C or Slurm cannot end them before a checkpoint."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
    try:
        resource_tracker.ensure_running()  # it needs the block too, but starting it lifts a part
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _lost_if_not_started() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise WorkerLost(f"the local cluster did not start ({error.__cause__ or error})") from error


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


@dataclass(frozen=True)
class Local:
    """Worker processes on this machine, on loopback."""

    workers: int
    dashboard: int | None = None
    machines = 1

    @contextlib.contextmanager
    def open(self) -> Iterator[Client]:
        import dask
        from distributed import Client, LocalCluster, Security

        from pmwa_dask._cluster.security import LOOPBACK, cluster_config, credentials_config

        with dask.config.set(credentials_config()):
            security = Security()  # out of the config again, which workers get through their environment
        with contextlib.ExitStack() as stack:
            stack.enter_context(dask.config.set(cluster_config(self.dashboard is not None)))
            stack.enter_context(quiet_dask())
            stack.enter_context(_without_main_module())
            with _signals_held(), _lost_if_not_started():
                cluster = LocalCluster(
                    n_workers=self.workers,
                    threads_per_worker=1,
                    host=LOOPBACK,
                    protocol="tls://",
                    security=security,
                    memory_limit=0,  # Dask cannot spill an actor: at a limit it would only pause or kill
                    silence_logs=logging.CRITICAL,
                    dashboard_address=f"{LOOPBACK}:{self.dashboard or 0}",
                    scheduler_kwargs={"dashboard": self.dashboard is not None},
                )
                stack.enter_context(cluster)
            yield stack.enter_context(Client(cluster, security=security, set_as_default=False))


@dataclass(frozen=True)
class Given:
    """The caller's client, which stays open."""

    client: Client
    workers: int | None = None
    machines = None
    dashboard = None

    def open(self) -> contextlib.AbstractContextManager[Client]:
        return contextlib.nullcontext(self.client)


@dataclass(frozen=True)
class Running:
    """A cluster that someone else has started. TLS, if it has any, comes from Dask's own configuration."""

    address: str | None
    file: Path | None
    workers: int | None = None
    machines = None
    dashboard = None

    @contextlib.contextmanager
    def open(self) -> Iterator[Client]:
        from distributed import Client

        if self.file is not None and not self.file.is_file():
            raise InputError(f"--scheduler-file {self.file}: no such file")
        try:
            client = Client(self.address, scheduler_file=self.file and str(self.file), set_as_default=False)
        except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
            raise InputError(f"{self.address or self.file}: cannot join this scheduler: {error}") from None
        with client:
            yield client
