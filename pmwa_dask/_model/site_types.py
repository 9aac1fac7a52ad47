"""The states of a site, its operators and its own energy. A vacancy has the one state 0, in which n or Sz is 0."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmwa_dask._ndarrays import Reals

LOWERS, RAISES, COUNTS = OPERATORS = ("b", "b+", "n")
"""The package calls them by their names for bosons. For spins they are S-, S+ and Sz."""


@dataclass(frozen=True, eq=False)
class SiteType:
    """Its own energy is interaction - field Z + table, where Z is n or Sz. Arrays are by state, from the lowest."""

    values: Reals  # of Z
    raising: Reals  # <n+1|b+|n>
    interaction: Reals
    field: float = 0.0  # mu or h
    table: tuple[float, ...] = ()
    past_cut_off: float | None = None  # if higher states are left out: roughly, the interaction of one more particle

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        arrays = (tuple(each.tolist()) for each in (self.values, self.raising, self.interaction))
        return *arrays, self.field, self.table, self.past_cut_off

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SiteType) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def onsite(self) -> Reals:
        energies = self.interaction - self.field * self.values
        return energies + self.table if self.table else energies

    @property
    def states(self) -> int:
        return len(self.values)

    @property
    def operators(self) -> Reals:
        """The matrices of `OPERATORS`."""
        return np.array([np.diag(self.raising, 1), np.diag(self.raising, -1), np.diag(self.values)])

    @property
    def largest_source(self) -> float:
        """The largest eigenvalue of b + b+."""
        return float(np.linalg.eigvalsh(self.operators[0] + self.operators[1])[-1])

    def largest_hop(self, other: SiteType) -> float:
        """A bound on b+ b + h.c. across a bond to that site: its largest sum over a row."""
        our_up, our_down = np.append(self.raising, 0), np.append(0, self.raising)
        their_up, their_down = np.append(other.raising, 0), np.append(0, other.raising)
        return float((np.outer(our_up, their_down) + np.outer(our_down, their_up)).max())


VACANCY = SiteType(np.zeros(1), np.zeros(0), np.zeros(1))


@dataclass(frozen=True)
class SiteTypes:
    """Those of a cell."""

    types: tuple[SiteType, ...]
    of_sites: tuple[int, ...]  # the number of each site's type
    field: float = 0.0  # the mu or h of the model. A type may have another.
    are_listed: bool = False  # whether the sites were described one by one, and so get results of their own

    def number_at(self, site: int) -> int:
        return self.of_sites[site % len(self.of_sites)]

    def at(self, site: int) -> SiteType:
        return self.types[self.number_at(site)]

    def with_field(self, field: float, sites: Sequence[int] | None = None) -> SiteTypes:
        """On all sites of the cell, or on those. A type with a field of its own keeps its distance from the model's."""
        numbers, types = set(self.of_sites if sites is None else map(self.number_at, sites)), list(self.types)
        for number in numbers:
            own = types[number].field
            own = field if own == self.field else own + (field - self.field)
            types[number] = dataclasses.replace(types[number], field=own)
        return dataclasses.replace(self, types=tuple(types), field=field if len(numbers) == len(types) else self.field)

    def told_apart(self, labels: Sequence[int]) -> SiteTypes:
        """With no type that is shared by sites of different labels, so that each label can have its own field."""
        pairs = list(zip(self.of_sites, labels, strict=True))
        numbers = {pair: number for number, pair in enumerate(sorted(set(pairs)))}
        types = tuple(self.types[number] for number, _ in numbers)
        return dataclasses.replace(self, types=types, of_sites=tuple(map(numbers.__getitem__, pairs)))

    def by_site(self, value: Callable[[SiteType], object], sites: int | None = None) -> Reals:
        """For the sites of a cell, or for that many of whole cells."""
        found = np.array([value(each) for each in self.types], float)
        return np.asarray(found[np.resize(self.of_sites, sites or len(self.of_sites))])

    def mean(self, value: Callable[[SiteType], object]) -> float:
        """Over the sites of a cell."""
        return float(self.by_site(value).mean())

    def padded(self, value: Callable[[SiteType], Reals], fill: float = 0.0) -> Reals:
        """By type, with each axis as long as that of the widest."""
        found = np.full((len(self.types), *value(self.widest).shape), fill)
        for row, own in zip(found, map(value, self.types), strict=True):
            row[*map(slice, own.shape)] = own
        return found

    @property
    def differ(self) -> bool:
        return len(self.types) > 1

    @cached_property
    def widest(self) -> SiteType:
        return max(self.types, key=lambda each: each.states)

    @property
    def states(self) -> int:
        return self.widest.states

    @cached_property
    def past_cut_off(self) -> float | None:
        return max((each.past_cut_off for each in self.types if each.past_cut_off is not None), default=None)

    @cached_property
    def largest_hop(self) -> float:
        distinct = {each.raising.tobytes(): each for each in self.types}.values()
        return max(a.largest_hop(b) for a in distinct for b in distinct)

    @cached_property
    def largest_source(self) -> float:
        return max(each.largest_source for each in self.types)

    @cached_property
    def largest_element(self) -> float:
        return max(float(each.raising.max()) for each in self.types)

    @cached_property
    def largest_value(self) -> float:
        return max(float(np.abs(each.values).max()) for each in self.types)

    @cached_property
    def steps(self) -> Reals:
        """What one more particle costs on a site, for all types and states."""
        return np.concatenate([np.diff(each.onsite) for each in self.types])
