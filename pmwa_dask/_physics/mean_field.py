"""Rough densities of events from a product state: enough to size tiles and to predict memory and time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._physics import vertices as vx
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.model import Model
from pmwa_dask._physics.tables import bond_energy, diagonal_weights


class Densities(NamedTuple):
    """Numbers per site per unit time."""

    kinks: float
    worms: float
    vertices: float


def estimate_densities(job: Job) -> Densities:
    model, z = Model.of(job), Lattice.of(job).coordination
    energy = bond_energy(model, z, vx.PRESENT)
    filling = np.sin(np.linspace(0.0, np.pi / 2, 2001)) ** 2
    chances = np.stack([1 - filling, filling])
    order = 2 * np.sqrt(chances.prod(axis=0))
    kinks = z / 4 * model.hopping * order**2
    worms = job.run.eta * order
    best = np.argmin(z / 2 * np.einsum("ax,ab,bx->x", chances, energy, chances) - kinks - worms)
    diagonal = z / 2 * chances[:, best] @ diagonal_weights(energy, model.hopping) @ chances[:, best]
    return Densities(float(kinks[best]), float(worms[best]), float(diagonal + kinks[best] + worms[best]) + job.run.eta)
