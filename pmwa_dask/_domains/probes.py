"""When the lattice is probed for correlation functions, and what each tile hands over."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pmwa_dask._model.site_types import LOWERS
from pmwa_dask._ndarrays import Bytes, Integers, Reals
from pmwa_dask._simulation.measurements import Factor, Measurements

FIRST_SLICE = 0.381966
"""In spacings. On a fixed wall a probe's interval would often be tiny, and its variance infinite."""


def _widest_offset(measure: Measurements) -> int:
    """The most cells, along any axis, between two sites of one product."""
    widths = [0]
    if measure.range and any(array.axes == "offset and time" for array in measure.arrays):
        widths.append(measure.range)
    for correlator in measure.correlators:
        offsets = [factor.offset for factor in correlator.factors]
        widths.append(int(np.ptp(offsets, axis=0).max()))
    return max(widths)


class Probes:
    """The ticks at which sites are probed: `slices` even ones, and each of those plus each correlator's times."""

    def __init__(self, measure: Measurements, beta: float, eta: float, period: int) -> None:
        self.measure, self.beta, self.period = measure, beta, period
        static = [array for array in measure.arrays if not array.is_dynamic]
        dynamic = [array for array in measure.arrays if array.is_dynamic]
        axes = {array.axes for array in measure.arrays}

        self.wanted = bool(measure.arrays or measure.correlators)
        self.dynamic = [array.name for array in dynamic]
        self.at_sites = bool(static or measure.correlators)
        """Whether anything needs the probes."""
        at_all_momenta = "wave vector" in axes and not measure.momenta
        at_all_offsets = "offset and time" in axes and measure.range is None
        self.gathers = at_all_momenta or at_all_offsets
        """Whether an array needs the whole lattice in one place. The client then computes all but the maps."""
        self.in_patches = bool(measure.maps) or (self.at_sites and not self.gathers)
        self.margin = 0 if self.gathers else _widest_offset(measure)
        """The cells that a patch holds beyond its core."""

        self.slice_lags = np.arange(measure.slices) * period // measure.slices
        self._starts = self.slice_lags + int(FIRST_SLICE * period / measure.slices)
        lags = [self.lag(factor.time) for correlator in measure.correlators for factor in correlator.factors]
        self.ticks = np.unique(np.add.outer(self._starts, [0, *lags]) % period)

        # With a source, b and b+ are measured on intervals, and without one along the paths of heads.
        self.by_intervals = measure.is_off_diagonal and eta > 0
        self.by_paths = measure.is_off_diagonal and eta == 0
        self.paths_in_waves = any(array.off_diagonal for array in dynamic)
        self.lags = np.empty(0, np.int64)
        """The times from tail to head at which paths are recorded by offset."""
        if self.by_paths and (measure.has_ladder_correlators or any(array.off_diagonal for array in static)):
            spans = [self.span(correlator.factors) for correlator in measure.correlators if correlator.ladder_operators]
            self.lags = np.unique([*self.slice_lags, *spans])

    def lag(self, time: float) -> int:
        return min(round(time / self.beta * self.period), self.period - 1)

    def span(self, factors: tuple[Factor, ...]) -> int:
        """The ticks from the b+ to the b of a two-point function."""
        return sum(self.lag(f.time) * (1 if f.operator == LOWERS else -1) for f in factors) % self.period

    def rows(self, times: list[float]) -> Integers:
        """[slice, time]: the index in `ticks` of each time after each slice."""
        return self.ticks.searchsorted(np.add.outer(self._starts, [self.lag(time) for time in times]) % self.period)

    def frame_bytes(self, sites: int) -> int:
        """Roughly, what the tiles hand over in one probed sweep of one replica."""
        if not self.at_sites:
            return 0
        per_probe = 17 if self.by_intervals else 1  # its state, and the two ends of its interval
        return sites * (8 + len(self.ticks) * per_probe + 8 * len(self.lags))


class Part(NamedTuple):
    """One tile's probes."""

    rows: Integers  # in `Probes.ticks`
    sites: Integers  # of the patch that they go to
    states: Bytes  # [row, site]
    ends: Integers | None  # [row, site, side]


@dataclass
class Frame:
    """A domain's share of one probed sweep: its terms of the arrays, or else the probes for the client to use."""

    terms: dict[str, Reals] = field(default_factory=dict)
    dynamic: dict[str, Reals] = field(default_factory=dict)  # its terms of those arrays, which need no probes
    parts: list[Part] = field(default_factory=list)
    paths: Reals | None = None  # [lag, offset]: a Green function summed over sites, over their number
