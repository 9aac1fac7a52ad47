"""Which arrays and correlators are converged. They keep bins and no series, so they lean on the chain's verdict."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._diagnostics.verdict import BIASED_PATHS, FEWEST_EVENTS, Verdict, first_reasons
from pmwa_dask._estimates.arrays import Summary, events_in_bins, is_converged, summarise
from pmwa_dask._observables import ARRAYS
from pmwa_dask._observables.correlators import CORRELATORS
from pmwa_dask._statistics.bins import BINS
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import Record

FEWEST_HITS = 100


class Binned(NamedTuple):
    arrays: dict[str, Summary]
    converged: dict[str, bool]  # of each array and correlator
    correlators: dict[str, Estimate]
    diagnostics: list[Diagnostic]


def _unseen(record: Record, estimates: Mapping[str, Estimate]) -> list[str]:
    """The arrays and correlators whose value the run has hardly had a chance to see.

    At eta > 0, a product of n operators b or b+ owes its value to the placements that have a worm on all n
    intervals. Without those, what remains is far too small, and so is its error.
    """
    job, sites = record.job, record.job._hamiltonian.lattice.sites
    if job.run.eta == 0 or not record.bins.count:
        return []
    intervals = 2 * estimates["vertices"].mean + sites
    chance = estimates["worms"].mean / intervals
    placements = record.bins.count * record.replicas * min(job.measure.slices * sites, intervals)
    hits = {
        name: chance**2 * (sites if ARRAYS[name].axes == "wave vector" else 1)
        for name in job.measure.arrays
        if ARRAYS[name].off_diagonal
    }
    hits |= {each.name: chance**each.ladder_operators for each in job.measure.correlators if each.ladder_operators}
    return [name for name, share in hits.items() if placements * share < FEWEST_HITS]


def _diagnostics(record: Record, verdict: Verdict, summaries: Mapping[str, Summary]) -> Iterator[Diagnostic]:
    job, bins, every = record.job, record.bins, tuple(summaries)
    # Bins cannot see a drift, a slow mode or a missing state. The series can.
    if not (verdict.estimates["energy"].converged and verdict.estimates["density"].converged):
        yield Diagnostic("not converged until energy and {name[density]} are", every)
    if verdict.has_biased_paths:
        products = (each.name for each in job.measure.correlators if each.ladder_operators)
        yield Diagnostic(BIASED_PATHS, (*(name for name in ARRAYS if ARRAYS[name].off_diagonal), *products))
    slowest = verdict.slowest / job.measure.every
    few = [name for name, summary in summaries.items() if not is_converged(bins, summary.tau, slowest)]
    if job.measure.correlators:
        events = zip(job.measure.correlators, events_in_bins(bins, CORRELATORS), strict=True)
        few += [each.name for each, count in events if count < FEWEST_EVENTS]
    wider = (BINS * bins.width + 1) * job.measure.every
    yield Diagnostic(
        "{count} measurements are too few for reliable errors",
        tuple(few),
        found={"count": bins.count},
        changes=(raising("run.sweeps", to=wider),),
    )


def judge_bins(record: Record, verdict: Verdict) -> Binned:
    job, summaries = record.job, {name: summarise(record.bins, name) for name in record.bins.sums}
    if not summaries:
        return Binned({}, {}, {}, [])
    names, together = [name for name, _ in job.measure.correlators], summaries.pop(CORRELATORS, ((),) * 3)
    summaries |= {name: Summary(*map(np.array, row)) for name, *row in zip(names, *together, strict=True)}
    unseen = _unseen(record, verdict.estimates)
    for name in unseen:
        unknown = summaries[name].mean * np.nan
        summaries[name] = summaries[name]._replace(error=unknown, tau=unknown)
    unmet = Diagnostic(
        "worms have met its operators too rarely, so the value is far too small or far too large",
        tuple(unseen),
        changes=(
            raising("run.eta"),
            raising("run.sweeps"),
            Change("run.eta", "take two-point functions from {key} = {value}", 0),
        ),
    )
    diagnostics = first_reasons([unmet, *_diagnostics(record, verdict, summaries)], list(summaries))
    converged = {name: all(name not in each.names for each in diagnostics) for name in summaries}
    correlators, largest = (
        {},
        max(job._hamiltonian.site_types.largest_value, job._hamiltonian.site_types.largest_element),
    )
    for name, factors in job.measure.correlators:
        mean, error, tau = map(float, summaries.pop(name))
        if converged[name]:  # a particle that the run has missed would change each factor
            error = math.hypot(error, len(factors) * largest ** (len(factors) - 1) * verdict.unseen("density"))
        correlators[name] = Estimate(mean, error, tau * job.measure.every, converged[name])
    return Binned(summaries, converged, correlators, diagnostics)
