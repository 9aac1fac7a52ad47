"""Which part of a site's energy the heads pay on legs, so that no vertex has to stand for it.

Diagonal vertices come at the rate of a constant minus the energy, and that constant must exceed the energy of every
state, however rare. So the bonds carry only the part near the least energy, which frees heads from bouncing.
"""

import numpy as np

from pmwa_dask._mean_field.uniform import uniform_state
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.potential import potential_range
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._worldlines.weights import Split, Splits, diagonal_rate

CARRIED = 1.4  # the range of a site's energy on each bond, in kinks' weights; efficiency is level from 1 to 2
WORTH = 0.7  # heads are slower when they pay on legs, so a split must leave at most this share of the vertices


def _lean(site_type: SiteType, hamiltonian: Hamiltonian, potentials: tuple[float, float], filling: float) -> Split:
    """Where bonds pull one way and legs the other, a head must beat both in turn.

    So the bonds also carry as much as the neighbours' coupling can cancel. And of each step in the energy, they carry
    only what is left at every value of the potential.

    With a cut-off, a coupling V is completed to a square, V/2 (a - b)^2 if it repels. That is small in usual states.
    """
    z, cut_off = hamiltonian.coordination, site_type.past_cut_off is not None
    stiffest = max(
        abs(bond.coupling) * z[site] for bond in hamiltonian.bonds if not bond.is_long_range for site in bond.sites
    )
    hopping = 2 * sum(abs(bond.hopping) for bond in hamiltonian.bonds) / hamiltonian.lattice.sites_per_cell
    coupling = (
        2
        * sum(bond.coupling for bond in hamiltonian.bonds if not bond.is_long_range)
        / hamiltonian.lattice.sites_per_cell
    )
    element = max(1.0, float(np.interp(filling + 0.5, site_type.values[1:], site_type.raising**2)))
    centre, cancelled = (
        (filling, stiffest) if cut_off else (site_type.values.mean(), stiffest * np.ptp(site_type.values) ** 2 / 2)
    )
    energy = (
        site_type.onsite
        + coupling * centre * site_type.values
        + cut_off * stiffest / 2 * (site_type.values - centre) ** 2
    )
    everywhere = np.r_[0.0, np.clip(0.0, *(np.diff(energy) + potential for potential in potentials)).cumsum()]
    carried = np.minimum(everywhere - everywhere.min(), CARRIED * hopping * element + cancelled)
    return Split(energy - carried, element, np.abs(site_type.values - filling) < 2)


def split_of(simulation: Simulation) -> Splits:
    """None if vertices carry everything. With a split, the whole potential is paid on legs too."""
    hamiltonian, site_types = simulation.hamiltonian, simulation.hamiltonian.site_types
    if not simulation.update.weighs_on_the_fly(hamiltonian, simulation.measure) or (
        site_types.states == 2 and not hamiltonian.has_potential
    ):
        return None
    potentials = potential_range(hamiltonian)
    chances = [
        uniform_state(site_type, hamiltonian, float(np.clip(0.0, *potentials))) ** 2 for site_type in site_types.types
    ]
    fillings = (float(own @ site_type.values) for site_type, own in zip(site_types.types, chances, strict=True))
    lean = [
        _lean(site_type, hamiltonian, potentials, filling)
        for site_type, filling in zip(site_types.types, fillings, strict=True)
    ]
    return (
        lean if diagonal_rate(hamiltonian, lean, chances) < WORTH * diagonal_rate(hamiltonian, None, chances) else None
    )
