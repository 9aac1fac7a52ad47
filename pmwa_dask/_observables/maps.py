"""Maps of the density: whole, in coarser pixels, or summed along an axis as a camera sees them."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from pmwa_dask._lattice.patch import Patch
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Array, Family
from pmwa_dask._observables.pixels import Pixels

if TYPE_CHECKING:
    from pmwa_dask._exact.correlations import ExactCorrelations
    from pmwa_dask._observables.probed import Probed


def _sampled(name: str, sweep: Probed) -> Reals:
    return sweep.shared.pixels(name).of(sweep.densities)


def _exact(axes: str, exact: ExactCorrelations) -> Reals:
    return Pixels(exact.measure, axes, Patch.whole(exact.spectrum.lattice)).of(exact.densities())


FAMILY = Family(
    arrays={
        "density_map": Array(
            r"\langle $n(\mathbf{x})\rangle",
            "position",
            sampled=functools.partial(_sampled, "density_map"),
            exact=functools.partial(_exact, "position"),
            operators="z",
        ),
        "column_density": Array(
            r"\sum\langle $n\rangle",
            "column",
            sampled=functools.partial(_sampled, "column_density"),
            exact=functools.partial(_exact, "column"),
            operators="z",
        ),
    }
)
