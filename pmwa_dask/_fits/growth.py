"""A job on lattices that grow: the ansatzes in L of each observable, and what it can be at L = infinity."""

from collections.abc import Sequence

import numpy as np

from pmwa_dask._fits.dimension import dimension
from pmwa_dask._job.job import Job
from pmwa_dask._observables.family import Range
from pmwa_dask._observables.scaling import Data, Sizes

WIDEST_EXCESS = 0.5
"""Of a plane's stiffness over its jump. With more, vortices are too rare to matter, or L too small to show them."""


class Growth:
    """Sizes of one job, the largest first."""

    def __init__(self, job: Job, sizes: Sequence[Sequence[int]], eta: float, cool: bool = False) -> None:
        self.job, self.eta = job, eta
        cells = np.array(sizes, float)
        axes = tuple(np.flatnonzero(np.ptp(cells, axis=0)).tolist())
        has_source = bool(eta or job._hamiltonian.transverse)
        self.sizes = Sizes(job._ensemble, cells, axes, dimension(job._hamiltonian, axes), has_source, cool)
        self.lengths: list[float] = self.sizes.lengths.tolist()

    @property
    def misshapen(self) -> bool:
        shapes = self.sizes.cells[:, self.sizes.axes] / self.sizes.lengths[:, None]
        return not np.allclose(shapes, shapes[0])

    def ansatzes(self, name: str) -> list[str]:
        if not self.sizes.periodic:  # edges and corners
            return ["1/L", "1/L+1/L^2"]
        return self.job._scaling_of(name).in_size(self.sizes)

    def allowed(self, name: str, data: Data) -> Range:
        allowed = self.job._range_of(name, self.eta)
        if (narrower := self.job._scaling_of(name).at_infinite_size(self.sizes, data)) is None:
            return allowed
        if narrower.least < allowed.high:
            return Range(narrower.least, allowed.high, or_zero=True, why=narrower.why)
        return Range(0.0, 0.0, why=narrower.why)
