"""The system and the new domains of a resolved job. It is slow to import, since it loads the kernels."""

import functools

from pmwa_dask._domains.system import System
from pmwa_dask._job.job import Job
from pmwa_dask._model.ensemble import Field
from pmwa_dask._sweep.domain import Domain
from pmwa_dask._sweep.phases import Address, make_domain

_system = functools.lru_cache(maxsize=4)(System.of)


def system_of(job: Job, field: Field | None = None) -> System:
    """The domains of a worker share it."""
    return _system(job._simulation, field)


def fresh_domain(job: Job, address: Address, field: Field | None = None) -> Domain:
    return make_domain(system_of(job, field), address)
