"""Keys that a job sets and that change nothing.

A key that asks for physics or a measurement, which the user would then not get, is refused. One that leaves the
results exactly what the job says gets a warning. A job in a store is never refused.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._job.kinds import KINDS
from pmwa_dask._job.kinds.kind import RANDOM_KEYS
from pmwa_dask._job.sections.parts import COUPLINGS
from pmwa_dask._log import warn
from pmwa_dask._model.long_range import Pair, pairs_within
from pmwa_dask._observables import ARRAYS, only_where

SMALLEST_SCALE = 1e-30  # as far from 1 as the largest number; its square and its inverse stay finite
SAME_PHASE = 1e-6  # in turns
_BESIDE_BONDS = tuple(key for kind in KINDS.values() for key in kind.beside_bond_keys)


class _Rule(NamedTuple):
    path: str
    acts: Callable[[Job], object]  # whether the key has an effect on this point
    otherwise: str
    is_harmless: Callable[[Job], object] = lambda job: False  # whether an unused one still gets what it asks for


class UnusedKey(NamedTuple):
    path: str
    cause: str
    is_refused: bool
    as_run: Any  # the value that says what the job does

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


def _always(job: Job) -> bool:
    return True


def _powers(job: Job) -> dict[str, float]:
    return job._kind.powers(job.model)


def _long_range_pairs(job: Job) -> list[Pair]:
    assert job.model._cut_off is not None
    return pairs_within(job._hamiltonian.lattice, job.model._cut_off, job.lattice.tail_unit)


def _is_set(job: Job, path: str) -> bool:
    """To something other than its default, and than the 0 that stands for no such term."""
    name, _, key = path.partition(".")
    section = getattr(job, name)
    if key not in type(section).model_fields or key in job._kind.shorthands:
        return False
    value = getattr(section, key)
    return bool(value != type(section).model_fields[key].default and (value != 0 or key == "disorder_seed"))


def _unset_value(job: Job, path: str) -> Any:
    name, _, key = path.partition(".")
    field = type(getattr(job, name)).model_fields[key]
    return 0.0 if field.is_required() else field.default


def _has_positions(job: Job) -> bool:
    """Whether any two sites are at different places."""
    return max(job.lattice.size) > 1 or len(set(job.lattice._cell.sites)) > 1


def _shared_coupling(key: str) -> _Rule:
    def acts(job: Job) -> bool:
        shared = (key not in (own := dict(bond.couplings)) and own.get("scale", 1) for bond in job.lattice._cell.bonds)
        return key in _powers(job) or not job.lattice._cell.bonds or any(shared)

    return _Rule(
        f"model.{key}",
        acts,
        f"has no effect, because every bond has its own {key} or scale = 0; take {key} out of the bonds that should "
        f"follow it, or write {key} = 0 in [model]",
        _always,
    )


def _beside_tail(key: str) -> _Rule:
    """On a lattice whose only bonds are those of a tail."""
    cure = f"give it a tail with {key}_power, or write {key} = 0" if key in COUPLINGS else "or remove the key"
    return _Rule(
        f"model.{key}",
        lambda job: job.lattice._cell.bonds or key in _powers(job) or not _powers(job),
        f"has no effect, because the lattice has only the bonds of another coupling's tail; list lattice.bonds, {cure}",
    )


def _without_bonds(key: str) -> _Rule:
    def acts(job: Job) -> object:
        return job.lattice._cell.bonds or key in _powers(job) or not (job.model.terms or key in _BESIDE_BONDS)

    return _Rule(
        f"model.{key}", acts, "has no effect, because the lattice has no bonds; list lattice.bonds, or remove the key"
    )


def _shared_by_sites(key: str) -> _Rule:
    return _Rule(
        f"model.{key}",
        lambda job: any(key not in dict(own) for own in job.lattice._cell.own or [()]),
        f"has no effect, because every site has its own {key}; take it out of the sites that should follow [model]",
        _always,
    )


def _tail_of(key: str) -> Iterator[_Rule]:
    def is_switched_off(job: Job) -> bool:
        """By a 0 that the job names; or the power is one for several couplings, of which this is not in use."""
        shorthands = (short for short, keys in job._kind.shorthands.items() if f"{key}_power" in keys)
        return key in job.model.model_fields_set or any(getattr(job.model, short) for short in shorthands)

    yield _Rule(
        f"model.{key}_power",
        lambda job: getattr(job.model, key),
        f"has no effect, because model.{key} is 0; write the tail's coupling at the least distance as {key} in [model]",
        is_switched_off,
    )
    yield _Rule(
        f"model.{key}_power",
        lambda job: not getattr(job.model, key) or job._hamiltonian.has_long_range,
        "has no effect, because model.tail_range takes in no pair of sites beyond the listed bonds, and those keep "
        "their own couplings; raise the range, or leave out the bonds that should fall with the distance",
        # Where every pair is listed, or no power changes a coupling.
        lambda job: not job.model._cut_off or {pair.distance for pair in _long_range_pairs(job)} == {1.0},
    )


def _measures(job: Job) -> bool:
    return bool(job.measure.arrays or job.measure.correlators)


def _for_arrays(key: str, example: str, *axes: str) -> _Rule:
    return _Rule(
        f"measure.{key}",
        lambda job: any(ARRAYS[name].axes in axes for name in job.measure.arrays),
        f'has no effect on what measure.arrays lists; add one such as "{example}", or remove the key',
    )


_NOTHING_MEASURED = 'has no effect, because [measure] asks for nothing; add one such as arrays = ["structure_factor"]'
_NO_POSITIONS = "all sites are at one place; give their positions in lattice.sites"
_RULES = (
    *(
        _Rule(f"model.{key}", lambda job: job._hamiltonian.states > 2, warning, _always)
        for kind in KINDS.values()
        for key, warning in kind.needs_states.items()
    ),
    _Rule(
        "model.disorder_seed",
        lambda job: job._hamiltonian.is_random,
        "has no effect without disorder; add its strength to [model], such as disorder = 1.0 or dilution = 0.1",
        lambda job: any(getattr(job.model, key) is not None for key in RANDOM_KEYS),
    ),
    _Rule("model.trap", _has_positions, f"has no effect, because {_NO_POSITIONS}"),
    *map(_shared_coupling, (*COUPLINGS, *_BESIDE_BONDS, "bond_energy")),
    *map(_beside_tail, (*COUPLINGS, "bond_energy")),
    *map(_without_bonds, (*COUPLINGS, *_BESIDE_BONDS, "bond_energy")),
    *map(_shared_by_sites, (*(key for kind in KINDS.values() for key in kind.site_keys), "site_energy")),
    *(rule for key in COUPLINGS for rule in _tail_of(key)),
    _Rule("model.tail_range", _powers, "has no effect without a tail; add one such as V_power = 3 or Jz_power = 3"),
    _Rule("model.tail_sign", _powers, "has no effect without a tail; add one such as J_power = 3"),
    _Rule("lattice.tail_unit", _powers, "has no effect without a tail; remove the key"),
    _Rule(
        "model.source",
        lambda job: job.model.source == "uniform" or job._hamiltonian.signs_in_source,
        '"staggered" has no effect: the source alternates only where that removes the sign of t < 0 or Jxy > 0, so '
        "here it is uniform; remove the key",
        lambda job: not job._hamiltonian.hopping,  # all signs then give the same energies and order
    ),
    _Rule(
        "lattice.vectors",
        lambda job: job.model.trap or _powers(job),
        "has no effect without model.trap or a tail: positions, wave vectors and the stiffness are all in units of the "
        "cell; add a trap, or remove the key",
        _always,
    ),
    _Rule(
        "run.initial",
        lambda job: job.run.start_from is None,
        "has no effect, because run.start_from gives the first configuration; remove one of the two",
        _always,
    ),
    _Rule(
        "run.target_error",
        lambda job: job._hamiltonian.eta or not {"order_parameter", "worms"} & dict(job.run.target_error or ()).keys(),
        "a target for order_parameter or worms has no effect, because both are 0 at run.eta = 0; name another "
        "observable, such as order_susceptibility",
        _always,
    ),
    _Rule(
        "run.winding",
        lambda job: any(job._ensemble.unwound_axes),
        "has no effect, because only a periodic axis of several cells at run.eta = 0 has a winding; remove the key",
        lambda job: max(job.lattice.size) > 1 and not any(job.lattice._periodic),
    ),
    _for_arrays("momenta", "dynamic_structure_factor", "wave vector", "wave vector and time"),
    _for_arrays("range", "density_correlation", "offset and time"),
    _for_arrays("coarse", "density_map", "position", "column"),
    _for_arrays("along", "column_density", "column"),
    _Rule("measure.slices", _measures, _NOTHING_MEASURED, _always),
    _Rule("measure.every", _measures, _NOTHING_MEASURED, _always),
)


def _is_flat(job: Job, k: Sequence[float]) -> bool:
    """Whether that wave gives all sites one phase."""
    positions = np.array(job.lattice._cell.sites)
    steps = np.eye(len(k))[np.array(job.lattice.size) > 1]
    turns = np.vstack([steps, positions - positions[0]]) @ k
    return bool(np.abs(turns - turns.round()).max() < SAME_PHASE)


def _hidden_zeros(points: Sequence[Job]) -> list[tuple[float, ...]]:
    """The wave vectors that are not written as k = 0, and are the same as that at every point."""
    lattices = {point.lattice: point for point in points}.values()
    return [k for k in points[0].measure.momenta or () if any(k) and all(_is_flat(each, k) for each in lattices)]


def _unused_waves(points: Sequence[Job]) -> Iterator[UnusedKey]:
    if zeros := _hidden_zeros(points):
        if _has_positions(points[0]):
            why = "wave vectors are in units of 2 pi for each cell, so write 0.5 for pi, and 0 for k = 0"
        else:
            why = _NO_POSITIONS
        cause = f"[{', '.join(f'{part:g}' for part in zeros[0])}] is the same as k = 0 here: {why}"
        measured = [[0.0] * len(k) if k in zeros else list(k) for k in points[0].measure.momenta or ()]
        yield UnusedKey("measure.momenta", cause, True, measured)


def _vanishing_terms(points: Sequence[Job]) -> Iterator[UnusedKey]:
    """Such as b+ b+ on one hard-core site."""
    written, acting = set(), set()
    for point in points:
        for number, (listed, term) in enumerate(zip(point.model.terms or (), point._listed_terms, strict=True), 1):
            if listed.coupling * listed.scale:
                written.add(number)
            if term.acts:
                acting.add(number)
    if idle := written - acting:
        more = f", nor have {len(idle) - 1:,} more" if len(idle) > 1 else ""
        cause = f"term {min(idle)} has no effect{more}: it is 0 in all states of its sites"
        yield UnusedKey("model.terms", f"{cause}; check its operators, and model.nmax or model.spin", False, None)


def _about_numbers(job: Job) -> Iterator[str]:
    """A term on a site that is one off would go unnoticed."""
    for _, labels in job._site_names[:1] if job.model.terms else ():
        if all(isinstance(label, int) for label in labels) and list(labels) != list(range(len(labels))):
            number, label = next((number, label) for number, label in enumerate(labels) if label != number)
            yield f"model.terms: sites are numbered from 0, so site {number} is the one that the file calls {label}"


def unused_in(points: Sequence[Job]) -> Iterator[UnusedKey]:
    """A key of a scan is unused only if it is so at every point: U has its use in nmax = [1, 2, 3]."""
    for path, acts, otherwise, is_harmless in _RULES:
        setting = [point for point in points if _is_set(point, path)]
        if setting and not any(map(acts, setting)):
            yield UnusedKey(path, otherwise, not all(map(is_harmless, setting)), _unset_value(setting[0], path))
    yield from _unused_waves(points)
    yield from _vanishing_terms(points)


def unused_keys(job: Job) -> list[str]:
    """Refuse a key that cannot act. Returns a warning for each harmless one, which says what to add."""
    found = list(unused_in(job._points or [job]))
    for each in found:
        if each.is_refused:
            raise job._error(each.path, each.cause)
    return list(map(str, found))


def _check_scales(point: Job) -> None:
    """Results are divided by these. A coupling may be as small as it likes."""
    run = point.run
    scales = [("beta", run.beta), ("eta", run.eta), *(("target_error", error) for _, error in run.target_error or ())]
    for key, value in scales:
        if 0 < value < SMALLEST_SCALE:
            least = f"0 or at least {SMALLEST_SCALE:g}" if key == "eta" else f"at least {SMALLEST_SCALE:g}"
            raise point._error(f"run.{key}", f"must be {least}, got {value:g}")


def _check_targets(point: Job) -> None:
    for name, _ in point.run.target_error or ():
        if where := only_where(name, point._simulation):
            raise point._error("run.target_error", f"{name} is measured only {where}")


def announce(job: Job) -> list[str]:
    """Check a job that a user gives, before any time is spent on it. Returns all that has been said about it."""
    for point in job._points or [job]:
        _check_scales(point)
        _check_targets(point)
    for warning in (unused := [*unused_keys(job), *_about_numbers(job)]):
        warn(warning)
    return [*job._told, *unused]


def unused_keys_of_store(points: Sequence[Job]) -> list[str]:
    """With what was changed in its jobs as they were read."""
    return [*dict.fromkeys(note for point in points for note in point._told), *map(str, unused_in(points))]
