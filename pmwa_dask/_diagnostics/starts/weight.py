"""Whether a state that traps a chain is so far above the run's own in free energy that it cannot matter.

Without this, no run would be converged that has any metastable state, as nearly every ordered phase does.
"""

import math

import numpy as np

from pmwa_dask._diagnostics.starts import State
from pmwa_dask._model.filling import densities_of
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.symmetry import densities_by_site, energy_of_swap, is_swap_linear
from pmwa_dask._simulation.layout import TIME
from pmwa_dask._simulation.simulation import Simulation

DECISIVE = 20.0  # beta times a difference in free energy at which a state has no weight that matters
NEAR = 0.03  # of the range of the density


def _has_equal_sublattices(hamiltonian: Hamiltonian) -> bool:
    if hamiltonian.dilution or hamiltonian.site_types.differ or not hamiltonian.sublattices:
        return False
    return not hamiltonian.sublattices.total(hamiltonian.lattice.size)


def most_entropy(hamiltonian: Hamiltonian, state: State) -> float:
    """Per site. That of a state is at most the sum of its sites', which their mean occupations bound."""
    states = len(hamiltonian.site_types.widest.values)
    mean = state["density"] - densities_of(hamiltonian).low
    order = state.get("staggered_order", 0.0) if _has_equal_sublattices(hamiltonian) else 0.0
    occupations = np.array([mean - order, mean + order])
    n = np.clip(np.minimum(occupations, states - 1 - occupations), 1e-300, None)  # particles or holes, the fewer
    two_states = states == 2  # otherwise, the bound is the entropy of a boson
    entropies = -n * np.log(n) + (-(1 - n) * np.log1p(-n) if two_states else (1 + n) * np.log1p(n))
    return float(np.minimum(entropies, math.log(states)).mean())


def _middles(hamiltonian: Hamiltonian, state: State) -> dict[str, float]:
    """The densities that the state has, each with its value at half filling."""
    by_site = {name: middle for name, middle in densities_by_site(hamiltonian).items() if name in state}
    return {"density": densities_of(hamiltonian).middle} | by_site


def _is_small(hamiltonian: Hamiltonian, difference: float) -> bool:
    span = densities_of(hamiltonian)
    return abs(difference) < NEAR * (span.high - span.low)


def _are_mirror_images(hamiltonian: Hamiltonian, ours: State, theirs: State) -> bool:
    """Under the swap of particles and holes."""
    middles = _middles(hamiltonian, ours)
    misses = [ours[name] + theirs[name] - 2 * middle for name, middle in middles.items()]
    misses.append(ours.get("staggered_order", 0.0) + theirs.get("staggered_order", 0.0))
    return is_swap_linear(hamiltonian) and all(_is_small(hamiltonian, miss) for miss in misses)


def has_no_weight(simulation: Simulation, ours: State, theirs: State, run_sites: int, *, annealed: bool) -> bool:
    """Whether `theirs` can be ruled out on the run's lattice, provided that annealing leads to `ours`.

    Both are states of `simulation`, whose lattice may be smaller. `annealed` says that cooling led to `theirs`.
    """
    if simulation.confined_axes[TIME]:  # then what holds this state also holds the lighter ones on the way from it
        return False
    hamiltonian, beta, sites = simulation.hamiltonian, simulation.beta, simulation.lattice.sites
    # Beta times the difference in energy per site. The worms give the source's part of it.
    share = hamiltonian.added_source / (hamiltonian.eta or 1.0)
    rise = beta * (theirs["energy"] - ours["energy"]) - share * (theirs["worms"] - ours["worms"]) / sites
    if run_sites * (rise - most_entropy(hamiltonian, theirs)) > DECISIVE:
        return True

    # A mirror image has the same entropy, so the fields alone decide.
    if (
        _are_mirror_images(hamiltonian, ours, theirs)
        and run_sites * beta * energy_of_swap(hamiltonian, ours) > DECISIVE
    ):
        return True

    # A state of higher energy loses weight as it cools. If it is stable here, it is so at the higher temperatures too,
    # and annealed chains end in it. That says nothing of a phase that they cannot reach, as one of another density.
    same_density = all(_is_small(hamiltonian, theirs[name] - ours[name]) for name in _middles(hamiltonian, ours))
    # It may be a defect, which costs no more on the run's lattice than on this one.
    return (annealed or same_density) and sites * rise > DECISIVE
