"""The numbers of particles that a job fixes: one for the whole lattice in `[run]`, or one for a species on a site."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pmwa_dask._errors import Refused
from pmwa_dask._job.kinds import KINDS
from pmwa_dask._job.sections.parts import SCANNED
from pmwa_dask._job.sections.schema import Sections
from pmwa_dask._model.disorder import site_census
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.filling import MOST_FIXED, FixedNumber, Group, span_of, terms_that_change
from pmwa_dask._model.hamiltonian import Hamiltonian


class _Given(NamedTuple):
    key: str  # for messages
    sites: Group
    total: float  # of n or Sz


def _name(sections: Sections) -> str:
    return KINDS[sections.model.kind].filling.total


def _in_run(sections: Sections) -> float | None:
    return getattr(sections.run, _name(sections), None)


def _on_sites(sections: Sections) -> dict[int, float]:
    name = _name(sections)
    return {site: value for site, own in enumerate(sections.lattice._cell.own) for key, value in own if key == name}


def key_of_fixed(sections: Sections) -> str:
    """Where the job fixes a number, if it does."""
    if _in_run(sections) is not None:
        return f"run.{_name(sections)}"
    return f"lattice.sites: {_name(sections)}" if _on_sites(sections) else ""


def with_its_states(sections: Sections) -> str:
    """In words, what decides how full the lattice can be."""
    key, words = KINDS[sections.model.kind].states_key, "with these sites"
    if key and not sections.lattice._cell.own:
        words = f"with model.{key} = {getattr(sections.model, key):g}"
    return f"{words} and the vacancies of seed {sections.model.disorder_seed}" if sections.model.dilution else words


def _of_species(sections: Sections, hamiltonian: Hamiltonian) -> Iterator[_Given]:
    name, on_sites, firsts = _name(sections), _on_sites(sections), dict[int, int]()
    for site, total in on_sites.items():
        key, species = f"lattice.sites: site {site}: {name}", hamiltonian.species[site]
        if (first := firsts.setdefault(species, site)) == site:
            if len(firsts) > MOST_FIXED:
                raise Refused(key, f"at most {MOST_FIXED} species can have fixed numbers")
            yield _Given(key, tuple(each for each, own in enumerate(hamiltonian.species) if own == species), total)
        elif total != on_sites[first]:
            raise Refused(
                key,
                f"terms move particles between this site and site {first}, so they are one species, with one number "
                f"for all its sites; got {on_sites[first]:.15g} there and {total:.15g} here",
            )


def _given(sections: Sections, hamiltonian: Hamiltonian) -> list[_Given]:
    name, mean = _name(sections), KINDS[sections.model.kind].filling.mean
    given = list(_of_species(sections, hamiltonian))
    if given and getattr(sections.model, mean, None) is not None:
        raise Refused(given[0].key, f"model.{mean} tunes one field for all species; remove one of the two")
    if (total := _in_run(sections)) is None:
        return given
    if given:
        raise Refused(given[0].key, f"run.{name} fixes the sum over all species; remove one of the two")
    return [_Given(f"run.{name}", tuple(range(hamiltonian.lattice.sites_per_cell)), total)]


def _checked(sections: Sections, hamiltonian: Hamiltonian, given: _Given) -> FixedNumber:
    key, sites, total = given
    (low, _, high), lattice = span_of(hamiltonian, sites), hamiltonian.lattice
    place, instead = (
        f"{lattice.sites} sites",
        f", or tune the mean with model.{KINDS[sections.model.kind].filling.mean}",
    )
    if len(sites) < lattice.sites_per_cell:
        place, instead = f"the {site_census(hamiltonian).counts.take(sites).sum():.0f} sites of this species", ""
    if not (low <= total <= high and (total - low).is_integer()):
        limits = f"from {low:.15g} to {high:.15g} in steps of 1"
        raise Refused(key, f"must be {limits} on {place} {with_its_states(sections)}, got {total:.15g}")
    if changing := hamiltonian.transverse_name or next(
        (term.name for term in terms_that_change(hamiltonian, sites)), ""
    ):
        raise Refused(key, f"{changing} changes it; remove one of the two{instead}")
    if hamiltonian.eta:
        raise Refused(key, f"a source changes it; set run.eta = 0{instead}")
    return FixedNumber(sites, round(total - low))


def with_fixed_numbers(ensemble: Ensemble, sections: Sections) -> Ensemble:
    """Raises `Refused` for a number that cannot be held."""
    if not key_of_fixed(sections):
        return ensemble
    hamiltonian = ensemble.hamiltonian
    fixed = tuple(_checked(sections, hamiltonian, given) for given in _given(sections, hamiltonian))
    ensemble = dataclasses.replace(ensemble, fixed=fixed)
    site_types = hamiltonian.site_types.told_apart(ensemble.groups)
    if site_types == hamiltonian.site_types:  # which keeps all that the Hamiltonian has found out
        return ensemble
    return dataclasses.replace(ensemble, hamiltonian=dataclasses.replace(hamiltonian, site_types=site_types))


def _tables_with(sections: Sections, totals: Mapping[int, float]) -> list[dict[str, Any]]:
    """Those of `lattice.sites`, with these numbers by site and no others."""
    name, tables = _name(sections), []
    for number, site in enumerate(sections.lattice._site_tables):
        table = {key: value for key, value in site.to_dict().items() if key not in (name, SCANNED)}
        tables.append(table | ({name: totals[number]} if number in totals else {}))
    return tables


def free_sites(sections: Sections) -> dict[str, Any]:
    """The keys of `[lattice]` to change, so that no species has a fixed number."""
    return {"sites": _tables_with(sections, {})} if _on_sites(sections) else {}


def changes_to(sections: Sections, ensemble: Ensemble, totals: Sequence[float]) -> dict[str, Any]:
    """For `Job.replace`: these totals in place of the fixed numbers that the sections gave that ensemble."""
    if on_sites := _on_sites(sections):
        return {"lattice.sites": _tables_with(sections, {site: totals[ensemble.groups[site]] for site in on_sites})}
    return {f"run.{_name(sections)}": totals[0]}
