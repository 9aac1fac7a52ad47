"""From strings of operators on numbered sites to a job."""

import collections
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pmwa_dask._input.values import as_real, as_whole, spelled
from pmwa_dask._job.job import Job
from pmwa_dask._job.sections.cell import CUSTOM
from pmwa_dask._job.terms.placing import MOST_STATES
from pmwa_dask._job.terms.tables import MOST_FACTORS, MOST_SITES, NAME

Factors = tuple[tuple[str, int], ...]
"""Each is an operator of `[[model.terms]]`, and its site."""

_STEPS = {"b+": 1, "S+": 1, "b": -1, "S-": -1} | dict.fromkeys(("X", "Y", "Sx", "Sy"), 1)
_NEVER_NEGATIVE = {"b+", "b", "n", "S+", "S-", "X", "Sx"}


def as_coupling(value: object) -> complex:
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise ValueError(f"expected a number as its coupling, got {spelled(value)}")
    return complex(as_real(value.real), as_real(value.imag))


def as_site(value: object, sites: int) -> int:
    if (site := as_whole(value, -(2**63))) not in range(sites):
        raise ValueError(f"the sites are numbered from 0 to {sites - 1}, got {site}")
    return site


def _changed(factors: Factors, states: int) -> frozenset[int]:
    """The sites whose state it changes. X and Y stand only on sites of two states."""
    steps = collections.Counter[int]()
    for operator, site in factors:
        steps[site] += _STEPS.get(operator, 0)
    return frozenset(site for site, step in steps.items() if (step % 2 if states == 2 else step))


def _have_one_sign(strings: Mapping[Factors, complex]) -> bool:
    phases = {coupling / abs(coupling) for coupling in strings.values()}
    return len(phases) == 1 and all(operator in _NEVER_NEGATIVE for factors in strings for operator, _ in factors)


def _shared_sites(strings: Mapping[Factors, complex], states: int) -> set[int]:
    """For strings that change the same sites: those on which they must be summed before their signs are judged."""
    sites = {site for factors in strings for _, site in factors}
    fits = len(sites) <= MOST_SITES and states ** len(sites) <= MOST_STATES
    return (
        sites if fits and max(map(len, strings)) + len(sites) <= MOST_FACTORS and not _have_one_sign(strings) else set()
    )


def _name(factors: Factors) -> dict[str, str]:
    """So that a message about a term shows which string it is."""
    name = "_".join(f"{operator}{site}" for operator, site in factors).replace("+", "p").replace("-", "m")
    return {"name": name} if NAME.fullmatch(name) else {}


def _tables(strings: Mapping[Factors, complex], states: int) -> Iterator[dict[str, Any]]:
    """Terms on the same sites are summed. So identities fill each string up to the sites that it shares."""
    groups = collections.defaultdict[frozenset[int], dict[Factors, complex]](dict)
    for factors, coupling in strings.items():
        if coupling:
            groups[_changed(factors, states)][factors] = coupling
    for changed, group in groups.items():
        shared = _shared_sites(group, states) if changed else set()
        for factors, coupling in group.items():
            idle = sorted(shared - {site for _, site in factors})
            operators = [*factors, *(("I", site) for site in idle)] or [("I", 0)]
            yield _name(factors) | {"coupling": coupling, "operators": operators}


def job_of(
    source: str,
    strings: Iterable[tuple[Factors, complex]],
    model: Mapping[str, Any],
    sites: int,
    states: int,
    run: Mapping[str, Any],
) -> Job:
    """`source` is what its messages begin with."""
    summed = collections.defaultdict[Factors, complex](complex)
    for factors, coupling in strings:
        summed[tuple(sorted((each for each in factors if each[0] != "I"), key=lambda each: each[1]))] += coupling
    terms = list(_tables(summed, states)) or [{"coupling": 0.0, "operators": [("I", 0)]}]
    lattice = {"kind": CUSTOM, "sites": sites}
    return Job._named({"model": {**model, "terms": terms}, "lattice": lattice, "run": {"eta": 0.0, **run}}, source)
