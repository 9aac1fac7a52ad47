"""Sets as trees of `parents`, whose roots are their lowest members."""

from pmwa_dask._ndarrays import Indices
from pmwa_dask._worldlines.kernels.jit import inner, no_alloc, u32


@inner
def root_of(parents: Indices, member: int) -> int:
    """Two steps mostly reach it, so the processor can foresee that the loop is skipped."""
    root = parents[parents[u32(member)]]
    while parents[root] != root:
        grandparent = parents[parents[root]]
        parents[root], root = grandparent, grandparent
    return u32(root)


@inner
def join(parents: Indices, first: int, second: int) -> None:
    one, other = root_of(parents, first), root_of(parents, second)
    parents[max(one, other)] = min(one, other)


@no_alloc
def number_sets(parents: Indices) -> int:
    """Replace each member's parent by the number of its set. Returns how many sets there are."""
    sets = 0
    for member in range(len(parents)):
        parent = parents[member]
        parents[member] = sets  # which a root then reads back, so that nothing branches
        parents[member] = parents[parent]
        sets += parent == member
    return sets
