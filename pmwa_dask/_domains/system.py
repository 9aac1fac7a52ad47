"""What every domain of a point shares."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmwa_dask._domains.probes import Probes
from pmwa_dask._domains.start import Start, start_of
from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._lattice.modes import Modes, modes_of
from pmwa_dask._mean_field.field import at_field, first_fields
from pmwa_dask._model.ensemble import Field
from pmwa_dask._model.filling import FixedNumber, densities_of
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.potential import SitePotential, potential_of, potential_range
from pmwa_dask._model.site_types import SiteTypes
from pmwa_dask._model.symmetry import are_fields_linear, is_swap_linear
from pmwa_dask._ndarrays import Reals
from pmwa_dask._simulation.layout import TIME, Layout
from pmwa_dask._simulation.measurements import Measurements
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._simulation.update_traits import UpdateTraits
from pmwa_dask._worldlines.bond_operators import BondOperators, bond_operators_of
from pmwa_dask._worldlines.kernels.controls import WithinSweep
from pmwa_dask._worldlines.kernels.global_moves import GlobalMoves
from pmwa_dask._worldlines.kernels.source import Source, source_of
from pmwa_dask._worldlines.kernels.tables import Tables
from pmwa_dask._worldlines.on_the_fly import split_of
from pmwa_dask._worldlines.scattering import build_tables

# What a random stream is for: the second word of its spawn key, after the replica.
WALL_STREAM = 0
TILE_STREAM = 1
START_STREAM = 2
OTHER_STARTS_STREAM = 4


def _global_moves(simulation: Simulation) -> GlobalMoves:
    """Fixed walls keep diagonal vertices, which these moves do not weigh. Both moves change numbers of particles."""
    hamiltonian = simulation.hamiltonian
    ensemble = simulation.ensemble
    layout = simulation.layout
    spans_beta = not layout.has_walls or (simulation.update.moving_walls and not layout.divided[TIME])
    return GlobalMoves(
        straight=spans_beta and not ensemble.has_fixed_total and are_fields_linear(hamiltonian),
        flips=not (layout.has_walls or ensemble.is_canonical) and is_swap_linear(hamiltonian),
        beta=simulation.beta,
        flip_gain=hamiltonian.site_types.padded(lambda site: np.log(site.raising[::-1] / site.raising)),
    )


@dataclass(frozen=True, eq=False)
class System:
    hamiltonian: Hamiltonian
    potential: SitePotential | None
    beta: float
    tables: Tables
    layout: Layout
    update: UpdateTraits
    moves: GlobalMoves
    start: Start
    seed: int
    measure: Measurements
    fixed: tuple[FixedNumber, ...]
    groups: tuple[int, ...]  # as in the ensemble
    shifts: tuple[float, ...]  # by fixed number: what the field of `tables` has beyond that of `hamiltonian`
    unwound_axes: tuple[bool, ...]

    @classmethod
    def of(cls, simulation: Simulation, field: Field | None = None) -> System:
        """One that asks for a filling is swept in that field, or in a first guess."""
        assert simulation.seed is not None
        ensemble = simulation.ensemble
        fields = ensemble.fields_in(first_fields(ensemble) if field is None else field)
        swept = simulation.of_ensemble(at_field(ensemble, field))
        measured = simulation if simulation.ensemble.is_canonical else swept
        return cls(
            hamiltonian=measured.hamiltonian,
            potential=potential_of(measured.hamiltonian),
            beta=simulation.beta,
            tables=build_tables(swept.hamiltonian, split_of(swept), simulation.layout.has_walls),
            layout=simulation.layout,
            update=simulation.update,
            moves=_global_moves(measured),
            start=start_of(simulation.ensemble, simulation.initial),
            seed=simulation.seed,
            measure=simulation.measure,
            fixed=ensemble.fixed,
            groups=ensemble.groups,
            shifts=tuple(fields[sites] - measured.hamiltonian.field for sites, _ in ensemble.fixed),
            unwound_axes=simulation.ensemble.unwound_axes,
        )

    @cached_property
    def lattice(self) -> Lattice:
        return self.hamiltonian.lattice

    @cached_property
    def site_types(self) -> SiteTypes:
        return self.hamiltonian.site_types

    @cached_property
    def eta(self) -> float:
        return self.hamiltonian.eta

    @cached_property
    def potential_range(self) -> tuple[float, float]:
        return potential_range(self.hamiltonian)

    @cached_property
    def tick_length(self) -> float:
        return self.beta / self.layout.extent[TIME]

    @property
    def weighs_on_the_fly(self) -> bool:
        return len(self.tables.rise) > 0

    @cached_property
    def volume(self) -> float:
        return self.beta * self.lattice.sites

    @cached_property
    def bond_operators(self) -> BondOperators:
        return bond_operators_of(self.hamiltonian)

    @cached_property
    def lowest(self) -> Reals:
        """By site type: n or Sz in state 0."""
        return np.array([site.values[0] for site in self.site_types.types])

    @cached_property
    def lowest_density(self) -> float:
        return densities_of(self.hamiltonian).low

    @cached_property
    def shift(self) -> Reals:
        """The `shifts` by site type."""
        found = np.zeros(len(self.site_types.types))
        for (sites, _), shift in zip(self.fixed, self.shifts, strict=True):
            found[np.take(self.site_types.of_sites, sites)] = shift
        return found

    @cached_property
    def energy_of_shifts(self) -> float:
        """What they take from the energy of a site."""
        return sum(
            shift * (particles / self.lattice.sites + densities_of(self.hamiltonian, sites).low)
            for (sites, particles), shift in zip(self.fixed, self.shifts, strict=True)
        )

    @cached_property
    def is_brief(self) -> bool:
        return self.update.sweeps_briefly(self.layout)

    @cached_property
    def measurements(self) -> WithinSweep:
        has_twin = self.update.has_twin[self.is_brief] and not self.weighs_on_the_fly and not self.fixed
        branches = 1 + has_twin
        total = branches * self.update.measurements[self.is_brief]
        every = self.update.energy_every[self.weighs_on_the_fly]
        return WithinSweep(total, of_energy=math.ceil(total / every), branches=branches)

    @cached_property
    def states_read(self) -> int:
        """In a sweep, by the observables of long waves. Clusters keep no state before the last."""
        return self.measurements.of_energy if self.measure.bulk and not self.update.flips_clusters else 1

    @cached_property
    def modes(self) -> Modes:
        return modes_of(self.lattice)

    @cached_property
    def source(self) -> Source:
        """Of the first site type."""
        return source_of(self.tables.raising[0])

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.measure, self.beta, self.eta, self.layout.extent[TIME])

    def seed_for(self, replica: int, purpose: int, *index: int) -> np.random.SeedSequence:
        """The child that nested calls of `SeedSequence.spawn` would give, without making its siblings."""
        return np.random.SeedSequence(self.seed, spawn_key=(replica, purpose, *index))
