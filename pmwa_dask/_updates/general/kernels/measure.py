"""The diagonal energy of any terms and of tails."""

import numpy as np

from pmwa_dask._updates.general.kernels.graph import pairs_of_tail, state_of
from pmwa_dask._updates.general.kernels.tables import Pairs, Places, Scattering
from pmwa_dask._worldlines.kernels import events as ev
from pmwa_dask._worldlines.kernels import rng
from pmwa_dask._worldlines.kernels.events import Geometry, Worldlines
from pmwa_dask._worldlines.kernels.jit import i64, kernel
from pmwa_dask._worldlines.kernels.tail_pairs import sample_tail_energy


@kernel
def integrals(lines: Worldlines, geometry: Geometry, places: Places, tables: Scattering) -> tuple[float, float, float]:
    """Over time: the diagonal energy of the terms and the sites, the potential times the states, and the particles."""
    bottom, events, ticks, tick_length = lines
    states = bottom.copy()
    numbers = np.empty(places.near, np.int64)  # of each place's state, among those of all classes
    energy = potential = particles = 0.0
    for place in range(places.near):
        klass = i64(places.places[place]["class"])
        numbers[place] = tables.classes[klass]["first_state"] + state_of(places.sites[place], states, tables, klass)
        energy += ticks * places.strengths[place] * tables.energy[numbers[place]]
    for site in geometry.own_sites:
        traits = geometry.site_traits[site]
        if traits["top"]:
            energy += ticks * places.own_energies[traits["site_type"], states[site]]
            potential += ticks * geometry.potential[site] * states[site]
            particles += float(ticks) * states[site]

    for event in events:
        change = ev.change_of(event)
        if change == 0:
            continue
        site = geometry.slots[ev.slot_of(event)]["a"]
        rise = 0.0
        for end in range(places.first_end[site], places.first_end[site + 1]):
            place = places.ends[end, 0]
            old = numbers[place]
            numbers[place] = new = old + change * places.ends[end, 1]
            rise += places.strengths[place] * (tables.energy[new] - tables.energy[old])
        rest = float(ticks - ev.tick_of(event))
        if geometry.is_own[site]:
            own = places.own_energies[geometry.site_traits[site]["site_type"]]
            rise += own[states[site] + change] - own[states[site]]
            potential += rest * change * geometry.potential[site]
            particles += rest * change
        states[site] += change
        energy += rest * rise
    return energy * tick_length, potential * tick_length, particles * tick_length


@kernel
def energy_of_tails(lines: Worldlines, geometry: Geometry, pairs: Pairs, stream: rng.Stream) -> tuple[float, float]:
    """From random draws, and with the variance of that."""
    energy = noise = 0.0
    for tail, coupling in enumerate(pairs.couplings):
        if coupling:
            own = pairs_of_tail(pairs, tail)
            found = sample_tail_energy(own, coupling, lines, geometry, pairs.lowest, pairs.top, stream, tail)
            energy, noise = energy + found[0], noise + found[1]
    return energy, noise
