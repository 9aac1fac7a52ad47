"""Sums over domains, in the order of one binary tree.

Any holder of neighbouring domains can add up its part of the tree, and the total has the same bits.
"""

from collections.abc import Mapping

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Totals
from pmwa_dask._observables.sums import all_sums

SumRows = Reals
"""By sweep and sum."""

Subtotals = dict[tuple[int, int, int], SumRows]
"""By replica, first domain and number of leaves in the subtree."""


def merged(domains: int, *parts: Mapping[tuple[int, int, int], SumRows]) -> Subtotals:
    """Add up whatever subtrees are complete, of a tree over that many domains."""
    nodes = {node: rows for part in parts for node, rows in part.items()}
    for level in range((domains - 1).bit_length()):
        span = 1 << level
        lefts = [(replica, first) for replica, first, leaves in nodes if leaves == span and first % (2 * span) == 0]
        for replica, first in lefts:
            left, right = (replica, first, span), (replica, first + span, span)
            if right in nodes:
                nodes[replica, first, 2 * span] = nodes.pop(left) + nodes.pop(right)
            elif first + span >= domains:
                nodes[replica, first, 2 * span] = nodes.pop(left)
    return nodes


def named_totals(sums: np.dtype[np.void], subtotals: Subtotals) -> Totals:
    """From all domains' merged subtotals."""
    assert all(first == 0 for _, first, _ in subtotals), "some domains are missing"
    return np.array([subtotals[node] for node in sorted(subtotals)]).view(sums)[..., 0]


def total_sums(system: System, subtotals: Subtotals) -> Totals:
    return named_totals(all_sums(system), subtotals)
