"""Text as tables of cells: with any separator, or in the brackets of Python, NumPy, Mathematica or MATLAB."""

import csv
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._input.text import clipped
from pmwa_dask._job.limits import MOST_DEPTH
from pmwa_dask._ndarrays import Reals


class Row(NamedTuple):
    line: int
    cells: list[str]


def number(cell: str) -> float | None:
    if "_" in cell:
        return None
    try:
        return float(cell)
    except ValueError:
        text = cell.replace("\u2212", "-").replace(",", ".")
    text = re.sub(r"`[`\d.]*", "", text).replace("*^", "e")  # Mathematica's 1.`16*^-3
    try:
        if fraction := re.fullmatch(r"([-+]?\d+)/([1-9]\d*)", text):
            return float(fraction[1]) / float(fraction[2])
        return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text))  # Fortran's 1d-3
    except ValueError:
        return None


def is_word(cell: str) -> bool:
    """A name, as opposed to a number, to nothing, or to numbers that were split at the wrong places."""
    garbled = re.fullmatch(r"[-+\u2212\d.,;eEdD\s]*+", cell) and re.search(r"\d", cell) and not cell[0].isalpha()
    return bool(cell) and number(cell) is None and not garbled


def _no_number(line: int, cell: str) -> ValueError:
    return ValueError(f"line {line}: " + (f"{clipped(cell, 30)!r} is not a number" if cell else "a cell is empty"))


def numbers_in(rows: list[Row], skip: int = 0) -> Reals:
    """Without the first `skip` columns."""
    found = []
    for line, cells in rows:
        found.append(row := list(map(number, cells[skip:])))
        if None in row:
            raise _no_number(line, cells[skip + row.index(None)])
        if len(row) != len(found[0]):
            raise ValueError(f"line {line} has {len(row)} numbers, and line {rows[0].line} has {len(found[0])}")
    return np.array(found, float)


def _without_margins(rows: list[Row]) -> list[Row]:
    """A spreadsheet pads its table with empty columns."""
    starts = (next((n for n, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    if all(not cells[0] for _, cells in rows) and (start := min(starts)):
        rows = [Row(line, cells[start:]) for line, cells in rows]
    if all(not cells[-1] for _, cells in rows):
        ends = (next((n for n, cell in enumerate(reversed(cells)) if cell), len(cells)) for _, cells in rows)
        end = min(ends)
        rows = [Row(line, cells[:-end]) for line, cells in rows if cells[:-end]]
    return rows


def tables(lines: list[tuple[int, str]]) -> Iterator[list[Row]]:
    """The ways to split numbered lines into cells. Commas may separate numbers, or be their decimal points."""
    for separator in ";\t,":
        if any(separator in text for _, text in lines):
            reader = csv.reader((text for _, text in lines), delimiter=separator, skipinitialspace=True)
            rows = [Row(lines[reader.line_num - 1][0], [cell.strip() for cell in cells]) for cells in reader]
            if rows := _without_margins(rows):
                yield rows
    yield [Row(line, cells) for line, text in lines if (cells := text.replace('"', "").split())]


_LIST_START = re.compile(r"\s*+(?:\w++\s*+:?=\s*+)?(?:[\w.]*array(?=\())?(?=[\[{(])")
_DRESSING = re.compile(r",\s*+(?:dtype=[\w.]++|shape=\([\d, ]*+\))|\b(?:np|numpy)\.(?:float|int)\d++\(([^()]*+)\)|\\\n")


def nested_list(text: str) -> Reals | None:
    """None unless the text is in brackets. Lists side by side are rows, and so are the parts between semicolons."""
    text = re.sub(r"(?s)\A\s*+\(\*.*?\*\)", lambda comment: "\n" * comment[0].count("\n"), text)
    if not (start := _LIST_START.match(text)) or not (text := text.rstrip().rstrip(";,")).endswith(("]", "}", ")")):
        return None
    line, top = 1 + start[0].count("\n"), list[Any]()
    stack, before = [top], ""
    body = _DRESSING.sub(lambda found: found[1] or "", text[start.end() :]).replace(";", "][")
    for token in (found[0] for found in re.finditer(r"[\[\]{}(),\n]|[^\s\[\]{}(),]+", body)):
        if token == "\n":
            line += 1
            continue
        if token in "[{(":
            stack[-1].append(inner := list[Any]())
            stack.append(inner)
        elif token in "]})":
            stack.pop()
        elif token != ",":
            if (value := number(token)) is None:
                raise _no_number(line, token)
            stack[-1].append(value)
        elif before in "[{(,":
            raise _no_number(line, "")
        if not 1 <= len(stack) <= MOST_DEPTH:
            raise ValueError(f"line {line}: " + ("its lists are nested too deeply" if stack else "a bracket too many"))
        before = token
    if len(stack) > 1:
        raise ValueError("a bracket is never closed")
    try:
        return np.atleast_1d(np.array(top, float).squeeze())
    except ValueError:
        raise ValueError("its lists differ in length") from None
