"""A small lattice at zero winding, in the basis of its eigenstates.

A twist phi round an axis gives worldlines with the winding W the phase exp(i W phi). So the average over all twists
keeps those with W = 0, and the average over M even ones also those with W = M, 2M, ..., which have no weight if M is
large. Each set of sites that keeps its particles, such as a species, has windings of its own. The particle number is
conserved, so each number is diagonalised alone, at all twists at once.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from pmwa_dask._errors import Refused
from pmwa_dask._exact.spectrum import Block, Matrix, Spectrum, response_kernel
from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._model.circuits import Hops
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._ndarrays import Integers, Reals

WIDTHS = 7  # of the windings' distribution, beyond which they have no weight
MORE_TWISTS = 6  # for the tail of a narrow one
MOST_ELEMENTS = 2**26


class _Sector(NamedTuple):
    states: Integers
    levels: Reals  # [twist, level]
    vectors: Any  # [twist, state, level]


def _in_eigenstates(sector: _Sector, operator: Matrix) -> Any:
    return (sector.vectors.conj().swapaxes(1, 2) * operator.diagonal()[sector.states]) @ sector.vectors


class Twisted(Spectrum):
    """It takes only operators that are diagonal in the occupations."""

    def _species(self) -> Integers:
        """For each site, the first of the least set that holds it and keeps its number of particles."""
        squares = np.zeros((self.sites, self.sites))
        for move in self.moves:
            squares[np.ix_(move.sites, move.sites)] += move.changes.T @ move.changes
        conserved = linalg.null_space(squares, rcond=1e-10)
        projector = conserved @ conserved.T
        together = np.abs(projector) > 1e-8
        if not (together.diagonal().all() and np.allclose(projector * together.sum(axis=1), together)):
            raise Refused(
                "run.winding",
                '"zero" needs terms that conserve the number of each species and no other sum of occupations, or '
                "nothing says what winds",
            )
        return np.asarray(together.argmax(axis=1))

    def _hops(self) -> Hops:
        """A move joins any two sites of one species that it changes at once."""
        species, ends, steps = self._species(), [np.empty((0, 2), int)], [np.empty((0, AXES), int)]
        for sites, cells, _, changes in self.moves:
            changed = changes != 0
            a, b = np.nonzero(np.triu(changed.T @ changed & np.equal.outer(species[sites], species[sites]), 1))
            ends.append(np.transpose([sites[a], sites[b]]))
            steps.append(cells[b] - cells[a])
        return Hops.of(self.lattice, np.concatenate(ends), np.concatenate(steps))

    def _windings(self) -> list[list[Reals]]:
        """By winding, move and element: what that adds to it."""
        lattice, found = self.lattice, []
        for part in self._hops().parts(lattice):
            for axis in np.flatnonzero(self.ensemble.unwound_axes).tolist():
                cells = lattice.size[axis]
                if (count := part.frozen(axis, cells - self.hamiltonian.reach[axis], cells, True)) > 1:
                    raise Refused(
                        "run.winding",
                        f'"zero" holds each of {count} separate ways round axis {axis + 1} here, which exact '
                        'diagonalisation cannot; use "any"',
                    )
                if count:
                    found.append([move.displacements(axis, part.sites) / cells for move in self.moves])
        return found

    def _twists(self, winding: list[Reals]) -> Reals:
        """No variance of a winding exceeds that of free moves. Particles that move together lengthen its tail."""
        parts = zip(self.moves, winding, strict=True)
        rate = sum(abs(move.times(steps**2)).sum(axis=1).max() for move, steps in parts)
        together = max(np.abs(move.changes).sum(axis=1).max() // 2 for move in self.moves)
        count = 2 * math.ceil((WIDTHS * math.sqrt(self.beta * rate) + MORE_TWISTS * together) / 2)
        return np.asarray(2 * np.pi * (np.arange(count) - (count - 1) / 2) / count)

    def _by_winding(self, windings: list[list[Reals]], off_diagonal: Matrix) -> tuple[Reals, list[Matrix]]:
        """The parts of H off the diagonal, and what each adds to the windings: [winding, part]."""
        if not windings:
            return np.zeros((0, 1)), [off_diagonal]
        added = [np.array(each) for each in zip(*windings, strict=True)]
        distinct = np.unique(np.hstack(added), axis=1)
        return distinct, [
            self.sum_of(move.times((part == own.T).all(axis=1)) for move, own in zip(self.moves, added, strict=True))
            for part in distinct.T
        ]

    def _solve(self, diagonal: Reals, off_diagonal: Matrix) -> None:
        along, sectors = list(map(self._twists, windings := self._windings())), self._sectors(off_diagonal)
        count = math.prod(map(len, along))
        if not self.is_complex:  # the other half are their opposites, which give the same
            count = -(-count // 2)
        if count * sum(len(states) ** 2 for states in sectors) > MOST_ELEMENTS:
            raise Refused(
                "run.winding",
                f'"zero" takes {count:,} twists here, which is too many: lower run.beta or the size',
            )
        twists = np.array(list(itertools.islice(itertools.product(*along), count)))
        added, parts = self._by_winding(windings, off_diagonal)
        phases, self._solved = np.exp(1j * twists @ added), []
        for states in sectors:
            twisted = np.tensordot(phases, [part[states][:, states].toarray() for part in parts], 1)
            self._solved.append(_Sector(states, *np.linalg.eigh(np.diag(diagonal[states]) + twisted)))
        self.levels = np.concatenate([sector.levels.ravel() for sector in self._solved])
        self.twists = len(twists)
        self.totals = np.sum(self.z, axis=0)[np.concatenate([np.tile(states, len(twists)) for states in sectors])]
        self._weigh()
        self._chances = np.zeros(len(diagonal))
        for sector, (gaps, _) in zip(self._solved, self.blocks(), strict=True):
            weights = np.exp(-self.beta * gaps) / self.partition
            self._chances[sector.states] = np.einsum("tsl,tl->s", np.abs(sector.vectors) ** 2, weights)
        self.kinetic = self.energy - float(diagonal @ self._chances)

    def blocks(self) -> Iterator[Block]:
        for sector in self._solved:
            matrix: Callable[[Matrix], Any] = functools.partial(_in_eigenstates, sector)
            yield Block(sector.levels - self.levels.min(), matrix)

    def mean(self, operator: Matrix) -> float:
        return float(operator.diagonal() @ self._chances)

    def response(self, operator: Matrix) -> float:
        centred, total = self.diagonal(operator.diagonal() - self.mean(operator)), 0.0
        for gaps, matrix in self.blocks():
            rows, columns = gaps[:, :, None], gaps[:, None, :]
            kernel = response_kernel(self.beta * np.abs(rows - columns))
            total += float(
                (np.abs(matrix(centred)) ** 2 * kernel * np.exp(-self.beta * np.minimum(rows, columns))).sum()
            )
        return self.beta * total / self.partition


def spectrum_of(ensemble: Ensemble) -> Spectrum:
    return Twisted(ensemble) if any(ensemble.unwound_axes) else Spectrum(ensemble)
