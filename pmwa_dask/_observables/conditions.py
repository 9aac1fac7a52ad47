"""Where families of observables are measured. Each returns nothing if that is so, and else says where."""

from pmwa_dask._simulation.simulation import Simulation


def at_any_number(simulation: Simulation) -> str:
    is_fixed = simulation.ensemble.is_canonical
    return "without run.particles, run.total_sz or a fixed number for a species" if is_fixed else ""


def at_any_total(simulation: Simulation) -> str:
    is_fixed = simulation.ensemble.has_fixed_total
    return "without run.particles, run.total_sz or a fixed number for every species" if is_fixed else ""


def at_any_winding(simulation: Simulation) -> str:
    return 'with run.winding = "any"' if any(simulation.ensemble.unwound_axes) else ""


def with_plain_terms(simulation: Simulation) -> str:
    """The general sampler keeps no kinks on bonds, and does not follow the paths of its heads. Nor do pairings."""
    if simulation.update.takes_any_terms or simulation.hamiltonian.pairings:
        return "where every term is a hop or a diagonal energy of two sites, with a range that ends"
    return ""
