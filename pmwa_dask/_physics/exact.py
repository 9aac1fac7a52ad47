"""Thermal averages of small lattices by dense diagonalisation."""

from __future__ import annotations

import math

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.model import Model
from pmwa_dask._physics.tables import energy_ceiling
from pmwa_dask._physics.vertices import ABSENT, PRESENT

LARGEST_BASIS = 2**13


def exact_values(job: Job) -> dict[str, float]:
    """The observables of `pmwa run`, exactly."""
    lattice, model = Lattice.of(job), Model.of(job)
    sites, d = lattice.sites, model.states
    most = int(math.log(LARGEST_BASIS + 0.5, d))
    if sites > most:
        raise job._error("lattice.size", f"exact diagonalisation takes at most {most} sites, got {sites}")

    from scipy import linalg, sparse

    basis = np.arange(d**sites)
    n = [basis // d**site % d for site in range(sites)]
    raising = []
    for site in range(sites):
        below = basis[n[site] < d - 1]
        elements = model.raising[n[site][below]]
        raising.append(sparse.csr_array((elements, (below + d**site, below)), shape=(basis.size,) * 2))

    pairs = lattice.site_pairs()
    diagonal = sum(model.onsite[k] for k in n) + sum(model.interaction[n[a], n[b]] for a, b in pairs)
    hopping = model.hopping * sum(raising[a] @ raising[b].T + raising[b] @ raising[a].T for a, b in pairs)
    source = sum(operator + operator.T for operator in raising)
    beta, eta = job.run.beta, job.run.eta
    hamiltonian = sparse.diags_array(diagonal) - hopping - eta * source

    levels, vectors = linalg.eigh(hamiltonian.toarray(), overwrite_a=True, driver="evd")
    weights = np.exp(-beta * (levels - levels[0]))
    weights /= weights.sum()
    order = float(np.einsum("ik,ik->k", vectors, source @ vectors) @ weights) if eta else 0.0
    kinetic = float(np.einsum("ik,ik->k", vectors, hopping @ vectors) @ weights)
    particles = float(np.einsum("i,ik,ik->k", sum(n), vectors, vectors) @ weights)
    total = float(levels @ weights)
    absent = sites * lattice.coordination / 2 - len(pairs)
    ceiling = sum(
        count * energy_ceiling(model, lattice.coordination, kind)
        for kind, count in ((PRESENT, len(pairs)), (ABSENT, absent))
    )
    return {
        "energy": (total + eta * order) / sites,
        "energy_with_source": total / sites,
        "order_parameter": order / sites,
        "density": particles / sites,
        "worms": beta * eta * order,
        "kinks": beta * kinetic,
        "vertices": beta * (ceiling - total - eta * order),
    }
