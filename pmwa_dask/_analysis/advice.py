"""Warnings about a point's results, each with what to change."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from pmwa_dask._analysis.estimate import Estimate, Series, is_drifting, sweeps_needed
from pmwa_dask._analysis.staggering import misses_a_solid
from pmwa_dask._domain.layout import Layout
from pmwa_dask._job.job import Job
from pmwa_dask._job.schema import BosonSection
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.model import Model, states_of
from pmwa_dask._physics.potential import has_potential
from pmwa_dask._store.record import Record

FEWEST_WORMS = 10
STARVED_WORMS = 0.1
SHORT_STRING = 0.002  # of a tile's volume


def is_starved(job: Job, worms: float) -> bool:
    """Whether tiles mostly hold no worm. A series can then look fine and still miss whole sectors of states."""
    return job.run.eta > 0 and worms < STARVED_WORMS * math.prod(Layout.of(job).tiles)


def few_worms(job: Job, worms: float) -> Iterator[str]:
    layout = Layout.of(job)
    tiles = math.prod(layout.tiles)
    # A string is as long as the order parameter over eta. In a gapped phase it is too short to meet a wall.
    volume = Lattice.of(job).sites * job.run.beta
    is_short = worms < SHORT_STRING * (job.run.eta * volume) ** 2 / tiles
    if tiles > 1 and worms < FEWEST_WORMS * tiles and not is_short:
        unit, key = ("domain", "domains") if tiles == layout.domain_count else ("tile", "tiles")
        yield (
            f"a {unit} holds only {worms / tiles:.2g} worms on average, and with under {FEWEST_WORMS} the walls "
            f"slow the chain: use fewer parallel.{key} (replicas have no walls) or a larger run.eta"
        )
    if is_starved(job, worms):
        yield (
            f"with {worms:.2g} worms in all, the chain can miss rare states, so no error is reliable: "
            "their number grows with run.eta and run.beta, and run.eta = 0 needs none"
        )


def about_source(job: Job) -> Iterator[str]:
    rotation = Lattice.of(job).rotation
    if job.model.kind == "bosons" and not job.model.source and rotation and not rotation.uniform:
        yield (
            "with negative hopping, `pmwa run` staggers the signs in Q, which avoids a sign problem, and `pmwa exact` "
            'does not: set model.source = "staggered" to have both do so'
        )


def attracts(job: Job) -> bool:
    """Whether there may be two phases that are each other's image."""
    symmetric = (job.model.kind == "xxz" or states_of(job) == 2) and not has_potential(job)
    return symmetric and sum(bond.coupling for bond in Lattice.of(job).bonds) < 0


def _cut_off(record: Record, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    """The occupations are taken to go on falling as they do at nmax, which overstates what is missing."""
    model = record.job.model
    if isinstance(model, BosonSection) and "at_nmax" in record.names:
        top, below = (float(record.measured[name].mean()) for name in ("at_nmax", "just_below_nmax"))
        missing = top * top / max(below, top) if top else 0.0
        if (
            missing > estimates["density"].error
            or missing * abs(model.U) * model.nmax > estimates["energy"].error
            or missing > 1e-3
        ):
            yield (
                f"sites are at the cut-off nmax = {model.nmax} for {top:.2g} of the time, so it may shift the "
                "results by more than their errors: raise model.nmax, unless the cut-off is meant"
            )


def misses_a_phase(record: Record, density: Estimate) -> bool:
    """Whether attraction holds the chain on one side of half filling although the other side matters.

    Swapping particles and holes, or flipping every spin, changes a configuration's weight by exp(beta field N gap),
    with the field measured from its symmetric value. So the weight of the side that was never visited is known.
    """
    job, series, model, lattice = record.job, record.measured["density"], Model.of(record.job), Lattice.of(record.job)
    middle = float(model.values.mean())
    if not attracts(job) or not density.error > 0 or series.min() < middle < series.max():
        return False
    gap, coupling = 2 * (middle - density.mean), sum(bond.coupling * lattice.count(bond) for bond in lattice.bonds)
    field = (model.onsite[0] - model.onsite[-1]) / (model.states - 1) * lattice.sites - 2 * middle * coupling
    weight = math.exp(min(job.run.beta * field * gap, 50.0))
    return weight / (1 + weight) * abs(gap) > density.error


def _unconverged(record: Record, series: Mapping[str, Series], estimates: Mapping[str, Estimate]) -> Iterator[str]:
    done = record.status.sweeps
    doubtful = {name: value for name, value in estimates.items() if name in series and not value.converged}
    unknown = [name for name, value in doubtful.items() if math.isnan(value.tau)]
    drifting = [name for name in doubtful if is_drifting(series[name])]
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
    lattice, values = Lattice.of(job), Model.of(job).values
    if (
        not lattice.sublattices
        or lattice.axes < 2
        or min(job.lattice.size) < 8
        or len(values) > 2
        or has_potential(job)
    ):
        return False
    return all(2 * abs(bond.hopping) < bond.coupling for bond in lattice.bonds) and abs(density - values.mean()) < 0.04


def _missed_targets(record: Record, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    for name, target in record.job.run.target_error or ():
        if record.finished and name in estimates and estimates[name].error > target:
            needed = record.status.sweeps * (estimates[name].error / target) ** 2
            yield f"{name}: run.sweeps ran out before the target error; that takes about {needed:.2g} sweeps"


def warnings_for(record: Record, series: Mapping[str, Series], estimates: Mapping[str, Estimate]) -> list[str]:
    job, status = record.job, record.status
    if not status.sweeps:
        return []
    found = [*_unconverged(record, series, estimates), *_missed_targets(record, estimates)]
    found += [*few_worms(job, estimates["worms"].mean), *_cut_off(record, estimates), *about_source(job)]
    if status.undone:
        found.append(
            f"{status.undone} loops were undone for their length, so order_susceptibility and Green functions are "
            "not reliable; defects in a solid trap heads, so try another run.initial"
        )
    if not status.settled:
        found.append(
            f"the chain had not settled after {status.thermalization} sweeps of automatic thermalisation: "
            "set run.thermalization higher, or raise run.eta"
        )
    if misses_a_phase(record, estimates["density"]):
        other = "full" if estimates["density"].mean < Model.of(job).values.mean() else "empty"
        found.append(
            "the chain never crossed half filling, but the phase on the other side has weight too, so the means are "
            f'those of one phase only: compare with run.initial = "{other}"'
        )
    if misses_a_solid(record):
        found.append(
            "the staggered order never changed its sign. If it may have either, staggered_susceptibility is that of "
            "one state only, and far too small: compare runs with other seeds"
        )
    lattice = Lattice.of(job)
    odd = any(length % 2 and ring for length, ring in zip(job.lattice.size, lattice.periodic, strict=False))
    if job.run.initial == "checkerboard" and odd and not lattice.sublattices:
        found.append("a checkerboard does not fit round an odd periodic axis, so it has a seam: use even lattice.size")
    disordered = job.run.initial != "checkerboard" and job.run.start_from is None
    if disordered and _may_be_solid(job, estimates["density"].mean):
        found.append(
            "this looks like a checkerboard solid, and the defects that a disordered start leaves in it heal "
            'very slowly: set run.initial = "checkerboard"'
        )
    return found
