"""In how many dimensions particles can move, which decides the ansatzes of a limit."""

import collections
import functools

import numpy as np

from pmwa_dask._model.hamiltonian import Hamiltonian


@functools.lru_cache(maxsize=16)
def dimension(hamiltonian: Hamiltonian, axes: tuple[int, ...], weakest: float = 0.0) -> int:
    """The number of directions, among those axes, in which hops stronger than `weakest` lead on without end.

    It is 0 for free sites or dimers, and 1 for a plane of chains that do not touch. A path that returns to its site
    of the cell has moved by some cells, and this is the rank of those moves.
    """
    links = collections.defaultdict(list)
    for bond in hamiltonian.rough_bonds:
        if abs(bond.hopping) > weakest:
            step = np.array(bond.step)[list(axes)]
            links[bond.site_a].append((bond.site_b, step))
            links[bond.site_b].append((bond.site_a, -step))
    cells = {}
    rank = 0
    for first in links:
        if first in cells or not axes:
            continue
        cells[first] = np.zeros(len(axes), int)
        waiting, moves = [first], []
        while waiting:
            site = waiting.pop()
            for other, step in links[site]:
                if other not in cells:
                    cells[other] = cells[site] + step
                    waiting.append(other)
                moves.append(cells[site] + step - cells[other])
        rank = max(rank, int(np.linalg.matrix_rank(np.array(moves))))
    return rank
