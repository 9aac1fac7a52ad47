"""Which numbers of a text file are the values, and which only label them.

Every way to read the file is a `Reading`. The lattice's shape picks one, unless the file itself speaks for another.
"""

import enum
import itertools
import math
import operator
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pmwa_dask._job.potential_text import Row, is_word, nested_list, number, numbers_in, tables
from pmwa_dask._ndarrays import Reals

_AXES = ("x", "y", "z", "site")
_INDEX_NAMES = {*_AXES, "i", "j", "k", "ix", "iy", "iz", "index"}
_UNLIKE_LABELS = "write 0 as 0.0 and so on, under no names of coordinates"
_WHOLE = re.compile(r"[-+]?\d+")
_PANDAS_REAL = re.compile(r"-?\d+([.,]\d+|([.,]\d+)?e[-+]\d+)")


class Labels(enum.Enum):
    """What speaks for a reading that leaves out some numbers as labels."""

    UNTOLD = enum.auto()  # nothing but its shape, and that is enough
    POSSIBLE = enum.auto()  # they count, but could well be values: taking them either way earns a warning
    LIKELY = enum.auto()  # only taking them for values earns one
    EVIDENT = enum.auto()  # they count, and are the only whole numbers or are named as labels: they are never values


class Reading(NamedTuple):
    values: Reals
    labels: Labels = Labels.UNTOLD
    left_out: tuple[str, ...] = ()

    def __str__(self) -> str:
        first = ", ".join(f"{value:g}" for value in self.values.flat[:4]) + ", ..." * (self.values.size > 4)
        how = f"with {' and '.join(self.left_out)}" if self.left_out else "if every number is a value"
        return f"{shown(self.values.shape)} values ({first}) {how}"


def shown(shape: tuple[int, ...]) -> str:
    return " x ".join(str(n) for n in shape if n != 1) or "1"


def fits(given: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Whether `given` is `shape` with some neighbouring axes joined. Axes of length 1 do not count."""
    ends, given_ends = ({1, *itertools.accumulate(axes, operator.mul)} for axes in (shape, given))
    return math.prod(given) == math.prod(shape) and given_ends <= ends


def _counts(cells: Sequence[str], starts: tuple[int, ...]) -> bool:
    return any(all(cell == str(n) for n, cell in enumerate(cells, start)) for start in starts)


def _stand_out(rows: list[Row], skip: int) -> bool:
    """Whether no value is written as a whole number, as labels are."""
    return not any(_WHOLE.fullmatch(cell) for _, cells in rows for cell in cells[skip:])


def _on_grid(table: Reals) -> Reals | None:
    """The last column, placed by the others, if those are evenly spaced and name each point of a grid once."""
    if table.ndim != 2 or len(table) < 2 or not 2 <= table.shape[1] <= 5 or not np.isfinite(table[:, :-1]).all():
        return None
    axes = [np.unique(column, return_inverse=True) for column in table.T[:-1]]
    shape = tuple(len(ticks) for ticks, _ in axes)
    for ticks, _ in axes:
        steps = np.diff(ticks)
        if not (np.allclose(steps, steps[0], rtol=1e-2, atol=0) if len(steps) else ticks[0] in (0, 1)):
            return None
    if math.prod(shape) != len(table):
        return None
    order = np.ravel_multi_index([places for _, places in axes], shape)
    return table[np.argsort(order), -1].reshape(shape) if len(np.unique(order)) == len(table) else None


def _with_coordinates(reading: Reading, names: list[str], rows: list[Row]) -> Iterator[Reading]:
    """A reading, and the same as `x y value` columns if it can be. Columns named x, y and z may come in any order."""
    yield reading
    table = reading.values
    if table.ndim != 2:
        return
    names = [re.sub("^i(?=[xyz]$)", "", name.lower()) for name in names] if len(names) == table.shape[1] else []
    if names and sum(name not in _AXES for name in names) <= 1:
        order = sorted(range(len(names)), key=lambda n: _AXES.index(names[n]) if names[n] in _AXES else len(_AXES))
        table, names = table[:, order], [names[n] for n in order]
    if (values := _on_grid(table)) is None:
        return
    named = bool(names) and set(names[:-1]) <= _INDEX_NAMES and names[-1] not in _INDEX_NAMES
    counted = all(x.min() in (0, 1) and np.ptp(x) == n - 1 for x, n in zip(table.T, values.shape, strict=False))
    stand_out = bool(rows) and _stand_out(rows, -1)
    if values.ndim == 1 and not named and not ((counted or stand_out) and (np.diff(table[:, 0]) > 0).all()):
        return  # one column falls into even steps too easily
    what = "an index in the first column" if values.ndim == 1 else f"coordinates in {values.ndim} columns"
    evident = counted and stand_out and min(values.shape) > 1 and _WHOLE.fullmatch(rows[0].cells[-2])
    labels = Labels.EVIDENT if named or evident else Labels.UNTOLD
    yield Reading(values, labels, (*reading.left_out, what))


def _is_header(cells: list[str], last: list[str]) -> bool:
    """A title, or the names of columns. `last` is the table's last row, which is data."""
    first, *rest = [cell for cell in cells if cell] or [""]
    if not cells[0] and len(cells) == len(last) > 1 and all(cells[1:]) and last[0]:  # an empty corner
        return any(map(is_word, rest or [first])) or _is_axis(cells[1:])
    if not is_word(first):
        return False
    if len(cells) != len(last) or not rest or any(number(cell) is None for cell in cells[1:]):
        return True
    return _counts(rest, (0, 1)) and first.rstrip("0123456789") != last[0].rstrip("0123456789")


def _is_axis(cells: Sequence[str]) -> bool:
    """Whether these are numbers that rise in even steps."""
    steps = np.diff(np.array([number(cell) for cell in cells], float))
    return number(cells[0]) is not None and bool((steps > 0).all() and np.allclose(steps, steps[:1], rtol=1e-2))


def _by_rows(rows: list[Row], header: list[str], above: Reading) -> Iterator[Reading]:
    """The readings of the rows under a header. `above` says what was left out to get them."""
    first, corner = [cells[0] for _, cells in rows], len(header) == len(rows[-1].cells) > 1 and not header[0]
    if len(rows[0].cells) > 1 and all(map(is_word, first)):
        yield above._replace(values=numbers_in(rows, 1))
        return
    table = numbers_in(rows)
    if corner and table.shape[1] == 2 and (values := _on_grid(table)) is not None:
        yield above._replace(values=values)
    elif corner:
        if not _is_axis(first):
            raise ValueError("its first column has no name, so it labels the rows, but it does not rise in even steps")
        yield from _with_coordinates(above._replace(values=table[:, 1:]), header[1:], rows)
    else:
        yield from _with_coordinates(above._replace(values=table), header, rows)
        if len(header) == table.shape[1] > 1 and set(header) <= _INDEX_NAMES:  # then no comma is a decimal point
            yield Reading(table, Labels.EVIDENT, (f"the columns {', '.join(header)}",))
        if len(rows) > 1 and table.shape[1] > 2 and _counts(first, (0, 1)):
            evident = _stand_out(rows, 1) or (len(header) == table.shape[1] and not _INDEX_NAMES.isdisjoint(header[:1]))
            if evident or len(rows) > 2 or len(header) > 1:
                labels = Labels.EVIDENT if evident else Labels.POSSIBLE
                numbered = Reading(table[:, 1:], labels, (*above.left_out, "row numbers in the first column"))
                yield from _with_coordinates(numbered, header[1:], rows)


def _readings(rows: list[Row], comment: list[str]) -> Iterator[Reading]:
    """`comment` is the words of the last comment above the table, where gnuplot and NumPy name the columns."""
    start = next((n for n, row in enumerate(rows[:-1]) if not _is_header(row.cells, rows[-1].cells)), len(rows) - 1)
    header, (top, *rest), nothing = rows[start - 1].cells if start else comment, rows[start:], Reading(np.empty(0))
    numbered = bool(rest) and _counts(top.cells, (0,))
    if numbered and len(top.cells) == len(rest[0].cells) - 1 and _counts([cells[0] for _, cells in rest], (0, 1)):
        yield from _by_rows(rest, ["", *top.cells], nothing)  # a data frame as it prints, with nothing in its corner
        return
    yield from _by_rows([top, *rest], header, nothing)
    if numbered and len(top.cells) > 1:
        labels = Labels.EVIDENT if _stand_out(rest, 0) else Labels.POSSIBLE
        yield Reading(numbers_in(rest), labels, ("pandas' header in the first row",))
    elif numbered and any(all(style.fullmatch(cells[0]) for _, cells in rest) for style in (_PANDAS_REAL, _WHOLE)):
        labels = Labels.LIKELY if _stand_out(rest, 0) else Labels.POSSIBLE  # a lone 0 is never evident
        yield Reading(numbers_in(rest), labels, ("pandas' header in the first row",))


def _all_readings(text: str) -> list[Reading]:
    parts = [line.partition("#") for line in text.split("\n")]
    if (listed := nested_list("\n".join(code for code, _, _ in parts))) is not None:
        return list(_with_coordinates(Reading(listed), [], []))
    lines = [(n, code.rstrip(" ")) for n, (code, _, _) in enumerate(parts, 1) if code.strip().strip(' \t,;"')]
    if not (lines := [(n, code) for n, code in lines if not code.lower().lstrip('"').startswith("sep=")]):
        raise ValueError("it holds no numbers")
    comments = [comment for _, _, comment in parts[: lines[0][0] - 1] if comment.strip()]
    names = re.findall(r"[^\s,;]+", comments[-1]) if comments else []
    readings, errors = list[Reading](), []
    for rows in tables(lines):
        try:
            readings += _readings(rows, names)
        except ValueError as error:
            errors.append(error)
        # An empty corner shows what separates the cells.
        if readings and not rows[0].cells[0] and all(rows[0].cells[1:]) and len(rows[0].cells) == len(rows[-1].cells):
            break
    if not readings:
        raise errors[0]
    return readings


def values_in(text: str, shape: tuple[int, ...]) -> tuple[Reals, str]:
    """The reading that has the lattice's shape, or else the likeliest; and a warning if it may be the wrong one."""
    readings = _all_readings(text)
    if not (fitting := [reading for reading in readings if fits(reading.values.shape, shape)]):
        return max(readings, key=lambda reading: reading.labels == Labels.EVIDENT).values, ""
    chosen, *others = fitting
    for other in others:
        if not np.array_equal(chosen.values.ravel(), other.values.ravel(), equal_nan=True):
            raise ValueError(
                f"it has two readings: {chosen}, or {other}. "
                + "Its commas could be decimal points or separators; " * ("," in text)
                + "save the values alone, with decimal points, or as .npy"
            )
    for rival in readings if not chosen.left_out else ():
        if rival.labels == Labels.EVIDENT and not fits(rival.values.shape, shape):
            raise ValueError(
                f"it has two readings: {rival}, which the lattice of {shown(shape)} does not take, or {chosen}. Check "
                f"lattice.size; if all are values, {_UNLIKE_LABELS}, or save them as .npy"
            )
    if chosen.labels == Labels.POSSIBLE:
        return chosen.values, f"read as {chosen}; if those are values too, the file does not fit the lattice"
    for rival in readings if not chosen.left_out else ():
        # Whole numbers count from 0 by chance, unless there are several.
        left_out = chosen.values.size - rival.values.size
        if rival.labels == Labels.LIKELY or (rival.labels == Labels.POSSIBLE and left_out > 2):
            return chosen.values, f"read as {chosen}, but it may be {rival}; if all are values, {_UNLIKE_LABELS}"
    return chosen.values, ""
