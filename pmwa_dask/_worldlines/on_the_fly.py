"""Which part of a site's energy the heads weigh on the fly, so that no vertex has to stand for it.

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
WORTH = 0.7  # heads are slower on the fly, so a split must leave at most this share of the vertices


def _split(site_type: SiteType, hamiltonian: Hamiltonian, potentials: tuple[float, float], filling: float) -> Split:
    """Where the vertices pull one way and the on-the-fly energy the other, a head must beat both in turn.

    So the bonds also carry as much as the neighbours' coupling can cancel. And of each step in the energy, they carry
    only what is left at every value of the potential.

    With a cut-off, a coupling V is completed to a square, V/2 (a - b)^2 if it repels. That is small in usual states.
    """
    values = site_type.values
    per_cell = hamiltonian.lattice.sites_per_cell
    short_range = [bond for bond in hamiltonian.bonds if not bond.is_long_range]
    # Each is summed over the bonds of a site.
    hopping = 2 * sum(abs(bond.hopping) for bond in hamiltonian.bonds) / per_cell
    coupling = 2 * sum(bond.coupling for bond in short_range) / per_cell
    stiffest = max(abs(bond.coupling) * hamiltonian.coordination[site] for bond in short_range for site in bond.sites)

    if site_type.past_cut_off is None:
        energy = site_type.onsite + coupling * values.mean() * values
        cancelled = float(stiffest * np.ptp(values) ** 2 / 2)
    else:
        energy = site_type.onsite + coupling * filling * values + stiffest / 2 * (values - filling) ** 2
        cancelled = stiffest

    lowest, highest = potentials
    steps = np.clip(0.0, np.diff(energy) + lowest, np.diff(energy) + highest)  # the nearest to 0 in that range
    everywhere = np.r_[0.0, steps.cumsum()]
    element = max(1.0, float(np.interp(filling + 0.5, values[1:], site_type.raising**2)))
    carried = np.minimum(everywhere - everywhere.min(), CARRIED * hopping * element + cancelled)
    return Split(on_the_fly=energy - carried, element=element, usual=np.abs(values - filling) < 2)


def split_of(simulation: Simulation) -> Splits:
    """None if vertices carry everything. With a split, the whole potential is weighed on the fly too."""
    hamiltonian = simulation.hamiltonian
    if not simulation.update.weighs_on_the_fly(hamiltonian, simulation.measure):
        return None
    if hamiltonian.states == 2 and not hamiltonian.has_potential:
        return None
    types = hamiltonian.site_types.types
    potentials = potential_range(hamiltonian)
    weakest = float(np.clip(0.0, *potentials))
    chances = [uniform_state(site_type, hamiltonian, weakest) ** 2 for site_type in types]
    splits = [
        _split(site_type, hamiltonian, potentials, filling=float(own @ site_type.values))
        for site_type, own in zip(types, chances, strict=True)
    ]
    is_worth_it = diagonal_rate(hamiltonian, splits, chances) < WORTH * diagonal_rate(hamiltonian, None, chances)
    return splits if is_worth_it else None
