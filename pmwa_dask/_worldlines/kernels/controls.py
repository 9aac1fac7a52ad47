"""What the heads of `strings` note on their way, so that the states between them count too.

Heads leave the distribution as it is, and their number depends on nothing that they change. So the state after
any given head is as good a sample as the last one.
"""

from typing import NamedTuple

from pmwa_dask._worldlines.kernels.jit import inner
from pmwa_dask._worldlines.kernels.measure import Sums
from pmwa_dask._worldlines.kernels.vertices import SEAM_TALLY_SHIFT


class WithinSweep(NamedTuple):
    """The measurements within a sweep, after equal parts of its work."""

    total: int
    of_energy: int  # those that also measure the energy, which costs more
    branches: int  # of heads, which have equal numbers of them


@inner
def gain_at_seams(tally: int) -> int:
    """The particles that heads have added to the bottom, from their gain in `Tables.tally`."""
    return (tally + (1 << (SEAM_TALLY_SHIFT - 1))) >> SEAM_TALLY_SHIFT


@inner
def credit(sums: Sums, earlier: float, tally: int, at_cuts: float, ticks: int) -> None:
    """Count what a head has gained, which the `earlier` share of the heads did not see.

    `tally` is its gain in `Tables.tally`, and `at_cuts` that in particles times ticks from the cuts at its ends.
    """
    at_seams = gain_at_seams(tally)
    sums["control_kinks"] -= earlier * (tally - (at_seams << SEAM_TALLY_SHIFT))
    sums["gain"][int(earlier * len(sums["gain"]))] += float(at_seams) * ticks + at_cuts


@inner
def measures_energy(measurements: WithinSweep, measurement: int) -> bool:
    """Those that do are evenly spaced, and the last is one of them."""
    before = measurement * measurements.of_energy // measurements.total
    after = (measurement + 1) * measurements.of_energy // measurements.total
    return after > before


@inner
def credit_energy(
    sums: Sums, seen: tuple[float, float, float, int], events: int, measurements: WithinSweep, measurement: int
) -> None:
    """Count what `measure_pairs` has seen in worldlines of that many events, and how they differ from the last."""
    long_pairs, short_pairs, energy, kinks = seen
    count = measurements.of_energy
    sums["control_long_pairs"] += long_pairs / count
    sums["control_short_pairs"] += short_pairs / count
    own_index = measurement * count // measurements.total
    is_last = measurement == measurements.total - 1
    for index in range(count):
        sign = int(index == own_index) - int(is_last)
        sums["control_diagonal"] += sign * energy / count
        sums["control_hops"] += sign * kinks / count
        sums["action_by_energy_measurement"][index] += sign * (energy - events)
        sums["worms_by_energy_measurement"][index] += sign * (events - kinks)
