"""The rows of a file of sites or of bonds. Each column is a label or a key of the job, or the file is refused."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pmwa_dask._input.text import clipped
from pmwa_dask._job.files.cells import INDEX_COLUMNS, LABEL_COLUMNS, NO_VALUE, Label, is_word, label, number_in, quoted
from pmwa_dask._job.files.table import Row, opened, read_table, text_in
from pmwa_dask._job.limits import MOST_BONDS, MOST_JOB_BYTES
from pmwa_dask._job.sections.parts import NUMBERS

MOST_LINES = 4 * MOST_BONDS
NOTES = ("comment", "comments", "note", "notes", "remark", "remarks", "timeset")
_SITE_KEYS = {axis: axis for axis in "xyz"} | NUMBERS["site"]


class Site(NamedTuple):
    line: int
    labels: dict[str, Label]  # by column
    table: dict[str, Any]  # with the keys of a job


def graph_text(path: Path) -> str:
    with opened(path) as file:
        return text_in(file, MOST_JOB_BYTES, f"it takes at most {MOST_JOB_BYTES // 2**20} MiB of text")


def below(header: Row, rows: list[Row]) -> list[Row]:
    if not (found := [row for row in rows if row.line > header.line]):
        raise ValueError("it has only the names of its columns")
    if again := [row for row in found if row.cells == header.cells]:
        raise ValueError(f"line {again[0].line} repeats line {header.line}; remove it")
    return found


def label_in(line: int, cell: str) -> Label:
    if re.fullmatch(rf"|NA|nan|NaN|{NO_VALUE}", cell):
        raise ValueError(f"line {line}: a site is missing; fill it in, or start the line with #")
    if "\ufffd" in cell:
        raise ValueError(f"line {line}: a letter of {quoted(cell)} cannot be read; save the file as UTF-8")
    return label(cell)


def numbers_of(
    line: int, cells: Iterable[tuple[str, str]], known: Mapping[str, str], axes: Sequence[str]
) -> tuple[list[float], dict[str, float]]:
    """From cells after their names: the vector along `axes`, and the other numbers by the job's keys."""
    found = {}
    for name, cell in cells:
        if name == "T":
            raise ValueError("the column `T` could mean hopping or temperature; write `t`")
        if (key := known.get(name.lower())) is None:
            what = f"the column `{clipped(name)}` is unknown" if name else "a column has no name"
            takes = ", ".join(dict.fromkeys(known.values())).replace("scale", "weight")
            raise ValueError(f"{what}; remove it, or name it as one of {takes}")
        if key in found:
            raise ValueError(f"the column `{name}` is given twice; keep one")
        if cell or key in (*axes, "scale"):  # any other may be empty, and leaves the model's value
            found[key] = number_in(line, cell)
    given = [axis for axis in axes if axis in found]
    if missing := [axis for axis in axes[: len(given)] if axis not in found]:
        raise ValueError(f"the column `{given[-1]}` needs `{missing[0]}` too")
    return [found.pop(axis) for axis in given], found


def _names_sites(cells: Sequence[str]) -> bool:
    names = [cell.lower() for cell in cells if cell]
    return all(map(is_word, names)) and any(name in _SITE_KEYS or name in LABEL_COLUMNS for name in names)


def read_sites(path: Path) -> list[Site]:
    """Raises ValueError."""
    table = read_table(graph_text(path), MOST_LINES)
    header = table.rows[0] if _names_sites(table.rows[0].cells) else table.named_above(_names_sites)
    if header is None or max(table.titles, default=0) > header.line:
        raise ValueError(f"line {table.rows[0].line}: name the columns in a first line, such as: label, x, y, spin")
    rows, names = below(header, table.rows), dict(enumerate(header.cells))
    index = [0] if names[0].lower() in INDEX_COLUMNS else []
    labels = [n for n, name in names.items() if name.lower() in LABEL_COLUMNS and any(row.cells[n] for row in rows)]
    labels = [n for n in labels if all(row.cells[n] for row in rows)] or labels or index
    others = [n for n, name in names.items() if name.lower() not in (*LABEL_COLUMNS, *NOTES) and n not in index]
    sites = []
    for line, cells in rows:
        position, own = numbers_of(line, [(names[n], cells[n]) for n in others], _SITE_KEYS, ("x", "y", "z"))
        keys = ({"position": position} if position else {}) | own
        row_number = {names[n]: label(cells[n]) for n in index}
        sites.append(Site(line, row_number | {names[n]: label_in(line, cells[n]) for n in labels}, keys))
    return sites
