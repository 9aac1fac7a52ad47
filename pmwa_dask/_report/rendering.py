"""A table as text for a terminal of any width, and as HTML for a notebook."""

import html
import shutil
import textwrap
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from pmwa_dask._log import printable

WIDTH = 116  # where there is no terminal
NARROWEST = 40

Column = Sequence[str]
"""Its heading, and then its cells."""


class Table(NamedTuple):
    titles: Sequence[str]
    columns: Sequence[Column]
    keys: int = 1  # the first columns, which each block repeats if the table is too wide for one
    right: Collection[int] = ()  # the columns that are aligned on that side
    notes: Sequence[str] = ()


def columns_of(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> list[Column]:
    return list(zip(heading, *rows, strict=True)) if rows else []


def _wrapped(text: str, width: int) -> list[str]:
    """Never within a word or a number, nor next to an equals sign."""
    glued = text.replace(" = ", "\0=\0")
    lines = textwrap.wrap(glued, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines] or [""]


def _blocks(table: Table, width: int) -> Iterator[list[str]]:
    def lines(numbers: Sequence[int]) -> list[str]:
        padded = []
        for number in numbers:
            column = table.columns[number]
            pad = str.rjust if number in table.right else str.ljust
            widest = max(map(len, column))
            padded.append([pad(cell, widest) for cell in column])
        return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]

    if not table.columns:
        return
    keys = list(range(table.keys))
    block: list[int] = []
    for number in range(table.keys, len(table.columns)):
        if block and max(map(len, lines([*keys, *block, number]))) > width:
            yield lines(keys + block)
            block = []
        block.append(number)
    yield lines(keys + block)


def as_text(table: Table) -> str:
    width = max(shutil.get_terminal_size((WIDTH, 0)).columns, NARROWEST)
    titles = [line for text in table.titles for line in _wrapped(text, width)]
    notes = [line for text in table.notes for line in _wrapped(text, width)]
    blocks = ["\n".join(block) for block in _blocks(table, width)]
    body = ["\n\n".join(blocks)] if blocks else []
    return printable("\n".join([*titles, *body, *notes]))


def as_html(table: Table) -> str:
    def paragraph(lines: Sequence[str]) -> str:
        text = "<br>".join(html.escape(line) for line in lines if line)
        return f"<p>{text}</p>" if text else ""

    def row(number: int, cells: Sequence[str]) -> str:
        tag = "td" if number else "th"
        return "".join(f"<{tag} style='white-space: nowrap'>{html.escape(cell)}</{tag}>" for cell in cells)

    rows = [f"<tr>{row(*each)}</tr>" for each in enumerate(zip(*table.columns, strict=True))]
    body = f"{paragraph(table.titles)}<table>{''.join(rows)}</table>{paragraph(table.notes)}"
    return f"<div class='tex2jax_ignore mathjax_ignore'>{body}</div>"  # a dollar in a name is no formula
