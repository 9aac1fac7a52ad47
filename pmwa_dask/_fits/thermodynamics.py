"""The entropy and the free energy of a scan in temperature.

At beta = 0 both are known. From there, beta F = -ln(states) + the integral of E over beta, and S = beta (E - F).
"""

import collections
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pmwa_dask._diagnostics.verdict import Bias, Doubt
from pmwa_dask._observables.energy import at_infinite_temperature
from pmwa_dask._observables.thermal import ENTROPY, FREE_ENERGY
from pmwa_dask._points.point import Analysed, Average
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._statistics.integration import integration_error, rule_for

FEWEST_TEMPERATURES = 4
NARROWEST = 2.0  # the ratio of a scan's temperatures; a narrower one is about something else
WIDEST_STEP = 0.3
"""The most that the entropy may fall between neighbouring points, as a share of its value at beta = 0."""

Found = tuple[Estimate, Estimate, str, dict[str, Bias]]
"""A point's entropy and free energy, the reason for doubting them, and what an average over disorder must know."""


def _energy(point: Analysed) -> Estimate:
    return point.point.observables["energy_with_source"]


def _exact(points: Sequence[Analysed]) -> Iterator[Found]:
    for point in points:
        assert point.entropy is not None
        free_energy = _energy(point).mean - point.entropy / point.job.run.beta
        yield Estimate(point.entropy, 0.0, 0.0, True), Estimate(free_energy, 0.0, 0.0, True), "", {}


def _integrated(points: Sequence[Analysed]) -> Iterator[Found]:
    """From the hottest point to the coldest."""
    hot_energy, hot_entropy = at_infinite_temperature(points[0].job._hamiltonian)
    betas = np.array([0.0, *(point.job.run.beta for point in points)])
    energies, errors = np.array([(hot_energy, 0.0), *((_energy(each).mean, _energy(each).error) for each in points)]).T
    rule = rule_for(betas, energies)
    of_entropy, roughness = np.diag(betas) - rule.weights, integration_error(rule, energies)
    entropies, doubt = hot_entropy + of_entropy @ energies, ""
    is_unbiased = True
    for at, point in enumerate(points, 1):
        is_unbiased &= "energy_with_source" in point.biases
        if not _energy(point).converged:
            doubt = doubt or "not converged until the energy is, here and at every higher temperature"
        if entropies[at - 1] - entropies[at] > WIDEST_STEP * hot_entropy:
            is_unbiased = False
            hotter = (
                f"between {1 / betas[at]:.4g} and {1 / betas[at - 1]:.4g}" if at > 1 else f"above {1 / betas[1]:.4g}"
            )
            doubt = doubt or f"the entropy changes too much between points to integrate; add temperatures {hotter}"
        entropy, integral = (math.hypot(*(row[at] * errors), roughness[at]) for row in (of_entropy, rule.weights))
        free_energy = energies[at] - entropies[at] / betas[at]
        yield (
            Estimate(float(entropies[at]), entropy, math.nan, not doubt),
            Estimate(float(free_energy), integral / betas[at], math.nan, not doubt),
            doubt,
            {ENTROPY: Bias(0.0, roughness[at]), FREE_ENERGY: Bias(0.0, roughness[at] / betas[at])}
            if is_unbiased
            else {},
        )


def with_entropy(points: Sequence[Analysed]) -> list[Analysed]:
    """Add both to the points that have enough others which differ from them in temperature alone."""
    groups, result = collections.defaultdict(list), list(points)
    for index, point in enumerate(points):
        names = {name for name, _ in point.job.measure.correlators}
        is_measured = "energy_with_source" in point.point.observables and math.isfinite(_energy(point).error)
        can_be_had = point.entropy is not None or point.asked._ensemble.wanted_density is None  # at a fixed mu or h
        if is_measured and can_be_had and not isinstance(point.point, Average) and not names & {ENTROPY, FREE_ENERGY}:
            groups[tuple((point.asked._coordinates | {"run.beta": 0}).items())].append(index)
    for group in (group for group in groups.values() if len(group) >= FEWEST_TEMPERATURES):
        group.sort(key=lambda index: points[index].job.run.beta)
        members = [points[index] for index in group]
        if members[0].entropy is None and members[-1].job.run.beta < NARROWEST * members[0].job.run.beta:
            continue
        found = _integrated(members) if members[0].entropy is None else _exact(members)
        for index, point, (entropy, free_energy, doubt, biases) in zip(group, members, found, strict=True):
            observables = point.point.observables | {ENTROPY: entropy, FREE_ENERGY: free_energy}
            warnings = point.warnings + [str(Doubt(doubt, (ENTROPY, FREE_ENERGY)))] * bool(doubt)
            known = replace(point.point, observables=observables)
            result[index] = replace(point, point=known, warnings=warnings, biases={**point.biases, **biases})
    return result
