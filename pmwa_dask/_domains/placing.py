"""A tile's view with what is at its place in the lattice: the potential, the vacancies and the random bonds."""

import copy
from functools import lru_cache

import numpy as np

from pmwa_dask._domains.view import View, kept_with_view, with_rates
from pmwa_dask._lattice.patch import cells_of
from pmwa_dask._model.disorder import present
from pmwa_dask._simulation.layout import VIEWS_KEPT, Index
from pmwa_dask._worldlines.kernels import vertices as vx
from pmwa_dask._worldlines.scattering import largest_weights

FEW_SLOTS = 2**14  # a larger view is kept only if its tile stays where it is


def _quench(view: View, corner: Index) -> None:
    system, geometry, cells = view.system, view.geometry, view.cells() + corner
    per_cell, there = system.lattice.sites_per_cell, present(system.hamiltonian, cells).ravel()
    slots, site_traits = geometry.slots.copy(), geometry.site_traits.copy()
    listed, kind_types = (
        slots[: len(view.strengths)],
        vx.vertex_type(system.tables.states, vx.CLASSES_PER_KIND, 0, 0, 0, 0),
    )
    at_a, at_b = there[listed["a"]], there[listed["b"]]
    listed["base"] += (view.may_vanish & ~(at_a & at_b)) * np.uint16(vx.ABSENT * kind_types)
    site_traits["top"] *= there
    strengths = np.hstack([np.ones((len(cells), per_cell)), system.bond_operators.strengths(cells)]).ravel()
    view.strengths, view.can_change = strengths * (view.strengths > 0), at_a | at_b
    view.geometry = view.completed(geometry._replace(slots=slots, site_traits=site_traits))


def _add_potential(view: View, corner: Index) -> None:
    system, potential = view.system, np.zeros(view.sites)
    assert system.potential is not None
    box = zip(corner, view.widths, system.lattice.size, strict=True)
    along = [(low + np.arange(count)) % cells for low, count, cells in box]
    potential[view.geometry.own_sites] = system.potential(cells_of(along)).ravel()
    view.geometry = view.geometry._replace(potential=potential)
    if view.has_potential_slots:
        largest = largest_weights(system.tables)
        own = largest[view.classes(view.geometry.slots[-view.sites :])] * np.maximum([potential, -potential], 0.0)
        view.geometry = with_rates(view.geometry, np.concatenate([view.rates(largest, view.geometry), own.ravel()]))


def _placed(view: View, corner: Index) -> View:
    signs, placed = view.signs, copy.copy(view)
    placed.signs, placed.kept = signs, {}
    if view.system.hamiltonian.has_random_lattice:
        _quench(placed, corner)
    if view.system.potential:
        _add_potential(placed, corner)
    return placed


_kept = lru_cache(maxsize=VIEWS_KEPT)(_placed)
_whole = kept_with_view(_placed)


def placed_at(view: View, corner: Index) -> View:
    """For a tile with that lowest cell."""
    system = view.system
    if not (system.potential or system.hamiltonian.has_random_lattice):
        return view
    if not any(system.layout.divided):
        return _whole(view, corner)
    stays = not (system.update.moving_walls and any(view.halo))
    return (_kept if stays or len(view.geometry.slots) <= FEW_SLOTS else _placed)(view, corner)
