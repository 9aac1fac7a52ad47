"""A long-range coupling with no cut-off. It joins every pair of sites, so it is a table and not a list of terms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from pmwa_dask._model.terms import Product, Term, hopping, interaction
from pmwa_dask._ndarrays import Integers, Reals


@dataclass(frozen=True, eq=False)
class Tail:
    """The sum over cells and pairs of strength times [-hopping (b+ b + h.c.) + coupling n n].

    A *pair* is a site of a cell and a site of the cell some steps away, and each is listed once. Round a periodic
    axis the step counts modulo the length, and the strength holds all images. Along an open axis it may be negative,
    and a cell whose partner would lie outside has no such pair.
    """

    hopping: float
    coupling: float
    sites: Integers  # [pair, end]: within the cell
    steps: Integers  # [pair, axis]: from end a to end b
    strengths: Reals  # by pair, with their signs

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        return self.hopping, self.coupling, self.sites.tobytes(), self.steps.tobytes(), self.strengths.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tail) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def products(self) -> tuple[Product, ...]:
        """Of a pair of strength 1."""
        return hopping(self.hopping) + interaction(self.coupling)

    def term(self, pair: int) -> Term:
        (a, b), step = self.sites[pair].tolist(), tuple(self.steps[pair].tolist())
        return Term.on([((0,), a), (step, b)], self.products).times(float(self.strengths[pair]))
