"""Rough densities of events from a product state: enough to size tiles and to predict memory and time."""

from typing import NamedTuple

import numpy as np

from pmwa_dask._later import Job
from pmwa_dask._models.kind import Model
from pmwa_dask._physics.fields import at_field
from pmwa_dask._physics.filling import order_of, uniform_state
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.potential import potential_sizes
from pmwa_dask._physics.split import split_of
from pmwa_dask._physics.weights import diagonal_rate


class Densities(NamedTuple):
    """Numbers per site per unit time."""

    kinks: float
    worms: float
    vertices: float
    bounces: float = 0.0  # of a head on a leg, which cost nothing where no head goes


def estimate_densities(job: Job) -> Densities:
    job = at_field(job)
    model, lattice, eta, split = Model.of(job), Lattice.of(job), job.run.eta, split_of(job)
    amplitudes = uniform_state(model, lattice, eta)
    chances, order = amplitudes**2, float(order_of(model, amplitudes))
    kinks = sum(abs(bond.hopping) for bond in lattice.bonds) / lattice.sites_per_cell / 2 * order**2
    vertices = diagonal_rate(job, split, chances) + kinks + eta * order + eta
    if split is None:
        return Densities(kinks, eta * order, vertices)
    steps = np.abs(np.diff(split.on_legs)) @ (chances[1:] + chances[:-1])
    return Densities(kinks, eta * order, vertices, float(steps) + sum(potential_sizes(job).values()))
