"""Sums over a tile's sites with the phases of waves, at even times. They cost sites plus events plus times."""

import cmath
from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Complexes, Reals, Truths
from pmwa_dask._worldlines.kernels.events import Geometry, Worldlines, change_of, slot_of, tick_of
from pmwa_dask._worldlines.kernels.jit import kernel, u32

AT_ONCE: Final = 8  # waves, which bounds the scratch memory


class Box(NamedTuple):
    """Where a view lies, in cells along each axis."""

    low: tuple[int, ...]
    shape: tuple[int, ...]
    lattice: tuple[int, ...]


@kernel
def _along(k: Reals, box: Box, axis: int) -> Complexes:
    """[cell, wave]"""
    found = np.empty((box.shape[axis], len(k)), np.complex128)
    for wave in range(len(k)):
        step = cmath.exp(-1j * k[wave, axis])
        phase = 0j
        for cell in range(len(found)):
            x = (box.low[axis] + cell) % box.lattice[axis]
            if cell and x % 64:
                phase *= step
            else:  # afresh, so that rounding does not pile up
                phase = cmath.exp(-1j * k[wave, axis] * x)
            found[cell, wave] = phase
    return found


@kernel
def site_phases(k: Reals, in_cell: Complexes, box: Box, is_own: Truths) -> Complexes:
    """[site, wave]: 0 unless the tile owns the site."""
    along_x = _along(k, box, 0)
    along_y = _along(k, box, 1)
    along_z = _along(k, box, 2)
    phases = np.empty((len(is_own), len(k)), np.complex128)
    site = 0
    per_cell = len(is_own) // (len(along_x) * len(along_y) * len(along_z))
    for x in range(len(along_x)):
        for y in range(len(along_y)):
            for z in range(len(along_z)):
                for within in range(per_cell):
                    for wave in range(len(k)):
                        of_cell = along_x[x, wave] * along_y[y, wave] * along_z[z, wave]
                        phases[site, wave] = of_cell * in_cell[wave, within] if is_own[site] else 0j
                    site += 1
    return phases


@kernel
def add_amplitudes(
    out: Reals,
    lines: Worldlines,
    geometry: Geometry,
    k: Reals,
    in_cell: Complexes,
    box: Box,
    lowest: Reals,
    first: int,
    period: int,
) -> None:
    """`out` is by wave, slice, and real or imaginary part. A site counts with its site type's `lowest` plus its state.

    The tile begins at the tick `first` of `period`, and adds to the slices that it spans.
    """
    bottom, events, ticks, _ = lines
    slices = out.shape[1]
    slots = geometry.slots
    is_own = geometry.is_own
    for low in range(0, len(out), AT_ONCE):
        phases = site_phases(k[low : low + AT_ONCE], in_cell[low : low + AT_ONCE], box, is_own)
        sums = np.zeros(phases.shape[1], np.complex128)
        done = 0
        for site in range(len(bottom)):
            traits = geometry.site_traits[site]
            value = bottom[site] + (lowest[traits["site_type"]] if traits["top"] > 0 else 0.0)
            for wave in range(len(sums)):
                sums[wave] += phases[site, wave] * value
        for index in range(-(-first * slices // period), -(-(first + ticks) * slices // period)):
            until = index * period // slices - first
            while done < len(events) and tick_of(events[done]) <= until:
                slot = slots[u32(slot_of(events[done]))]
                change = float(change_of(events[done]))
                a = slot["a"]
                b = slot["b"]
                back = change * (slot["a"] != slot["b"])
                for wave in range(len(sums)):
                    sums[wave] += complex(
                        phases[a, wave].real * change - phases[b, wave].real * back,
                        phases[a, wave].imag * change - phases[b, wave].imag * back,
                    )
                done += 1
            for wave in range(len(sums)):
                out[low + wave, index % slices, 0] += sums[wave].real
                out[low + wave, index % slices, 1] += sums[wave].imag
