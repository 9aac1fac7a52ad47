"""Whether chains from other starts come to the state that a run is in, and how long they take."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostics.starts import ANNEALED, SMALL_COPY, UNHINDERED, Finding, State
from pmwa_dask._diagnostics.starts.reference import Reference, state_series
from pmwa_dask._diagnostics.starts.weight import has_no_weight
from pmwa_dask._model.filling import is_saturated
from pmwa_dask._statistics.estimate import ROUNDING, Series

APART_IN_ERRORS = 5.0
ALIKE_IN_ERRORS = 2.5
REACH_IN_SCATTERS = 3.0  # how far the fluctuations of a small lattice go
SHORTEST_STAY = 2  # sweeps
DEEP_ORDER = 1.1  # a Binder ratio; the critical ones are above it
KEPT_ORDER = 0.7  # the part of a deep order's square that a larger lattice has too, unless it has defects


class Comparison(NamedTuple):
    """Of one chain with the run."""

    finding: Finding | None = None
    ending: State | None = None  # where it ended, if that is not the run's state
    was_trapped: bool = False  # whether it stayed in another state at all, even one of no weight


class _Stretch(NamedTuple):
    """Some sweeps of a chain."""

    state: State
    distance: float  # from the reference, in errors
    least_energy: float  # that its error allows

    @property
    def is_apart(self) -> bool:
        return self.distance > APART_IN_ERRORS


def _state_series(reference: Reference, series: Mapping[str, Series]) -> dict[str, Series]:
    return state_series(reference.simulation.ensemble, series, reference.summaries["density"].mean)


def _stretch(reference: Reference, series: Mapping[str, Series], sweeps: slice = slice(None)) -> _Stretch:
    """It is too short to show its own autocorrelation times, so its errors take those of the reference."""
    state, errors = {}, {}
    for name, ours in reference.summaries.items():
        values = series[name][:, sweeps]
        independent = max(1.0, values.size / (2 * ours.tau))
        their_error = max(ours.scatter, float(values.std())) / math.sqrt(independent)
        state[name] = float(values.mean())
        errors[name] = math.hypot(their_error, ours.error, ROUNDING * max(1.0, abs(ours.mean)))
    distance = max(abs(state[name] - mean) / errors[name] for name, mean in reference.state.items())
    return _Stretch(state, distance, state["energy"] - APART_IN_ERRORS * errors["energy"])


def compare_chain(reference: Reference, start: str, series: Mapping[str, Series], run_sites: int) -> Comparison:
    """Look at its last half, the quarter before that, and so on, back to where any chain is still relaxing.

    The finding is the latest of these stretches that is in another state of some weight. The run may have more sites
    than this chain and the reference.
    """
    length, compared = series["energy"].shape[1], _state_series(reference, series)

    def stretch_to(end: int) -> _Stretch:
        return _stretch(reference, compared, slice(end // 2, end))

    def is_ruled_out(stretch: _Stretch) -> bool:
        theirs = stretch.state | {"energy": stretch.least_energy}
        return stretch.is_apart and has_no_weight(
            reference.simulation, reference.state, theirs, run_sites, annealed=start == ANNEALED
        )

    last = stretch_to(length)
    ending = last.state if last.is_apart else None
    if last.is_apart and (start == UNHINDERED or not is_ruled_out(last)):
        return Comparison(Finding(start, length, True, last.state, reference.state), ending, was_trapped=True)
    if start == UNHINDERED:  # its update is quicker, and how long it takes says nothing of the run's own
        return Comparison()

    was_trapped, end = last.is_apart, length // 2
    while end // 2 >= reference.relaxation:
        stretch = stretch_to(end)
        was_trapped |= stretch.is_apart
        # The way out of a state of no weight is a mix of two states, whose scatter hides that it has none.
        if stretch.is_apart and not is_ruled_out(stretch) and not is_ruled_out(stretch_to(end // 2)):
            return Comparison(Finding(start, end, False, stretch.state, reference.state), ending, was_trapped)
        end //= 2

    # A lattice that stays empty or full is not relaxing, so that counts however brief it is.
    held = int(np.argmin(np.r_[is_saturated(reference.simulation.hamiltonian, series["density"][0]), False]))
    if held >= SHORTEST_STAY:
        stretch = _stretch(reference, compared, slice(held))
        if stretch.is_apart and not is_ruled_out(stretch):
            return Comparison(Finding(start, held, False, stretch.state, reference.state), ending, was_trapped)
    return Comparison(None, ending, was_trapped)


def _together(reference: Reference, chains: Sequence[Mapping[str, Series]]) -> _Stretch:
    series = {name: np.concatenate([chain[name] for chain in chains]) for name in chains[0]}
    return _stretch(reference, _state_series(reference, series))


def compare_annealed(reference: Reference, chains: Sequence[Mapping[str, Series]]) -> Finding | None:
    """Annealed chains show together what none does alone, such as ground states that the run cannot pass between."""
    together = _together(reference, chains)
    if not together.is_apart:
        return None
    return Finding(ANNEALED, chains[0]["energy"].shape[1], True, together.state, reference.state)


def leave_doubt(reference: Reference, chains: Sequence[Mapping[str, Series]]) -> bool:
    """Whether annealed chains are together neither like the run nor clearly apart, so that more of them would tell."""
    return ALIKE_IN_ERRORS < _together(reference, chains).distance <= APART_IN_ERRORS


def _size_effect(copy: Reference) -> float:
    """How far a density or an order may move with the size: by a particle or so, by the edges, and by the sample."""
    hamiltonian, lattice = copy.simulation.hamiltonian, copy.simulation.lattice
    share = sum(1 / cells for cells, periodic in zip(lattice.size, lattice.periodic, strict=True) if not periodic)
    if hamiltonian.has_potential or hamiltonian.is_random:
        share += 1 / math.sqrt(lattice.sites)
    particles = max(1.5, len(copy.simulation.ensemble.fixed))  # each fixed number is rounded
    return particles / lattice.sites + (hamiltonian.states - 1) * share


def _has_other_density(run: Reference, copy: Reference) -> bool:
    ours, theirs = run.summaries["density"], copy.summaries["density"]
    return abs(ours.mean - theirs.mean) > REACH_IN_SCATTERS * theirs.scatter + _size_effect(copy)


def _has_more_order(run: Reference, copy: Reference) -> bool:
    """In one phase, it is the smaller lattice that looks more ordered."""
    if run.order is None or copy.order is None:
        return False
    reach = math.sqrt(copy.order.mean + REACH_IN_SCATTERS * copy.order.scatter)
    return math.sqrt(run.order.mean) > reach + _size_effect(copy)


def _has_defects(run: Reference, copy: Reference) -> bool:
    """The run lacks a staggered order that is deep on the copy. Along one axis, or with disorder, that may be right."""
    large, small = run.simulation.lattice, copy.simulation.lattice
    long_axes = [cells for cells in large.size if cells > 4]
    if "staggered_order" not in run.summaries or len(long_axes) < 2 or run.simulation.hamiltonian.is_random:
        return False
    ours, theirs = run.state["staggered_structure_factor"], copy.state["staggered_structure_factor"]
    is_deep = copy.state["staggered_fourth_moment"] < DEEP_ORDER * theirs**2
    return is_deep and ours / large.sites < KEPT_ORDER * theirs / small.sites


def compare_copy(run: Reference, copy: Reference) -> Finding | None:
    """A large lattice can stay in a phase, or keep defects, that its small copy soon leaves behind.

    All starts then agree on the copy, and only this comparison shows the fault. Sizes differ in their means, so only
    gross differences count.
    """
    potential = run.simulation.hamiltonian.potential
    if potential.trap or potential.listed is not None:  # the copy has another potential
        return None
    if _has_other_density(run, copy) or _has_more_order(run, copy) or _has_defects(run, copy):
        return Finding(SMALL_COPY, 0, True, copy.state, run.state)
    return None
