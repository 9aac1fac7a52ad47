"""The cut-off that `nmax = "auto"` stands for, and the jobs that have it by default."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from pmwa_dask._errors import Refused
from pmwa_dask._input.values import is_auto
from pmwa_dask._job.kinds.bosons import BOSONS
from pmwa_dask._job.sections.schema import LatticeSection
from pmwa_dask._mean_field.cut_off import needed_states
from pmwa_dask._mean_field.field import at_field
from pmwa_dask._model.ensemble import FREE, Ensemble
from pmwa_dask._worldlines.bond_operators import most_states

KEY = "model.nmax"
TRIED = 40  # well beyond what can run, so that it distorts nothing that can
AUTO = '"auto", the default beside a U,'


def _keys_of(data: Mapping[str, Any], part: str) -> list[set[str]]:
    """In small letters, those of each table in `lattice.sites` or `lattice.bonds`. They are not validated yet."""
    tables = data.get("lattice", {}).get(part)
    if not isinstance(tables, Sequence):
        return []
    return [{str(key).lower() for key in table} for table in tables if isinstance(table, Mapping)]


def is_chosen(data: Mapping[str, Any]) -> bool:
    """Whether the job says "auto", or gives a U to sites for which it names no cut-off."""
    model = data.get("model", {})
    if str(model.get("kind")).strip().lower() != BOSONS.name:
        return False
    if "nmax" in model:
        return is_auto(model["nmax"])
    sites = _keys_of(data, "sites") or [set()]
    return any("nmax" not in own and ("U" in model or "u" in own) for own in sites)


def obstacles(data: Mapping[str, Any]) -> Iterator[str]:
    """Why no cut-off can be chosen for this job."""
    in_model = {key for key, value in data["model"].items() if value is not None}
    every = [in_model, *_keys_of(data, "sites"), *_keys_of(data, "bonds")]
    if any(keys & {"site_energy", "bond_energy"} for keys in every):
        yield f"a table of energies fixes the states, and {AUTO} cannot; write a number"
    if "terms" in in_model:
        yield f"{AUTO} cannot tell how many particles model.terms put on a site; write a number"


def _needed(ensemble: Ensemble, lattice: LatticeSection) -> int:
    """The last state is one that sites do not reach. None holds more than a fixed number of particles."""
    owns, of_sites = lattice._cell.own, ensemble.hamiltonian.site_types.of_sites
    following = [site for site in range(len(of_sites)) if not owns or "nmax" not in dict(owns[site])]
    states = 0
    for group in {ensemble.groups[site] for site in following}:
        needed = needed_states(ensemble, {of_sites[site] for site in following if ensemble.groups[site] == group})
        states = max(states, needed if group == FREE else min(needed, ensemble.fixed[group].particles + 2))
    if states > (most := most_states(ensemble.hamiltonian)):
        raise Refused(
            KEY,
            f"{AUTO} finds that sites may hold {most - 1} particles or more, which is the largest cut-off here. "
            "If model.U and model.mu are as you mean them, write the cut-off of your model; nmax = 1 is hard-core",
        )
    return states - 1


def enough_for(points: Iterable[tuple[Ensemble, LatticeSection]]) -> int:
    """One value for all points of a scan, so that they can be compared. They come with the cut-off `TRIED`."""
    return max(2, *(_needed(at_field(ensemble), lattice) for ensemble, lattice in points))
