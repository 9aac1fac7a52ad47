"""What the launcher and the ranks of an MPI job say about themselves, and whether a cluster can form on them."""

import os
import socket
from collections.abc import Sequence
from typing import Any, NamedTuple

import psutil

from pmwa_dask._errors import InputError
from pmwa_dask._host.resources import machine_memory
from pmwa_dask._host.slurm import number_in

FEWEST_RANKS = 3
FAST_INTERFACES = ("ib0", "hsn0", "opa0")
FILES_PER_WORKER = 4  # that the scheduler holds open
OTHER_FILES = 64
_SLURM_TASKS = "SLURM_STEP_NUM_TASKS"


class Rank(NamedTuple):
    host: str
    interfaces: dict[str, str]  # with their addresses
    memory: float  # that the job may use on its host
    open_files: int  # the most

    @classmethod
    def here(cls, open_files: int) -> "Rank":
        found = ((name, address) for name, addresses in psutil.net_if_addrs().items() for address in addresses)
        interfaces = {name: address.address for name, address in found if address.family == socket.AF_INET}
        return cls(socket.gethostname(), interfaces, machine_memory(), open_files)


def mpi_library() -> Any:
    """mpi4py's `MPI`, which is not started by this."""
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"--mpi: no MPI library was found; load your cluster's MPI module, or `pip install mpich` ({error})"
        ) from None
    return MPI


def announced() -> tuple[int, str]:
    """How many ranks the launcher has started, and the variable that says so."""
    # A shell from `srun --pty` is the only task that runs, whatever Slurm's variables say.
    slurms = () if "SLURM_PTY_PORT" in os.environ else ("PMI_SIZE", _SLURM_TASKS)
    for variable in ("OMPI_COMM_WORLD_SIZE", *slurms):
        if (size := number_in(variable)) > 1:
            return size, variable
    return 1, ""


def refuse_unannounced_mpi() -> None:
    size, variable = announced()
    if size > 1:
        raise InputError(
            f"started on {size} MPI ranks without --mpi, so each would run the whole job; add --mpi "
            f"(or unset {variable}, if this really is the only one)"
        )


def check_ranks(ranks: Sequence[Rank]) -> None:
    tasks = number_in(_SLURM_TASKS)
    size, _ = announced()
    if len(ranks) == 1 and tasks > 1 and size == tasks:
        raise InputError(
            f"--mpi: srun has started {tasks} tasks, but MPI sees each of them alone. Name the interface between "
            "them: `srun --mpi=pmi2` for MPICH and Intel MPI, `srun --mpi=pmix` for Open MPI. `srun --mpi=list` shows "
            "those that this Slurm has"
        )
    if len(ranks) < FEWEST_RANKS:
        raise InputError(
            f"--mpi needs at least {FEWEST_RANKS} ranks (scheduler, client and a worker), and has "
            f"{len(ranks)}: use `mpiexec -n K`, with the MPI that mpi4py loads"
        )
    if (needed := FILES_PER_WORKER * len(ranks) + OTHER_FILES) > ranks[0].open_files:
        raise InputError(
            f"--mpi: the scheduler needs {needed} open files for {len(ranks)} ranks, and its hard limit is "
            f"{ranks[0].open_files}; use fewer ranks, or have `ulimit -Hn` raised"
        )


def choose_interface(asked: str | None, ranks: Sequence[Rank]) -> str:
    first = ranks[0]
    shared = [name for name in first.interfaces if all(name in rank.interfaces for rank in ranks)]
    if asked is not None:
        if asked not in shared:
            raise InputError(f"--interface {asked}: not on every rank; they share {', '.join(shared) or 'none'}")
        return asked
    loopback = [name for name in shared if first.interfaces[name].startswith("127.")]
    if loopback and all((rank.host, rank.interfaces) == (first.host, first.interfaces) for rank in ranks):
        return loopback[0]
    others = [name for name in shared if name not in loopback]
    fast = [name for name in FAST_INTERFACES if name in others]
    if not fast and len(others) != 1:
        raise InputError(f"--interface: name the network between the nodes; they share {', '.join(others) or 'none'}")
    return (fast or others)[0]
