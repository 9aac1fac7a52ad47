"""Jobs that say how full the lattice is: on average, by a field that is tuned, or exactly, in the canonical ensemble.

The *field* is mu or h. A canonical run tunes one too, but only to make its update quick.
"""

from typing import Any

from pmwa_dask._later import Job
from pmwa_dask._models.kind import Model
from pmwa_dask._physics.lattice import Lattice


def _total(job: Job) -> float | None:
    return getattr(job.run, job._kind.filling.total, None)


def is_canonical(job: Job) -> bool:
    return _total(job) is not None


def is_tuned(job: Job) -> bool:
    return getattr(job.model, job._kind.filling.mean, None) is not None


def wanted_density(job: Job) -> float | None:
    """The mean of n or Sz that the job asks for, in either way."""
    total = _total(job)
    return getattr(job.model, job._kind.filling.mean, None) if total is None else total / Lattice.of(job).sites


def particles_of(job: Job) -> int | None:
    """In the canonical ensemble, counted from every site in its lowest state."""
    total = _total(job)
    return None if total is None else round(total - Model.of(job).values[0] * Lattice.of(job).sites)


def field_of(job: Job) -> float:
    return getattr(job.model, job._kind.filling.field, 0.0)


def total_on(job: Job, sites: int) -> dict[str, Any]:
    """The key of [run], if any, that fills that many sites as the job fills its own."""
    if (particles := particles_of(job)) is None:
        return {}
    nearest = round(particles * sites / Lattice.of(job).sites)
    return {job._kind.filling.total: nearest + float(Model.of(job).values[0]) * sites}


def at_any_number(job: Job) -> str:
    """For `Family.only`."""
    return f"without run.{job._kind.filling.total}" * is_canonical(job)
