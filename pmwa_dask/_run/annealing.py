"""Chains that come to a job's temperature from one so high that they owe nothing to their start."""

import dataclasses
import math
from collections.abc import Sequence

from pmwa_dask._domains.system import System
from pmwa_dask._planning.trial_chain import TrialChain

COOLING = math.sqrt(2)  # from one temperature to the next


def _at_beta(system: System, beta: float) -> System:
    return dataclasses.replace(system, beta=beta, moves=system.moves._replace(beta=beta))


def cooling_schedule(system: System) -> list[System]:
    """The system at ever lower temperatures, down to its own. At the first, no bond can hold a site in its state."""
    steps = math.ceil(math.log(max(system.beta * system.hamiltonian.band, 1.0), COOLING))
    hotter = [_at_beta(system, system.beta / COOLING**step) for step in range(steps, 0, -1)]
    return [*hotter, system]


def anneal(chains: Sequence[TrialChain], schedule: Sequence[System], sweeps: int) -> None:
    """Take new chains of the schedule's first system to its last, with that many sweeps in each.

    They go in step, to share each system's views.
    """
    for system in schedule[1:]:
        for chain in chains:
            chain.sweep_to(sweeps)
            chain.restart_in(system)
