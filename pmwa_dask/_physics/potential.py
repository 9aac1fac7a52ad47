"""The energy of a particle, or of a unit of Sz, that differs from site to site."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._job.job import Job
from pmwa_dask._physics.lattice import Lattice


def _staggered_field(job: Job) -> float:
    return getattr(job.model, "h_staggered", None) or 0.0


def has_potential(job: Job) -> bool:
    return bool(job.model.trap or job.model.disorder or job.model.potential is not None or _staggered_field(job))


def _vectors(job: Job) -> NDArray[np.float64]:
    given = job.lattice._cell.vectors
    return np.eye(len(job.lattice.size)) if given is None else np.array(given)


def check_staggered_field(job: Job) -> None:
    if _staggered_field(job) and Lattice.of(job).sublattices is None:
        raise job._error("model.h_staggered", "this lattice is not bipartite; give the fields in model.potential")


def potential_sizes(job: Job) -> dict[str, float]:
    """Roughly, the mean size of each term, without making an array of it."""
    model, extent = job.model, (_vectors(job) ** 2).sum(axis=1) @ np.square(job.lattice.size, dtype=float)
    return {
        "trap": abs(model.trap or 0.0) * extent / 12,
        "disorder": (model.disorder or 0.0) / 2,
        "h_staggered": abs(_staggered_field(job)),
        "potential": 0.0 if model.potential is None else float(np.abs(model.potential.values).mean()),
    }


def site_potential(job: Job) -> NDArray[np.float64] | None:
    """By cell along each of three axes, and site of the cell."""
    if not has_potential(job):
        return None
    model, lattice = job.model, Lattice.of(job)
    total = np.zeros((*lattice.size, lattice.sites_per_cell))
    flat = total.reshape(-1, lattice.sites_per_cell)
    if model.trap:
        centre = (np.array(lattice.size) - 1) / 2 + np.mean(lattice.positions, axis=0)
        offsets = lattice.cells()[:, None, :] + np.array(lattice.positions) - centre
        flat += model.trap * ((offsets[..., : lattice.axes] @ _vectors(job)) ** 2).sum(axis=-1)
    if model.disorder:
        # Raw bits, because NumPy may change how its generators turn them into numbers.
        bits = np.random.SFC64(np.random.SeedSequence(model.disorder_seed)).random_raw(flat.shape)
        flat += model.disorder * ((bits >> np.uint64(11)) * 2.0**-52 - 1)
    if model.potential is not None:
        flat += model.potential.values.reshape(flat.shape)
    if field := _staggered_field(job):
        assert lattice.sublattices is not None
        flat -= field * lattice.sublattices.of(lattice.cells())
    return total
