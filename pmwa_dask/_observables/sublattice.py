"""The sublattice magnetization of an isotropic antiferromagnet. Sz shows a third of the square of its order."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.symmetry import swaps_particles
from pmwa_dask._observables import staggered
from pmwa_dask._observables.family import Family, Measured, Range, Root, Scalar
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._observables.scaling import Data, Scaling, Sizes, ZeroOrAtLeast
from pmwa_dask._simulation.simulation import Simulation

if TYPE_CHECKING:
    from pmwa_dask._exact.spectrum import Spectrum

COMPONENTS = 3
STEEPEST_FALL = 0.25  # the power of 1/L that an ordered phase may still show. A critical point has 0.5.
_SQUARE = "staggered_structure_factor"


def _where(simulation: Simulation) -> str:
    ensemble, hamiltonian = simulation.ensemble, simulation.hamiltonian
    site, *others = hamiltonian.site_types.types
    are_like_spins = not (others or hamiltonian.has_random_lattice or site.values.mean() or site.onsite.any())
    has_plain_bonds = hamiltonian.sublattices and not (hamiltonian.has_long_range or hamiltonian.has_tables)
    is_heisenberg = hamiltonian.hopping and all(bond.coupling == 2 * abs(bond.hopping) for bond in hamiltonian.bonds)
    if hamiltonian.other_terms:  # beside those, a bond of the other sign could not be turned into S.S
        is_heisenberg = is_heisenberg and bool(hamiltonian.singlet_products) and hamiltonian.marshall_signs is not None
    has_axis = simulation.eta or ensemble.is_canonical or any(ensemble.unwound_axes)
    if are_like_spins and has_plain_bonds and is_heisenberg and not has_axis and swaps_particles(ensemble):
        return ""
    return "for a Heisenberg antiferromagnet of like spins with no field and no disorder, at any winding and total Sz"


def _estimator(run: Measured) -> Root | None:
    return Root(COMPONENTS * run.series[_SQUARE] / run.sites) if _SQUARE in run.series else None


def _exact(exact: Spectrum) -> float:
    square = staggered.FAMILY.scalars[_SQUARE].exact
    assert square is not None
    return math.sqrt(COMPONENTS * square(exact) / exact.sites)


def _range(hamiltonian: Hamiltonian, eta: float) -> Range:
    """N spins add up to a square of at most N S (N S + 1)."""
    spin = hamiltonian.site_types.largest_value
    return Range(0.0, math.sqrt(spin * (spin + 1 / hamiltonian.lattice.sites)))


def _effect(run: Measured, event: RareEvent) -> float:
    on_square = staggered.FAMILY.scalars[_SQUARE].effect(run, event) / run.sites
    return COMPONENTS * on_square / (2 * math.sqrt(COMPONENTS * run.series[_SQUARE].mean() / run.sites) or 1.0)


def _in_size(sizes: Sizes) -> list[str]:
    """Goldstone modes add a series in 1/L, whose first power is two less than their dimensions."""
    first = max(sizes.dimension + sizes.cool_as_they_grow - 2, 1)
    terms = ["1/L" if power == 1 else f"1/L^{power}" for power in range(first, first + 3)]
    return ["+".join(terms[:count]) for count in (2, 3)]


def _at_infinite_size(sizes: Sizes, data: Data) -> ZeroOrAtLeast | None:
    if sizes.dimension < 2:
        return ZeroOrAtLeast(math.inf, "a chain has no order")
    if sizes.dimension + sizes.cool_as_they_grow < 3:
        return ZeroOrAtLeast(math.inf, 'a plane has no order at T > 0; for its ground state, write beta = "L/4"')
    half = int(np.abs(np.log(2 * data.x / data.x[0])).argmin()) if len(data.x) else 0
    if half and data.y[0] < data.y[half] * (data.x[half] / data.x[0]) ** STEEPEST_FALL:
        return ZeroOrAtLeast(math.inf, "it still falls as a power of L")
    return None


FAMILY = Family(
    scalars={
        "sublattice_magnetization": Scalar(
            "m_s",
            _exact,
            _effect,
            _estimator,
            range=_range,
            takes_controls=True,
            operators="z",
            scaling=Scaling(in_size=_in_size, at_infinite_size=_at_infinite_size, in_ground_state=True),
        )
    },
    only=_where,
)
