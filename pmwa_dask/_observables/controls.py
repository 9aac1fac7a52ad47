"""Control variates: series whose mean is exactly zero, and whose noise the energy and the order parameter share."""

import functools

import numpy as np

from pmwa_dask._later import System
from pmwa_dask._observables.density import stages
from pmwa_dask._observables.energy import plain_energy
from pmwa_dask._observables.family import Family, Recorded, Series, Totals
from pmwa_dask._observables.order import plain_order

_SUMS = (
    "control_kinks",  # the average over the heads, less the final value
    "control_cuts",  # the diagonal cuts, averaged over the strings, less their known mean
    "control_candidates",  # those for diagonal vertices, less their known mean
    "control_diagonal",  # the diagonal energy, averaged over the looks, less the final value
    "control_hops",  # the same for the kinks
    "control_long_pairs",  # averaged over the looks
    "control_short_pairs",
)
CONTROLS = ("control_particles", *_SUMS)
"""In the order of their weights. A point of format version 2 has only the first three."""

PLAIN = {"energy": "plain_energy", "order_parameter": "plain_order_parameter"}
"""The series that controls are taken from, and their names without that."""


def _per_volume(name: str, system: System, sums: Totals) -> Series:
    return np.asarray(sums[name] / system.volume)


FAMILY = Family(
    series={"control_particles": Recorded(lambda system, sums: stages(system, sums).mean(axis=-1))}
    | {name: Recorded(functools.partial(_per_volume, name)) for name in _SUMS}
    | {PLAIN["energy"]: Recorded(plain_energy), PLAIN["order_parameter"]: Recorded(plain_order)},
    sums=dict.fromkeys(_SUMS, ()),
    only=lambda job: "" if job._update.notes_stages else "by an update that notes its stages",
)
