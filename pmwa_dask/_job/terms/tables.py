"""The tables of `[[model.terms]]`, as far as they can be read without the lattice."""

import contextlib
import functools
import numbers
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pmwa_dask._input.misspelt import likely_name
from pmwa_dask._input.text import clipped
from pmwa_dask._input.values import as_real, as_whole, spelled

MOST_TERMS = 2**17
MOST_FACTORS = 64
MOST_SITES = 16
MOST_ROWS = 1024  # of a matrix, which the job holds in full

SCANNED = "scanned"
NAME = re.compile(r"[^\W\d_]\w{0,39}")
OPERATORS = ("b", "b+", "n", "Sx", "Sy", "Sz", "S+", "S-", "X", "Y", "Z", "I")
_SPELLINGS = {name.lower(): name for name in OPERATORS} | {"b†": "b+", "bdag": "b+"}
_SPELLINGS |= {f"{sigma}{axis}": axis.upper() for sigma in ("sigma", "sigma_") for axis in "xyz"}
_KEYS = ("name", "coupling", "scale", "operators", "sites", "matrix", "conjugate")
_EXAMPLE = '[["S+", [0]], ["S-", [1]]]'

Place = int | tuple[int, ...]
"""An offset as in a correlator, or the number of a site of a graph."""


class ListedTerm(NamedTuple):
    """coupling * scale * (the operators, or else the matrix), on the sites at `places`."""

    coupling: complex
    places: tuple[Place, ...]  # one for each operator, or for each site of the matrix
    operators: tuple[str, ...] = ()
    matrix: tuple[tuple[complex, ...], ...] = ()
    conjugate: bool = False
    scale: complex = 1.0
    name: str = ""
    is_scanned: bool = False  # whether its coupling tells the points of a scan apart

    def to_dict(self) -> dict[str, Any]:
        places = [list(place) if isinstance(place, tuple) else place for place in self.places]
        table: dict[str, Any] = {"name": self.name} if self.name else {}
        table["coupling"] = _written(self.coupling)
        if self.scale != 1:
            table["scale"] = _written(self.scale)
        if self.matrix:
            table |= {"sites": places, "matrix": [list(map(_written, row)) for row in self.matrix]}
        else:
            table["operators"] = list(map(list, zip(self.operators, places, strict=True)))
        if self.conjugate:
            table["conjugate"] = True
        return table | {SCANNED: ["coupling"]} if self.is_scanned else table


def key_of(number: int, name: str) -> str:
    """What messages call a term. They are numbered from 1."""
    return f"model.terms: term {number}" + (f" ({name})" if name else "")


def _written(number: complex) -> float | str:
    """TOML and JSON have no complex numbers."""
    return repr(number).strip("()") if number.imag else number.real


def _plain(value: Any) -> Any:
    """From NumPy, or from a sparse matrix of SciPy."""
    if hasattr(value, "toarray") and max(value.shape) <= MOST_ROWS:
        value = value.toarray()
    return value.tolist() if hasattr(value, "tolist") else value


def _number(value: Any) -> complex:
    """A float, unless it has an imaginary part."""
    value = _plain(value)
    if isinstance(value, str) and re.fullmatch(r"[-+.\deE (]*[ij]\)?", value.strip()):
        with contextlib.suppress(ValueError):
            value = complex(value.replace(" ", "").replace("i", "j"))
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        real, imaginary = as_real(value.real), as_real(value.imag)
        return complex(real, imaginary) if imaginary else real
    if isinstance(value, list | tuple | Mapping):
        raise ValueError(f'expected one number, such as 0.5 or "0.3+0.4j", got {spelled(value)}')
    return as_real(value)


def _list(value: Any, expected: str, most: int) -> list[Any]:
    if not isinstance(value := _plain(value), list | tuple) or not value:
        raise ValueError(f"expected {expected}, got {spelled(value)}")
    if len(value) > most:
        raise ValueError(f"takes at most {most:,} entries, got {len(value):,}")
    return list(value)


def _place(value: Any) -> Place:
    value = _plain(value)
    if isinstance(value, list | tuple):
        return tuple(as_whole(step, -(2**31)) for step in value)
    if not isinstance(value, numbers.Real):
        raise ValueError(f"an offset is a list of whole numbers, such as [1, 0], got {spelled(value)}")
    return as_whole(value, -(2**31))


def _factor(value: Any) -> tuple[str, Place]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        time = ", with no time" if isinstance(value, list | tuple) and len(value) == 3 else ""
        raise ValueError(f"expected a list of [operator, offset]{time}, such as {_EXAMPLE}, got {spelled(value)} in it")
    if (operator := _SPELLINGS.get(str(value[0]).strip().lower())) is None:
        raise ValueError(f"the operators are {', '.join(OPERATORS)}; got {spelled(value[0])}")
    return operator, _place(value[1])


def _factors(value: Any) -> tuple[tuple[str, Place], ...]:
    return tuple(map(_factor, _list(value, f"a list of [operator, offset], such as {_EXAMPLE}", MOST_FACTORS)))


def _sites(value: Any) -> tuple[Place, ...]:
    return tuple(map(_place, _list(value, "a list of offsets, such as [[0], [1]]", MOST_SITES)))


def _matrix(value: Any) -> tuple[tuple[complex, ...], ...]:
    if max(getattr(value, "shape", None) or [0]) > MOST_ROWS:
        raise ValueError(f"takes at most {MOST_ROWS:,} rows; write a larger term with operators")
    expected = "a list of rows, such as [[0, 1], [1, 0]]"
    rows = [_list(row, expected, MOST_ROWS) for row in _list(value, expected, MOST_ROWS)]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows):
            raise ValueError(f"must be square, but it has {len(rows)} rows, and row {number} has {len(row)} entries")
    return tuple(tuple(map(_number, row)) for row in rows)


def _truth(value: Any) -> bool:
    if not isinstance(value := _plain(value), bool):
        raise ValueError(f"expected true or false, in small letters and without quotes, got {spelled(value)}")
    return value


def _name(value: Any) -> str:
    if not (isinstance(value, str) and NAME.fullmatch(value)) or re.fullmatch(r"(?i)term\d+", value):
        raise ValueError(
            f'expected a word of letters, digits and _, such as "pair", but not "term" and a number; got '
            f"{spelled(value)}"
        )
    return str(value)


_READERS: dict[str, Any] = {"name": _name, "coupling": _number, "scale": _number, "operators": _factors}
_READERS |= {"sites": _sites, "matrix": _matrix, "conjugate": _truth, SCANNED: lambda marks: marks == ["coupling"]}


def _keys_of(table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table such as {{ coupling = 0.5, operators = {_EXAMPLE} }}, got {spelled(table)}")
    keys = {}
    for given, value in table.items():
        if (key := str(given).lower()) not in _READERS:
            likely = likely_name(clipped(str(given)), _KEYS)
            hint = f"did you mean `{likely}`?" if likely else f"a term has {', '.join(_KEYS)}"
            hint += "" if likely else ". Keys of [model] itself go above the first [[model.terms]]"
            raise ValueError(f"`{clipped(str(given))}` is unknown; {hint}")
        if key in keys:
            raise ValueError(f"`{key}` is given twice (letter case does not matter)")
        try:
            keys[key] = _READERS[key](value)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return keys


def _term(table: Any) -> ListedTerm:
    keys = _keys_of(table)
    if ("operators" in keys) == ("matrix" in keys):
        raise ValueError(f"it takes either operators, such as {_EXAMPLE}, or a matrix with its sites")
    if "operators" in keys:
        if "sites" in keys:
            raise ValueError("sites go with a matrix, since each operator has its own offset")
        if "coupling" not in keys:
            raise ValueError("coupling: missing: write the number that multiplies its operators")
        keys["operators"], keys["sites"] = zip(*keys["operators"], strict=True)
    elif "sites" not in keys:
        raise ValueError("sites: missing: write the offsets of the sites that its matrix acts on, such as [[0], [1]]")
    coupling, is_scanned = keys.pop("coupling", 1.0), keys.pop(SCANNED, False)
    if is_scanned and coupling.imag:
        raise ValueError('coupling: a scan takes real numbers; write their common phase as scale, such as "1j"')
    return ListedTerm(coupling, keys.pop("sites"), is_scanned=is_scanned, **keys)


@functools.lru_cache(maxsize=4)
def _shared(terms: tuple[ListedTerm, ...]) -> tuple[ListedTerm, ...]:
    """Jobs with the same many terms then compare at once."""
    return terms


def as_terms(value: Any) -> tuple[ListedTerm, ...] | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple):
        hint = "; start each with [[model.terms]], in double brackets" if isinstance(value, Mapping) else ""
        raise ValueError(f"expected a list of tables, one for each term, got {spelled(value)}{hint}")
    if len(value) > MOST_TERMS:
        raise ValueError(f"a job takes at most {MOST_TERMS:,} terms, got {len(value):,}; list those of one cell only")
    terms = []
    for number, table in enumerate(value, 1):
        try:
            terms.append(_term(table))
        except ValueError as error:
            raise ValueError(f"term {number}: {error}") from None
    return _shared(tuple(terms)) or None
