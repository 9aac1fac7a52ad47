"""The entropy and the free energy of a scan in temperature.

At beta = 0 both are known. From there, beta F = -ln(states) + the integral of E over beta, and S = beta (E - F).
"""

import collections
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostic import Diagnostic
from pmwa_dask._diagnostics.verdict import Bias
from pmwa_dask._observables.energy import at_infinite_temperature
from pmwa_dask._observables.thermal import ENTROPY, FREE_ENERGY
from pmwa_dask._points.point import Analysed, Average
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._statistics.integration import integration_error, rule_for

FEWEST_TEMPERATURES = 4
NARROWEST = 2.0  # the ratio of a scan's temperatures; a narrower one is about something else
WIDEST_STEP = 0.3
"""The most that the entropy may fall between neighbouring points, as a share of its value at beta = 0."""

_NAMES = ENTROPY, FREE_ENERGY
_AS_THE_ENERGY = Diagnostic("not converged until the energy is, here and at every higher temperature", _NAMES)


class _Found(NamedTuple):
    entropy: Estimate
    free_energy: Estimate
    diagnostic: Diagnostic | None  # why they are not converged
    biases: dict[str, Bias]  # what an average over disorder must know


def _energy(point: Analysed) -> Estimate:
    return point.point.observables["energy_with_source"]


def _exact(points: Sequence[Analysed]) -> Iterator[_Found]:
    for point in points:
        assert point.entropy is not None
        free_energy = _energy(point).mean - point.entropy / point.job.run.beta
        yield _Found(Estimate(point.entropy, 0.0, 0.0, True), Estimate(free_energy, 0.0, 0.0, True), None, {})


def _too_wide(hotter: float, colder: float) -> Diagnostic:
    """The step between those values of beta."""
    cause = "the entropy changes too much between points to integrate; add temperatures "
    if not hotter:
        return Diagnostic(cause + "above {low:.4g}", _NAMES, {"low": 1 / colder})
    return Diagnostic(cause + "between {low:.4g} and {high:.4g}", _NAMES, {"low": 1 / colder, "high": 1 / hotter})


def _integrated(points: Sequence[Analysed]) -> Iterator[_Found]:
    """From the hottest point to the coldest."""
    hot_energy, hot_entropy = at_infinite_temperature(points[0].job._hamiltonian)
    betas = np.array([0.0, *(point.job.run.beta for point in points)])
    energies = np.array([hot_energy, *(_energy(point).mean for point in points)])
    errors = np.array([0.0, *(_energy(point).error for point in points)])
    rule = rule_for(betas, energies)
    roughness = integration_error(rule, energies)
    of_entropy = np.diag(betas) - rule.weights
    entropies = hot_entropy + of_entropy @ energies
    diagnostic = None
    is_unbiased = True
    for at, point in enumerate(points, 1):
        is_unbiased &= "energy_with_source" in point.biases
        if not _energy(point).converged:
            diagnostic = diagnostic or _AS_THE_ENERGY
        if entropies[at - 1] - entropies[at] > WIDEST_STEP * hot_entropy:
            is_unbiased = False
            diagnostic = diagnostic or _too_wide(float(betas[at - 1]), float(betas[at]))
        entropy_error = math.hypot(*(of_entropy[at] * errors), roughness[at])
        free_energy = energies[at] - entropies[at] / betas[at]
        free_energy_error = math.hypot(*(rule.weights[at] * errors), roughness[at]) / betas[at]
        biases = {ENTROPY: Bias(0.0, roughness[at]), FREE_ENERGY: Bias(0.0, roughness[at] / betas[at])}
        yield _Found(
            Estimate(float(entropies[at]), entropy_error, math.nan, diagnostic is None),
            Estimate(float(free_energy), free_energy_error, math.nan, diagnostic is None),
            diagnostic,
            biases if is_unbiased else {},
        )


def _can_have_entropy(point: Analysed) -> bool:
    if isinstance(point.point, Average) or any(each.name in _NAMES for each in point.job.measure.correlators):
        return False
    is_measured = "energy_with_source" in point.point.observables and math.isfinite(_energy(point).error)
    has_fixed_field = not point.asked._ensemble.wanted_densities
    return is_measured and (has_fixed_field or point.entropy is not None)


def _with(point: Analysed, found: _Found) -> Analysed:
    observables = point.point.observables | {ENTROPY: found.entropy, FREE_ENERGY: found.free_energy}
    return replace(
        point,
        point=replace(point.point, observables=observables),
        warnings=[*point.warnings, found.diagnostic] if found.diagnostic else point.warnings,
        biases={**point.biases, **found.biases},
    )


def with_entropy(points: Sequence[Analysed]) -> list[Analysed]:
    """Add both to the points that have enough others which differ from them in temperature alone."""
    groups = collections.defaultdict(list)
    for index, point in enumerate(points):
        if _can_have_entropy(point):
            groups[tuple((point.asked._coordinates | {"run.beta": 0}).items())].append(index)
    result = list(points)
    for group in groups.values():
        group.sort(key=lambda index: points[index].job.run.beta)
        members = [points[index] for index in group]
        is_exact = members[0].entropy is not None
        is_wide = members[-1].job.run.beta >= NARROWEST * members[0].job.run.beta
        if len(group) >= FEWEST_TEMPERATURES and (is_exact or is_wide):
            for index, found in zip(group, _exact(members) if is_exact else _integrated(members), strict=True):
                result[index] = _with(points[index], found)
    return result
