"""A model as matrices over the local states 0..d-1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._job.job import Job


@dataclass(frozen=True)
class Model:
    """H = sum over bonds of [interaction - hopping (A_a A_b^T + h.c.)] + sum over sites of onsite.

    A is the raising operator, with `raising[n]` = <n+1|A|n>. The source is Q = sum of A + A^T.
    """

    hopping: float
    raising: NDArray[np.float64]
    interaction: NDArray[np.float64]
    onsite: NDArray[np.float64]

    @classmethod
    def of(cls, job: Job) -> Model:
        given = job.model
        n = np.arange(given.nmax + 1.0)
        return cls(
            hopping=given.t,
            raising=np.sqrt(n[1:]),
            interaction=given.V * np.outer(n, n),
            onsite=given.U / 2 * n * (n - 1) - given.mu * n,
        )

    @property
    def states(self) -> int:
        return len(self.onsite)
