"""Compile the large kernels that a job needs before it begins, by running tiny examples.

Any other kernel is compiled when it is first called, which takes a fraction of a second.
"""

import contextlib
import enum
import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._errors import Refused
from pmwa_dask._lattice.lattice import AXES, Lattice
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian, PotentialParts
from pmwa_dask._model.long_range import all_pairs
from pmwa_dask._model.site_types import SiteType, SiteTypes
from pmwa_dask._model.tails import Tail
from pmwa_dask._model.terms import Term, hopping, pair_creation
from pmwa_dask._observables import ARRAYS
from pmwa_dask._simulation.layout import Layout
from pmwa_dask._simulation.measurements import Measurements, WantedArray
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.phases import make_domain
from pmwa_dask._sweep.update import Update
from pmwa_dask._worldlines.kernels.cache import CACHE_FOLDER, MARKER, SHARED_FOLDER, drop_damaged, why_not_kept


class Use(enum.Enum):
    """Of an update. Those that come first need the most time, or wait least for the others."""

    WHOLE = "a sweep of an undivided lattice, as the checks from other starts also make"
    READING = "the observables, with no sweep"
    DIVIDED = "a sweep with walls"
    PATHS = "a sweep that measures b and b+"


class Example(NamedTuple):
    update: Update
    use: Use
    has_tail: bool = False  # `clusters` has kernels of its own for that, so that no other job waits for them

    @property
    def marker(self) -> str:
        return f"{type(self.update).__name__}-{self.use.name.lower()}{'-tail' if self.has_tail else ''}{MARKER}"


def examples_for(simulation: Simulation) -> tuple[Example, ...]:
    update, measure = simulation.update, simulation.measure
    assert isinstance(update, Update)
    has_tail = update.flips_clusters and bool(simulation.hamiltonian.tails)
    by_paths = not (simulation.eta or has_tail) and (measure.bulk or update.measures_by_paths(simulation.hamiltonian))
    unused = {Use.DIVIDED: not simulation.layout.has_walls, Use.PATHS: not (by_paths or measure.is_off_diagonal)}
    return tuple(Example(update, use, has_tail) for use in Use if not unused.get(use))


def is_compiled(example: Example) -> bool:
    return any((folder / example.marker).exists() for folder in (CACHE_FOLDER, SHARED_FOLDER) if folder)


def not_compiled(examples: Iterable[Example]) -> list[Example]:
    """The client asks this once. It looks for damage too, or else every worker would find it."""
    if CACHE_FOLDER is not None:
        with contextlib.suppress(OSError):
            drop_damaged(CACHE_FOLDER)
    return [example for example in examples if not is_compiled(example)]


def _chain(eta: float, makes_pairs: bool, has_tail: bool) -> Ensemble:
    """Six sites of hard-core bosons, with open ends."""
    lattice = Lattice(
        size=(6, 1, 1), periodic=(False, True, True), axes=1, sites_per_cell=1, positions=((0.0,) * AXES,)
    )
    site = SiteType(np.arange(2.0), np.ones(1), np.zeros(2), past_cut_off=None)
    hop = Term.on([((0,), 0), ((1,), 0)], hopping(1.0) + (pair_creation(1.0) if makes_pairs else ()))
    tails = (Tail(1.0, 0.0, *all_pairs(lattice, None, 3.0, ())),) if has_tail else ()
    return Ensemble(
        Hamiltonian(lattice, SiteTypes((site,), (0,)), (hop,), eta, PotentialParts(), tails=tails), beta=1.0
    )


def simulation_of(example: Example) -> Simulation | None:
    """None if the update accepts no such chain."""
    update, use, has_tail = example
    green = WantedArray("green_function", ARRAYS["green_function"].axes, off_diagonal=True)
    measure = Measurements(arrays=(green,) if use is Use.PATHS else ())
    for ensemble in filter(update.serves, (_chain(eta, update.takes_any_terms, has_tail) for eta in (1.0, 0.0))):
        tiles = (1, 1)
        if use is Use.DIVIDED:
            tiles = (1, 2) if has_tail else (2, 2 if ensemble.eta else 1)
        simulation = Simulation(ensemble, measure, Layout.of(ensemble, (1, 1), tiles), update, seed=0)
        with contextlib.suppress(Refused):
            update.check(simulation)
            return simulation
    return None


def _run(simulation: Simulation, use: Use) -> None:
    domain = make_domain(System.of(simulation), (0, 0))
    domain.steer(domain.setting, 0)
    if use is Use.READING:
        (tile,) = domain.tiles
        domain.meter.begin_sweep()
        domain.meter.read(tile, tile.view, tile.graph(tile.view.geometry), tile.sight(domain.walls), domain.walls)
    else:
        sweep_lane({(0, 0): domain}, 1)


@functools.cache
def warm_up(example: Example) -> None:
    """Load or compile its kernels."""
    if simulation := simulation_of(example):
        _run(simulation, example.use)
    if CACHE_FOLDER is not None and not why_not_kept() and not is_compiled(example):
        with contextlib.suppress(OSError):
            (CACHE_FOLDER / example.marker).touch()
