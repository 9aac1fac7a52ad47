"""The loop of bonds that causes a sign problem."""

import collections

from pmwa_dask._lattice.lattice import Cell, Lattice
from pmwa_dask._model.hamiltonian import Hamiltonian

MOST_VISITS = 200_000

Place = tuple[Cell, int]
"""A cell, and a site of it."""


def _loop_from(lattice: Lattice, links: dict[int, list[tuple[Cell, int, bool]]], first: Place) -> list[Place]:
    """By a search in breadth, until a site is reached with both signs."""
    paths: dict[Place, tuple[Place | None, bool]] = {first: (None, False)}
    waiting = collections.deque([first])

    def back_from(place: Place | None) -> list[Place]:
        found = []
        while place is not None:
            found.append(place)
            place = paths[place][0]
        return found

    while waiting and len(paths) < MOST_VISITS:
        cell, site = here = waiting.popleft()
        for step, other, is_negative in links[site]:
            moved = [
                (x + dx, n, ring) for x, dx, n, ring in zip(cell, step, lattice.size, lattice.periodic, strict=True)
            ]
            if not all(ring or 0 <= x < n for x, n, ring in moved):
                continue
            there, sign = (tuple(x % n for x, n, _ in moved), other), paths[here][1] ^ is_negative
            if there not in paths:
                paths[there] = here, sign
                waiting.append(there)
            elif paths[there][1] != sign:
                ours, theirs = back_from(here), back_from(there)
                shared = len({*ours} & {*theirs})
                return [*ours[len(ours) - shared :: -1], *theirs[: len(theirs) - shared + 1]]
    return []


def odd_loop(hamiltonian: Hamiltonian) -> list[Place]:
    """A short closed path with an odd number of negative hoppings, or nothing. It ends with its first site."""
    lattice = hamiltonian.lattice
    links = collections.defaultdict(list)
    for bond in hamiltonian.hops:
        links[bond.site_a].append((bond.step, bond.site_b, bond.hopping < 0))
        links[bond.site_b].append((tuple(-x for x in bond.step), bond.site_a, bond.hopping < 0))
    cell = tuple(0 if ring else (n - 1) // 2 for n, ring in zip(lattice.size, lattice.periodic, strict=True))
    starts = sorted({hamiltonian.species[bond.site_a] for bond in hamiltonian.hops if bond.hopping < 0})
    loops = (_loop_from(lattice, links, (cell, site)) for site in starts)
    return next(filter(None, loops), [])
