"""Whether the source, and not the lattice or the temperature, cuts off the fluctuations of a critical point.

Q and the compressibility give the length and the gap of the phase's waves. As free bosons, those take a known share off
Q if L or beta is finite. Near a critical point that is an estimate, so the share must be small.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmwa_dask._fits.extrapolation.goldstone import Goldstone
from pmwa_dask._fits.extrapolation.phase import WARM_BELOW, dimension_at, healing_length, waves_of
from pmwa_dask._fits.records import ORDER, Sample
from pmwa_dask._job.job import Job
from pmwa_dask._job.kinds import spoken
from pmwa_dask._observables.scaling import Data
from pmwa_dask._statistics.estimate import Estimate

LARGEST_LOSS = 0.003  # the share of Q that the size may take, and that the temperature may
_GROWTH = 1.1  # the step of the search for a size or a beta that is enough
_MOST_STEPS = 100
_THERMAL = {
    2: "; a plane's transition at this temperature is Kosterlitz-Thouless, and takes a scan of sizes",
    3: "; the transition at this temperature takes smaller eta, whose gap is below T",
}


@dataclass(frozen=True)
class SourcePoint:
    """A point with a converged Q, and the scales that its source sets."""

    job: Job
    sample: Sample

    @property
    def eta(self) -> float:
        return float(self.sample.place["eta"])

    @property
    def order(self) -> Estimate:
        return self.sample.values[ORDER]

    @property
    def length(self) -> float:
        """In cells, roughly."""
        return healing_length(self.job._hamiltonian, self.eta, self.order.mean)

    @functools.cached_property
    def dimension(self) -> int:
        """0 if the source is not small beside the hopping."""
        return dimension_at(self.job._hamiltonian, self.sample.place["size"], self.eta, self.order.mean)

    @property
    def compressibility(self) -> float:
        """Only its rough size matters, so it need not be converged."""
        found = self.sample.values.get(spoken("compressibility", self.job.model.kind))
        return found.mean if found else math.nan

    @functools.cached_property
    def waves(self) -> Goldstone:
        order = Data(*np.array([[self.eta], [self.order.mean], [0.0]]))
        return waves_of(self.job._ensemble, self.sample.place["size"], self.dimension, order, self.compressibility)

    @property
    def is_thermal(self) -> bool:
        """Whether the gap is below T in three dimensions, where a transition at T > 0 has a power law too."""
        return self.dimension == 3 and self.waves.beta * self.waves.gap(self.eta) < WARM_BELOW

    def loss_to_size(self, growth: float = 1.0) -> float:
        waves = self.waves
        if growth != 1:
            waves = replace(waves, lengths=tuple(math.ceil(growth * length) for length in waves.lengths))
        return waves.depletion(self.eta) - waves.infinite.depletion(self.eta)

    def loss_to_heat(self, growth: float = 1.0) -> float:
        waves = self.waves.infinite
        if growth != 1:
            waves = replace(waves, beta=growth * waves.beta)
        return waves.depletion(self.eta)

    def loss(self, is_thermal: bool) -> float:
        return self.loss_to_size() + (0.0 if is_thermal else self.loss_to_heat())


def _enough(loss: Callable[[float], float]) -> float:
    """The growth after which the loss is well within its limit, since Q and the compressibility then change too."""
    growths = _GROWTH ** np.arange(1, _MOST_STEPS)
    return float(next((growth for growth in growths if loss(growth) < LARGEST_LOSS / 2), growths[-1]))


def why_too_small(points: Sequence[SourcePoint], is_thermal: bool) -> str:
    """Or nothing, if the lattice and beta are enough for all these points."""
    causes, changes, at_this_beta = [], [], ""
    worst = max(points, key=SourcePoint.loss_to_size)
    if worst.loss_to_size() > LARGEST_LOSS:
        needed = math.ceil(_enough(worst.loss_to_size) * min(worst.waves.lengths))
        causes.append(
            f"the lattice is too small for eta = {worst.eta:g}, where the source leaves a length of about "
            f"{worst.length:.2g} cells"
        )
        changes.append(f"lattice.size to {needed} cells or more along each long axis")
    worst = max(points, key=SourcePoint.loss_to_heat)
    if not is_thermal and worst.loss_to_heat() > LARGEST_LOSS:
        causes.append(
            f"beta is too small for eta = {worst.eta:g}, where the source opens a gap of only "
            f"{worst.waves.beta * worst.waves.gap(worst.eta):.2g} T"
        )
        changes.append(f"run.beta to {_enough(worst.loss_to_heat) * worst.waves.beta:.3g} or more")
        at_this_beta = _THERMAL[worst.dimension]
    return f"{', and '.join(causes)}; raise {' and '.join(changes)}, or use larger eta{at_this_beta}" if causes else ""
