"""Rough densities of events from a product state: enough to size tiles and to predict memory and time."""

import functools
from typing import NamedTuple

import numpy as np

from pmwa_dask._later import Job
from pmwa_dask._models.kind import Model
from pmwa_dask._ndarrays import Reals
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.potential import potential_sizes
from pmwa_dask._physics.weights import potential_shift, weights_of


class Densities(NamedTuple):
    """Numbers per site per unit time."""

    kinks: float
    worms: float
    vertices: float


@functools.cache
def _amplitudes(d: int) -> Reals:
    """[state, candidate]: every state of two levels, or else bells of many centres and widths."""
    if d == 2:
        angles = np.linspace(0.0, np.pi / 2, 2001)
        return np.stack([np.cos(angles), np.sin(angles)])
    centres, widths = np.meshgrid(np.linspace(-1, d, 16 * d + 17), np.geomspace(0.2, d, 40))
    bells = np.exp(-(((np.arange(d)[:, None] - centres.ravel()) / widths.ravel()) ** 2) / 2)
    return np.asarray(bells / np.linalg.norm(bells, axis=0))


def estimate_densities(job: Job) -> Densities:
    model, lattice = Model.of(job), Lattice.of(job)
    amplitudes = _amplitudes(model.states)
    chances, order = amplitudes**2, 2 * model.raising @ (amplitudes[1:] * amplitudes[:-1])
    bonds = [weights_of(model, lattice, bond, job.run.eta) for bond in lattice.bonds]
    hopping, _, energy, diagonal = (
        np.sum(parts, axis=0) / lattice.sites_per_cell for parts in zip(*bonds, strict=True)
    )
    kinks, worms = hopping / 2 * order**2, job.run.eta * order
    best = np.argmin(((energy @ chances) * chances).sum(axis=0) - kinks - worms)
    of_potential = sum(potential_sizes(job).values()) * (model.states - 1 + potential_shift(job.run.eta))
    others = chances[:, best] @ diagonal @ chances[:, best] + of_potential
    return Densities(float(kinks[best]), float(worms[best]), float(others + kinks[best] + worms[best]) + job.run.eta)
