"""What every kind of head needs: to scatter at a vertex, and to be undone."""

from __future__ import annotations

from typing import Final

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._kernels.graph import Graph
from pmwa_dask._kernels.jit import i64, inner, loop, u64
from pmwa_dask._physics.tables import Tables
from pmwa_dask._physics.vertices import (
    COLUMNS,
    CROSSES,
    HEAD_SHIFT,
    HEADS,
    OTHER_TYPE_SHIFT,
    PREFIX_BITS,
    THRESHOLD_BITS,
    TYPE_MASK,
    UP,
    WAYS,
)

LONGEST_IN_MEANS: Final = 30
LONGEST_IN_ENTRIES: Final = 4
LONGEST_EXTRA: Final = 256

# A word of the log: the entry that a head came to | the head (loops only) | the old type.
LOG_HEAD_SHIFT: Final = 16
LOG_SHIFT: Final = 18


@inner
def draw_outcome(tables: Tables, vertex_type: int, head: int, word: int) -> int:
    """How a head leaves a vertex, given 64 random bits."""
    column = (word >> THRESHOLD_BITS) & (COLUMNS - 1)
    cell = tables.scatter[u64(i64(vertex_type) * (HEADS * COLUMNS) + (head * COLUMNS + column))]
    below, above = cell["below"], cell["above"]
    return int(below if word & (2**THRESHOLD_BITS - 1) < cell["threshold"] else above)


@inner
def draw_way(tables: Tables, vertex_type: int, head: int, word: int) -> tuple[int, int]:
    """The way out, and the outcome of `draw_outcome`. A head's next step waits only for the way, a single load."""
    row = i64(vertex_type) * HEADS + head
    way = i64(tables.ways[u64(row << PREFIX_BITS | (word >> (64 - PREFIX_BITS)) & (2**PREFIX_BITS - 1))])
    if way < WAYS:
        return way, tables.outcomes[u64(row * WAYS + way)]
    outcome = draw_outcome(tables, vertex_type, head, word)
    return outcome >> HEAD_SHIFT, outcome


@inner
def move_head(graph: Graph, tables: Tables, here: int, before: int, way: int, outcome: int) -> tuple[int, int, int]:
    """Change the vertex at a head's entry. Returns the next entry, the head, and the gain in `Tables.tally`."""
    other, after = i64(graph.partner[u64(here)]), outcome & TYPE_MASK
    graph.types[u64(other)] = (outcome >> OTHER_TYPE_SHIFT) & TYPE_MASK
    graph.types[u64(here)] = after
    onward = (other if way & (CROSSES >> HEAD_SHIFT) else here) + (2 * (way & UP) - 1)
    return onward, way & (HEADS - 1), tables.tally[after] - tables.tally[before]


@inner
def longest(entries: int, heads: int) -> int:
    """The most steps for one of that many heads. The log has room for them."""
    return min(LONGEST_IN_MEANS * entries // heads, LONGEST_IN_ENTRIES * entries) + LONGEST_EXTRA


@loop
def undo(types: NDArray[np.uint16], graph: Graph, tables: Tables, steps: int) -> None:
    """Take the first `steps` of the log back, in `types`."""
    for step in range(steps - 1, -1, -1):
        entry, before = graph.log[step] >> LOG_SHIFT, graph.log[step] & TYPE_MASK
        types[graph.partner[entry]] = tables.mirror[before]
        types[entry] = before
