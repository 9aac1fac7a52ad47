"""Averages over disorder: of the points that differ in their seed alone.

The error is that of the scatter between samples, which includes the noise of each run. So a sample may be too short for
an error of its own. It must not be biased, and that is tested on all samples together.
"""

import collections
import functools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._estimates.arrays import Summary
from pmwa_dask._estimates.estimators import root_of
from pmwa_dask._fits.records import DRAWS
from pmwa_dask._job.kinds import spoken
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import SCALARS, dynamics, thermal
from pmwa_dask._observables.family import Root
from pmwa_dask._points.point import Analysed, Average, Point
from pmwa_dask._statistics.estimate import Estimate, is_constant, shape_of

SEED = "disorder_seed"
FEWEST_SAMPLES = 10
FEWEST_EVENTS = 5  # a skewed average counts as the sum of so many rare samples
DRIFT_IN_ERRORS = 3.5
SMALL_BIAS = 0.5  # of the error

_MORE_SEEDS = Change(f"model.{SEED}", "list more in {key}")
_FEW = Diagnostic(f"an error from the scatter takes {FEWEST_SAMPLES} samples", changes=(_MORE_SEEDS,))
_UNTRUSTED = Diagnostic(
    "too many samples cannot be trusted, as their own warnings say", changes=(raising("run.sweeps"),)
)
_SKEWED = Diagnostic("a few samples outweigh the rest, or all are alike", changes=(_MORE_SEEDS, raising("run.sweeps")))
_DRIFTING = Diagnostic(
    "all samples together still drift, so the average is biased", changes=(raising("run.thermalization"),)
)
_SHORT = Diagnostic(
    "the samples are too short for the variance that this is, and all err the same way",
    changes=(raising("run.sweeps"),),
)
_AS_THE_ENERGY = Diagnostic("not converged until the energy is")


def _error_of_mean(values: Reals) -> Reals:
    return np.asarray(values.std(axis=0, ddof=1) / math.sqrt(len(values)))


def _values(samples: Sequence[Analysed], name: str) -> Reals:
    """Their mean is the average. For a ratio of averages, that holds to first order in their errors."""
    if not all(name in sample.parts for sample in samples):
        return np.array([sample.point.observables[name].mean for sample in samples])
    ratio = SCALARS[name].ratio
    assert ratio is not None
    found = ratio.linearised(
        samples[0].job._hamiltonian.lattice, *np.transpose([sample.parts[name] for sample in samples])
    )
    return root_of(found, float(_error_of_mean(found.series))) if isinstance(found, Root) else found


def _shift_by_untrusted(trusted: Sequence[bool]) -> float:
    """In errors: how far the other samples move the average, if each is off by the scatter."""
    return (len(trusted) - sum(trusted)) / math.sqrt(len(trusted))


def _is_drifting(drifts: Reals, scatter: float) -> bool:
    if len(drifts) < 2:
        return False
    return bool(abs(drifts.mean()) > max(DRIFT_IN_ERRORS * float(_error_of_mean(drifts)), SMALL_BIAS * scatter, 1e-12))


def _scalar(samples: Sequence[Analysed], name: str) -> tuple[Estimate, Diagnostic | None]:
    """With the reason why it is not converged, if there is one."""
    values = _values(samples, name)
    own = [sample.point.observables[name] for sample in samples]
    are_converged = all(each.converged or each.error == 0 for each in own)
    if are_alike := is_constant(values):
        scatter = math.hypot(*(each.error for each in own)) / len(own) if are_converged else math.nan
        is_skewed = not are_converged
    else:
        scatter = float(_error_of_mean(values))
        is_skewed = not shape_of(values)[0] >= FEWEST_EVENTS
    drifts, biases = np.reshape([each.biases[name] for each in samples if name in each.biases], (-1, 2)).T
    bias = float(biases.sum()) / len(own)
    shift = _shift_by_untrusted([it.converged or name in each.biases for it, each in zip(own, samples, strict=True)])

    diagnostic = None
    if len(own) < FEWEST_SAMPLES and not (are_alike and are_converged):
        diagnostic = _FEW
    elif shift > SMALL_BIAS:
        diagnostic = _UNTRUSTED
    elif is_skewed:
        diagnostic = _SKEWED
    elif _is_drifting(drifts, scatter):
        diagnostic = _DRIFTING
    elif bias > scatter and name not in thermal.FAMILY.scalars:  # whose bias is a cautious bound
        diagnostic = _SHORT
    error = math.hypot(scatter, bias, scatter * min(shift, SMALL_BIAS))
    return Estimate(float(values.mean()), error, math.nan, diagnostic is None), diagnostic


def _noise(samples: Sequence[Analysed], found: Mapping[str, Estimate]) -> dict[str, Reals]:
    """Each seed has its own weight in each draw, so averages over the same seeds deviate together as they really do."""
    weights = np.array([np.random.default_rng(each.asked.model.disorder_seed).normal(size=DRAWS) for each in samples])
    draws = {name: ((values := _values(samples, name)) - values.mean()) @ weights for name in found}
    return {name: found[name].error * each / (each.std() or 1.0) for name, each in draws.items()}


def _having(samples: Sequence[Analysed], name: str) -> Sequence[Analysed]:
    """Arrays are saved with checkpoints, so a sample that is under way may have none."""
    known = [sample for sample in samples if np.isfinite(sample.arrays[name].mean).all()]
    return known if len(known) > 1 else samples


def _means(samples: Sequence[Analysed], name: str) -> Reals:
    return np.array([sample.arrays[name].mean for sample in _having(samples, name)])


def _jumps(samples: Sequence[Analysed]) -> Reals | None:
    found = [sample.jumps() for sample in _having(samples, dynamics.OFF_DIAGONAL)]
    means = [each.mean() for each in found if each is not None]
    return np.array(means) if len(means) == len(found) else None


def _tuning(points: Sequence[Point]) -> dict[str, dict[str, float]]:
    """The mean of the samples' mu or h. Its error is not known unless theirs are."""
    means, errors = {}, {}
    for key in points[0].tuned:
        fields = np.array([point.tuned[key] for point in points])
        are_fixed = [math.isfinite(point.tuned_error[key]) for point in points]
        means[key] = float(fields.mean())
        errors[key] = float(_error_of_mean(fields)) if _shift_by_untrusted(are_fixed) <= SMALL_BIAS else math.nan
    return {"tuned": means, "tuned_error": errors}


def _with_names(found: Iterable[tuple[str, Diagnostic]]) -> list[Diagnostic]:
    """One of each kind, which names all the values that it is about."""
    merged: dict[Hashable, Diagnostic] = {}
    for name, diagnostic in found:
        before = merged.get(diagnostic.kind, diagnostic)
        merged[diagnostic.kind] = replace(before, names=(*before.names, name))
    return list(merged.values())


def _average(group: Sequence[Analysed]) -> Analysed:
    samples = [each for each in group if each.point.sweeps or each.point.finished]
    first = samples[0]
    points = [sample.point for sample in samples]
    observables, diagnostics = {}, []
    for name in first.point.observables:
        if all(name in point.observables for point in points):
            observables[name], diagnostic = _scalar(samples, name)
            if diagnostic:
                diagnostics.append((name, diagnostic))
    arrays, converged = {}, {}
    for name in first.arrays:
        means = _means(samples, name)
        arrays[name] = Summary(means.mean(axis=0), _error_of_mean(means), np.full(means.shape[1:], np.nan))
        trusted = [each.converged[name] or bool(np.isfinite(each.arrays[name].error).any()) for each in samples]
        has_enough = len(means) >= FEWEST_SAMPLES and _shift_by_untrusted(trusted) <= SMALL_BIAS
        converged[name] = observables["energy"].converged and has_enough
        if not converged[name]:
            diagnostics.append((spoken(name, first.job.model.kind), _AS_THE_ENERGY))
    parameters = first.asked.to_dict()
    del parameters["model"][SEED]
    parameters["run"].pop("seed", None)
    average = Average(
        parameters,
        sweeps=min(point.sweeps for point in points),
        seconds=sum(point.seconds for point in points),
        finished=all(each.point.finished for each in group),
        observables=observables,
        samples=len(samples),
        left_out=first.point.left_out,
        **_tuning(points),
    )
    return Analysed(
        job=first.job,
        asked=first.asked,
        point=average,
        arrays=arrays,
        converged=converged,
        warnings=list(_with_names(diagnostics)),
        bins=functools.partial(_means, samples),
        jumps=functools.partial(_jumps, samples),
        noise=_noise(samples, average.observables),
    )


def without_seed(point: Analysed) -> tuple[object, ...]:
    """What the samples of one average have in common."""
    return tuple((point.asked._coordinates | {f"model.{SEED}": 0}).items())


def averages_of(points: Sequence[Analysed]) -> list[Analysed]:
    """One for each set of values of the other keys at which two seeds or more have been measured."""
    groups = collections.defaultdict(list)
    for point in points:
        if point.asked.model.disorder_seed is not None:
            groups[without_seed(point)].append(point)
    begun = [sum(bool(each.point.sweeps or each.point.finished) for each in group) for group in groups.values()]
    return [_average(group) for group, count in zip(groups.values(), begun, strict=True) if count > 1]
