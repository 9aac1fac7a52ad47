"""What the heads of `strings` note on their way, so that the states between them count too.

Heads leave the distribution as it is, and their number depends on nothing that they change. So the state after
any given head is as good a sample as the last one.
"""

from typing import NamedTuple

from pmwa_dask._kernels.jit import inner
from pmwa_dask._kernels.measure import Sums
from pmwa_dask._physics.vertices import SEAM_TALLY_SHIFT


class Turns(NamedTuple):
    """The heads that a tile tries in one sweep, loops first, and the time that it spans.

    Those from `first` to before `last` are next.
    """

    loops: int
    strings: int
    ticks: int
    tick_length: float
    first: int
    last: int


@inner
def credit(sums: Sums, turns: Turns, turn: int, tally: int, at_cuts: int) -> None:
    """Count what a head has gained, which the heads before it did not see.

    `tally` is its gain in `Tables.tally`, and `at_cuts` that in particles times ticks from the cuts at its ends.
    """
    at_seams = (tally + (1 << (SEAM_TALLY_SHIFT - 1))) >> SEAM_TALLY_SHIFT
    earlier = turn / (turns.loops + turns.strings)
    sums["control_kinks"] -= earlier * (tally - (at_seams << SEAM_TALLY_SHIFT))
    sums["gain"][int(earlier * len(sums["gain"]))] += float(at_seams) * turns.ticks + at_cuts


@inner
def credit_look(sums: Sums, seen: tuple[float, float, float, int], looks: int, final: bool) -> None:
    """Count what `measure_pairs` has seen in one of that many states."""
    long_pairs, short_pairs, energy, kinks = seen
    sums["control_long_pairs"] += long_pairs / looks
    sums["control_short_pairs"] += short_pairs / looks
    sums["control_diagonal"] += energy * (1 / looks - final)
    sums["control_hops"] += kinks * (1 / looks - final)
