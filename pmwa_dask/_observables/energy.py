"""The energy, without and with the source. A transverse field is sampled as a source, but belongs to both."""

from __future__ import annotations

import collections
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._model.bonds import Bond, bond_energies
from pmwa_dask._model.disorder import bond_census, cells_in_parts, pair_census, site_census, term_census
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.potential import potential_of, potential_sizes
from pmwa_dask._model.terms import Term
from pmwa_dask._observables.family import Family, Measured, Range, Recorded, Scalar, Totals
from pmwa_dask._observables.order import plain_order
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._observables.scaling import LIKE_THE_FREE_ENERGY, LongWaves, Scaling, SourceAnsatzes
from pmwa_dask._statistics.estimate import Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._observables.swept import SweptTile


def _read(tile: SweptTile) -> None:
    if (system := tile.system).energy_of_shifts:  # back to the field of the job
        tile.row["diagonal_energy"] += system.energy_of_shifts * system.beta * len(tile.view.geometry.own_sites)
    if tile.system.potential is not None:
        from pmwa_dask._worldlines.kernels.measure import measure_potential

        measure_potential(tile.row, tile.lines, tile.view.geometry, system.lowest)


def plain_energy(system: System, sums: Totals) -> Series:
    of_field = abs(system.hamiltonian.transverse) * plain_order(system, sums)
    return np.asarray((sums["diagonal_energy"] - sums["kinks"]) / system.volume - of_field)


def without_worms(energy: Series, order: Series, hamiltonian: Hamiltonian) -> Series:
    """From those two series without control variates: the energy of each sweep's last state, less all its worms'."""
    return energy + abs(hamiltonian.transverse) * order


def with_source(series: Mapping[str, Series], hamiltonian: Hamiltonian) -> dict[str, Series]:
    """These series, and the energy with the source that follows from them."""
    return {**series, "energy_with_source": series["energy"] - hamiltonian.added_source * series["order_parameter"]}


def _with_source(system: System, sums: Totals) -> Series:
    parts = {"energy": plain_energy(system, sums), "order_parameter": plain_order(system, sums)}
    return with_source(parts, system.hamiltonian)["energy_with_source"]


def _range(hamiltonian: Hamiltonian, eta: float, shift: float = 0.0) -> Range:
    """That of <H - eta Q>, shifted.

    It is at least the sum of each term's least value, and at most its value at infinite temperature. A bond only
    ever widens the range, so it holds for open edges and for every size.
    """
    if hamiltonian.other_terms:
        return Range()
    site_types, lattice = hamiltonian.site_types, hamiltonian.lattice
    sizes = potential_sizes(hamiltonian)
    field = math.inf if sizes["trap"] else 2 * sizes["disorder"] + sizes["h_staggered"] + sizes["potential"]
    field *= site_types.largest_value
    widest = 1 + hamiltonian.spread
    least, hot = site_types.by_site(lambda site: (site.onsite.min(), site.onsite.mean())).T
    if hamiltonian.dilution:
        least, hot = np.minimum(least, 0.0), np.maximum(hot, 0.0)
    low, high = float(least.sum()), float(hot.sum())
    kinds = collections.Counter((*hamiltonian.ends(bond), bond.coupling, bond.table) for bond in hamiltonian.bonds)
    for kind, count in kinds.items():
        energies = np.multiply.outer([2 - widest, widest], bond_energies(*kind))
        low += count * min(energies.min(), 0.0)
        high += count * max(energies.mean(axis=(1, 2)).max(), 0.0)
    low -= widest * site_types.largest_hop * sum(abs(bond.hopping) for bond in hamiltonian.bonds)
    low = low / lattice.sites_per_cell - eta * site_types.largest_source
    high /= lattice.sites_per_cell
    if hamiltonian.tails:  # their sums grow with the lattice
        low = -math.inf
        high = math.inf if any(site.values.mean() for site in site_types.types) else high
    return Range(float(low - field + shift), float(high + field + shift))


def _range_without_source(hamiltonian: Hamiltonian, eta: float) -> Range:
    return _range(hamiltonian, eta, (eta - abs(hamiltonian.transverse)) * hamiltonian.site_types.largest_source)


def _effect(run: Measured, event: RareEvent) -> float:
    return max(event.action, event.worms if run.hamiltonian.transverse else 0.0) / run.volume


def _mean_beyond_bond(term: Term, hamiltonian: Hamiltonian) -> float:
    """Of the diagonal of a term that is no bond, less that of the bond which stands for it in `bonds`."""
    site_types = hamiltonian.site_types
    trace = sum(value.real for (after, before), value in term.entries(site_types).items() if after == before)
    counted = hamiltonian.energies(Bond.nearest(term, site_types)).mean() if len(term.sites) == 2 else 0.0
    return float(trace / math.prod(term.shape(site_types)) - counted)


def at_infinite_temperature(hamiltonian: Hamiltonian) -> tuple[float, float]:
    """The energy and the entropy of a site, when all states are equally likely."""
    site_types, lattice = hamiltonian.site_types, hamiltonian.lattice
    potential = potential_of(hamiltonian)
    sites, bonds = site_census(hamiltonian).counts, bond_census(hamiltonian)
    energy = sites @ site_types.by_site(lambda site: site.onsite.mean())
    factors = bonds.counts + hamiltonian.spread * (2 * bonds.draws - bonds.counts)
    energy += factors @ [hamiltonian.energies(bond).mean() for bond in hamiltonian.bonds]
    for place, term in enumerate(hamiltonian.terms):
        if Bond.of(term) is None:
            energy += _mean_beyond_bond(term, hamiltonian) * term_census(hamiltonian, place)
    means = site_types.by_site(lambda site: site.values.mean())
    for tail in hamiltonian.tails if means.any() else ():
        energy += tail.coupling * (tail.strengths * means[tail.sites].prod(axis=1)) @ pair_census(hamiltonian, tail)
    if means.any() and potential:
        energy += sum((potential(cells) @ means).sum() for cells in cells_in_parts(lattice))
    entropy = sites @ site_types.by_site(lambda site: math.log(site.states))
    return float(energy) / lattice.sites, float(entropy) / lattice.sites


def has_no_terms(hamiltonian: Hamiltonian) -> bool:
    bonds = hamiltonian.tails or any(term.acts for term in hamiltonian.terms)
    return not (bonds or hamiltonian.has_potential or any(site.onsite.any() for site in hamiltonian.site_types.types))


# Without the source, the energy has no term linear in eta at T = 0.
_IN_ETA = SourceAnsatzes(("eta^1.5", "eta", "eta^2", "eta+eta^1.5"), ("eta^2", "eta^2+eta^2*log(eta)"))
FAMILY = Family(
    scalars={
        "energy": Scalar(
            r"\langle H\rangle/N",
            exact=lambda exact: (exact.energy + exact.hamiltonian.added_source * exact.order) / exact.sites,
            effect=_effect,
            range=_range_without_source,
            is_zero=lambda hamiltonian: has_no_terms(hamiltonian) and not hamiltonian.transverse,
            mode=True,
            level=True,
            scaling=Scaling(in_eta=_IN_ETA, long_waves=LongWaves.ENERGY, includes_field=True),
            traced=True,
        ),
        "energy_with_source": Scalar(
            r"\langle H-\eta Q\rangle/N",
            exact=lambda exact: exact.energy / exact.sites,
            effect=lambda run, event: max(event.action, event.worms) / run.volume,
            range=_range,
            level=True,
            scaling=Scaling(in_eta=LIKE_THE_FREE_ENERGY, long_waves=LongWaves.ENERGY_WITH_SOURCE, includes_field=True),
        ),
    },
    series={"energy": Recorded(plain_energy), "energy_with_source": Recorded(_with_source)},
    sums={"diagonal_energy": ()},  # integrated over time
    read=_read,
)
