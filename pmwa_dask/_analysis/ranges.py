"""What each observable can be, from the job alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._job.measure import COUNTS, Factor
from pmwa_dask._job.names import internal
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.model import Model
from pmwa_dask._physics.potential import potential_sizes


class Range(NamedTuple):
    """From `low` to `high`, and 0 too if `or_zero`."""

    low: float = -math.inf
    high: float = math.inf
    or_zero: bool = False
    why: str = ""  # if that is not plain

    def nearest(self, value: float) -> float:
        inside = min(max(value, self.low), self.high)
        return 0.0 if self.or_zero and abs(value) < abs(value - inside) else inside

    def __str__(self) -> str:
        span = f"at least {self.low:.4g}" if math.isinf(self.high) else f"from {self.low:.4g} to {self.high:.4g}"
        span = f"only {self.low:.4g}" if self.low == self.high else "0, or " * self.or_zero + span
        return span + f", since {self.why}" * bool(self.why)


ANYTHING = Range()
NOT_NEGATIVE = (
    "compressibility",
    "order_susceptibility",
    "specific_heat",
    "staggered_structure_factor",
    "staggered_susceptibility",
)


def _largest_source(model: Model) -> float:
    return float(np.linalg.eigvalsh(model.operators[0] + model.operators[1])[-1])


def _largest_hop(model: Model) -> float:
    """A bound on b+ b + h.c. across a bond: its largest sum over a row."""
    up, down = np.append(model.raising, 0), np.append(0, model.raising)
    return float((np.outer(up, down) + np.outer(down, up)).max())


def _energy(job: Job, eta: float) -> tuple[Range, float]:
    """The range of <H - eta Q>, and the most that eta Q can be.

    It is at least the sum of each term's least value, and at most its value at infinite temperature. A bond only
    ever widens the range, so it holds for open edges and for every size.
    """
    model, lattice, sizes = Model.of(job), Lattice.of(job), potential_sizes(job)
    ends, hop, source = model.values[[0, -1]], _largest_hop(model), eta * _largest_source(model)
    field = math.inf if sizes["trap"] else 2 * sizes["disorder"] + sizes["h_staggered"] + sizes["potential"]
    field *= float(np.abs(ends).max())
    products, mean = np.outer(ends, ends).ravel().tolist(), float(model.values.mean())
    least = sum(min(bond.coupling * each for each in products) - abs(bond.hopping) * hop for bond in lattice.bonds)
    hot = sum(max(bond.coupling, 0) * mean**2 for bond in lattice.bonds)
    low = float(model.onsite.min()) + least / lattice.sites_per_cell - field - source
    return Range(low, float(model.onsite.mean()) + hot / lattice.sites_per_cell + field), source


def _stiffness(job: Job) -> Range:
    """It is a variance of windings, and at most the kinetic energy along its axis."""
    lattice = Lattice.of(job)
    twisted = sum(abs(bond.hopping) * sum(step**2 for step in bond.step) for bond in lattice.bonds)
    return Range(0.0, twisted * _largest_hop(Model.of(job)) / (max(lattice.axes, 1) * lattice.sites_per_cell))


def _correlator(job: Job, factors: Sequence[Factor]) -> Range:
    """At most the product of the operators' norms, at any times. It is negative only if a matrix element can be."""
    model, rotation = Model.of(job), Lattice.of(job).rotation
    counts = sum(factor.operator == COUNTS for factor in factors)
    most = float(np.abs(model.values).max() ** counts * model.raising.max() ** (len(factors) - counts))
    signed = (counts and model.values[0] < 0) or (counts < len(factors) and not (rotation and rotation.uniform))
    return Range(-most if signed else 0.0, most)


def range_of(job: Job, name: str, eta: float) -> Range:
    """At that eta, for a lattice of the job's size or any other."""
    if factors := dict(job.measure.correlators).get(name):
        return _correlator(job, factors)
    model = Model.of(job)
    match internal(name):
        case "energy_with_source":
            return _energy(job, eta)[0]
        case "energy":
            total, source = _energy(job, eta)
            return Range(total.low + source, total.high + source)
        case "order_parameter":
            return Range(0.0, _largest_source(model))
        case "density":
            return Range(float(model.values[0]), float(model.values[-1]))
        case "binder_ratio":
            return Range(1.0)
        case "stiffness":
            return _stiffness(job)
        case other:
            return Range(0.0) if other in NOT_NEGATIVE else ANYTHING
