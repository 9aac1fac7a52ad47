"""How much the results owe to the cut-off in a site's states."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._diagnostic import Change, Diagnostic
from pmwa_dask._model.ensemble import FREE, Ensemble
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


def _cuts_anything(ensemble: Ensemble) -> bool:
    """A site that has room for the whole of its fixed number lacks no state."""
    types = map(ensemble.hamiltonian.site_types.at, range(len(ensemble.groups)))
    return any(
        site.past_cut_off is not None and (group == FREE or ensemble.fixed[group].particles >= site.states)
        for site, group in zip(types, ensemble.groups, strict=True)
    )


def _advice(run: Measured, estimates: Mapping[str, Estimate]) -> Iterator[Diagnostic]:
    """The occupations are taken to go on falling as they do at the cut-off, which overstates what is missing.

    The sums over several site types do not show that fall.
    """
    if "at_nmax" not in run.series or not _cuts_anything(run.ensemble):
        return
    site_types = run.hamiltonian.site_types
    top = float(run.series["at_nmax"].mean())
    below = float(run.series["just_below_nmax"].mean()) if _has_cut_off(site_types).sum() == 1 else 0.0
    missing = top * top / max(below, top) if top else 0.0
    energy = missing * (site_types.past_cut_off or 0.0)
    moves_density = missing > estimates["density"].error and not run.ensemble.has_fixed_total
    if moves_density or energy > estimates["energy"].error or missing > 1e-3:
        is_shared = len({site.states for site in site_types.types}) == 1
        where = "nmax = {nmax}" if is_shared else "nmax"
        yield Diagnostic(
            f"sites are at the cut-off {where} for {{share:.2g}} of the time, so it may shift the results by more than "
            "their errors",
            found={"nmax": site_types.states - 1, "share": top},
            changes=(Change("model.nmax" if is_shared else "nmax", "raise {key}, unless the cut-off is meant"),),
        )


FAMILY = Family(
    series={
        "at_nmax": Recorded(lambda system, sums: sums["highest"] / system.volume),
        "just_below_nmax": Recorded(lambda system, sums: sums["next_highest"] / system.volume),
    },
    sums={"highest": (), "next_highest": ()},  # the time that sites spend in those states
    read=_read,
    only=lambda simulation: "with a cut-off" if simulation.hamiltonian.site_types.past_cut_off is None else "",
    advice=_advice,
)
