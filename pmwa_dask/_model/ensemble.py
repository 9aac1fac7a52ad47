"""A Hamiltonian at a temperature, with what is held fixed.

The *field* is mu or h. It is tuned if the mean density is given. A canonical run tunes one for each fixed number,
but only to make its update quick.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._model.filling import FixedNumber, Group, span_of
from pmwa_dask._model.hamiltonian import Hamiltonian

FREE = -1
"""The group of a site whose number is not fixed."""

Field = float | Sequence[float]
"""One for all sites that have a tuned field, or one for each fixed number."""


@dataclass(frozen=True)
class Ensemble:
    hamiltonian: Hamiltonian
    beta: float
    fixed: tuple[FixedNumber, ...] = ()  # on groups of sites that do not overlap
    density: float | None = None  # the mean of n or Sz that the field is tuned to
    zero_winding: bool = False  # whether only worldlines count that do not wind round the lattice

    @property
    def lattice(self) -> Lattice:
        return self.hamiltonian.lattice

    @property
    def eta(self) -> float:
        return self.hamiltonian.eta

    @property
    def is_canonical(self) -> bool:
        """Whether any number is fixed."""
        return bool(self.fixed)

    @functools.cached_property
    def groups(self) -> tuple[int, ...]:
        """For each site of the cell, the place of its number in `fixed`, or FREE."""
        places = {site: place for place, number in enumerate(self.fixed) for site in number.sites}
        return tuple(places.get(site, FREE) for site in range(self.lattice.sites_per_cell))

    @property
    def has_fixed_total(self) -> bool:
        return FREE not in self.groups

    @property
    def wanted_densities(self) -> dict[Group, float]:
        """By the sites that share a tuned field: their sum of n or Sz, for each site of the whole lattice."""
        if self.density is not None:
            return {tuple(range(self.lattice.sites_per_cell)): self.density}
        return {
            sites: (particles + span_of(self.hamiltonian, sites).low) / self.lattice.sites
            for sites, particles in self.fixed
        }

    def fields_in(self, field: Field) -> dict[Group, float]:
        """By those sites."""
        groups = list(self.wanted_densities)
        return dict(zip(groups, field if isinstance(field, Sequence) else [field] * len(groups), strict=True))

    @property
    def is_tuned(self) -> bool:
        return self.density is not None

    def fixes_alone(self, site: int) -> bool:
        """Whether that site of the cell has a fixed number to itself."""
        return any(number.sites == (site,) for number in self.fixed)

    def totals_on(self, other: Hamiltonian) -> list[float]:
        """For each fixed number, the sum of n or Sz that fills the other's lattice as this one is filled."""
        totals = []
        for sites, particles in self.fixed:
            ours, theirs = span_of(self.hamiltonian, sites), span_of(other, sites)
            totals.append(round(particles * (theirs.high - theirs.low) / (ours.high - ours.low or 1.0)) + theirs.low)
        return totals

    def with_field(self, field: Field) -> Ensemble:
        return _with_fields(self, tuple(self.fields_in(field).items()))

    @property
    def unwound_axes(self) -> tuple[bool, ...]:
        """Those along which the winding is held at zero. Worldlines that end in worms have none."""
        return tuple(ring and self.zero_winding and self.eta == 0 for ring in self.lattice.rings)

    @property
    def wound_axes(self) -> tuple[bool, ...]:
        """Those round which worldlines may wind, even if they have one cell."""
        return tuple(
            periodic and not unwound and self.hamiltonian.has_kinks_along(axis)
            for axis, (periodic, unwound) in enumerate(zip(self.lattice.periodic, self.unwound_axes, strict=True))
        )


@functools.lru_cache(maxsize=16)
def _with_fields(ensemble: Ensemble, fields: tuple[tuple[Group, float], ...]) -> Ensemble:
    """Cached, because a new Hamiltonian finds its bonds and signs again."""
    hamiltonian = ensemble.hamiltonian
    for sites, field in fields:
        hamiltonian = hamiltonian.with_field(field, sites)
    return dataclasses.replace(ensemble, hamiltonian=hamiltonian)
