"""Edge lists, as NetworkX, Gephi, pandas, R, SciPy and spreadsheets save them."""

import ast
import collections
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from pmwa_dask._job.files.cells import INDEX_COLUMNS, Label, counts, is_word
from pmwa_dask._job.files.records import MOST_LINES, NOTES, below, graph_text, label_in, numbers_of
from pmwa_dask._job.files.table import SPACES, Row, Table, lines_of, read_table, words_of
from pmwa_dask._job.sections.parts import NUMBERS

_PLAIN_ENDS = [("from", "to"), ("source", "target"), ("src", "dst"), ("start", "end"), ("fromnodeid", "tonodeid")]
_STEMS = ("node", "site", "vertex", "atom", "spin", "id", "var", "v", "x")
_ENDS = (
    *_PLAIN_ENDS,
    *[(stem + a, stem + b) for stem in _STEMS for a, b in ("12", "ab", "ij")],
    *[("row", "col"), "ij", "IJ", "uv", "UV", "ab", "AB"],
)
_OFFSETS = ("dx", "dy", "dz")
_KEYS = NUMBERS["bond"] | dict.fromkeys(("weight", "w", "value", "strength"), "scale") | {key: key for key in _OFFSETS}
_IGNORED = ("id", "label", "name", "index", "bond", "edge", "key", *NOTES)
_USUAL = ["from", "to", "weight"]
_NAME_THEM = "name the columns in a first line, such as: from, to, weight"


class Edge(NamedTuple):
    line: int
    start: Label
    end: Label
    offset: tuple[int, ...]
    own: dict[str, float]


class Edges(NamedTuple):
    edges: list[Edge]
    top: str  # what its first line was taken for, to tell the user
    sites: int | None = None  # of a matrix, which numbers them from 1


def _end_columns(names: Sequence[str], among: Sequence[Sequence[str]] = _ENDS) -> tuple[int, int] | None:
    """Single letters keep their case, so that `j` is an end beside the coupling `J`."""
    plain = [name if len(name) == 1 else re.sub(r"[\s_.]", "", name.lower()) for name in names]
    return next(((plain.index(a), plain.index(b)) for a, b in among if a in plain and b in plain), None)


def _has_header(rows: list[Row]) -> bool:
    """Sites may have names too. Those come again in other bonds, and stand above no column of numbers."""
    (line, top), others = rows[0], [row.cells for row in rows[1:]]
    if not all(is_word(cell) and cell[0] not in "({" for cell in top if cell):
        return False
    if _end_columns(top, [("from", "to")]) or len(top) > 2:
        return True
    if not others or {*top} & {cell for cells in others if cells != top for cell in cells}:
        return False
    if _end_columns(top, _PLAIN_ENDS) or not any(is_word(cells[0]) for cells in others):
        return True
    raise ValueError(f"line {line} could be a bond, or the names of the columns; start with the line: from, to")


def _other_reading(rows: list[Row], may_be_pandas: bool) -> str:
    """What else a table without a header could well be, if anything."""
    if may_be_pandas:
        degrees = collections.Counter(cell for row in rows[1:] for cell in row.cells)
        spoils_graph = min(degrees.values()) > 1 and ("0" not in degrees or len({*degrees.values()}) == 1)
        if spoils_graph or len(rows[0].cells) > 2 or "." in rows[1].cells[0]:
            return "the numbers that pandas gives to columns (then remove it)"
    if len(rows) < 2 or not all(re.fullmatch(r"\d{1,9}", cell) for row in rows for cell in row.cells):
        return ""
    top, *others = numbers = [[int(cell) for cell in row.cells] for row in rows]
    if len(top) == 2:
        are_counts = top[1] == len(others) and top[0] >= max(map(max, others))
        return "the numbers of sites and bonds (then remove it)" if are_counts else ""
    if numbers == [list(column) for column in zip(*numbers, strict=True)] and top[0] == 0:
        return "a row of a matrix (then write a line for each bond)"
    pairs = {(site, other) for site, *ends in numbers for other in ends}
    if len(pairs) == 2 * len(rows) and all(a != b and (b, a) in pairs for a, b in pairs):
        return "a site with its neighbours (then write a line for each bond)"
    ends = {other for _, other in pairs}
    are_bonds = min(ends) <= 1 and max(ends) <= len(ends) and all(a != b for _, a, b in numbers)
    return "an index and a bond" if are_bonds and counts([row.cells[0] for row in rows]) else ""


def _header(table: Table) -> tuple[Row, str]:
    """The names of the columns, and a sentence on where they come from."""
    line, top = table.rows[0]
    if top in (["", "0", "1"], ["", "0", "1", "2"]):  # a data frame without names
        return Row(line, ["", *_USUAL][: len(top)]), f"Line {line} is the header."
    header = table.rows[0] if _has_header(table.rows) else table.named_above(_end_columns)
    if max(table.titles, default=0) > (header.line if header else 0):
        raise ValueError(
            f"line {max(table.titles)} has other columns than line {line}; if it is no bond, start it with #"
        )
    if header:
        return header, f"Line {header.line} is the header."
    if len(top) not in (2, 3):
        raise ValueError(
            f"line {line}: expected two sites and perhaps a weight; for more, {_NAME_THEM}. Full matrices and lists "
            "of neighbours are not read"
        )
    for place, comment in table.comments.items():
        words = words_of(comment)
        names_a_coupling = any(word.lower() in NUMBERS["bond"] and word != "v" for word in words[2:])
        if len(top) == 3 and names_a_coupling and (len(words) == 3 or _end_columns(words[:2])):
            raise ValueError(f"line {place} seems to name a coupling; {_NAME_THEM}")
    # pandas heads unnamed columns with their numbers. NetworkX, whose first bond is often 0 1, writes spaces.
    may_be_pandas = table.separator != SPACES and len(table.rows) > 1 and counts(top, [0])
    if other := _other_reading(table.rows, may_be_pandas):
        raise ValueError(f"line {line} could be a bond, or {other}; {_NAME_THEM}")
    advice = "; if it is pandas' header, write `from, to` in its place" if may_be_pandas else ""
    return Row(0, _USUAL[: len(top)]), f"Line {line} is a bond{advice}."


def _attributes(line: int, cell: str) -> list[tuple[str, str]]:
    """NetworkX ends each line with a dict."""
    try:
        return [(str(name), str(value)) for name, value in ast.literal_eval(cell[:1000]).items()]
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise ValueError(f"line {line}: expected two sites, and then only numbers such as {{'weight': 0.5}}") from None


def _edges(header: Row, rows: list[Row], known: Mapping[str, str]) -> list[Edge]:
    if (ends := _end_columns(header.cells)) is None:
        raise ValueError(f"line {header.line} names no sites of a bond; start it with #, or {_NAME_THEM}")
    skipped = (*ends, 0) if header.cells[0].lower() in INDEX_COLUMNS else ends
    others, edges = [(n, name) for n, name in enumerate(header.cells) if n not in skipped], []
    for line, cells in below(header, rows):
        given = [(name, cells[column]) for column, name in others]
        if given and given[-1][1].startswith("{"):
            given += _attributes(line, given.pop()[1])
        # Gephi's `Type` is a direction. Any other type of bond would be lost.
        given = [(name, cell) for name, cell in given if name.lower() != "type" or "directed" not in cell.lower()]
        offset, own = numbers_of(line, [pair for pair in given if pair[0].lower() not in _IGNORED], known, _OFFSETS)
        if not all(step.is_integer() for step in offset):
            raise ValueError(f"line {line}: an offset counts cells, so it takes whole numbers")
        start, end = (label_in(line, cells[column]) for column in ends)
        edges.append(Edge(line, start, end, tuple(map(int, offset)), own))
    return edges


def _matrix_market(text: str) -> Edges:
    from scipy.io import mmread

    form = r"(?i)\s*%%MatrixMarket\s+matrix\s+coordinate\s+(?:real|(?:unsigned-)?integer|(pattern))\s+(?:gen|sym)"
    if not (kind := re.match(form, text)):
        raise ValueError("line 1: expected a real matrix of coordinates, general or symmetric; save it as a sparse one")
    lines = {line: " ".join(entry.split()) for line, entry in lines_of(text, MOST_LINES)[0].items()}
    first, *entries = lines
    if not (size := re.fullmatch(rf"(\d{{1,9}}) \1 {len(entries)}", lines[first])) or not entries:
        raise ValueError(f"line {first}: expected the size of a square matrix, and its {len(entries)} entries")
    field, weight = ("pattern", "") if kind[1] else ("real", r" -?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d\d?\d?)?")
    for line in entries:  # SciPy would read 0,5 as 0, and can crash on what follows a number
        ends = re.fullmatch(rf"(\d{{1,9}}) (\d{{1,9}}){weight}", lines[line])
        if not ends or not all(1 <= int(end) <= int(size[1]) for end in ends.groups()):
            raise ValueError(f"line {line}: expected a {field} entry, with sites from 1 to {size[1]}")
    # As a general matrix, it keeps its entries as they are listed.
    matrix = mmread(io.StringIO("\n".join([f"%%MatrixMarket matrix coordinate {field} general", *lines.values(), ""])))
    edges = [
        Edge(line, int(row) + 1, int(column) + 1, (), {} if kind[1] else {"scale": float(value)})
        for line, row, column, value in zip(entries, matrix.row, matrix.col, matrix.data, strict=True)
    ]
    return Edges(edges, "", int(size[1]))


def read_edges(path: Path, couplings: Sequence[str]) -> Edges:
    """`couplings` are the model's. Raises ValueError."""
    if (text := graph_text(path)).lstrip()[:14].lower() == "%%matrixmarket":
        return _matrix_market(text)
    table = read_table(text, MOST_LINES)
    if any(re.search(r"(?i)vartype\W*binary", comment) for comment in table.comments.values()):
        raise ValueError("its variables are 0 and 1; save it as an Ising model, whose spins are -1 and 1")
    header, told = _header(table)
    known = _KEYS if "V" in (*couplings, *header.cells) else _KEYS | {"v": "scale"}  # as in `i j v`
    return Edges(_edges(header, table.rows, known), told)
