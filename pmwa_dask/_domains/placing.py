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
    """Give the view the vacancies and the random bonds of its place."""
    system = view.system
    cells = view.cells() + corner
    is_there = present(system.hamiltonian, cells).ravel()
    site_traits = view.geometry.site_traits.copy()
    site_traits["top"] *= is_there

    slots = view.geometry.slots.copy()
    of_cells = slots[: len(view.strengths)]
    at_a, at_b = is_there[of_cells["a"]], is_there[of_cells["b"]]
    to_absent = vx.vertex_type(system.tables.states, vx.ABSENT * vx.CLASSES_PER_KIND, 0, 0, 0, 0)
    of_cells["base"] += (view.may_vanish & ~(at_a & at_b)) * np.uint16(to_absent)

    of_sites = np.ones((len(cells), system.lattice.sites_per_cell))
    strengths = np.hstack([of_sites, system.bond_operators.strengths(cells)]).ravel()
    view.strengths = np.where(view.strengths > 0, strengths, 0.0)
    view.can_change = at_a | at_b
    view.geometry = view.completed(view.geometry._replace(slots=slots, site_traits=site_traits))


def _add_potential(view: View, corner: Index) -> None:
    system = view.system
    potential = np.zeros(view.sites)
    assert system.potential is not None
    box = zip(corner, view.widths, system.lattice.size, strict=True)
    along = [(low + np.arange(count)) % cells for low, count, cells in box]
    potential[view.geometry.own_sites] = system.potential(cells_of(along)).ravel()
    view.geometry = view.geometry._replace(potential=potential)
    if view.has_potential_slots:
        largest = largest_weights(system.tables)
        of_cells = view.rates(largest, view.geometry)
        strengths = np.maximum([potential, -potential], 0.0)
        of_potential = largest[view.classes(view.geometry.slots[-view.sites :])] * strengths
        view.geometry = with_rates(view.geometry, np.concatenate([of_cells, of_potential.ravel()]))


def _placed(view: View, corner: Index) -> View:
    placed = copy.copy(view)
    placed.signs = view.signs  # computed once for all copies
    placed.kept = {}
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
    if not system.layout.has_walls:
        return _whole(view, corner)
    stays = not (system.update.moving_walls and any(view.halo))
    if stays or len(view.geometry.slots) <= FEW_SLOTS:
        return _kept(view, corner)
    return _placed(view, corner)
