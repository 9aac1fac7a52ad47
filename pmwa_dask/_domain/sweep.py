"""What the executors need of a sweep, whichever update it is."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._domain.domain import Domain, Inbox, Phase
from pmwa_dask._domain.scatter import ScatterDomain
from pmwa_dask._domain.strings import StringsDomain
from pmwa_dask._domain.system import System
from pmwa_dask._kernels import measure

_UPDATES: dict[str, type[Domain]] = {"strings": StringsDomain, "scatter": ScatterDomain}

Address = tuple[int, int]
"""A domain's replica and number."""


def make_domain(system: System, address: Address) -> Domain:
    return _UPDATES[system.update](system, *address)


def phases_of(system: System) -> tuple[Phase, ...]:
    return _UPDATES[system.update].phases(system)


def receivers_of(system: System) -> list[list[int]]:
    """For each domain, the other domains that it may ever send to."""
    layout = system.layout
    steps = {
        tuple(
            (corner * (count - 1) + step) // count
            for corner, count, step in zip(edge, layout.tiles_per_domain, offset, strict=True)
        )
        for offset in _UPDATES[system.update].reach(system)
        for edge in np.ndindex(*(2,) * len(offset))
    }
    receivers = []
    for domain in range(layout.domain_count):
        there = np.add(layout.domain_index(domain), list(steps))
        numbers = np.ravel_multi_index(tuple(there.T), layout.domains, mode="wrap")
        receivers.append(sorted(set(numbers.tolist()) - {domain}))
    return receivers


def gather(inbox: Inbox, more: Inbox) -> None:
    """Move one sender's mail to an inbox. The receiver frees each message as it uses it, so none stays behind."""
    while more:
        tile, messages = more.popitem()
        inbox.setdefault(tile, {}).update(messages)


def total_sums(system: System, sums: Mapping[Address, NDArray[np.float64]]) -> NDArray[np.float64]:
    """[replica, sweep, sum], from each domain's rows. Domains are added in a fixed order."""
    replicas, domains = max(sums)[0] + 1, range(system.layout.domain_count)
    return np.array([sum(sums[replica, number] for number in domains) for replica in range(replicas)])


def observables(system: System, sums: Mapping[Address, NDArray[np.float64]]) -> dict[str, NDArray[np.float64]]:
    """Every series, by replica and sweep. A record keeps those that apply to its point."""
    total, sites = total_sums(system, sums), system.lattice.sites
    volume = system.beta * sites
    energy = (total[..., measure.DIAGONAL_ENERGY] - total[..., measure.KINKS]) / volume
    energy += system.energy_of_empty_sites / sites
    lowest, sublattices = system.model.values[0], system.lattice.sublattices
    bias = lowest * sublattices.total(system.lattice.size) if sublattices else 0.0  # M with every site at its lowest
    source = total[..., measure.MEAN_WORMS] / volume
    squares = [(total[..., measure.SLICE + index] + bias) ** 2 / sites for index in range(measure.SLICES)]
    axes = system.lattice.axes
    return {
        "energy": energy,
        "energy_with_source": energy - source,
        "order_parameter": source / (system.eta or 1.0),
        "density": total[..., measure.PARTICLES] / volume + lowest,
        "worms": total[..., measure.WORMS],
        "kinks": total[..., measure.KINKS],
        "vertices": total[..., measure.VERTICES],
        "wall_vertices": total[..., measure.WALL_VERTICES],
        "staggered_order": total[..., measure.STAGGERED] / volume + bias / sites,
        "at_nmax": total[..., measure.FULL] / volume,
        "just_below_nmax": total[..., measure.FULL + 1] / volume,
        "staggered_structure_factor": np.asarray(sum(squares)) / measure.SLICES,
        "staggered_fourth_moment": np.asarray(sum(square**2 for square in squares)) / measure.SLICES,
        "order_susceptibility": 2 * total[..., measure.PATH],
        "stiffness": (total[..., measure.HOPS : measure.HOPS + axes] ** 2).sum(axis=-1) / (axes * volume),
    }
