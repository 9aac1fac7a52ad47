"""The paths of the couplings in `[[model.terms]]`: `model.term2_coupling`, or `model.pair_coupling` by a name.

Terms of one name have one path, so they are scanned and set together.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pmwa_dask._job.terms.tables import NAME, SCANNED, ListedTerm

COUPLING_PATH = re.compile(rf"model\.({NAME.pattern})_coupling", re.IGNORECASE)


def coupling_path(number: int, name: object = None) -> str:
    return f"model.{name if isinstance(name, str) and NAME.fullmatch(name) else f'term{number}'}_coupling"


def _tables(model: Mapping[str, Any]) -> Iterator[tuple[int, str, dict[str, Any]]]:
    """Each after its number and its path, with its keys in small letters. They are not validated yet."""
    tables = model.get("terms")
    for number, table in enumerate(tables if isinstance(tables, list | tuple) else (), 1):
        if isinstance(table, Mapping):
            keys = {str(key).lower(): value for key, value in table.items()}
            yield number, coupling_path(number, keys.get("name")), keys


def couplings_in(model: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """As written, each after its path."""
    return ((path, keys.get("coupling")) for _, path, keys in _tables(model))


def scanned_couplings(model: Mapping[str, Any]) -> dict[str, Any]:
    """From the `[model]` of a point, by path."""
    terms = enumerate(model.get("terms") or (), 1)
    return {coupling_path(number, table.get("name")): table["coupling"] for number, table in terms if SCANNED in table}


def scanned_couplings_of(terms: Sequence[ListedTerm]) -> dict[str, Any]:
    """The same from its validated terms."""
    return {coupling_path(number, term.name): term.coupling for number, term in enumerate(terms, 1) if term.is_scanned}


def with_couplings(model: Mapping[str, Any], values: Mapping[str, Any], *, are_scanned: bool) -> list[Any]:
    """Its terms, with these couplings by path. Raises KeyError for a path that no term has."""
    tables, unused = list(model["terms"]) if isinstance(model.get("terms"), list | tuple) else [], set(values)
    for number, path, _ in _tables(model):
        for given in {path, coupling_path(number)} & values.keys():
            others = {key: value for key, value in tables[number - 1].items() if str(key).lower() != "coupling"}
            tables[number - 1] = others | {"coupling": values[given]} | ({SCANNED: ["coupling"]} if are_scanned else {})
            unused.discard(given)
    if unused:
        raise KeyError(unused.pop())
    return tables
