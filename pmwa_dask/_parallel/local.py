"""Worker processes on this machine, on loopback."""

from __future__ import annotations

import contextlib
import logging
import signal
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, Any

import psutil

from pmwa_dask._errors import WorkerLost
from pmwa_dask._host.clock import awake
from pmwa_dask._host.environment import variables_restored
from pmwa_dask._host.resources import machine_memory, many_open_files
from pmwa_dask._host.stopping import SIGNALS, Stop
from pmwa_dask._host.threads import limited_on_loading
from pmwa_dask._host.waiting import start_seconds, watchdog
from pmwa_dask._parallel.clusters import CLOSING_SECONDS, REPLACEMENT_SECONDS, Remedy, Shortage, closed_soon, quiet_dask

if TYPE_CHECKING:
    from distributed import Client


@contextlib.contextmanager
def _without_main_module() -> Iterator[None]:
    """Keep new workers from importing the caller's script, which would need a `__main__` guard for it."""
    main = sys.modules["__main__"]
    spec = main.__spec__
    main.__spec__ = ModuleSpec("pmwa_dask.__main__", None)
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


class _Processes:
    """The workers of one cluster. Dask would wait for ever on one that freezes while it starts, so we end them."""

    def __init__(self) -> None:
        from distributed import Nanny

        nannies = self._nannies = list[Nanny]()

        class Known(Nanny):
            def __init__(self, *arguments: Any, **options: Any) -> None:
                super().__init__(*arguments, **options)
                nannies.append(self)

        self.nanny_class = Known

    def kill(self, cause: str = "") -> None:
        ours = {nanny.pid for nanny in self._nannies}
        for child in psutil.Process().children():
            with contextlib.suppress(psutil.Error):
                if child.pid in ours:
                    child.kill()

    @contextlib.contextmanager
    def starting(self, seconds: float, stop: Stop | None) -> Iterator[None]:
        due = awake() + seconds

        def why_give_up() -> str:
            if awake() > due:
                return "too slow"
            return stop.overdue() if stop else ""

        try:
            with watchdog(why_give_up, self.kill):
                yield
        except RuntimeError as error:
            self.kill()
            cause = f"not within {seconds:.0f} s" if awake() > due else error.__cause__ or error
            raise WorkerLost(f"the local cluster did not start ({cause})") from error

    def close(self, cluster: Any) -> None:
        with contextlib.suppress(Exception):
            cluster.close(timeout=CLOSING_SECONDS)
        self.kill()


@dataclass(frozen=True)
class Local:
    workers: int
    dashboard: int | None = None

    @property
    def memory(self) -> float:
        return machine_memory()

    @contextlib.contextmanager
    def open(self, stop: Stop | None = None) -> Iterator[Client]:
        import dask
        import scipy.linalg  # noqa: F401 (loaded later, its BLAS would keep the workers' limit in the caller's program)
        from distributed import Client, LocalCluster

        from pmwa_dask._parallel.security import LOOPBACK, cluster_config, new_security

        security = new_security()
        with contextlib.ExitStack() as stack:
            stack.enter_context(dask.config.set(cluster_config(self.dashboard is not None)))
            passed_on = dask.config.get("distributed.nanny.pre-spawn-environ", {})
            # Dask passes these to its workers by setting them in our own environment.
            stack.enter_context(variables_restored([*passed_on, "PYTHONHASHSEED", "__DASK_PARENT_PID"]))
            stack.enter_context(limited_on_loading())
            stack.enter_context(many_open_files())
            stack.enter_context(quiet_dask())
            stack.enter_context(_without_main_module())
            processes = _Processes()
            with _signals_held(), processes.starting(start_seconds(self.workers), stop):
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
                    worker_class=processes.nanny_class,
                )
                stack.callback(processes.close, cluster)
            yield stack.enter_context(closed_soon(Client(cluster, security=security, set_as_default=False)))

    def remedy(self, shortage: Shortage) -> Remedy:
        """Dask replaces a dead worker, but neither a frozen one nor one that dies while it starts."""
        return Remedy.REOPEN if shortage.silent or shortage.waited > REPLACEMENT_SECONDS else Remedy.WAIT
