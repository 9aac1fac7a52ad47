"""The lists of sites, bonds and terms of a large cell. They are kept once, however many points have them."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pmwa_dask._errors import Damaged
from pmwa_dask._store.files import METADATA, digest_of, make_group, read_group, reading, write_group

GRAPHS = "graphs"
MOST_IN_HEADER = 16  # entries of a list


def graph_of(job: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of `[lattice]` that are too long to repeat for each point, and `model.terms` if that is."""
    lists = {key: value for key, value in job["lattice"].items() if isinstance(value, list)}
    graph = {key: value for key, value in lists.items() if len(value) > MOST_IN_HEADER}
    terms = job["model"].get("terms", ())
    if max([len(terms), *(len(term.get("matrix", ())) for term in terms)]) > MOST_IN_HEADER:
        graph["terms"] = terms
    return graph


def fill_in(job: Mapping[str, Any], graph: Mapping[str, Any]) -> None:
    for key, value in graph.items():
        job["model" if key == "terms" else "lattice"][key] = value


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
