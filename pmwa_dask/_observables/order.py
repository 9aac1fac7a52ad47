"""The order parameter <Q>, from the number of worms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._observables.family import Family, Range, Recorded, Scalar, Totals
from pmwa_dask._observables.scaling import Scaling
from pmwa_dask._statistics.estimate import Series

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System


def plain_order(system: System, sums: Totals) -> Series:
    return np.asarray(sums["mean_worms"] / system.volume / (system.eta or 1.0))


_ORDER = Scalar(
    r"\langle Q\rangle/N",
    exact=lambda exact: exact.order / exact.sites,
    effect=lambda run, event: event.worms / (run.volume * (run.eta or 1.0)),
    range=lambda hamiltonian, eta: Range(0.0, hamiltonian.site_types.largest_source),
    is_zero=lambda hamiltonian: hamiltonian.eta == 0,
    mode=True,
    scaling=Scaling(ladder_operators=1),
    traced=True,
)
FAMILY = Family(
    scalars={"order_parameter": _ORDER},
    series={"order_parameter": Recorded(plain_order)},
    sums={"mean_worms": ()},  # averaged over the configurations that the sweep went through
)
