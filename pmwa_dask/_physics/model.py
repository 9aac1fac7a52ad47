"""A model as matrices over the local states 0..d-1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._job.job import Job
from pmwa_dask._job.schema import SpinSection


def states_of(job: Job) -> int:
    return round(2 * job.model.spin) + 1 if isinstance(job.model, SpinSection) else job.model.nmax + 1


@dataclass(frozen=True)
class Model:
    """H = sum over bonds of [coupling Z_a Z_b - hopping (A_a A_b^T + h.c.)] + sum over sites of [onsite + potential Z].

    Z is n or Sz, with the diagonal `values`. A is b+ or S+, with `raising[n]` = <n+1|A|n>. The lattice has the
    couplings. The source is Q = sum of A + A^T, with the signs of the lattice's rotation.
    """

    values: NDArray[np.float64]
    raising: NDArray[np.float64]
    onsite: NDArray[np.float64]

    @classmethod
    def of(cls, job: Job) -> Model:
        given, n = job.model, np.arange(float(states_of(job)))
        if isinstance(given, SpinSection):
            m, spin = n - given.spin, given.spin
            return cls(m, np.sqrt(spin * (spin + 1) - m[:-1] * m[1:]), (given.D or 0.0) * m**2 - given.h * m)
        return cls(n, np.sqrt(n[1:]), given.U / 2 * n * (n - 1) - given.mu * n)

    @property
    def states(self) -> int:
        return len(self.onsite)

    @property
    def operators(self) -> NDArray[np.float64]:
        """The matrices of `OPERATORS` on one site."""
        return np.array([np.diag(self.raising, 1), np.diag(self.raising, -1), np.diag(self.values)])
