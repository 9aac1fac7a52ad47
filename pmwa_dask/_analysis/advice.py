"""Warnings about a point's results, each with what to change."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from pmwa_dask._analysis.estimate import Estimate, is_drifting, sweeps_needed
from pmwa_dask._domain.layout import Layout
from pmwa_dask._job.job import Job
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._store.record import Record

FEWEST_WORMS = 10
STARVED_WORMS = 0.1


def is_starved(job: Job, worms: float) -> bool:
    """Whether tiles mostly hold no worm. A series can then look fine and still miss whole sectors of states."""
    return worms < STARVED_WORMS * math.prod(Layout.of(job).tiles)


def few_worms(job: Job, worms: float) -> Iterator[str]:
    layout = Layout.of(job)
    tiles = math.prod(layout.tiles)
    if tiles > 1 and worms < FEWEST_WORMS * tiles:
        unit, key = ("domain", "domains") if tiles == layout.domain_count else ("tile", "tiles")
        yield (
            f"a {unit} holds only {worms / tiles:.2g} worms on average, and with under {FEWEST_WORMS} the walls "
            f"slow the chain: use fewer parallel.{key} (replicas have no walls) or a larger run.eta"
        )
    if is_starved(job, worms):
        yield (
            f"with {worms:.2g} worms in all, the chain can miss rare states, so no error is reliable: "
            "their number grows with run.eta and run.beta"
        )


def misses_a_phase(record: Record, density: Estimate) -> bool:
    """Whether attraction holds the chain on one side of half filling although the other side matters.

    Swapping particles and holes changes a configuration's weight by exp(beta field N (1 - 2 density)), with
    the field measured from the symmetric mu. So the weight of the side that was never visited is known.
    """
    job, series = record.job, record.measured["density"]
    if job.model.V >= 0 or not density.error > 0 or series.min() < 0.5 < series.max():
        return False
    lattice, gap = Lattice.of(job), 1 - 2 * density.mean
    field = job.model.mu * lattice.sites - job.model.V * lattice.bond_count
    weight = math.exp(min(job.run.beta * field * gap, 50.0))
    return weight / (1 + weight) * abs(gap) > density.error


def _unconverged(record: Record, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    done = record.status.sweeps
    doubtful = {name: value for name, value in estimates.items() if not value.converged}
    unknown = [name for name, value in doubtful.items() if math.isnan(value.tau)]
    drifting = [name for name in doubtful if is_drifting(record.measured[name])]
    short = {
        name: v.tau
        for name, v in doubtful.items()
        if name not in unknown and done < sweeps_needed(v.tau, record.replicas)
    }
    if unknown:
        yield f"no error for {', '.join(unknown)}: too few sweeps, or it never changed; raise run.sweeps"
    if drifting:
        yield (
            f"{', '.join(drifting)}: still drifting, so the mean may be biased; "
            f"run again with run.thermalization = {record.status.thermalization + done} or more"
        )
    if short:
        tau = max(short.values())
        yield (
            f"{', '.join(short)}: {done} sweeps are too few for an autocorrelation time of {tau:.2g} or more, so "
            f"the error may be too small; raise run.sweeps to {2 * sweeps_needed(tau, record.replicas)} or more"
        )


def _may_be_solid(job: Job, density: float) -> bool:
    size = job.lattice.size
    bipartite = job.lattice.kind in ("square", "cubic") and not any(length % 2 for length in size)
    return bipartite and min(size) >= 8 and 2 * job.model.t < job.model.V and abs(density - 0.5) < 0.04


def warnings_for(record: Record, estimates: Mapping[str, Estimate]) -> list[str]:
    job, status = record.job, record.status
    if not status.sweeps:
        return []
    found = [*_unconverged(record, estimates), *few_worms(job, estimates["worms"].mean)]
    if not status.settled:
        found.append(
            f"the chain had not settled after {status.thermalization} sweeps of automatic thermalisation: "
            "set run.thermalization higher, or raise run.eta"
        )
    if misses_a_phase(record, estimates["density"]):
        other = "full" if estimates["density"].mean < 0.5 else "empty"
        found.append(
            "the chain never crossed half filling, but the phase on the other side has weight too, so the means are "
            f'those of one phase only: compare with run.initial = "{other}"'
        )
    lattice = Lattice.of(job)
    odd = any(length % 2 and ring for length, ring in zip(job.lattice.size, lattice.periodic, strict=False))
    if job.run.initial == "checkerboard" and odd:
        found.append("a checkerboard does not fit round an odd periodic axis, so it has a seam: use even lattice.size")
    disordered = job.run.initial != "checkerboard" and job.run.start_from is None
    if disordered and _may_be_solid(job, estimates["density"].mean):
        found.append(
            "this looks like a checkerboard solid, and the defects that a disordered start leaves in it heal "
            'very slowly: set run.initial = "checkerboard"'
        )
    return found
