"""The lists of sites and bonds of a large cell. They are kept once, however many points have them."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pmwa_dask._errors import Damaged
from pmwa_dask._store.files import METADATA, digest_of, make_group, read_group, reading, write_group

GRAPHS = "graphs"
MOST_IN_HEADER = 16  # entries of a list


def graph_of(lattice: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of `[lattice]` that are too long to repeat for each point."""
    return {key: value for key, value in lattice.items() if isinstance(value, list) and len(value) > MOST_IN_HEADER}


def graph_name(digest: str) -> str:
    """Named by its lists, so that writing a new job's never touches what the old header points to."""
    return f"graph-{digest[:16]}"


def read_graph(store: Path, digest: str) -> dict[str, Any]:
    folder = store / GRAPHS / graph_name(digest)
    with reading(folder / METADATA):
        if digest_of(graph := read_group(folder)) != digest:
            raise ValueError("its digest does not match")
    return graph


def keep_graph(store: Path, graph: dict[str, Any]) -> None:
    """Write it, unless it is there."""
    digest = digest_of(graph)
    with contextlib.suppress(Damaged):
        read_graph(store, digest)
        return
    make_group(store / GRAPHS)
    write_group(store / GRAPHS / graph_name(digest), graph, indented=False)
