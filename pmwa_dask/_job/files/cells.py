"""What a cell of a table may hold: a number, a name, or the label of a site."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pmwa_dask._input.text import clipped

Label = int | tuple[int, ...] | str


class Naming(NamedTuple):
    heading: str  # in the file of sites
    labels: tuple[Label, ...]  # of each site in turn


Names = tuple[Naming, ...]  # what the files of a graph call its sites; the bonds use the first

NO_VALUE = r"#N/A|#[A-Z][A-Z/0]*+[!?]"  # what a spreadsheet writes where a formula fails
LABEL_COLUMNS = ("id", "label", "name", "site", "node", "index", "i")
INDEX_COLUMNS = ("", "unnamed: 0")  # the row numbers of pandas and R


def quoted(given: Label) -> str:
    return clipped(repr(given), 40)


def number(cell: str) -> float | None:
    """Also with a decimal comma, as a fraction, or with the exponent of Fortran or Mathematica."""
    if "_" in cell:  # Python would read 1_2 as twelve
        return None
    try:
        return float(cell)
    except ValueError:
        text, slash, divisor = re.sub(r"`[`\d.]*", "", cell).replace("\u2212", "-").replace(",", ".").partition("/")
    try:
        return float(re.sub(r"(?<=[\d.])(?:[dD]|\*\^)", "e", text)) / int(divisor if slash else 1)
    except (ValueError, ArithmeticError):
        return None


def number_in(line: int, cell: str) -> float:
    if (value := number(cell)) is None or not abs(value) < 1e30:
        raise ValueError(f"line {line}: expected a number, got {quoted(cell) if cell else 'an empty cell'}")
    return value


def is_word(cell: str) -> bool:
    """A name, as opposed to a number or the lack of one."""
    return number(cell) is None and not re.fullmatch(rf"[-+\d.,\s]*+|NA|{NO_VALUE}", cell)


def label(cell: str) -> Label:
    """3, 3.0 and 3.00e+00 are one label, and so are (0,1) and (0, 1)."""
    if re.fullmatch(r"[-+]?\d{1,30}(?:[.,]0*+)?", cell):
        return int(re.split("[.,]", cell)[0])
    if re.fullmatch(r"[-+]?\d[.,]\d*+[eE]\+\d\d", cell) and (value := number(cell) or 0.0).is_integer():
        return int(value)
    if re.fullmatch(r"\((?: *+-?\d{1,30} *+(?:,|(?=\))))++\)", cell):
        return tuple(map(int, re.findall(r"-?\d+", cell)))
    return cell


def counts(cells: Sequence[str], starts: Sequence[int] = (0, 1)) -> bool:
    """Whether they are 0, 1, 2 and so on, or 1, 2, 3, written as whole numbers."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, start)) for start in starts)
