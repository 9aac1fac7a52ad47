"""Warnings that leave every value converged: about the job, its speed and its targets."""

import math
from collections.abc import Iterator, Mapping

from pmwa_dask._diagnostic import Change, Diagnostic
from pmwa_dask._diagnostics.targets import missed_targets
from pmwa_dask._job.job import Job
from pmwa_dask._lattice.lattice import LETTERS
from pmwa_dask._model.wrapping import unfitting_period
from pmwa_dask._observables import FAMILIES
from pmwa_dask._observables.family import Measured
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import Record
from pmwa_dask._updates.strings import Loops

FEWEST_WORMS = 10
LARGE_VOLUME = 2.5e5  # sites times beta
SHORT_STRING = 0.002  # of a tile's volume


def few_worms(job: Job, worms: float) -> Iterator[Diagnostic]:
    layout = job._layout
    tiles = math.prod(layout.tiles)
    # A string is as long as the order parameter over eta. In a gapped phase it is too short to meet a wall.
    volume = job._hamiltonian.lattice.sites * job.run.beta
    is_short = worms < SHORT_STRING * (job._hamiltonian.eta * volume) ** 2 / tiles
    if job._hamiltonian.eta and job._simulation.is_confined and worms < FEWEST_WORMS * tiles and not is_short:
        unit = "domain" if tiles == layout.domain_count else "tile"
        yield Diagnostic(
            "a {unit} holds only {worms:.2g} worms on average, and with under {fewest} the walls slow the chain",
            found={"unit": unit, "worms": worms / tiles, "fewest": FEWEST_WORMS},
            changes=(
                Change(f"parallel.{unit}s", "use fewer {key} (replicas have no walls)"),
                Change(job._hamiltonian.source_key, "a larger {key}"),
            ),
        )


def undivided(job: Job) -> Iterator[Diagnostic]:
    """A lattice that only its winding keeps whole."""
    lattice = job._hamiltonian.lattice
    is_large = lattice.sites * job.run.beta > LARGE_VOLUME
    if job._update == Loops() and is_large and any(lattice.rings) and not job._layout.has_walls:
        yield Diagnostic(
            "at run.eta = 0 this periodic lattice is one tile, which is slow for its size",
            changes=(
                Change("run.winding", 'set {key} = "zero", which has the same limit for a large lattice'),
                Change("run.eta", "scan a few small eta, which `pmwa report` extrapolates to 0"),
            ),
        )


def misfit_order(job: Job) -> Iterator[Diagnostic]:
    if period := unfitting_period(job._hamiltonian):
        wrong = {LETTERS[axis]: period[axis] for axis, cells in enumerate(job.lattice.size) if cells % period[axis]}
        wanted = " and ".join(f"a multiple of {cells} along {axis}" for axis, cells in wrong.items())
        yield Diagnostic(
            "the order that {coupling} favours does not fit round this periodic lattice, so an ordered phase would "
            "have a seam",
            found={"coupling": job._kind.bond_keys[-1]},
            changes=(Change("lattice.size", "make {key} " + wanted),),
        )


def advice_for(record: Record, estimates: Mapping[str, Estimate]) -> Iterator[Diagnostic]:
    job = record.job
    yield from missed_targets(record, estimates)
    yield from few_worms(job, estimates["worms"].mean)
    for family in FAMILIES:
        yield from family.advice(Measured(record.simulation, record.measured), estimates)
    yield from undivided(job)
    yield from misfit_order(job)
