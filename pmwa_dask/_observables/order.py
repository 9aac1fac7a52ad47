"""The order parameter <Q>, from the number of worms, and the magnetization along a transverse field."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._observables.family import Family, Range, Recorded, Scalar, Totals
from pmwa_dask._observables.scaling import Scaling
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._statistics.estimate import Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System


def plain_order(system: System, sums: Totals) -> Series:
    return np.asarray(sums["mean_worms"] / system.volume / (system.eta or 1.0))


def _where_measured(simulation: Simulation) -> str:
    """Without worms it is known only if a symmetry makes it 0."""
    if simulation.eta or simulation.hamiltonian.conserves_number:
        return ""
    return "at run.eta > 0, or where the terms keep the number of particles"


_ORDER = Scalar(
    r"\langle Q\rangle/N",
    exact=lambda exact: exact.order / exact.sites,
    effect=lambda run, event: event.worms / (run.volume * (run.eta or 1.0)),
    range=lambda hamiltonian, eta: Range(0.0, hamiltonian.site_types.largest_source),
    is_zero=lambda hamiltonian: hamiltonian.eta == 0,
    mode=True,
    scaling=Scaling(ladder_operators=1),
    traced=True,
    only=_where_measured,
)
FAMILY = Family(
    scalars={"order_parameter": _ORDER},
    series={"order_parameter": Recorded(plain_order)},
    sums={"mean_worms": ()},  # averaged over the configurations that the sweep went through
)


def _along_x(hamiltonian: Hamiltonian) -> float:
    """(b + b+) / 2, which is Sx, over Q."""
    return -0.5 if hamiltonian.transverse < 0 else 0.5


def _where_transverse(simulation: Simulation) -> str:
    """A field that a scan takes through 0 still has its name, and a symmetry then gives the value."""
    hamiltonian = simulation.hamiltonian
    is_zero = hamiltonian.transverse_name and not hamiltonian.eta and hamiltonian.conserves_number
    return "" if hamiltonian.transverse or is_zero else "in a uniform transverse field"


def _range_along_x(hamiltonian: Hamiltonian, eta: float) -> Range:
    most = hamiltonian.site_types.largest_source / 2
    return Range(-most, 0.0) if hamiltonian.transverse < 0 else Range(0.0, most)


TRANSVERSE = Family(
    scalars={
        "transverse_magnetization": Scalar(
            r"\langle $x\rangle",
            exact=lambda exact: _along_x(exact.hamiltonian) * exact.order / exact.sites,
            effect=lambda run, event: _ORDER.effect(run, event) / 2,
            estimator=lambda run: _along_x(run.hamiltonian) * run.series["order_parameter"],
            range=_range_along_x,
            is_zero=_ORDER.is_zero,
            scaling=_ORDER.scaling,
            operators="x",
        )
    },
    only=_where_transverse,
)
