"""Controls for what walls freeze, which the heads of a sweep cannot average over.

Walls stand anywhere with equal chance, whatever the worldlines are. So what lies in them is, in the mean, a known
part of the whole.
"""

from pmwa_dask._ndarrays import Reals
from pmwa_dask._worldlines.kernels.events import Geometry, Worldlines, change_of, slot_of, tick_of
from pmwa_dask._worldlines.kernels.jit import no_alloc, u32


@no_alloc
def measure_walls(sums: Reals, lines: Worldlines, geometry: Geometry, weights: Reals) -> None:
    """Add the kinks, the worms and the particles, each with the weight of its slot."""
    kinks = worms = particles = 0.0
    for site in geometry.own_sites:
        particles += weights[geometry.site_slot[site]] * lines.bottom[site] * lines.ticks
    for event in lines.events:
        slot = geometry.slots[u32(slot_of(event))]
        weight = weights[u32(slot_of(event))]
        on_bond = slot["a"] != slot["b"]
        rest = change_of(event) * (lines.ticks - tick_of(event))
        kinks, worms = kinks + weight * on_bond, worms + weight * (not on_bond)
        particles += rest * (weights[geometry.site_slot[slot["a"]]] - on_bond * weights[geometry.site_slot[slot["b"]]])
    sums[0] += kinks
    sums[1] += worms
    sums[2] += particles * lines.tick_length
