"""How thermalisation tunes mu or h for a job that asks for a filling.

It takes Newton steps with the compressibility, at fixed lengths, and from the series alone. A step is at most twice
as long as the one before, or half as long if it turns back, so it also crosses plateaus and closes in on jumps.

Each fixed number has a field of its own. Its excursions leave the other numbers alone, so it is tuned on its own.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._mean_field.field import first_fields, symmetric_field
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.filling import densities_of
from pmwa_dask._observables.density import within_sweeps
from pmwa_dask._observables.family import Measured, Totals
from pmwa_dask._statistics.estimate import mean_and_error
from pmwa_dask._store.record import Record

State = Mapping[str, Any]
"""`field` has held `since` that sweep, after a `step` from where the particles had a `miss`, with its `error`. Once the
field is `frozen`, that is the sweep. `excess` holds a canonical update's sums since the last step. With several
fields, all but `since` and `frozen` are lists."""

LONGEST = 10_000  # sweeps, with automatic thermalisation
SHORTEST = 48
SHARE = 0.8  # of a thermalisation whose length is given
FIRST = 4  # sweeps
GROWTH = 1.4
PRECISION = 0.002  # of the room that the density has, to which it is tuned
WIDEST_MISS = 0.02
IDLE_EXCESS = 0.3  # of its spread: a smaller mean does not slow the canonical update


class _Miss(NamedTuple):
    """In particles: how many more there are than wanted, the error of that, and their standard deviation."""

    miss: float
    error: float
    spread: float


class _Tuning(NamedTuple):
    """Of one field, with the keys of the state."""

    field: float
    step: float = 0.0
    miss: float = 0.0
    error: float = 0.0


def _stored(values: Sequence[Any]) -> Any:
    return values[0] if len(values) == 1 else list(values)


def _tunings(state: State) -> list[_Tuning]:
    columns = [np.atleast_1d(state[key]).tolist() for key in _Tuning._fields if key in state]
    return [_Tuning(*row) for row in zip(*columns, strict=True)]


def room_in(ensemble: Ensemble) -> float:
    """How far the wanted density is from an empty and a full lattice, up to 1/2."""
    wanted, span = ensemble.density or 0.0, densities_of(ensemble.hamiltonian)
    return min(wanted - span.low, span.high - wanted, 0.5)


def _last(job: Job) -> int:
    return LONGEST if job.run.thermalization == "auto" else int(SHARE * job.run.thermalization)


def begun(record: Record) -> State:
    """The store keeps even the first guess, which a later release may make differently."""
    job, state = record.asked, record.status.tuning
    return state if state or not job._ensemble.wanted_densities else {"field": _stored(first_fields(job._ensemble))}


def is_under_way(record: Record) -> bool:
    job, status = record.asked, record.status
    if not job._ensemble.wanted_densities or (job._ensemble.is_tuned and symmetric_field(job._ensemble) is not None):
        return False
    return not (status.thermalized or "frozen" in status.tuning) and status.total < _last(job)


def next_length(job: Job, done: int) -> int:
    """The first beyond `done` at which to call `tuned`."""
    length = _last(job)
    while (shorter := int(length / GROWTH)) > done and shorter >= FIRST:
        length = shorter
    return length


def watched(job: Job, state: State, sums: Totals) -> State:
    """After each block. The sums are whole numbers, so the blocks change no bit."""
    if not job._ensemble.is_canonical:
        return state
    moments = sums["excess"].sum(axis=(0, 1))[: len(job._ensemble.fixed)] + state.get("excess", 0)
    return {**state, "excess": _stored(moments.tolist())}


def _of_excursions(count: float, first: float, second: float) -> _Miss:
    miss = first / max(count, 1)
    spread = math.sqrt(max(second / max(count, 1) - miss**2, 0.0))
    return _Miss(miss, IDLE_EXCESS * spread, spread)


def _of_density(record: Record) -> _Miss:
    """The first third of the sweeps in a field is left for the density to follow it."""
    job, status = record.asked, record.status
    run = Measured(job._simulation, record.latest(math.ceil(2 / 3 * (status.total - status.tuning.get("since", 0)))))
    means, within = within_sweeps(run)
    mean, error, _ = mean_and_error(means)
    spread = math.sqrt(means.var() + np.mean(within))
    error = np.fmax(error, spread / math.sqrt(means.size))
    return _Miss(*(float(run.sites * each) for each in (mean - (job._ensemble.density or 0.0), error, spread)))


def _step(job: Job, last: _Tuning, now: _Miss) -> tuple[float, bool]:
    """And whether it is Newton's own."""
    beta, hamiltonian, before = job.run.beta, job._hamiltonian, last.step
    slope = beta * now.spread**2
    if not before:
        bond = max(abs(bond.hopping) + abs(bond.coupling) / 4 for bond in hamiltonian.bonds)
        reach = max(1 / beta, bond * hamiltonian.neighbours / 8)
    else:
        reach = abs(before) * (2 if now.miss * before < 0 else 0.5)
        # On a large lattice, the least drift widens the spread. The last step then knows the slope better.
        gain, noise = (now.miss - last.miss) * math.copysign(1, before), math.hypot(now.error, last.error)
        slope = min(slope, (max(gain, 0.0) + noise) / abs(before))
    reach = max(reach, 1 / (beta * max(now.spread, 1.0)))
    is_near = abs(now.miss) <= reach * slope and (bool(before) or abs(now.miss) <= 2 * now.spread)
    return -now.miss / slope if is_near and slope else -math.copysign(reach, now.miss), is_near


def tuned(record: Record) -> State:
    job, state, done = record.asked, dict(record.status.tuning), record.status.total
    is_canonical, tunings = job._ensemble.is_canonical, _tunings(state)
    if is_canonical:
        excess = np.reshape(state["excess"], (len(tunings), -1))
        misses = [_of_excursions(*moments) for moments in excess.tolist()]
        aim, are_close = math.inf, [abs(now.miss) <= now.error for now in misses]
    else:
        misses = [_of_density(record)]
        aim = PRECISION * room_in(job._ensemble) * job._hamiltonian.lattice.sites
        are_close = [abs(now.miss) <= max(3 * now.error, aim) for now in misses]
    is_known = all(now.error <= aim for now in misses) and done - state.get("since", 0) >= SHORTEST // 4
    if done == _last(job) or (job.run.thermalization == "auto" and done >= SHORTEST and all(are_close) and is_known):
        state["frozen"] = done

    stepped = []
    for number, (last, now, is_close) in enumerate(zip(tunings, misses, are_close, strict=True)):
        step, is_near = _step(job, last, now)
        if abs(now.miss) > now.error * (1 if "frozen" in state or is_canonical else 3) and (is_near or not is_close):
            tunings[number] = _Tuning(last.field + step, step, now.miss, now.error)
            stepped.append(number)
    if stepped:
        state |= {key: _stored([getattr(each, key) for each in tunings]) for key in _Tuning._fields} | {"since": done}
        if is_canonical:
            excess[stepped] = 0
            state["excess"] = _stored(excess.tolist())
    return state


def largest_step(before: State, after: State) -> float:
    """Of a field, between two calls of `tuned`."""
    pairs = zip(_tunings(before), _tunings(after), strict=True)
    return max((abs(new.step) for old, new in pairs if new.field != old.field), default=0.0)
