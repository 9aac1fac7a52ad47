"""The energy, without and with the source."""

import math
from collections.abc import Mapping

import numpy as np

from pmwa_dask._later import Job, SweptTile, System
from pmwa_dask._models.kind import Model
from pmwa_dask._observables.family import Family, Range, Recorded, Scalar, Series, Totals
from pmwa_dask._observables.order import plain_order
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.potential import has_potential, potential_of, potential_sizes

CELLS_AT_ONCE = 2**20


def _read(tile: SweptTile) -> None:
    if (system := tile.system).shift and system.particles is not None:  # back to the field of the job
        density = system.particles / system.lattice.sites + system.model.values[0]
        tile.row["diagonal_energy"] += system.shift * density * system.beta * len(tile.view.geometry.own_sites)
    if tile.system.potential is not None:
        from pmwa_dask._kernels.measure import measure_potential

        measure_potential(tile.row, tile.lines, tile.view.geometry, tile.system.model.values[0])


def plain_energy(system: System, sums: Totals) -> Series:
    return np.asarray((sums["diagonal_energy"] - sums["kinks"]) / system.volume)


def with_source(series: Mapping[str, Series], eta: float) -> dict[str, Series]:
    """These series, and the energy with the source that follows from them."""
    return {**series, "energy_with_source": series["energy"] - eta * series["order_parameter"]}


def _with_source(system: System, sums: Totals) -> Series:
    parts = {"energy": plain_energy(system, sums), "order_parameter": plain_order(system, sums)}
    return with_source(parts, system.eta)["energy_with_source"]


def _range(job: Job, eta: float, shift: float = 0.0) -> Range:
    """That of <H - eta Q>, shifted.

    It is at least the sum of each term's least value, and at most its value at infinite temperature. A bond only
    ever widens the range, so it holds for open edges and for every size.
    """
    model, lattice, sizes = Model.of(job), Lattice.of(job), potential_sizes(job)
    ends, hop, source = model.values[[0, -1]], model.largest_hop, eta * model.largest_source
    field = math.inf if sizes["trap"] else 2 * sizes["disorder"] + sizes["h_staggered"] + sizes["potential"]
    field *= float(np.abs(ends).max())
    products, mean = np.outer(ends, ends).ravel().tolist(), float(model.values.mean())
    least = sum(min(bond.coupling * each for each in products) - abs(bond.hopping) * hop for bond in lattice.bonds)
    hot = sum(max(bond.coupling, 0) * mean**2 for bond in lattice.bonds)
    low = float(model.onsite.min()) + least / lattice.sites_per_cell - field - source
    return Range(low + shift, float(model.onsite.mean()) + hot / lattice.sites_per_cell + field + shift)


def at_infinite_temperature(job: Job) -> tuple[float, float]:
    """The energy and the entropy of a site, when all states are equally likely."""
    model, lattice = Model.of(job), Lattice.of(job)
    mean, fields = float(model.values.mean()), 0.0
    if mean and (potential := potential_of(job)):
        cells = math.prod(lattice.size)
        for first in range(0, cells, CELLS_AT_ONCE):
            places = np.unravel_index(np.arange(first, min(first + CELLS_AT_ONCE, cells)), lattice.size)
            fields += float(potential(np.stack(places, axis=-1)).sum())
    bonds = sum(lattice.count(bond) * bond.coupling for bond in lattice.bonds)
    return float(model.onsite.mean()) + (bonds * mean**2 + fields * mean) / lattice.sites, math.log(model.states)


def has_no_terms(job: Job) -> bool:
    bonds = any(bond.hopping or bond.coupling for bond in Lattice.of(job).bonds)
    return not (bonds or has_potential(job) or Model.of(job).onsite.any())


FAMILY = Family(
    scalars={
        "energy": Scalar(
            r"\langle H\rangle/N",
            exact=lambda exact: (exact.energy + exact.eta * exact.order) / exact.sites,
            effect=lambda run, event: event.action / run.volume,
            range=lambda job, eta: _range(job, eta, eta * Model.of(job).largest_source),
            is_zero=has_no_terms,
            mode=True,
            level=True,
        ),
        "energy_with_source": Scalar(
            r"\langle H-\eta Q\rangle/N",
            exact=lambda exact: exact.energy / exact.sites,
            effect=lambda run, event: max(event.action, event.worms) / run.volume,
            range=_range,
            level=True,
        ),
    },
    series={"energy": Recorded(plain_energy), "energy_with_source": Recorded(_with_source)},
    sums={"diagonal_energy": ()},  # integrated over time
    read=_read,
)
