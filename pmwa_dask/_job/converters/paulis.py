"""Sums of Pauli strings, from plain Python, Qiskit or OpenFermion."""

import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from pmwa_dask._errors import InputError
from pmwa_dask._input.text import clipped
from pmwa_dask._input.values import as_whole, spelled
from pmwa_dask._job.converters.strings import Factors, as_coupling, as_site, job_of
from pmwa_dask._job.job import Job

_SOURCE = "from_paulis"
_FORMS = 'such as "XXI" with a letter for each site, or "X0 Z3"'


class _String(NamedTuple):
    factors: Factors
    coupling: complex
    width: int | None  # of a label with a letter for each site


def _entries(paulis: Any) -> Iterable[Any]:
    if hasattr(paulis, "num_qubits") and hasattr(paulis, "to_list"):  # Qiskit's labels end with qubit 0
        return [(label[::-1], coupling) for label, coupling in paulis.to_list()]
    if isinstance(table := getattr(paulis, "terms", paulis), Mapping):  # OpenFermion's operators have `terms`
        return table.items()
    if isinstance(paulis, str) or not isinstance(paulis, Iterable):
        raise InputError(
            f'{_SOURCE}: expected strings with their couplings, as in {{"XXI": 1.0}}, got {spelled(paulis)}'
        )
    return paulis


def _letters(label: Any) -> Iterable[tuple[Any, Any]]:
    """Each after its site."""
    if isinstance(label, list | tuple) and all(isinstance(each, list | tuple) and len(each) == 2 for each in label):
        return label
    if isinstance(label, str) and label.isalpha():
        return enumerate(label)
    if isinstance(label, str) and re.fullmatch(r"(?:[\s*]*+[A-Za-z]_?[0-9]{1,9}+)*+\s*", label):
        return [(int(site), letter) for letter, site in re.findall(r"([A-Za-z])_?([0-9]+)", label)]
    raise ValueError(f"expected a string {_FORMS}")


def _factors(letters: Iterable[tuple[Any, Any]]) -> Iterator[tuple[str, int]]:
    for site, letter in letters:
        if str(letter).upper() not in ("I", "X", "Y", "Z"):
            raise ValueError(f"the letters are I, X, Y and Z, got {spelled(letter)}")
        yield letter.upper(), as_whole(site, 0)


def _string(entry: Any) -> _String:
    match entry:
        case [str(letters), [*sites], coupling] if len(letters) == len(sites):
            label: Any = list(zip(sites, letters, strict=True))
        case [numbers.Number() as coupling, label] | [label, coupling]:
            pass
        case _:
            raise ValueError('expected a string with its coupling, such as ("XXI", 1.0)')
    is_dense = isinstance(label, str) and label.isalpha() and label.upper() != "I"
    return _String(tuple(_factors(_letters(label))), as_coupling(coupling), len(label) if is_dense else None)


def _count(strings: list[_String], sites: Any) -> int:
    widths = sorted({each.width for each in strings if each.width})
    if sites is None:
        sites = widths[0] if widths else 1 + max((site for each in strings for _, site in each.factors), default=0)
    count = as_whole(sites, 1)
    if wrong := [width for width in widths if width != count]:
        raise ValueError(
            f'a string has {wrong[0]} letters, for {count} sites; fill it up with I, or write it as "X0 Z3"'
        )
    for each in strings:
        for _, site in each.factors:
            as_site(site, count)
    return count


def from_paulis(paulis: Any, sites: int | None = None, **run: Any) -> Job:
    """The job for a sum of Pauli strings, such as `from_paulis({"ZZ": -1.0, "XI": 0.5, "IX": 0.5}, beta=4)`.

    Args:
        paulis: A dict or a list of strings with their couplings, Qiskit's `SparsePauliOp` or OpenFermion's
            `QubitOperator`. A string has a letter for each site from 0, or is written like "X0 Z3".
        sites: Their number, if there are more than the strings show.
        run: The keys of `[run]`, such as `beta` and `sweeps`.
    """
    strings = []
    for entry in _entries(paulis):
        try:
            strings.append(_string(entry))
        except ValueError as error:
            raise InputError(f"{_SOURCE}: {clipped(repr(entry))}: {error}") from None
    if not strings:
        raise InputError(f"{_SOURCE}: there is no string")
    try:
        count = _count(strings, sites)
    except ValueError as error:
        raise InputError(f"{_SOURCE}: sites: {error}") from None
    return job_of(_SOURCE, ((each.factors, each.coupling) for each in strings), {"kind": "ising"}, count, 2, run)
