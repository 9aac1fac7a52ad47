"""The configuration that a new chain starts from, with `run.start_from`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from pmwa_dask._errors import InputError
from pmwa_dask._job.fixed_numbers import key_of_fixed
from pmwa_dask._job.job import Job
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.filling import FixedNumber
from pmwa_dask._store.header import MANY_POINTS, StoredPoint, is_store, read_header
from pmwa_dask._updates.general.operators import keeps_vertices
from pmwa_dask._worldlines.bond_operators import bond_operators_of


class Donor(NamedTuple):
    """The point whose last configuration a new chain starts from."""

    store: Path
    point: StoredPoint


def _holds(donor: Ensemble, number: FixedNumber, sites: int) -> bool:
    """Whether its own fixed numbers add up to that one, when it is repeated to so many sites."""
    parts = [part for part in donor.fixed if set(part.sites) <= set(number.sites)]
    is_covered = sum(len(part.sites) for part in parts) == len(number.sites)
    return is_covered and sum(part.particles for part in parts) * sites == number.particles * donor.lattice.sites


def _ends(bond: Bond) -> tuple[object, ...]:
    return bond.cell_a, bond.cell_b, bond.site_a, bond.site_b


def _obstacle(job: Job, point: StoredPoint, path: Path) -> str:
    """Why that configuration cannot serve this job, if it cannot."""
    old = point.job._hamiltonian.lattice
    new = job._hamiltonian.lattice
    if not point.checkpoints:
        return f"{path} has no checkpoint yet"
    if point.job.lattice.kind != job.lattice.kind:
        return f"{path} holds a {point.job.lattice.kind} lattice"
    if any(ours % theirs for ours, theirs in zip(new.size, old.size, strict=True)):
        return f"lattice.size must be a multiple of {list(point.job.lattice.size)}, the size in {path}, on each axis"
    if any(theirs and not ours for ours, theirs in zip(new.periodic, old.periodic, strict=True)):
        return f"the worldlines in {path} cross a periodic boundary that is open here"
    was = point.job._hamiltonian
    is_now = job._hamiltonian
    before, now = ([bond_operator.bond for bond_operator in bond_operators_of(each).each] for each in (was, is_now))
    if list(map(_ends, before)) != list(map(_ends, now)) or old.sites_per_cell != new.sites_per_cell:
        hint = ", or only one of the two has random ones" if bool(was.spread) != bool(is_now.spread) else ""
        return f"{path} holds a lattice with other bonds{hint}"
    if was.is_general and point.job._update.takes_any_terms != job._update.takes_any_terms:
        return f"{path} holds the vertices of another update; give both jobs the same run.update"
    if was.is_general and not keeps_vertices(was, is_now):
        return f"the worldlines in {path} have vertices of terms that differ here, or are 0"
    if any(theirs.hopping and not ours.hopping for ours, theirs in zip(now, before, strict=True)):
        return f"the worldlines in {path} hop, and here {job._kind.hopping_key} = 0"
    if is_now.dilution and not (
        was.has_random_lattice
        and (old.size, was.disorder.seed) == (new.size, job.model.disorder_seed)
        and was.dilution >= is_now.dilution
    ):
        return f"the worldlines in {path} cross sites that are vacant here; keep the size, the dilution and its seed"
    theirs, ours = (each._hamiltonian.site_types.by_site(lambda model: model.states) for each in (point.job, job))
    if point.job.model.kind != job.model.kind or (theirs > ours).any():
        return f"{path} holds {point.job.model.kind} with {theirs[(theirs > ours).argmax()]:g} states on a site"
    if was.eta and not is_now.eta:
        return f"the worldlines in {path} end in worms, and here {was.source_key.removeprefix('run.')} = 0"
    if not all(_holds(point.job._ensemble, number, new.sites) for number in job._ensemble.fixed):
        return f"the worldlines in {path} were not made at the filling that {key_of_fixed(job._sections)} fixes here"
    axes = zip(job._ensemble.unwound_axes, point.job._ensemble.wound_axes, strict=True)
    if any(may_not_wind and may_have_wound for may_not_wind, may_have_wound in axes):
        return f'the worldlines in {path} may wind round the lattice, and here run.winding = "zero"'
    return ""


def _distance(job: Job, other: Job) -> float:
    """The sum of the relative differences of the parameters."""
    ours = job._coordinates
    theirs = other._coordinates
    sizes = zip(job.lattice.size, other.lattice.size, strict=True)
    pairs = [*sizes, *((ours[path], theirs[path]) for path in ours if path in theirs)]
    return float(sum(abs(a - b) / (abs(a) + abs(b)) for a, b in pairs if a != b and not isinstance(a, tuple)))


def _nearest(job: Job, path: Path, points: Sequence[StoredPoint]) -> Donor | None:
    """Of those whose configuration can serve this job."""
    for point in sorted(points, key=lambda point: _distance(job, point.job)):
        if not _obstacle(job, point, path):
            return Donor(path, point)
    return None


class Donors:
    """For the points of one run, whose `store` holds the points `held` so far. Each source is read once."""

    def __init__(self, store: Path | None = None, held: Sequence[StoredPoint] = ()) -> None:
        self._store = store
        self._held = held
        self._points_in = functools.cache(lambda path: read_header(path).points)
        self._is_store = functools.cache(is_store)

    def _is_own(self, path: Path) -> bool:
        return self._store is not None and path.resolve() == self._store.resolve()

    def _named(self, job: Job, path: Path) -> Donor:
        if self._is_own(path):
            raise job._error("run.start_from", f"{path} is this run's own store; give the new chain another")
        try:
            points = self._points_in(path)
        except InputError as error:
            raise job._error("run.start_from", str(error)) from None
        if (donor := _nearest(job, path, points)) is None:
            raise job._error("run.start_from", _obstacle(job, points[0], path))
        return donor

    def _source(self, job: Job) -> Path:
        """A store that has been moved may have taken its source along."""
        assert job.run.start_from is not None
        path = Path(job.run.start_from)
        if self._store is not None and self._held and not self._is_store(path):
            beside = self._store.absolute().parent / path.name
            if not self._is_own(beside) and self._is_store(beside):
                return beside
        return path

    def _is_lost(self, index: int, job: Job, path: Path) -> bool:
        """Whether the source of a run that is under way has been deleted, or replaced by one that does not fit."""
        if not self._held:
            return False
        if not self._is_store(path):
            return True
        return index < len(self._held) and _nearest(job, path, self._points_in(path)) is None

    def of(self, jobs: Mapping[int, Job], warn: Callable[[str], None]) -> dict[int, Donor | None]:
        """By the points' places in the store."""
        donors: dict[int, Donor | None] = {}
        lost = set()
        saved = [point for point in self._held if point.checkpoints]
        own = saved[:: 1 + len(saved) // (MANY_POINTS + 1)]  # else the search would grow as the square of a large scan
        for index, job in jobs.items():
            if job.run.start_from is None:
                donors[index] = None
            elif self._store is not None and self._is_lost(index, job, self._source(job)):
                donors[index] = _nearest(job, self._store, own)
                lost.add(job.run.start_from)
            else:
                donors[index] = self._named(job, self._source(job))
        for source in sorted(lost):
            warn(
                f"run.start_from: {source} no longer holds the run to start from. Each point that has not begun "
                f"starts from a near one in {self._store} that fits it, or else as run.initial says"
            )
        return donors


def donor_of(job: Job, store: Path | None) -> Donor | None:
    """The nearest point, of the store that `run.start_from` names, whose configuration can serve this new job."""
    return None if job.run.start_from is None else Donors(store)._named(job, Path(job.run.start_from))
