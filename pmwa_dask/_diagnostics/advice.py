"""Warnings that leave every value converged: about the job, its speed and its targets."""

import math
from collections.abc import Iterator, Mapping

from pmwa_dask._diagnostics.targets import missed_targets
from pmwa_dask._job.job import Job
from pmwa_dask._lattice.lattice import LETTERS
from pmwa_dask._model.wrapping import unfitting_period
from pmwa_dask._observables import FAMILIES
from pmwa_dask._observables.family import Measured
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import Record
from pmwa_dask._updates.strings import Loops
from pmwa_dask._updates.strings.dividing import WAYS_OUT

FEWEST_WORMS = 10
LARGE_VOLUME = 2.5e5  # sites times beta
SHORT_STRING = 0.002  # of a tile's volume


def few_worms(job: Job, worms: float) -> Iterator[str]:
    layout = job._layout
    tiles = math.prod(layout.tiles)
    # A string is as long as the order parameter over eta. In a gapped phase it is too short to meet a wall.
    volume = job._hamiltonian.lattice.sites * job.run.beta
    is_short = worms < SHORT_STRING * (job.run.eta * volume) ** 2 / tiles
    if job.run.eta and tiles > 1 and worms < FEWEST_WORMS * tiles and not is_short:
        unit, key = ("domain", "domains") if tiles == layout.domain_count else ("tile", "tiles")
        yield (
            f"a {unit} holds only {worms / tiles:.2g} worms on average, and with under {FEWEST_WORMS} the walls "
            f"slow the chain: use fewer parallel.{key} (replicas have no walls) or a larger run.eta"
        )


def undivided(job: Job) -> Iterator[str]:
    """A lattice that only its winding keeps whole."""
    size = job._hamiltonian.lattice.sites * job.run.beta
    if (
        job._update == Loops()
        and size > LARGE_VOLUME
        and any(job._hamiltonian.lattice.rings)
        and not job._layout.has_walls
    ):
        yield f"at run.eta = 0 this periodic lattice is one tile, which is slow for its size. {WAYS_OUT}"


def misfit_order(job: Job) -> Iterator[str]:
    if period := unfitting_period(job._hamiltonian):
        wrong = {LETTERS[axis]: period[axis] for axis, cells in enumerate(job.lattice.size) if cells % period[axis]}
        wanted = " and ".join(f"a multiple of {cells} along {axis}" for axis, cells in wrong.items())
        yield (
            f"the order that {job._kind.bond_keys[1]} favours does not fit round this periodic lattice, so an ordered "
            f"phase would have a seam: make lattice.size {wanted}"
        )


def advice_for(record: Record, estimates: Mapping[str, Estimate]) -> list[str]:
    job = record.job
    return [
        *missed_targets(record, estimates),
        *few_worms(job, estimates["worms"].mean),
        *(line for family in FAMILIES for line in family.advice(Measured(job._simulation, record.measured), estimates)),
        *undivided(job),
        *misfit_order(job),
    ]
