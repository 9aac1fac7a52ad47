"""Critical points of a scan over sizes and one key, from the crossings of quantities that have no dimension there."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmwa_dask._fits.axes import FEWEST_VALUES, Plane, planes
from pmwa_dask._fits.crossings.critical_point import Crossing, difference, of_power_laws, of_vortices, same_constant
from pmwa_dask._fits.crossings.pairs_of_sizes import Curve, brackets, meetings_near, pairs_of
from pmwa_dask._fits.growth import Growth
from pmwa_dask._fits.records import CROSSING, DRAWS, Sample, noted
from pmwa_dask._job.job import Job

__all__ = ["Crossing", "crossings", "is_critical"]


class _Invariant:
    """One observable's, on samples that differ in their size and in one key."""

    def __init__(self, job: Job, samples: Sequence[Sample], key: str, name: str, beta_follows_size: bool) -> None:
        self.samples, self.key, self.name = samples, key, name
        self.scaling = job._scaling_of(name)
        self.shapes = sorted({sample.place["size"] for sample in samples}, reverse=True)
        self.growth = Growth(job, self.shapes, samples[0].place["eta"])
        self.jump = self.scaling.jump if self.growth.sizes.dimension == 2 and not beta_follows_size else None

    def obstacle(self) -> str:
        if self.growth.misshapen:
            return "the sizes differ in shape"
        sizes = self.growth.sizes
        is_round = sizes.ensemble.lattice.name not in ("custom", "cubic") and len(set(self.shapes[0])) == 1
        if self.jump and not (is_round and sizes.periodic):
            return "the jump is known for periodic built-in lattices of L x L cells"
        return ""

    def _factor(self, sample: Sample, length: float) -> float:
        beta = sample.place.get("beta") or 1 / sample.place["temperature"]
        if self.jump:
            return 1 / self.jump(self.growth.sizes, beta)
        assert self.scaling.invariant
        return self.scaling.invariant.factor(length, beta, self.growth.sizes.dimension)

    def _curve(self, samples: Sequence[Sample], length: float, random: np.random.Generator) -> Curve:
        draws, errors = [], []
        for sample in samples:
            value, factor = sample.values[self.name], self._factor(sample, length)
            noise = sample.noise[self.name] if sample.noise else value.error * random.normal(size=DRAWS)
            draws.append(factor * (value.mean + np.append(0.0, noise)))
            errors.append(factor * value.error)
        x = np.array([sample.place[self.key] for sample in samples], float)
        return Curve(length, x, np.transpose(draws), np.array(errors))

    def curves(self) -> Iterator[Curve]:
        """From the smallest size."""
        random = np.random.default_rng(0)
        usable = [each for each in self.samples if (it := each.values.get(self.name)) and it.converged and it.error]
        usable.sort(key=lambda sample: sample.place[self.key])
        for shape in reversed(self.shapes):
            own = [sample for sample in usable if sample.place["size"] == shape]
            if len(own) >= FEWEST_VALUES:
                yield self._curve(own, float(max(shape[axis] for axis in self.growth.sizes.axes)), random)


def _crossings(invariant: _Invariant, blank: Crossing) -> list[Crossing]:
    if obstacle := invariant.obstacle():
        return [noted(blank, obstacle)]
    curves = list(invariant.curves())
    drawn = [{"L": c.length, "x": c.x.tolist(), "y": c.draws[0].tolist(), "error": c.error.tolist()} for c in curves]
    blank = replace(blank, curves=drawn)
    if len(curves) < 2:
        return [noted(blank, f"a crossing needs two sizes with {FEWEST_VALUES} converged values each")]
    balance = same_constant if invariant.jump else difference
    found = []
    for bracket in list(brackets(*next(pairs_of(curves)), balance)) or brackets(curves[0], curves[-1], balance):
        meetings = meetings_near(curves, balance, bracket)
        if not meetings or meetings[0].sizes.large < curves[-1].length:
            continue
        data = {
            "x": [each.sizes.large for each in meetings],
            "y": [float(each.x[0]) for each in meetings],
            "error": [each.error for each in meetings],
        }
        fit = replace(blank, data=data, pairs=[list(each.sizes) for each in meetings])
        if invariant.jump:
            first_order = functools.partial(same_constant, second_order=False)
            found.append(of_vortices(fit, meetings, meetings_near(curves, first_order, bracket)))
        else:
            found.append(of_power_laws(fit, meetings))
    return found or [noted(blank, "the largest sizes do not cross within their errors")]


def _scales(job: Job, sample: Sample) -> bool:
    """Whether other sizes of it are the same system."""
    ensemble = (sample.job or job)._ensemble
    is_one_sample = ensemble.hamiltonian.is_random and not sample.is_average
    return not (ensemble.hamiltonian.potential.trap or ensemble.is_canonical or is_one_sample)


def _in_plane(job: Job, plane: Plane) -> Iterator[Crossing]:
    samples = plane.samples
    if len({sample.place["size"] for sample in samples}) < 2 or not all(_scales(job, sample) for sample in samples):
        return
    for name in dict.fromkeys(name for sample in samples for name in sample.values):
        if job._scaling_of(name).invariant:
            blank = Crossing(CROSSING, name, plane.at, {"x": [], "y": [], "error": []}, key=plane.key)
            invariant = _Invariant(samples[0].job or job, samples, plane.key, name, plane.beta_follows_scale)
            yield from _crossings(invariant, blank)


def crossings(job: Job, samples: Sequence[Sample]) -> list[Crossing]:
    """A scan in eta is mostly made for its limit, so it gets only the crossings that it has."""
    found = (fit for plane in planes(samples, "size") for fit in _in_plane(job, plane))
    return [fit for fit in found if fit.form or fit.key != "eta"]


def is_critical(place: dict[str, Any], found: Sequence[Crossing]) -> bool:
    """Whether the sizes at that place are too near a transition for any ansatz in L."""
    return any(
        abs(place[fit.key] - fit.value) < fit.width and all(place[key] == value for key, value in fit.at.items())
        for fit in found
    )
