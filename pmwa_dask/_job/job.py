"""A validated job."""

from __future__ import annotations

import collections
import contextlib
import copy
import functools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pmwa_dask._errors import InputError, Refused
from pmwa_dask._job import cut_off
from pmwa_dask._job.checks.terms import faults_of_terms
from pmwa_dask._job.checks.validation import validated
from pmwa_dask._job.compiling import compiled_ensemble, compiled_layout, compiled_measurements
from pmwa_dask._job.files.cells import Names
from pmwa_dask._job.files.graphs import with_files
from pmwa_dask._job.kinds import KINDS, internal, spoken, unit_of
from pmwa_dask._job.kinds.kind import ALL, Kind, ModelSection
from pmwa_dask._job.limits import check_values
from pmwa_dask._job.sections.measure import PAULI_Z
from pmwa_dask._job.sections.parts import CellBond, CellSite
from pmwa_dask._job.sections.schema import (
    LatticeSection,
    MeasureSection,
    ParallelSection,
    RunSection,
    Sections,
)
from pmwa_dask._job.sources import read_sections, told_at_once
from pmwa_dask._job.syntax.formulas import formulas_in, worked_out
from pmwa_dask._job.syntax.reading import canonical, changed
from pmwa_dask._job.syntax.scan import (
    SCANNABLE_IN,
    as_changes,
    combinations,
    is_within_a_table,
    lists_in,
    point_seed,
    scanned_in,
)
from pmwa_dask._job.syntax.shorthands import clashes, given_in, spelled_out
from pmwa_dask._job.terms.couplings import scanned_couplings_of
from pmwa_dask._job.terms.placing import listed_terms
from pmwa_dask._job.terms.tables import ListedTerm
from pmwa_dask._mean_field.field import first_field
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.long_range import share_beyond
from pmwa_dask._model.terms import Term
from pmwa_dask._observables import range_of, scaling_of
from pmwa_dask._observables.family import Range
from pmwa_dask._observables.scaling import Scaling
from pmwa_dask._simulation.layout import Layout
from pmwa_dask._simulation.measurements import Measurements
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._sweep.update import Update
from pmwa_dask._updates import chosen_update


class Job:
    """What to simulate: the sections `model`, `lattice`, `run`, `parallel` and `measure` of a job file.

    `Job(source)` takes the path of a TOML file or of DSQSS's input, or the same sections as nested dicts. It raises
    `InputError` on anything that it does not understand. A job never changes; see `replace`.
    In a scan, each scanned key holds a tuple of its values; see `points`.
    """

    _inferred: set[str]  # the keys of [lattice] that follow from its bonds
    _site_names: Names  # what its files call the sites, which the labels of a potential are matched to
    _chose_nmax: bool  # whether a job that is made from this one chooses its cut-off again
    _has_auto_nmax: bool  # whether "auto" gave its cut-off, as it also does to a point that keeps that number
    _formulas: dict[str, Any]  # by path: those that a job made from this one works out again

    def __init__(self, source: JobSource) -> None:
        data: Mapping[str, Any]
        if isinstance(source, Job):
            name, data, told = source._name, source._as_given(), source._told
        elif isinstance(source, Mapping):
            name, data, told = "job", canonical(source, "job"), ()
            check_values({f"{section}.{key}": v for section, keys in data.items() for key, v in keys.items()}, name)
        elif isinstance(source, str | os.PathLike):
            name, (data, notes) = os.fspath(source), read_sections(Path(source), {})
            told = told_at_once(notes, name)
        else:
            raise InputError(f"job: expected a Job, a path or a dict, got {type(source).__name__}")
        self._load(data, name, told, source._site_names if isinstance(source, Job) else ())
        if isinstance(source, Job):
            self._inferred, self._has_auto_nmax = set(source._inferred), source._has_auto_nmax

    def _load(self, data: Mapping[str, Any], name: str, told: tuple[str, ...], site_names: Names) -> None:
        self._name: str = name
        self._told: tuple[str, ...] = told  # the warnings that were given when its file was read
        data, self._site_names = with_files(given := canonical(data, name), name, site_names)
        self._inferred = data.get("lattice", {}).keys() - given.get("lattice", {}).keys()
        for key, cause in clashes(data):
            raise self._error(key, cause)
        self._chose_nmax = self._has_auto_nmax = cut_off.is_chosen(data)
        if self._chose_nmax:
            for cause in cut_off.obstacles(data):
                raise self._error(cut_off.KEY, cause)
            trial = Job._named(changed(data, {cut_off.KEY: cut_off.TRIED}, name), name, (), self._site_names)
            with self._refusing():
                nmax = cut_off.enough_for((point._ensemble, point.lattice) for point in trial._points or [trial])
            data["model"] |= {"nmax": nmax, "potential": trial.model.potential}
        lists = lists_in(data, name)
        self._formulas = formulas_in(data)
        self._points: list[Job] = []
        for values in combinations(lists) if lists else ():
            self._points.append(Job._named(changed(data, as_changes(data, values), name), name, (), self._site_names))
            data["model"]["potential"] = self._points[0].model.potential  # its file is read once
            self._points[-1]._has_auto_nmax = self._has_auto_nmax
            self._points[-1]._formulas = {}
        with self._refusing():
            self._sections: Sections = (
                self._with_lists(lists) if lists else validated(spelled_out(worked_out(data)), name, self._site_names)
            )
        # What the sections of a scan cannot hold: its formulas, and the lists within its terms, sites and bonds.
        of_parts = [path for path in lists if is_within_a_table(path)]
        self._unresolved: dict[str, Any] = dict(self._formulas) if lists else {}
        self._unresolved |= as_changes(data, {path: list(self._values_at(path)) for path in of_parts})
        self.model: ModelSection = self._sections.model
        self.lattice: LatticeSection = self._sections.lattice
        self.run: RunSection = self._sections.run
        self.parallel: ParallelSection = self._sections.parallel
        self.measure: MeasureSection = self._sections.measure
        if not lists:
            with self._refusing():
                for key, cause in faults_of_terms(self._sections, lambda: self._hamiltonian):
                    raise Refused(key, cause)

    def _values_at(self, path: str) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(point._value_at(path) for point in self._points))

    def _with_lists(self, lists: Mapping[str, list[Any]]) -> Sections:
        """The sections of a scan, from its validated points."""
        for point in self._points:
            if point._chose_nmax:
                raise self._error(cut_off.KEY, '"auto" cannot stand in a list; write it alone, or list numbers')
            if point._points:
                raise self._error(next(iter(lists_in(point.to_dict(), self._name))), "its lists are nested too deeply")
            if "model.tail_range" in lists and point.model.tail_range == ALL:
                raise self._error("model.tail_range", f'"{ALL}" cannot stand in a list; give it a job of its own')
        for path, given in lists.items():
            counts = collections.Counter(point._value_at(path) for point in self._points)
            if len(counts) < len(given):
                raise self._error(path, f"{_plain(counts.most_common(1)[0][0])} is in the list twice")
        for path in lists.keys() & self._formulas:
            if len(set(self._points)) < len(self._points):
                raise self._error(path, "two entries of the list give the same point")
        sections = self._points[0]._sections
        for path in dict.fromkeys([*lists, *self._points[0]._coordinates, *self._formulas]):
            section, _, key = path.partition(".")
            values = self._values_at(path)
            if hasattr(getattr(sections, section), key) and (path in lists or len(values) > 1):
                listed = getattr(sections, section).model_copy(update={key: values})
                sections = sections.model_copy(update={section: listed})
        return sections

    def _value_at(self, path: str) -> Any:
        section, _, key = path.partition(".")
        keys = getattr(self, section)
        return getattr(keys, key) if hasattr(keys, key) else self._coordinates[path]

    @property
    def _kind(self) -> Kind:
        return KINDS[self.model.kind]

    @property
    def _ensemble(self) -> Ensemble:
        return _ensemble_of(self)

    @property
    def _hamiltonian(self) -> Hamiltonian:
        return self._ensemble.hamiltonian

    @property
    def _listed_terms(self) -> tuple[Term, ...]:
        """Those of `model.terms`, before they are summed."""
        return listed_terms(self.model.terms, self._hamiltonian.lattice, self._hamiltonian.site_types)

    @functools.cached_property
    def _measurements(self) -> Measurements:
        return compiled_measurements(self._sections)

    @functools.cached_property
    def _layout(self) -> Layout:
        return compiled_layout(self._sections, self._ensemble)

    @functools.cached_property
    def _update(self) -> Update:
        return chosen_update(self.run.update, self._ensemble, self._measurements)

    @property
    def _simulation(self) -> Simulation:
        """The plain objects of a point. The parts below take these, and never a job."""
        run = self.run
        return Simulation(self._ensemble, self._measurements, self._layout, self._update, run.initial, run.seed)

    @functools.cached_property
    def _first_field(self) -> float:
        return first_field(self._ensemble)

    def _at_field(self, field: float | None = None) -> Job:
        """With that mu or h, by default the first guess. A job that asks for no density has its own."""
        if not self._ensemble.is_tuned:
            return self
        return _with_field(self, self._first_field if field is None else field)

    def _tuned_to(self, field: float | None) -> Job:
        """The job that its results are those of, once mu or h has that value."""
        return self if getattr(self.model, self._kind.filling.mean, None) is None else self._at_field(field)

    def _internal(self, name: str) -> str:
        """Of a scalar or a correlator, from the name that this kind of model gives it."""
        is_own = any(correlator.name == name for correlator in self.measure.correlators)
        return name if is_own else internal(name)

    def _unit_of(self, name: str) -> float:
        """The factor from the package's value of an observable, a series or a correlator to that of this job's user."""
        if factors := dict(self.measure.correlators).get(name):
            return 2.0 ** sum(factor.operator == PAULI_Z for factor in factors)
        return unit_of(name, self.model.kind)

    def _range_of(self, name: str, eta: float) -> Range:
        """In its user's units, at that run.eta."""
        name = self._internal(name)
        return range_of(self._simulation, name, eta + abs(self._hamiltonian.transverse)).times(self._unit_of(name))

    def _scaling_of(self, name: str) -> Scaling:
        return scaling_of(self._simulation, self._internal(name))

    @property
    def _left_out(self) -> dict[str, float]:
        """By long-range coupling: the share of its sum over all distances that lies beyond the cut-off."""
        reach, unit = self.model._cut_off, self.lattice.tail_unit
        if reach is None:
            return {}
        powers = {key: power for key, power in self._kind.powers(self.model).items() if getattr(self.model, key)}
        return {key: share_beyond(self._hamiltonian.lattice, reach, unit, power) for key, power in powers.items()}

    @property
    def _coordinates(self) -> dict[str, Any]:
        """The values that can be scanned, of the keys that this kind of model has."""
        paths = SCANNABLE_IN[self.model.kind]
        keys = ((path, getattr(self, path.partition(".")[0]), path.partition(".")[2]) for path in paths)
        own = scanned_couplings_of(self.model.terms or ())
        own |= scanned_in(self.lattice._site_tables, self.lattice.bonds or ())
        if self.model.tail_range == ALL:  # as if it were left out
            own["model.tail_range"] = 0
        return {path: getattr(section, key) or 0 for path, section, key in keys} | own

    @property
    def points(self) -> list[Job]:
        """A job for each combination of the lists. If there are several, each has a seed derived from `run.seed`."""
        if not self._points:
            return [self._as_point()]
        if self.run.seed is None or len(self._points) < 2:
            return list(self._points)
        return [point.replace({"run.seed": point_seed(self.run.seed, point._coordinates)}) for point in self._points]

    def _as_point(self) -> Job:
        """A point must keep its states when its mu is tuned, and its other numbers when one of them is changed."""
        if not (self._chose_nmax or self._formulas):
            return self
        point = copy.copy(self)
        point._chose_nmax = False
        point._formulas = {}
        return point

    def _error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self._name}: {key}: {cause}")

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        """Give the name of this job to what the parts below refuse."""
        try:
            yield
        except Refused as error:
            raise self._error(error.key, error.cause) from None

    @classmethod
    def _named(cls, data: Mapping[str, Any], name: str, told: tuple[str, ...] = (), site_names: Names = ()) -> Job:
        """A job whose error messages name `name` as their file."""
        job = cls.__new__(cls)
        job._load(data, name, told, site_names)
        return job

    def replace(self, changes: Mapping[str, Any]) -> Job:
        """A new job with some values changed, such as `job.replace({"run.eta": 0.02})`."""
        check_values(changes, self._name)
        data, keys = self._as_given(), {path.lower().removeprefix("lattice.") for path in changes}
        for key in self._inferred if "bonds" in keys else ():
            del data["lattice"][key]
        site_names = () if keys & {"bonds", "sites"} else self._site_names
        job = Job._named(changed(data, changes, self._name), self._name, self._told, site_names)
        job._inferred |= self._inferred - keys if "bonds" not in keys else set()
        if cut_off.KEY not in map(str.lower, changes):
            job._has_auto_nmax |= self._has_auto_nmax
        return job

    def _as_given(self) -> dict[str, Any]:
        """For a job that is made from this one. The model's defaults depend on its other keys, so they are left out."""
        data = self.to_dict()
        data["model"] = {key: value for key, value in data["model"].items() if key in self.model.model_fields_set}
        if self._chose_nmax:
            data["model"]["nmax"] = "auto"
        return changed(data, self._formulas, self._name) if self._formulas else data

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """The sections as plain dicts and lists, with the defaults filled in."""
        data = {
            name: {key: _plain(value, key, self.model.kind) for key, value in section if value is not None}
            for name, section in self._sections
            if section != MeasureSection()
        }
        if getattr(self.model, self._kind.filling.mean, None) is not None:
            del data["model"][self._kind.filling.field]
        listed = {f"{each.section}.{each.key}": data[each.section][each.key] for each in given_in(data)}
        again = {path: value for path, value in listed.items() if isinstance(value, list)} | self._unresolved
        return changed(data, copy.deepcopy(again), self._name) if again else data  # which leaves out what they set

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and (self._sections, self._points) == (other._sections, other._points)

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        return hash(self._sections)

    def __getstate__(self) -> dict[str, Any]:
        """Text has another hash in another process."""
        return {key: value for key, value in vars(self).items() if key != "_hash"}

    def __repr__(self) -> str:
        return f"Job({self.to_dict()})"


JobSource: TypeAlias = Job | Mapping[str, Any] | str | os.PathLike[str]


@functools.lru_cache(maxsize=64)
def _ensemble_of(job: Job) -> Ensemble:
    """Not kept with the job, because a scan may have thousands of points on a graph with thousands of bonds."""
    return compiled_ensemble(job._sections)


@functools.lru_cache(maxsize=16)
def _with_field(job: Job, field: float) -> Job:
    """Sites with a field of their own keep their distance from the model's."""
    key, shift = job._kind.filling.field, field - job._hamiltonian.field
    sites = [site.to_dict() for site in job.lattice._site_tables]
    shifted = [site | {key: site[key] + shift} if key in site else site for site in sites]
    return job.replace({f"model.{key}": field} | ({"lattice.sites": shifted} if sites else {}))


def _plain(value: Any, key: str = "", kind: str = "") -> Any:
    """Sections hold tuples, so that a job can be hashed, and the names for bosons. Tables are tuples of pairs."""
    if key == "target_error":
        return {spoken(name, kind): error for name, error in value}
    if key == "correlators":
        return {name: [[spoken(o, kind), list(at), time] for o, at, time in factors] for name, factors in value}
    if key == "arrays":
        return [spoken(name, kind) for name in value]
    if isinstance(value, CellBond | CellSite | ListedTerm):
        return value.to_dict()
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def read_job(path: Path, changes: Mapping[str, Any]) -> Job:
    """The job in a file, with `changes` made before validation so that they can complete it."""
    data, notes = read_sections(path, changes)
    told = told_at_once(notes, str(path))
    return Job._named(changed(data, changes, str(path)), str(path), told)
