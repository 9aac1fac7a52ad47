"""Products of singlet projectors P = 1/4 - S.S on pairs of spins 1/2, found in the matrices of terms."""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.site_types import SiteTypes
from pmwa_dask._model.terms import Term
from pmwa_dask._ndarrays import Reals

MOST_FACTORS = 4
DIGITS = 12  # of a coupling, so that it does not depend on the machine's linear algebra
_SINGLET = np.array([[0.0, 1.0], [-1.0, 0.0]])  # times the root of 2
PROJECTOR = np.outer(_SINGLET, _SINGLET) / 2

Matching = tuple[tuple[int, int], ...]


class SingletProduct(NamedTuple):
    """-coupling P P ..., with a positive coupling."""

    coupling: float
    factors: tuple[Bond, ...]  # each is S.S, with its cells counted from the anchor of the whole product

    @property
    def weight(self) -> float:
        """The size of each of its elements that is not 0. Those are where every factor has opposite spins."""
        return self.coupling * 0.5 ** len(self.factors)


def _matchings(sites: tuple[int, ...]) -> Iterator[Matching]:
    """All ways to pair them off."""
    if not sites:
        yield ()
    for partner in sites[1:]:
        for rest in _matchings(tuple(site for site in sites[1:] if site != partner)):
            yield (sites[0], partner), *rest


def _matrix_of(matching: Matching) -> Reals:
    state = functools.reduce(np.multiply.outer, [_SINGLET] * len(matching)).transpose(np.argsort(np.ravel(matching)))
    return np.asarray(np.outer(state, state) * 0.5 ** len(matching))


@functools.lru_cache(maxsize=64)
def _couplings(matrix: tuple[float, ...], sites: int) -> dict[Matching, float] | None:
    """Terms on the same sites have been summed, as the two products on a plaquette are."""
    whole, small = np.reshape(matrix, (2**sites, -1)), 10.0**-DIGITS * max(map(abs, matrix))
    after, before = whole.nonzero()
    moved = set((after ^ before).tolist())
    bits = 1 << np.arange(sites)[::-1]
    matchings = [each for each in _matchings(tuple(range(sites))) if all(bits[a] | bits[b] in moved for a, b in each)]
    if not matchings:
        return None
    basis = -np.array([_matrix_of(matching).ravel() for matching in matchings])
    couplings = np.linalg.lstsq(basis.T, whole.ravel())[0]
    if np.abs(couplings @ basis - whole.ravel()).max() > small or couplings.min() < -small:
        return None
    return {each: float(f"{q:.{DIGITS}g}") for each, q in zip(matchings, couplings, strict=True) if q > small}


def _products_in(term: Term, site_types: SiteTypes) -> list[SingletProduct] | None:
    sites = term.sites
    if len(sites) % 2 or len(sites) > 2 * MOST_FACTORS or set(term.shape(site_types)) != {2}:
        return None
    matrix = term.matrix(site_types).toarray()
    if matrix.imag.any() or not (couplings := _couplings(tuple(matrix.real.ravel().tolist()), len(sites))):
        return None

    def factor(a: int, b: int) -> Bond:
        return Bond(sites[a].cell, sites[b].cell, sites[a].number, sites[b].number, hopping=-0.5, coupling=1.0)

    return [SingletProduct(q, tuple(factor(*pair) for pair in matching)) for matching, q in couplings.items()]


def as_products(terms: Iterable[Term], site_types: SiteTypes) -> tuple[SingletProduct, ...]:
    """Those that the terms add up to. There are none unless every term is a sum of such products."""
    found: list[SingletProduct] = []
    for term in terms:
        if (products := _products_in(term, site_types)) is None:
            return ()
        found += products
    return tuple(found)
