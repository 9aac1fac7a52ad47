"""How a lattice approaches L = infinity: its forms, what the stiffness can become, and when there is no limit."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmwa_dask._fits.dimension import dimension
from pmwa_dask._fits.fitting import CONSTANT, EXPONENTIAL, LOGARITHM, Data
from pmwa_dask._fits.limit import Fit, noted
from pmwa_dask._job.job import Job
from pmwa_dask._observables import SCALARS
from pmwa_dask._observables.family import Range

WIDEST_EXCESS = 0.5
"""Of a plane's stiffness over its jump. With more, vortices are too rare to matter, or L too small to show them."""


class Growth:
    """Sizes of one job, the largest first."""

    def __init__(self, job: Job, sizes: Sequence[Sequence[int]], eta: float) -> None:
        self.job, self.eta, self.lattice, self.sizes = job, eta, job._hamiltonian.lattice, np.array(sizes, float)
        self.axes = tuple(np.flatnonzero(np.ptp(self.sizes, axis=0)).tolist())
        self.lengths: list[float] = self.sizes[:, self.axes[0]].tolist()
        self.dimension = dimension(job._hamiltonian, self.axes)
        self.periodic = all(self.lattice.periodic[axis] for axis in self.axes)

    def misshapen(self) -> bool:
        growing = self.sizes[:, self.axes]
        return not np.allclose(growing / growing[:, :1], growing[0] / growing[0, 0])

    def obstacle(self, energy: Data | None) -> str:
        """Why these sizes are not the same system, if they are not. Averages over disorder need no `energy`."""
        if self.job._ensemble.is_canonical:
            return f"run.{self.job._kind.filling.total} does not grow with the lattice, so the sizes differ in filling"
        if self.job.model.trap:
            return "the trap does not grow with the lattice, so larger sizes only add sites outside it"
        sites = self.sizes[-1].prod() * self.lattice.sites_per_cell
        scatter = (self.job.model.disorder or 0) * self.job._hamiltonian.site_types.largest_value / math.sqrt(3 * sites)
        if energy is not None and (
            self.job._hamiltonian.has_random_lattice or scatter > (energy.error.max() if energy.error.size else 0)
        ):
            return "each size is another sample of the disorder, and the errors lack the scatter between samples"
        return ""

    def forms(self, name: str) -> list[str]:
        """Gapless modes in d dimensions leave powers of 1/L, up to 1/L^d, or 1/L^(d+1) in the ground state."""
        if not self.periodic:
            return ["1/L", "1/L+1/L^2"]
        if self.eta:  # the source opens a gap
            return [CONSTANT, EXPONENTIAL]
        # Imaginary time is one more dimension for lattices shorter than the way that sound goes in the time beta.
        thermal_length = 2 * self.job._hamiltonian.hopping * self.job.run.beta
        if name.startswith("stiffness") and name in SCALARS:
            vortices = self.dimension == 2 and self.lengths[0] > thermal_length
            return [CONSTANT, EXPONENTIAL, "1/L", "1/L^2", *[LOGARITHM] * vortices]
        highest = (self.dimension or len(self.axes)) + (self.lengths[-1] < 2 * thermal_length)
        return [CONSTANT, EXPONENTIAL, "1/L", *(f"1/L^{power}" for power in range(2, highest + 1))]

    def jump(self, beta: float) -> float:
        """The least stiffness of a superfluid plane. It may be more on a custom lattice, whose shape is unknown."""
        sites = self.lattice.sites_per_cell * np.delete(self.sizes[0], self.axes).prod()
        tensor = np.eye(self.sizes.shape[1])  # of the stiffness in the axes of the cell, up to a factor
        if self.job.lattice.kind != "custom" and len(tensor) == 2:
            vectors = np.array(self.job.lattice._cell.vectors or tensor)
            tensor = np.linalg.inv(vectors @ vectors.T)
        mean = tensor[np.ix_(self.axes, self.axes)].diagonal()[:2].sum() / len(tensor)
        return float(2 * mean / (math.pi * beta * sites * math.sqrt(np.linalg.det(tensor))))

    def with_vortices(self, fit: Fit, blank: Fit) -> Fit:
        """Near its jump, the stiffness of a plane falls more slowly than any form does.

        If it is 1 + u jumps, then du / dln(L) = -2 (u^2 - A^2). So u ends at A, and if A^2 < 0 the stiffness vanishes.
        """
        data = Data(*map(np.array, fit.data.values()))
        if fit.observable != "stiffness" or not fit.value > 0 or not self.allowed(fit.observable, data).or_zero:
            return fit
        jump, pair = self.jump(self.job.run.beta), [0, 1 + int(np.abs(np.log(2 * data.x[1:] / data.x[0])).argmin())]
        (large, small), errors, span = (
            data.y[pair] / jump - 1,
            data.error[pair] / jump,
            -np.diff(np.log(data.x[pair]))[0],
        )
        if large > WIDEST_EXCESS:
            return fit
        square = large * small + (large - small) / (2 * span)
        error = math.hypot(*(errors * [small + 1 / (2 * span), large - 1 / (2 * span)]))
        if large <= 0 or square < 2 * error:
            return noted(
                blank, "it falls as near a Kosterlitz-Thouless transition, where it may end at the jump or at 0"
            )
        distance = max(abs(fit.value - jump * (1 + math.sqrt(square + side))) for side in (-error, error))
        return replace(fit, spread=float(np.fmax(fit.spread, distance)))

    def allowed(self, name: str, data: Data) -> Range:
        """At T > 0 an infinite chain has no stiffness, and a plane has none or at least 2T/pi for each cell.

        In three dimensions, L times the stiffness falls with L only in the normal phase.
        """
        allowed = self.job._range_of(name, self.eta)
        stays_short = any(winds for axis, winds in enumerate(self.job._ensemble.wound_axes) if axis not in self.axes)
        if not (name.startswith("stiffness") and name in SCALARS) or stays_short or not self.periodic:
            return allowed  # windings round an axis that stays short remain
        if name != "stiffness" and self.dimension > 1:  # only combinations of the species' have a least jump
            return allowed
        if self.dimension == 2:
            jump = self.jump(self.job.run.beta)
            why = "a plane's stiffness jumps by 2T/pi"
            return Range(jump, allowed.high, True, why) if jump < allowed.high else Range(0.0, 0.0, why=why)
        if self.dimension < 2:
            return Range(0.0, 0.0, why="a chain at T > 0 has no stiffness")
        scaled, errors = (data.x * data.y)[:2], (data.x * data.error)[:2]
        falls = len(scaled) == 2 and scaled[1] - scaled[0] > 2 * math.hypot(*errors)
        return Range(0.0, 0.0, why="L times the stiffness falls") if falls else allowed
