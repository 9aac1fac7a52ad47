"""The limit L -> infinity."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pmwa_dask._fits.extrapolation.choice import fitted
from pmwa_dask._fits.extrapolation.line import Line, is_exact
from pmwa_dask._fits.fitting import LOGARITHM
from pmwa_dask._fits.growth import WIDEST_EXCESS, Growth
from pmwa_dask._fits.records import FEWEST_POINTS, INFINITE, SIZE, Fit, Sample, noted, uncertainty
from pmwa_dask._job.fixed_numbers import key_of_fixed
from pmwa_dask._statistics.estimate import Estimate


def _why_other_systems(line: Line, growth: Growth) -> str:
    """Why these sizes are not the same system, if they are not."""
    job, hamiltonian = line.job, line.job._hamiltonian
    if job._ensemble.is_canonical:
        return f"{key_of_fixed(job._sections)} does not grow with the lattice, so the sizes differ in filling"
    if hamiltonian.potential.trap:
        return "the trap does not grow with the lattice, so larger sizes only add sites outside it"
    if line.samples[0].is_average:
        return ""
    sites = growth.sizes.cells[-1].prod() * hamiltonian.lattice.sites_per_cell
    scatter = hamiltonian.disorder.potential * hamiltonian.site_types.largest_value / math.sqrt(3 * sites)
    if hamiltonian.has_random_lattice or scatter > line.data("energy", growth.lengths).error.max(initial=0):
        return "each size is another sample of the disorder, and the errors lack the scatter between samples"
    return ""


def _with_vortices(fit: Fit, blank: Fit, jump: float) -> Fit:
    """Near its jump, the stiffness of a plane falls more slowly than any ansatz does.

    If it is 1 + u jumps, then du / dln(L) = -2 (u^2 - A^2). So u ends at A, and if A^2 < 0 the stiffness vanishes.
    """
    data = fit.columns
    half = 1 + int(np.abs(np.log(2 * data.x[1:] / data.x[0])).argmin())
    large, small = data.y[0] / jump - 1, data.y[half] / jump - 1
    if large > WIDEST_EXCESS:
        return fit
    rate = 1 / (2 * math.log(data.x[0] / data.x[half]))
    square = large * small + (large - small) * rate
    error = math.hypot(data.error[0] * (small + rate), data.error[half] * (large - rate)) / jump
    if large <= 0 or square < 2 * error:
        return noted(blank, "it falls as near a Kosterlitz-Thouless transition, where it may end at the jump or at 0")
    distance = max(abs(fit.value - jump * (1 + math.sqrt(square + side))) for side in (-error, error))
    return replace(fit, spread=float(np.fmax(fit.spread, distance)))


def limits_in_size(line: Line, imposed: str | None, cool: bool = False) -> Iterator[Fit]:
    """`cool` says that beta is in proportion to L."""
    growth = Growth(line.job, [sample.place["size"] for sample in line.samples], line.samples[0].place["eta"], cool)
    obstacle = "" if imposed else _why_other_systems(line, growth)
    if growth.misshapen:
        obstacle = "the sizes differ in shape"
    for name in (name for name in line.names if not cool or line.job._scaling_of(name).in_ground_state):
        blank = line.blank(SIZE, name, growth.lengths)
        if obstacle or (len(blank.data["x"]) < FEWEST_POINTS and not imposed):
            yield noted(blank, obstacle or f"a fit needs {FEWEST_POINTS} sizes")
            continue
        if imposed == LOGARITHM and growth.sizes.dimension != 2:
            blank = noted(blank, f"{LOGARITHM} belongs to two dimensions")
        allowed = growth.allowed(name, blank.columns)
        fit = partial(fitted, ansatzes=growth.ansatzes(name), imposed=imposed, allowed=allowed)
        found = line.with_shared_noise(fit, blank, growth.lengths)
        if line.job._scaling_of(name).jump and allowed.or_zero and found.value > 0 and not imposed:
            found = _with_vortices(found, blank, jump=allowed.low)
        yield found


def infinite_sample(line: Line, fits: Sequence[Fit]) -> Sample:
    """The sample at L = infinity, from which eta can go to 0."""
    largest = line.samples[0]
    values = {
        name: value
        for name, value in largest.values.items()
        if is_exact(value)
        and all(name in each.values and each.values[name].mean == value.mean for each in line.samples)
    }
    values |= {fit.observable: Estimate(fit.value, uncertainty(fit), math.nan, bool(fit.form)) for fit in fits}
    noise = None
    if largest.noise:  # roughly, the limits deviate together as the largest lattices do
        noise = {
            name: values[name].error * draws / (draws.std() or 1.0)
            for name, draws in largest.noise.items()
            if name in values
        }
    return largest._replace(place=largest.place | {"size": INFINITE}, values=values, sizes=line.samples, noise=noise)
