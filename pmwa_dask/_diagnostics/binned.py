"""Which arrays and correlators are converged. They keep bins and no series, so they lean on the chain's verdict."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._diagnostics.verdict import Verdict, first_reasons
from pmwa_dask._estimates.arrays import Summary, events_in_bins, is_converged, summarise
from pmwa_dask._observables.correlators import CORRELATORS
from pmwa_dask._statistics.bins import BINS
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import Record

FEWEST_HITS = 100
FEWEST_EVENTS = 10  # of a correlator
FACTORS_OF_ARRAY = 2  # the most operators in one of its entries


class Binned(NamedTuple):
    arrays: dict[str, Summary]
    converged: dict[str, bool]  # of each array and correlator
    correlators: dict[str, Estimate]
    diagnostics: list[Diagnostic]


def _unmet(record: Record, estimates: Mapping[str, Estimate]) -> tuple[str, ...]:
    """The arrays and correlators whose value the run has hardly had a chance to see.

    At eta > 0, a product of n operators b or b+ owes its value to the placements that have a worm on all n
    intervals. Without those, what remains is far too small, and so is its error.
    """
    simulation = record.simulation
    measure, sites = simulation.measure, simulation.lattice.sites
    if simulation.eta == 0 or not measure.is_off_diagonal or not record.bins.count:
        return ()
    intervals = 2 * estimates["vertices"].mean + sites
    chance = estimates["worms"].mean / intervals
    placements = record.bins.count * record.replicas * min(measure.slices * sites, intervals)
    hits = {}
    for array in measure.arrays:
        if array.off_diagonal:
            hits[array.name] = chance**2 * (sites if array.axes == "wave vector" else 1)
    for correlator in measure.correlators:
        if correlator.ladder_operators:
            hits[correlator.name] = chance**correlator.ladder_operators
    return tuple(name for name, share in hits.items() if placements * share < FEWEST_HITS)


def _diagnostics(
    record: Record, verdict: Verdict, summaries: Mapping[str, Summary], unmet: tuple[str, ...]
) -> Iterator[Diagnostic]:
    measure, bins = record.job._measurements, record.bins
    hamiltonian = record.job._hamiltonian
    changes = [raising(hamiltonian.source_key), raising("run.sweeps")]
    if not hamiltonian.transverse:
        changes.append(Change("run.eta", "take two-point functions from {key} = {value}", 0))
    yield Diagnostic(
        "worms have met its operators too rarely, so the value is far too small or far too large",
        unmet,
        changes=tuple(changes),
    )
    # Bins cannot see a drift, a slow mode or a missing state. The series can.
    if not (verdict.estimates["energy"].converged and verdict.estimates["density"].converged):
        yield Diagnostic("not converged until energy and {name[density]} are", tuple(summaries))
    if fault := verdict.chain.fault_of_paths:
        arrays = (each.name for each in measure.arrays if each.off_diagonal)
        products = (each.name for each in measure.correlators if each.ladder_operators)
        yield replace(fault, names=(*arrays, *products))
    slowest = verdict.slowest / measure.every
    few = [name for name, summary in summaries.items() if not is_converged(bins, summary.tau, slowest)]
    if measure.correlators:
        events = zip(measure.correlators, events_in_bins(bins, CORRELATORS), strict=True)
        few += [each.name for each, count in events if count < FEWEST_EVENTS]
    yield Diagnostic(
        "{count} measurements are too few for reliable errors",
        tuple(few),
        found={"count": bins.count},
        changes=(raising("run.sweeps", to=(BINS * bins.width + 1) * measure.every),),
    )


def _summaries(record: Record) -> dict[str, Summary]:
    """Of each array, and of each correlator. The correlators share one array of bins."""
    summaries = {name: summarise(record.bins, name) for name in record.bins.sums}
    if together := summaries.pop(CORRELATORS, None):
        for index, correlator in enumerate(record.job._measurements.correlators):
            summaries[correlator.name] = Summary(*(np.array(field[index]) for field in together))
    return summaries


def _widened(summary: Summary, factors: int, verdict: Verdict) -> Summary:
    """For a product of that many operators. A particle that the run has missed would change each of them."""
    site_types = verdict.chain.run.hamiltonian.site_types
    largest = max(site_types.largest_value, site_types.largest_element)
    room = factors * largest ** (factors - 1) * verdict.chain.errors["density"].unseen
    return summary._replace(error=np.hypot(summary.error, room))


def judge_bins(record: Record, verdict: Verdict) -> Binned:
    if not (summaries := _summaries(record)):
        return Binned({}, {}, {}, [])
    unmet = _unmet(record, verdict.estimates)
    for name in unmet:
        unknown = summaries[name].mean * np.nan
        summaries[name] = summaries[name]._replace(error=unknown, tau=unknown)
    diagnostics = first_reasons(_diagnostics(record, verdict, summaries, unmet), list(summaries))
    converged = {name: all(name not in each.names for each in diagnostics) for name in summaries}
    measure = record.job._measurements
    factors = {each.name: len(each.factors) for each in measure.correlators}
    for name in summaries:
        if converged[name]:
            summaries[name] = _widened(summaries[name], factors.get(name, FACTORS_OF_ARRAY), verdict)
    correlators = {}
    for name in factors:
        mean, error, tau = map(float, summaries.pop(name))
        correlators[name] = Estimate(mean, error, tau * measure.every, converged[name])
    return Binned(summaries, converged, correlators, diagnostics)
