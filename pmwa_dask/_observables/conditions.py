"""Where families of observables are measured. Each returns nothing if that is so, and else says where."""

from pmwa_dask._simulation.simulation import Simulation


def at_any_number(simulation: Simulation) -> str:
    return "without run.particles or run.total_sz" if simulation.ensemble.is_canonical else ""


def at_any_winding(simulation: Simulation) -> str:
    return 'with run.winding = "any"' if any(simulation.ensemble.unwound_axes) else ""
