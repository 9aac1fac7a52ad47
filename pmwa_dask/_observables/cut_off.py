"""How much the results owe to the cut-off in a site's states."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._model.site_types import SiteTypes
from pmwa_dask._ndarrays import Truths
from pmwa_dask._observables.family import Family, Measured, Recorded
from pmwa_dask._statistics.estimate import Estimate

if TYPE_CHECKING:
    from pmwa_dask._observables.swept import SweptTile


@functools.lru_cache(maxsize=64)
def _has_cut_off(site_types: SiteTypes) -> Truths:
    return np.array([site.past_cut_off is not None for site in site_types.types])


def _read(tile: SweptTile) -> None:
    if tile.system.site_types.past_cut_off is not None:
        from pmwa_dask._worldlines.kernels.measure import measure_highest

        measure_highest(
            tile.row, tile.lines, tile.view.geometry, tile.graph.sites, _has_cut_off(tile.system.site_types)
        )


def _advice(run: Measured, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    """The occupations are taken to go on falling as they do at the cut-off, which overstates what is missing.

    The sums over several site_types of site do not show that fall.
    """
    if "at_nmax" in run.series:
        top, below = (float(run.series[name].mean()) for name in FAMILY.series)
        below *= _has_cut_off(run.hamiltonian.site_types).sum() == 1
        missing = top * top / max(below, top) if top else 0.0
        energy = missing * (run.hamiltonian.site_types.past_cut_off or 0.0)
        if missing > estimates["density"].error or energy > estimates["energy"].error or missing > 1e-3:
            site_types = run.hamiltonian.site_types
            where, key = (f"nmax = {site_types.states - 1}", "model.nmax")
            if site_types.differ and len({site.states for site in site_types.types}) > 1:
                where = key = "nmax"
            yield (
                f"sites are at the cut-off {where} for {top:.2g} of the time, so it may shift the results by more than "
                f"their errors: raise {key}, unless the cut-off is meant"
            )


FAMILY: Family = Family(
    series={
        "at_nmax": Recorded(lambda system, sums: sums["highest"] / system.volume),
        "just_below_nmax": Recorded(lambda system, sums: sums["next_highest"] / system.volume),
    },
    sums={"highest": (), "next_highest": ()},  # the time that sites spend in those states
    read=_read,
    only=lambda simulation: "with a cut-off" if simulation.hamiltonian.site_types.past_cut_off is None else "",
    advice=_advice,
)
