"""Warnings about a point's results, each with what to change."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from pmwa_dask._analysis.estimate import Estimate, is_drifting, sweeps_needed
from pmwa_dask._domain.layout import Layout
from pmwa_dask._job.job import Job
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
        yield f"with {worms:.2g} worms in all, the chain can miss rare states, so no error is reliable: raise run.eta"


def _unconverged(record: Record, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    done = record.status.sweeps
    doubtful = {name: value for name, value in estimates.items() if not value.converged}
    unknown = [name for name, value in doubtful.items() if math.isnan(value.tau)]
    drifting = [name for name in doubtful if is_drifting(record.measured[name])]
    short = {name: v.tau for name, v in doubtful.items() if name not in unknown and done < sweeps_needed(v.tau)}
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
            f"the error may be too small; raise run.sweeps to {2 * sweeps_needed(tau)} or more"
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
    if job.run.initial != "checkerboard" and _may_be_solid(job, estimates["density"].mean):
        found.append(
            "this looks like a checkerboard solid, and the defects that a disordered start leaves in it heal "
            'very slowly: set run.initial = "checkerboard"'
        )
    return found
