"""Compile the kernels once, rather than in every process at the same time."""

import contextlib
import functools
import itertools
import time
from collections.abc import Iterable, Iterator

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._errors import Refused
from pmwa_dask._host.clock import awake
from pmwa_dask._host.locks import Lock
from pmwa_dask._host.waiting import POLL_SECONDS
from pmwa_dask._lattice.lattice import AXES, Lattice
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian, PotentialParts
from pmwa_dask._model.site_types import SiteType, SiteTypes
from pmwa_dask._model.terms import Term, hopping
from pmwa_dask._observables import ARRAYS
from pmwa_dask._simulation.layout import Index, Layout
from pmwa_dask._simulation.measurements import Measurements, WantedArray
from pmwa_dask._simulation.simulation import Simulation
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.phases import make_domain
from pmwa_dask._sweep.update import Update
from pmwa_dask._worldlines.kernels.cache import CACHE_FOLDER, MARKER, drop_damaged, has_room, why_not_kept

LONGEST_TURN = 600.0
"""The seconds after which a process that holds the cache is taken to hang."""
PAUSE_SHARE = 0.2
"""Of the time waited so far. Hundreds of workers may wait at once, and each try is a call on a shared disk."""


def is_compiled(update: Update) -> bool:
    return CACHE_FOLDER is not None and (CACHE_FOLDER / f"{type(update).__name__}{MARKER}").exists()


def not_compiled(updates: Iterable[Update]) -> list[Update]:
    """The client asks this once. It looks for damage too, or else every worker would find it, and compile."""
    if CACHE_FOLDER is not None:
        with contextlib.suppress(OSError):
            drop_damaged(CACHE_FOLDER)
    return [update for update in updates if not is_compiled(update)]


def _example_chain(states: int, trap: float, eta: float) -> Ensemble:
    """Six sites of free bosons, with open ends."""
    lattice = Lattice(
        size=(6, 1, 1), periodic=(False, True, True), axes=1, sites_per_cell=1, positions=((0.0,) * AXES,)
    )
    n = np.arange(float(states))
    site = SiteType(n, np.sqrt(n[1:]), np.zeros(states), past_cut_off=0.0 if states > 2 else None)
    hop = Term.on([((0,), 0), ((1,), 0)], hopping(1.0))
    return Ensemble(Hamiltonian(lattice, SiteTypes((site,), (0,)), (hop,), eta, PotentialParts(trap=trap)), beta=1.0)


def _simulation(update: Update, ensemble: Ensemble, tiles: Index, array: str) -> Simulation:
    measure = Measurements(arrays=(WantedArray(array, ARRAYS[array].axes, ARRAYS[array].off_diagonal),))
    return Simulation(ensemble, measure, Layout.of(ensemble, (1, 1), tiles), update, seed=0)


def _examples(update: Update) -> list[Simulation]:
    """Three that run all of its kernels, on the first chain that it accepts. A trap and a source need the most."""
    for (states, trap), eta in itertools.product([(3, 1.0), (2, 0.0)], [1.0, 0.0]):
        ensemble = _example_chain(states, trap, eta)
        examples = [
            _simulation(update, ensemble, (2, 2) if eta else (1, 1), "green_function"),
            _simulation(update, ensemble, (2, 1), "density_map"),
            _simulation(update, ensemble, (1, 1), "density_map"),
        ]
        if update.serves(ensemble):
            with contextlib.suppress(Refused):
                for example in examples:
                    update.check(example)
                return examples
    return []  # its kernels are then compiled when a run needs them


def _sweep_once(simulation: Simulation) -> None:
    domain = make_domain(System.of(simulation), (0, 0))
    domain.steer(domain.setting, 0)
    sweep_lane({(0, 0): domain}, 1)


@contextlib.contextmanager
def _turn_to_compile(update: Update) -> Iterator[None]:
    """Without a turn, the work is merely done twice. On a full disk it has to be, so nobody is kept waiting."""
    with contextlib.ExitStack() as stack:
        began = awake()
        while CACHE_FOLDER is not None and not is_compiled(update) and awake() < began + LONGEST_TURN:
            try:
                stack.callback(Lock(CACHE_FOLDER / "compiler.lock").close)
                if not has_room(CACHE_FOLDER):
                    stack.close()
                break
            except BlockingIOError:
                time.sleep(max(POLL_SECONDS, PAUSE_SHARE * (awake() - began)))
            except OSError:
                break
        yield


@functools.cache
def warm_up(update: Update) -> None:
    """Run every kernel that this update's domains need. Processes that share the cache take turns to fill it."""
    with _turn_to_compile(update):
        for example in _examples(update):
            _sweep_once(example)
        if CACHE_FOLDER is not None and not why_not_kept() and not is_compiled(update):
            with contextlib.suppress(OSError):
                (CACHE_FOLDER / f"{type(update).__name__}{MARKER}").touch()
