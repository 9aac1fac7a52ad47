"""The jump of G(k, tau) round the circle of imaginary time. It is the same at every k.

G(k, 0) is <b b+> and G(k, beta) is <b+ b>, so they differ by the mean of [b, b+] over the sites.
"""

import numpy as np

from pmwa_dask._model.disorder import site_census
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._observables.family import Measured
from pmwa_dask._statistics.estimate import Series


def _line(site_type: SiteType) -> tuple[float, float]:
    """[b, b+] is a constant plus a slope times n or Sz, in every state but the one at a cut-off."""
    if site_type.past_cut_off is not None:
        return 1.0, 0.0
    return float(site_type.raising[0] ** 2 + 2 * site_type.values[0]), -2.0


def jump_of(run: Measured) -> Series | None:
    """G(k, 0) - G(k, beta) in each sweep. None for a mixture of sites that the series do not tell apart."""
    site_types, lattice = run.hamiltonian.site_types, run.lattice
    present = site_census(run.hamiltonian).counts
    constants, slopes = site_types.by_site(_line, len(present)).T
    jump = np.full_like(run.series["density"], present @ constants / lattice.sites)
    if np.ptp(slopes) == 0:
        jump += slopes[0] * run.series["density"]
    elif all(f"density_{site}" in run.series for site in range(len(lattice.positions))):
        for site in range(len(lattice.positions)):
            jump += slopes[site] * run.series[f"density_{site}"] / len(lattice.positions)
    else:
        return None
    cut_offs = {site_type.states for site_type in site_types.types if site_type.past_cut_off is not None}
    if not cut_offs:
        return jump
    if "at_nmax" not in run.series or (len(cut_offs) > 1 and run.series["at_nmax"].any()):
        return None
    return jump - max(cut_offs) * run.series["at_nmax"]
