"""From the validated sections of one point to the plain objects that everything below takes."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pmwa_dask._errors import Refused
from pmwa_dask._job.fixed_numbers import with_fixed_numbers
from pmwa_dask._job.kinds import KINDS, unit_of
from pmwa_dask._job.kinds.kind import Keys, Kind, ModelSection
from pmwa_dask._job.sections.cell import CUSTOM
from pmwa_dask._job.sections.measure import PAULI_Z
from pmwa_dask._job.sections.schema import LatticeSection, Sections
from pmwa_dask._job.terms.placing import fitting, listed_terms
from pmwa_dask._lattice.lattice import AXES, ORIGIN, Cell, Lattice
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.gathering import with_terms
from pmwa_dask._model.hamiltonian import Disorder, Hamiltonian, PotentialParts
from pmwa_dask._model.long_range import all_pairs, pairs_within, staggered_signs, sublattices_of_tail
from pmwa_dask._model.site_types import COUNTS, SiteTypes
from pmwa_dask._model.tails import Tail
from pmwa_dask._model.terms import Term
from pmwa_dask._observables import ARRAYS
from pmwa_dask._simulation.layout import Layout
from pmwa_dask._simulation.measurements import Correlator, Measurements, WantedArray


def lattice_of(section: LatticeSection) -> Lattice:
    cell, unused = section._cell, AXES - len(section.size)
    return Lattice(
        size=section.size + (1,) * unused,
        periodic=section._periodic + (True,) * unused,
        axes=len(section.size),
        sites_per_cell=len(cell.sites),
        positions=tuple(position + (0.0,) * unused for position in cell.sites),
        vectors=cell.vectors,
        name=section.kind,
    )


def _site_types(kind: Kind, sections: Sections) -> SiteTypes:
    """Sites are of one type if they have the same keys of their own."""
    cell, shared = sections.lattice._cell, vars(sections.model)
    owns = [tuple(pair for pair in own if pair[0] != kind.filling.total) for own in cell.own] or [()] * len(cell.sites)
    numbers = {own: number for number, own in enumerate(dict.fromkeys(owns))}
    keys = [shared | dict(own) for own in numbers]
    return SiteTypes(
        types=tuple(dataclasses.replace(kind.site(each), table=each["site_energy"] or ()) for each in keys),
        of_sites=tuple(numbers[own] for own in owns),
        field=kind.unit("z") * shared.get(kind.filling.field, 0.0),
        are_listed=bool(cell.own),
    )


def _term(kind: Kind, keys: Keys, start: int, end: int, offset: Cell) -> Term:
    return Term.on([(ORIGIN, start), (offset, end)], kind.bond(keys), keys["bond_energy"] or ())


def _joins_two_sites(lattice: Lattice, start: int, end: int, offset: Cell) -> bool:
    """Along an axis of one cell, a bond goes round only if that is periodic, and only to another site."""
    along = [axis for axis, step in enumerate(offset) if step]
    if any(lattice.size[axis] == 1 and not lattice.periodic[axis] for axis in along):
        return False
    return start != end or any(lattice.size[axis] > 1 for axis in along)


def _bond_terms(kind: Kind, model: ModelSection, section: LatticeSection, lattice: Lattice) -> Iterator[Term]:
    for bond in section._cell.bonds:
        keys, offset = vars(model) | dict(bond.couplings), bond.offset or ORIGIN
        if _joins_two_sites(lattice, bond.start, bond.end, offset):
            yield _term(kind, keys, bond.start, bond.end, offset).times(keys.get("scale", 1.0))


def _beside_bonds(kind: Kind, model: ModelSection, section: LatticeSection, lattice: Lattice) -> Iterator[Term]:
    for bond in section._cell.bonds if kind.beside_bond_keys else ():
        own, offset = dict(bond.couplings), bond.offset or ORIGIN
        name, products = kind.beside_bond(vars(model), own)
        if products and _joins_two_sites(lattice, bond.start, bond.end, offset):
            term = Term.on([(ORIGIN, bond.start), (offset, bond.end)], products)
            yield term._replace(name=name).times(own.get("scale", 1.0))


def _as_bond(term: Term) -> Bond:
    bond = Bond.of(term)
    assert bond is not None, "only a hop and a diagonal coupling can have a tail"
    return bond


def _long_range_terms(
    kind: Kind, model: ModelSection, unit: float | None, lattice: Lattice, listed: Sequence[Term]
) -> Iterator[Term]:
    """Between the sites that no listed bond joins."""
    powers = kind.powers(model)
    if not (powers and model._cut_off):
        return
    sublattices = sublattices_of_tail(lattice, [*map(_as_bond, listed)]) if model.tail_sign == "staggered" else None
    joined, keys = {frozenset(term.sites) for term in listed}, vars(model) | {"bond_energy": None}
    for distance, start, end, offset in pairs_within(lattice, model._cut_off, unit):
        fallen = {key: keys[key] * distance ** -powers[key] if key in powers else 0.0 for key in kind.bond_keys}
        term = _term(kind, keys | fallen, start, end, offset)
        if sublattices:
            term = term.times(float(staggered_signs(sublattices, np.array([start, end]), np.array(offset))))
        if term.acts and frozenset(term.sites) not in joined:
            yield term._replace(is_long_range=True)


def _check_convergence(kind: Kind, model: ModelSection, key: str, rings: int) -> None:
    if (power := kind.powers(model)[key]) <= rings:
        name = kind.power_keys[key]
        name = next((short for short, sets in kind.shorthands.items() if name in sets and getattr(model, short)), name)
        raise Refused(
            f"model.{name}",
            f"the sum of 1/r^{power:g} over the images of {rings} periodic {'axis' if rings == 1 else 'axes'} "
            f"diverges; it takes a power above {rings}, open boundaries, or a number for model.tail_range",
        )


@functools.lru_cache(maxsize=16)
def _tails(model: ModelSection, section: LatticeSection) -> tuple[Tail, ...]:
    """One for each power, if there is no cut-off."""
    kind, lattice, keys = KINDS[model.kind], lattice_of(section), vars(model) | {"bond_energy": None}
    powers = {key: power for key, power in kind.powers(model).items() if keys[key]}
    if model._cut_off or not powers:
        return ()
    for key in powers:
        _check_convergence(kind, model, key, sum(lattice.rings))
    listed, tails = [*map(_as_bond, _terms(model, section))], []
    sublattices = sublattices_of_tail(lattice, listed) if model.tail_sign == "staggered" else None
    for power in dict.fromkeys(powers.values()):
        others = {key: 0.0 for key in kind.bond_keys if powers.get(key) != power}
        unit = _as_bond(_term(kind, keys | others, 0, 1, ORIGIN))
        sites, steps, strengths = all_pairs(lattice, section.tail_unit, power, listed)
        if sublattices:
            strengths = strengths * staggered_signs(sublattices, sites, steps)
        tails.append(Tail(unit.hopping, unit.coupling, sites, steps, strengths))
    return tuple(tail for tail in tails if len(tail.strengths))


@functools.lru_cache(maxsize=16)
def _terms(model: ModelSection, section: LatticeSection) -> tuple[Term, ...]:
    kind, lattice = KINDS[model.kind], lattice_of(section)
    listed = list(_bond_terms(kind, model, section, lattice))
    return *listed, *_long_range_terms(kind, model, section.tail_unit, lattice, listed)


def _for_terms(kind: Kind, model: ModelSection) -> ModelSection:
    """Without the keys that no bond reads, so that the samples of a large graph share their terms."""
    unread = {"disorder_seed", "potential", "terms", kind.filling.field, kind.filling.mean} & vars(model).keys()
    return model.model_copy(update=dict.fromkeys(unread))


def _potential(kind: Kind, sections: Sections) -> PotentialParts:
    """In an Ising instance a bond of weight v adds Jz v Sz Sz = (Jz/4) v s s, so a field v adds (Jz/4) v s."""
    keys, fields, unit = vars(sections.model), sections.lattice.fields, kind.unit("z")
    return PotentialParts(
        trap=unit * (keys["trap"] or 0.0),
        staggered=keys.get("h_staggered") or 0.0,
        in_cell=None if fields is None else tuple(unit**2 * keys[kind.bond_keys[-1]] / 2 * v for v in fields),
        listed=keys["potential"],
        listed_unit=unit,
    )


def _hamiltonian(kind: Kind, sections: Sections) -> Hamiltonian:
    model = sections.model
    disorder = kind.unit("z") * (model.disorder or 0.0)
    field = kind.transverse if kind.transverse and getattr(model, kind.transverse.key) is not None else None
    plain = Hamiltonian(
        lattice=lattice_of(sections.lattice),
        site_types=_site_types(kind, sections),
        terms=_terms(_for_terms(kind, model), sections.lattice),
        eta=sections.run.eta,
        potential=_potential(kind, sections),
        disorder=Disorder(disorder, model.dilution or 0.0, model.bond_disorder or 0.0, model.disorder_seed),
        has_plain_source=model.source == "uniform",
        tails=_tails(_for_terms(kind, model), sections.lattice),
        transverse_name=f"model.{field.key}" if field else "",
    )
    listed = tuple(listed_terms(model.terms, plain.lattice, plain.site_types))
    more = (
        *listed,
        *_beside_bonds(kind, model, sections.lattice, plain.lattice),
        *kind.terms(vars(model), plain.lattice),
        *(field.terms(vars(model), plain.lattice) if field else ()),
    )
    if any(len(term.sites) > 1 for term in listed):  # which need not have the symmetries that its name stands for
        plain = dataclasses.replace(plain, lattice=dataclasses.replace(plain.lattice, name=CUSTOM))
    return with_terms(plain, fitting(more, plain.lattice, plain.site_types))


def compiled_ensemble(sections: Sections) -> Ensemble:
    kind, run = KINDS[sections.model.kind], sections.run
    ensemble = Ensemble(
        hamiltonian=_hamiltonian(kind, sections),
        beta=run.beta,
        density=getattr(sections.model, kind.filling.mean, None),
        zero_winding=run.winding == "zero",
    )
    return with_fixed_numbers(ensemble, sections)


def _in_sz(correlator: Correlator) -> Correlator:
    """Its results get their factors of 2 later."""
    factors = (each._replace(operator=COUNTS) if each.operator == PAULI_Z else each for each in correlator.factors)
    return correlator._replace(factors=tuple(factors))


def compiled_measurements(sections: Sections) -> Measurements:
    arrays = tuple(WantedArray(name, ARRAYS[name].axes, ARRAYS[name].off_diagonal) for name in sections.measure.arrays)
    correlators = tuple(map(_in_sz, sections.measure.correlators))
    targets = tuple(
        (name, error / unit_of(name, sections.model.kind)) for name, error in sections.run.target_error or ()
    )
    keys: dict[str, Any] = vars(sections.measure) | {"arrays": arrays, "correlators": correlators, "targets": targets}
    return Measurements(**keys)


def compiled_layout(sections: Sections, ensemble: Ensemble) -> Layout:
    """Counts that are still "auto" divide nothing."""
    whole = (1,) * (ensemble.lattice.axes + 1)
    domains, tiles = sections.parallel.domains, sections.parallel.tiles
    return Layout.of(ensemble, whole if domains == "auto" else domains, whole if tiles == "auto" else tiles)
