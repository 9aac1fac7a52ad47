"""Whether each value has an estimator, rests on enough events, and is possible."""

import math
from collections.abc import Iterator
from dataclasses import replace

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._diagnostics.bounds import upper_bound
from pmwa_dask._diagnostics.chain import Chain
from pmwa_dask._diagnostics.widening import NEGLIGIBLE
from pmwa_dask._observables import SCALARS, range_of
from pmwa_dask._observables.family import Declined
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import is_constant

WIDENING_PER_EVENT = 2.0  # the fewer events a series has, the less it says of those that it lacks
MOST_WIDENING = 30.0  # beyond this, the run has mostly failed to sample the value
SMALL_PART = 0.02  # a value does not rest on events that can change it by no more than this
OUT_OF_RANGE = 3.0  # in errors


def of_estimators(chain: Chain) -> Iterator[Diagnostic]:
    for name, estimator in chain.estimators.items():
        reason = estimator.reason if isinstance(estimator, Declined) else estimator.diagnostic
        if isinstance(reason, Diagnostic):
            yield replace(reason, names=(name,))
        elif reason:
            yield Diagnostic(reason, (name,))


def is_bounded_by_target(simulation: Simulation, name: str, mean: float, error: float) -> bool:
    """Whether a value that rests on too few events is known to lie between 0 and its target error.

    `error` has room for the events that the run may have missed. That room bounds neither a ratio, nor a value that
    one sweep can outweigh.
    """
    scalar, target = SCALARS[name], dict(simulation.measure.targets).get(name)
    if target is None or scalar.ratio or scalar.heavy_tailed:
        return False
    possible = range_of(simulation, name, simulation.eta)
    return possible.low == 0 and upper_bound(mean, error, possible) <= target


def _has_enough_events(chain: Chain, name: str) -> bool:
    scalar, value, error = SCALARS[name], chain.values[name], chain.errors[name].error
    if error < SMALL_PART * abs(value.estimate.mean) and not scalar.heavy_tailed:  # as the density of an insulator
        return True
    if is_bounded_by_target(chain.simulation, name, value.estimate.mean, error):
        return True
    if is_constant(value.series):  # a count that stayed 0 says only that nothing has happened yet
        return error == 0 or scalar.level
    return error < min(WIDENING_PER_EVENT * value.events, MOST_WIDENING) * value.estimate.error


def few_events(chain: Chain) -> Iterator[Diagnostic]:
    """Values whose error is mostly room for rare events."""
    if not (names := tuple(name for name in chain.values if not _has_enough_events(chain, name))):
        return
    run, kinds, changes = chain.run, [], [raising("run.sweeps")]
    if run.hamiltonian.hopping:
        kinds += ["kinks", "windings"]
    if run.eta:
        kinds.append("worms")
    if run.eta and "worms" in names:
        changes.append(raising(run.hamiltonian.source_key))
    if not run.eta and math.prod(chain.simulation.layout.tiles) > 1:
        changes.append(Change("parallel.tiles", "use fewer tiles"))
    listed = ", ".join([*kinds, "thermal particles or domain walls"])
    yield Diagnostic(f"too few rare events ({listed}) have occurred to give an error", names, changes=tuple(changes))


def impossible(chain: Chain) -> Iterator[Diagnostic]:
    """A variance that is low by chance has a low error too, and so can lie many errors below any possible value."""
    for name, value in chain.values.items():
        possible, mean = range_of(chain.simulation, name, chain.run.eta), value.estimate.mean
        if abs(mean - possible.nearest(mean)) > OUT_OF_RANGE * chain.errors[name].error + NEGLIGIBLE:
            yield Diagnostic(
                "the true value is {possible}, and the mean is far from that",
                (name,),
                found={"possible": str(possible.times(chain.unit_of(name)))},
                changes=(raising("run.sweeps"),),
            )
