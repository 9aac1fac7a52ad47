"""What a run asks of its workers, beside sweeps and checkpoints."""

import socket
from collections.abc import Iterable, Mapping
from pathlib import Path

from pmwa_dask._errors import InputError
from pmwa_dask._host.disk import exists
from pmwa_dask._job.job import Job
from pmwa_dask._job.systems import system_of
from pmwa_dask._model.ensemble import Field
from pmwa_dask._planning.warm_up import Example, warm_up
from pmwa_dask._sweep.domain import Domain


def prepare_worker(stores: Mapping[Path, Path], examples: Iterable[Example]) -> None:
    """Before it gets a domain. `stores` has a file that it must find in each."""
    for store, file in stores.items():
        if not exists(file):
            raise InputError(
                f"{store}: a worker on {socket.gethostname()} cannot see this store; put it on a file system that "
                "all nodes share, under the same path"
            )
    for example in examples:
        warm_up(example)


def retune(job: Job, field: Field | None, domain: Domain) -> None:
    domain.adopt(system_of(job, field))
