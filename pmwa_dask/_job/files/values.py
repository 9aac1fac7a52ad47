"""A value for each site, from text. The number of sites tells how many columns are values; the others are labels."""

import itertools
import json
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmwa_dask._job.files.axes import (
    ANY,
    Dimension,
    Sites,
    axis_of,
    dimension,
    fits,
    misfit,
    on_lattice,
    shown,
    stem_of,
)
from pmwa_dask._job.files.cells import counts, is_word, label, number_in, quoted
from pmwa_dask._job.files.remarks import check_remarks
from pmwa_dask._job.files.table import DECIMAL_COMMA, SPACES, Row, Table, lines_of, read_table
from pmwa_dask._ndarrays import Reals

_WHOLE = re.compile(r"[-+]?\d+")
_LIST = re.compile(r"(?s)\s*+(?:\(\*.*?\*\)\s*+)?(?:\w++\s*+:?=\s*+)?(?:[\w.]*array(?=\())?([\[{(].*[\]})])[\s;,]*+")
_COMMENT = re.compile(r"(?:[#%]|\(\*).*")
_VALUE_NAMES = ("v", "potential", "value")


class Reading(NamedTuple):
    values: Reals
    how: str  # to tell the user


def _is_known(cell: str, sites: Sites) -> bool:
    """Whether it names an axis, a place along one, or a site."""
    return axis_of(stem_of(cell) or cell) is not None or (is_word(cell) and label(cell) in sites.names)


def _headers(table: Table, sites: Sites) -> list[tuple[Row | None, list[Row]]]:
    """The header and the rows below. There are two choices if the first row could be values or column numbers."""

    def known(cells: Sequence[str]) -> int:
        return sum(_is_known(cell, sites) for cell in cells)

    def is_heading(row: Row) -> bool:
        is_of_site = [label(cell) in sites.names for cell in row.cells]
        return all(map(is_word, filter(None, row.cells))) and (all(is_of_site) or not is_of_site[0])

    rows, (corner, *top) = table.rows, table.rows[0].cells
    if headings := list(itertools.takewhile(is_heading, rows[:-1])):
        return [(max(reversed(headings), key=lambda row: known(row.cells)), rows[len(headings) :])]
    is_name = is_word(corner) and label(corner) not in sites.names
    if len(rows) > 1 and top and (not corner or (is_name and (axis_of(corner) or not is_word(rows[-1].cells[0])))):
        return [(rows[0], rows[1:])]
    if top and (header := table.named_above(lambda words: known(words) >= len(words) - 1)):
        return [(header, rows)]
    # A lone 0 is a header only above numbers in one style, as pandas writes them.
    is_uniform = len({bool(_WHOLE.fullmatch(row.cells[0])) for row in rows[1:]}) == 1
    if len(rows) > 1 and (counts(rows[0].cells) if top else corner == "0" and is_uniform):
        return [(None, rows), (rows[0], rows[1:])]
    return [(None, rows)]


def _check_unlabelled(rows: Sequence[Row]) -> None:
    """Whole numbers that count the rows or the columns, beside numbers all written otherwise, are never values."""
    cells = np.array([row.cells for row in rows], object)
    for what, labels, rest in ("row", cells[0], cells[1:]), ("column", cells[:, 0], cells[:, -1]):
        distinct = sorted({*labels}, key=lambda cell: (len(cell), cell))
        if (
            min(cells.shape) > 1
            and len(distinct) > 1
            and counts(distinct)
            and not any(map(_WHOLE.fullmatch, rest.flat))
        ):
            raise ValueError(
                f"its first {what} looks like labels, and the rest does not fit the lattice. Check lattice.size; if "
                "all are values, write 0 as 0.0 and so on, or save them as .npy"
            )


def _label_columns(names: Sequence[str | None], rows: Sequence[Row], sites: Sites) -> list[int]:
    """As many as the number of sites leaves over: first those that can only be labels, and then from the left."""
    axes = [None if name is None else axis_of(name) for name in names]
    has_words = is_word(rows[0].cells[0]) and is_word(rows[-1].cells[0])
    certain = [n for n, axis in enumerate(axes) if axis in (*sites.lengths, ANY) or (n == 0 and has_words)]
    others = [n for n in range(len(names)) if n not in certain]
    values, left_over = divmod(math.prod(sites.shape), len(rows))
    if not others:
        raise ValueError("it has only labels, and no column of values")
    if left_over or not 0 < values <= len(others):
        raise misfit((len(rows), len(others)), sites.shape)
    others.sort(key=lambda n: (str(names[n]).lower() in _VALUE_NAMES, axes[n] is None))
    return sorted([*certain, *others[: len(others) - values]])


def _read(table: Table, header: Row | None, rows: list[Row], comments: Sequence[str], sites: Sites) -> Reading:
    width = len(rows[0].cells)
    names: Sequence[str | None] = header.cells if header and not counts(header.cells) else [None] * width
    labels = {column: [row.cells[column] for row in rows] for column in _label_columns(names, rows, sites)}
    columns = [column for column in range(width) if column not in labels]
    values = np.array([[number_in(line, cells[column]) for column in columns] for line, cells in rows])
    if header is None and not labels:
        _check_unlabelled(rows)
    if labels and names[0] is None and len(columns) > 1 and not (counts(labels[0]) or is_word(labels[0][0])):
        raise misfit((len(rows), width), sites.shape)
    how = f"Line {header.line} is the header." if header else "It has no header."
    how += f" The labels are in column {', '.join(str(n + 1) for n in labels)}." if labels else ""
    if len(labels) > 1 and axis_of(names[0] or "") == ANY and len({*filter(_WHOLE.fullmatch, labels[0])}) == len(rows):
        del labels[0]  # row numbers, beside the true labels

    down = []
    for column, cells in labels.items():
        try:
            down.append(dimension(names[column] or "", cells, sites))
        except ValueError as error:
            raise ValueError(f"the values leave column {column + 1} over for labels, but {error}") from None
    down, across = down or [Dimension("", ANY, np.arange(len(rows)))], Dimension("", ANY, np.arange(len(columns)))
    if header and len(columns) > 1:
        across = dimension("", [header.cells[column] for column in columns], sites)
    shape = tuple(each.length for each in (*down, across))
    grid = np.full(shape if math.prod(shape) == values.size else 1, np.nan)
    if grid.shape == shape:
        grid[(*(each.places[:, None] for each in down), across.places)] = values
    if np.isnan(grid).any():
        raise ValueError(f"its labels, for {shown(shape)} places, do not name each of the {values.size:,} sites once")

    dimensions = [*down, across]
    unnamed = [each.length for each in dimensions if each.axis in (ANY, None)]
    named = sum(each.length > 1 for each in dimensions if each.axis not in (ANY, None))
    check_remarks([*table.titles.values(), *comments], unnamed, named, sites)
    how += "".join(
        f" {quoted(each.name)} is matched to {each.axis}." for each in dimensions if each.axis in sites.lengths
    )
    return Reading(on_lattice(grid, dimensions, sites), how)


def _nested_list(text: str) -> Reals | None:
    """As Python, NumPy, Mathematica or MATLAB print it. Lists side by side are rows; a semicolon ends one."""
    if not (found := _LIST.fullmatch(text)):
        return None
    body = re.sub(r"dtype=[\w.]++|shape=\([\d, ]*+\)|\\\n", "", found[1]).replace(";", "][")
    brackets = dict.fromkeys("[{(", "[") | dict.fromkeys("]})", "]")
    tokens = [
        brackets.get(token) or repr(number_in(line, token))
        for line, part in enumerate(body.split("\n"), 1 + text.count("\n", 0, found.start(1)))
        for token in re.findall(r"[\[\]{}()]|[^\s\[\]{}(),]+", part)
    ]
    try:
        nested = json.loads(f"[{','.join(tokens)}]".replace("[,", "[").replace(",]", "]"))
        return np.atleast_1d(np.array(nested, float).squeeze())
    except (ValueError, RecursionError):
        raise ValueError("its brackets do not match, or its lists differ in length or are nested too deeply") from None


def values_in(text: str, sites: Sites) -> Reading:
    """Raises ValueError, also if the text fits the lattice in two ways."""
    comments = _COMMENT.findall(text)
    if (listed := _nested_list(re.sub("#.*", "", text))) is not None:
        if listed.ndim != 2 or fits(listed.shape, sites.shape):
            check_remarks(comments, listed.shape, 0, sites)
            return Reading(listed, "It is a list.")
        rows_as_text = (" ".join(map(repr, row)) for row in listed.tolist())  # perhaps coordinates and a value
        text = "\n".join([*(f"# {comment.strip('(*)')}" for comment in comments), *rows_as_text])
    most_lines = 4 * math.prod(sites.shape) + 2**16  # with room for empty ones
    tables = [read_table(text, most_lines)]
    # Commas could separate two columns, or be the decimal marks of one.
    if tables[0].separator == "," and len(tables[0].rows[0].cells) == 2:
        lines = lines_of(text, most_lines)[0].values()
        if all(re.fullmatch(DECIMAL_COMMA, line.strip()) for line in lines if "," in line):
            tables.append(read_table(text, most_lines, SPACES))

    readings, errors = list[Reading](), list[ValueError]()
    for table in tables:
        for header, rows in _headers(table, sites):
            try:
                readings.append(_read(table, header, rows, comments, sites))
            except ValueError as error:
                errors.append(error)
    if not readings:
        raise errors[0]
    if any(not np.array_equal(readings[0].values, other.values) for other in readings):
        both = (f"{', '.join(f'{v:g}' for v in each.values.flat[:4])}, ... ({each.how})" for each in readings)
        raise ValueError(
            f"it has two readings: {' or '.join(both)}. Write decimal points, and name the columns in a first line "
            "such as `x, V`; or save it as .npy"
        )
    return readings[0]
