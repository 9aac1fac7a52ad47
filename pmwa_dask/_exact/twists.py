"""A small lattice at zero winding, in the basis of its eigenstates.

A twist phi round an axis gives worldlines with the winding W the phase exp(i W phi). So the average over all twists
keeps those with W = 0, and the average over M even ones also those with W = M, 2M, ..., which have no weight if M is
large. Each set of sites that hops connect, such as a species, has windings of its own. The particle number is
conserved, so each number is diagonalised alone, at all twists at once.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._errors import Refused
from pmwa_dask._exact.spectrum import Block, Matrix, Spectrum, response_kernel
from pmwa_dask._model.circuits import Hops
from pmwa_dask._model.disorder import site_pairs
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

    def _windings(self) -> Reals:
        """[winding, hop]: what each hop adds to it."""
        lattice, pairs, found = self.lattice, site_pairs(self.hamiltonian), []
        for part in Hops.within(self.hamiltonian, lattice.size).parts(lattice):
            for axis in np.flatnonzero(self.ensemble.unwound_axes).tolist():
                cells = lattice.size[axis]
                if (count := part.frozen(axis, cells - self.hamiltonian.reach[axis], cells, True)) > 1:
                    raise Refused(
                        "run.winding",
                        f'"zero" holds each of {count} separate ways round axis {axis + 1} here, which exact '
                        'diagonalisation cannot; use "any"',
                    )
                found += [[bond.step[axis] / cells if a in part.sites else 0.0 for a, _, bond in pairs]] * count
        return np.reshape(found, (len(found), len(self.hops)))

    def _twists(self, winding: Reals) -> Reals:
        """No variance of a winding exceeds that of free hops."""
        rate = np.abs([bond.hopping for _, bond in self.hops]) @ winding**2
        count = 2 * math.ceil(
            (WIDTHS * math.sqrt(self.beta * self.hamiltonian.site_types.largest_hop * rate) + MORE_TWISTS) / 2
        )
        return 2 * np.pi * (np.arange(count) - (count - 1) / 2) / count

    def _solve(self, diagonal: Reals, off_diagonal: Matrix) -> None:
        if self.hamiltonian.other_terms:
            raise Refused("run.winding", '"zero" needs terms that hop between two sites, or nothing says what winds')
        along, sectors = list(map(self._twists, windings := self._windings())), self._sectors(off_diagonal)
        count = -(-math.prod(map(len, along)) // 2)  # the other half are their opposites, which give the same
        if count * sum(len(states) ** 2 for states in sectors) > MOST_ELEMENTS:
            raise Refused(
                "run.winding",
                f'"zero" takes {count:,} twists here, which is too many: lower run.beta or the size',
            )
        twists = np.array(list(itertools.islice(itertools.product(*along), count)))
        phases, self._solved = np.exp(1j * twists @ windings), []
        for states in sectors:
            hops = np.tensordot(phases, [hop[states][:, states].toarray() for hop, _ in self.hops], 1)
            solved = np.linalg.eigh(np.diag(diagonal[states]) - hops - hops.conj().swapaxes(1, 2))
            self._solved.append(_Sector(states, *solved))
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
