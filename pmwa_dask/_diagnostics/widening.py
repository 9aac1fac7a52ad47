"""Room in an error for rare events: for those of which a run has met few, and for those that it may have missed."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostics.rare_events import UNSEEN, WORST_CASE
from pmwa_dask._model.symmetry import swaps_particles
from pmwa_dask._observables import SCALARS
from pmwa_dask._observables.family import Measured
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._statistics.estimate import Estimate, Series, is_constant

MANY_EVENTS = 20  # from here on, their count is about normal; a pair of kinks or worms is one
NEGLIGIBLE = 1e-10


class Sampled(NamedTuple):
    """An observable, as its series gives it."""

    series: Series
    estimate: Estimate
    events: float  # about how many make up its variance
    plain_noise: float  # the error of as many independent states, without controls or measurements within a sweep


class Widened(NamedTuple):
    error: float
    unseen: float  # the part of it that is for events which the run may have missed


def poisson_factor(events: float) -> float:
    """By which a scatter from so few events may be too small. Upper limits of a count k lie about sqrt(k) + 2 apart."""
    return 1 + 2 / math.sqrt(events or 1.0) if events < MANY_EVENTS else 1.0


def _missed(event: RareEvent, run: Measured, name: str) -> float:
    """The error for the few events of this kind that the run may have missed."""
    share = min(event.chance, UNSEEN * event.lifetime / run.series["density"].size)
    error = share * SCALARS[name].effect(run, event) / event.tolerance if share else 0.0
    return error if error > NEGLIGIBLE else 0.0


def _noise(value: Sampled) -> float:
    """An estimator that is sharper than the plain one also sees every event sooner, unless it has seen nothing."""
    error = value.estimate.error
    return 0.0 if math.isnan(error) else float(np.fmax(error, value.plain_noise))


def exceeds_noise(event: RareEvent, run: Measured, name: str, value: Sampled) -> bool:
    return _missed(event, run, name) > _noise(value)


def _room_for(event: RareEvent, run: Measured, name: str, value: Sampled) -> float:
    missed, noise = _missed(event, run, name), _noise(value)
    if missed >= noise:
        return missed
    if event.tolerance == WORST_CASE:  # a mere bound, which the noise exceeds
        return 0.0
    # Other noise can hide from the shape of a series that it rests on a few worms, kinks or windings.
    return missed * value.estimate.error / noise


def _is_fixed(run: Measured, name: str) -> bool:
    if name == "density":
        return swaps_particles(run.ensemble) or run.ensemble.has_fixed_total
    return any(
        name == f"density_{site}" and run.ensemble.fixes_alone(site) for site in range(run.hamiltonian.named_sites)
    )


def widened(run: Measured, name: str, value: Sampled, sharpened: Sampled, events: Iterable[RareEvent]) -> Widened:
    """The error of the `sharpened` value. Control variates say nothing of what the run has missed."""
    unseen = max((_room_for(event, run, name, value) for event in events), default=0.0)
    if is_constant(value.series):
        return Widened(0.0 if _is_fixed(run, name) else UNSEEN * unseen, unseen)
    error = math.hypot(sharpened.estimate.error * poisson_factor(sharpened.events), unseen)
    if SCALARS[name].heavy_tailed:
        # A run that has missed the tail looks well-behaved. What it missed exceeds all that it has seen.
        largest = float(value.series.max()) - value.estimate.mean
        error = math.hypot(error, UNSEEN * largest / value.series.size)
    return Widened(error, unseen)
