"""The one reader of tables: from a file to rows of cells. What the cells mean is left to its callers."""

import contextlib
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pmwa_dask._input.text import decoded, read_at_most
from pmwa_dask._job.files.cells import NO_VALUE, counts, is_word, quoted

MOST_COLUMNS = 2**16
SPACES = " "
DECIMAL_COMMA = r"[-+\u2212]?\d++,\d++(?:[eE][-+]?\d++)?"

_QUOTED = r'"[^"]*+"'
_NO_DATA = re.compile(rf'[\s,;"]*+(?:$|(?!{NO_VALUE})#|%|sep=)')
_LAST_COMMENT = re.compile(rf"({_QUOTED})|(?:\s(?!{NO_VALUE})#|[,;]#\s).*")
_TUPLE_OR_DICT = re.compile(rf'({_QUOTED})|(?<![^\s,;])(\([^()",]*+,[^()"]*+\)|\{{[^{{}}"]*+\}})')

Lines = dict[int, str]  # by their numbers in the file


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    rows: list[Row]  # all of one length
    separator: str
    comments: Lines  # those above the rows
    titles: Lines  # the lines above the rows that start with a word, and do not have their columns

    def named_above(self, is_header: Callable[[Sequence[str]], object]) -> Row | None:
        """The names of the columns in a title or comment, such as `# columns: x (um), y (um), V`."""
        for line, text in sorted((self.comments | self.titles).items(), reverse=True):
            if len(words := words_of(text)) == len(self.rows[0].cells) and is_header(words):
                return Row(line, words)
        return None


def words_of(comment: str) -> list[str]:
    return re.findall(r"\w+", re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", comment.rpartition(":")[2]))


@contextlib.contextmanager
def opened(path: Path) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    try:
        with open(path, "rb") as plain:
            yield gzip.GzipFile(fileobj=plain) if plain.peek(2).startswith(b"\x1f\x8b") else plain
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def text_in(file: io.BufferedIOBase, most: int, limit: str) -> str:
    """`limit` tells the user why it may have only `most` bytes."""
    if len(raw := read_at_most(file, most + 1)) > most:
        raise ValueError(f"too large: {limit}")
    if (text := decoded(raw)).startswith("<") or re.search("[\0-\x08]", text):
        raise ValueError("this is no table; save it as text or CSV, plain or with gzip")
    # Names that look the same are the same.
    text = unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "")
    return re.sub(r"np\.(?:float|int)\d++\(([^()]*+)\)", r"\1", text)  # NumPy prints a number with its type


def lines_of(text: str, most: int) -> tuple[Lines, Lines]:
    """Those with data, and the comments above them."""
    if text.count("\n") > most:
        raise ValueError(f"too large: it takes at most {most:,} lines")
    lines, comments = Lines(), Lines()
    for line, content in enumerate(text.split("\n"), 1):
        if content and not _NO_DATA.match(content):
            lines[line] = _LAST_COMMENT.sub(r"\1", content) if "#" in content else content
        elif content and not lines:
            comments[line] = content
    if not lines:
        raise ValueError("it is empty")
    return lines, comments


def _separator(lines: Sequence[str]) -> str:
    """That of the last line, which is no title. Between spaces, a comma within a number is its decimal mark."""
    bare = re.sub(_QUOTED, "_", lines[-1]).replace(",\t", ",").strip(" ")
    if ";" in bare:
        return ";"
    if "\t" in bare:  # unless tabs only line the columns up
        is_even = len({line.count("\t") for line in lines[len(lines) // 2 :]}) == 1
        return "\t" if is_even and not re.search(r"(?:^|\t) *+[-+\d.,]++ ++[-+\d]", bare) else SPACES
    if " " in bare and all(re.fullmatch(DECIMAL_COMMA, word) for word in bare.split() if "," in word):
        return SPACES
    return "," if "," in bare else SPACES


def _split(lines: Lines, separator: str, most_lines: int) -> list[Row]:
    """Short rows are filled up with empty cells."""
    import pandas as pd

    texts = [" ".join(text.split()) if separator == SPACES else text for text in lines.values()]
    width = 1 + max(text.count(separator) for text in texts)
    options = {"header": None, "dtype": object, "na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    if len(texts) == 1 and MOST_COLUMNS < width <= most_lines:  # pandas is slow at columns, so it gets them as lines
        frame = pd.read_csv(io.StringIO(texts[0]), sep="\x01", lineterminator=separator, **options).T
    elif width > MOST_COLUMNS or width * len(texts) > 2**22 + 2 * sum(map(len, texts)):
        raise ValueError(f"too large: a line has {width:,} columns")
    else:
        frame = pd.read_csv(io.StringIO("\n".join(texts)), sep=separator, names=range(width), **options)
    if len(frame) != len(lines):
        raise ValueError("a quotation mark stands within a cell; put whole cells in quotes")
    rows = zip(lines, frame.to_numpy().tolist(), strict=True)
    return [Row(line, [cell.strip() for cell in cells]) for line, cells in rows]


def _without_titles(rows: list[Row], lines: Lines, separator: str) -> list[Row]:
    used = [column for column, cell in enumerate(rows[-1].cells) if cell]
    for start, (line, cells) in enumerate(rows[:-1]):
        filled = [cell for cell in cells if cell]
        if len(filled) == len(used) - 1:  # a header may have nothing above the labels of the rows
            if not cells[used[0]]:
                return rows[start:]
            if lines[line][0] in ' "' and counts([row.cells[0] for row in rows[start + 1 :]]):  # pandas and R
                return [Row(line, ["", *cells[:-1]]), *rows[start + 1 :]]
        fits = len(filled) == len(used) if separator == SPACES else len(filled) >= len(used)
        if fits or not any(map(is_word, filled[:1])):
            return rows[start:]
    return rows[-1:]


def _check_cells(rows: Sequence[Row], separator: str) -> None:
    widths = {len(cells) - cells[1:].count(""): line for line, cells in reversed(rows)}
    if separator == SPACES and len(widths) > 1:  # spaces cannot show which cell is missing
        (first, line), (second, other), *_ = sorted(widths.items(), key=lambda item: item[1])
        raise ValueError(
            f"line {other} has {second} columns, and line {line} has {first}. Give each line the same columns, put "
            "names with spaces in quotes, and start any other line with #"
        )
    cells = "\n".join("\n".join(row.cells) for row in rows)
    comma = "," in cells and re.search(rf"(?m)^{DECIMAL_COMMA}$", cells)
    if comma and (point := re.search(r"(?m)^-?\d++\.\d++$", cells)):
        raise ValueError(f"it has {quoted(comma[0])} and {quoted(point[0])}; write one decimal mark, and no thousands")


def read_table(text: str, most_lines: int, separator: str | None = None) -> Table:
    """Raises ValueError."""
    lines, comments = lines_of(text, most_lines)
    for line, content in lines.items():
        if content.count('"') % 2:
            raise ValueError(f"line {line}: a quotation mark is never closed")
        if "(" in content or "{" in content:  # a tuple or a dict of NetworkX is one cell
            lines[line] = _TUPLE_OR_DICT.sub(lambda found: found[1] or f'"{found[2]}"', content)
    separator = separator or _separator(list(lines.values()))
    rows = _without_titles(_split(lines, separator, most_lines), lines, separator)
    _check_cells(rows, separator)
    used = [column for column in range(len(rows[0].cells)) if any(row.cells[column] for row in rows)]
    titles = {line: content for line, content in lines.items() if line < rows[0].line}
    return Table([Row(line, [cells[column] for column in used]) for line, cells in rows], separator, comments, titles)
