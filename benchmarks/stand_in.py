"""Sleeps in place of the kernels, so that two cores can drive hundreds of workers.

A real run in one process is recorded first: the time of each phase of each domain, the size of each message, the sums
of each sweep, and the check from other starts. Workers then replay that. It knows no update, only phases.
"""

from __future__ import annotations

import contextlib
import functools
import pickle
import random
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import pmwa_dask
from pmwa_dask import Job
from pmwa_dask._domains.system import System
from pmwa_dask._ndarrays import Reals
from pmwa_dask._run import other_starts
from pmwa_dask._simulation.layout import Index
from pmwa_dask._sweep.domain import Domain, Inbox, Outbox, SweepPhase
from pmwa_dask._sweep.phases import phases_of
from pmwa_dask._sweep.totals import Subtotals


class Step(NamedTuple):
    """One phase of one domain in one sweep."""

    early_seconds: float  # of its `begin`, which needs no mail from elsewhere
    seconds: float  # of the rest
    mail: dict[int, dict[Index, dict[Index, int]]]  # an outbox, with the bytes of each message that leaves


@dataclass
class Recording:
    steps: dict[tuple[int, int], list[Step]] = field(default_factory=dict)  # by phase and domain
    rows: dict[int, list[Reals]] = field(default_factory=dict)  # by domain
    check_seconds: float = 0.0
    outcome: other_starts.Outcome = field(default_factory=dict)

    def per_sweep(self, amount: Callable[[Step], float]) -> float:
        """The mean for one domain."""
        total = sum(amount(step) for steps in self.steps.values() for step in steps)
        return total / sum(map(len, self.rows.values()))

    def evened(self) -> Recording:
        """As on cores of one steady speed: in a phase that all domains take part in, each takes their mean time."""
        steps = dict(self.steps)
        for phase in {phase for phase, _ in steps}:
            keys = [key for key in steps if key[0] == phase]
            if len(keys) == len(self.rows):
                early, rest = np.mean([(each.early_seconds, each.seconds) for key in keys for each in steps[key]], 0)
                steps |= {key: [Step(early, rest, each.mail) for each in steps[key]] for key in keys}
        return replace(self, steps=steps)

    def __str__(self) -> str:
        def sent(step: Step) -> float:
            return sum(sum(messages.values()) for inbox in step.mail.values() for messages in inbox.values())

        seconds = self.per_sweep(lambda step: step.early_seconds + step.seconds)
        return (
            f"a domain's sweep takes {seconds:.3g} s and sends {self.per_sweep(sent) / 1e6:.3g} MB in "
            f"{len({phase for phase, _ in self.steps})} phases; a check from other starts takes "
            f"{self.check_seconds:.2g} s"
        )


@contextlib.contextmanager
def _replaced(job: Job, wrap: Callable[[int, SweepPhase], SweepPhase], take_sums: Any, check: Any) -> Iterator[None]:
    """For the domains of this job's layout. Those that warm up or check from other starts stay as they are."""
    kind = job._update.domain_type(job._layout)
    real = kind.phases

    def phases(system: System) -> tuple[SweepPhase, ...]:
        if system.layout != job._layout:
            return real(system)
        return tuple(wrap(index, phase) for index, phase in enumerate(real(system)))

    with (
        mock.patch.object(kind, "phases", staticmethod(phases)),
        mock.patch.object(kind, "take_sums", take_sums),
        mock.patch.object(other_starts, "_check", check),
    ):
        phases_of.cache_clear()
        yield
    phases_of.cache_clear()


def _sizes(inbox: Inbox) -> dict[Index, dict[Index, int]]:
    return {
        tile: {tag: len(pickle.dumps(message, protocol=5)) for tag, message in messages.items()}
        for tile, messages in inbox.items()
    }


def record(job: Job) -> Recording:
    """Of a resolved point with one replica."""
    recording = Recording()
    real_sums = job._update.domain_type(job._layout).take_sums
    real_check = other_starts._check

    def is_recorded(domain: Domain) -> bool:
        return (domain.system.layout, domain.system.seed) == (job._layout, job.run.seed)

    def timed(index: int, phase: SweepPhase) -> SweepPhase:
        def run(domain: Domain, inbox: Inbox) -> Outbox:
            began = time.thread_time()
            if phase.begin:
                phase.begin(domain, inbox)
            middle = time.thread_time()
            outbox = phase.run(domain, inbox)
            seconds = time.thread_time() - middle
            if is_recorded(domain):
                mail = {number: {} if number == domain.number else _sizes(sent) for number, sent in outbox.items()}
                recording.steps.setdefault((index, domain.number), []).append(Step(middle - began, seconds, mail))
            return outbox

        return phase._replace(run=run)

    def take_sums(domain: Domain) -> Subtotals:
        sums = real_sums(domain)
        if is_recorded(domain):
            recording.rows.setdefault(domain.number, []).extend(*sums.values())
        return sums

    def check(*arguments: Any) -> other_starts.Outcome:
        began = time.thread_time()
        recording.outcome = real_check(*arguments)
        recording.check_seconds = time.thread_time() - began
        return recording.outcome

    with _replaced(job, timed, take_sums, check):
        pmwa_dask.run(job, workers=0, progress=False)
    return recording


class Slept(NamedTuple):
    seconds: float  # that were asked for
    first: float  # the times at which the first sleep began and the last ended
    last: float


_slept = Slept(0.0, np.inf, -np.inf)
_recording = Recording()


def slept() -> Slept:
    """In this process."""
    return _slept


def _sleep(seconds: float) -> None:
    global _slept
    began = time.time()
    time.sleep(seconds)
    _slept = Slept(_slept.seconds + seconds, min(_slept.first, began), time.time())


class _Player:
    """One domain's place in the recording.

    Each sweep takes its times and sums from a random domain, so that the slowest is another one each time, as in a real
    run. Its mail is its own, and so are the times of the phases in which only some domains take part.
    """

    def __init__(self, number: int) -> None:
        self._number = number
        self._chance = random.Random(number)
        self._sweep = -1
        self._has_begun = False
        self._owed = 0.0
        self._rows: list[Reals] = []

    def _work(self, seconds: float) -> None:
        """A domain without neighbours sleeps once for a whole block, since hundreds would wait for a core to wake."""
        if len(_recording.rows) == 1:
            self._owed += seconds
        else:
            _sleep(seconds)

    def take_rows(self) -> Reals:
        _sleep(self._owed)
        rows, self._rows, self._owed = self._rows, [], 0.0
        return np.array(rows)

    def _step(self, index: int, number: int) -> Step:
        steps = _recording.steps[index, number]
        return steps[self._sweep % len(steps)]

    def _timing(self, index: int, phase: SweepPhase) -> Step:
        return self._step(index, self._number if phase.is_relay else self._like)

    def begin(self, index: int, phase: SweepPhase) -> None:
        if (index, self._number) in _recording.steps:
            self._work(self._timing(index, phase).early_seconds)
            self._has_begun = True

    def run(self, index: int, phase: SweepPhase) -> Outbox:
        if index == 0:
            self._sweep += 1
            self._like = self._chance.randrange(len(_recording.rows))
            rows = _recording.rows[self._like]
            self._rows.append(rows[self._sweep % len(rows)])
        timing = self._timing(index, phase)
        self._work(timing.seconds if self._has_begun else timing.early_seconds + timing.seconds)
        self._has_begun = False
        outbox: Outbox = {}
        for receiver, inbox in self._step(index, self._number).mail.items():
            outbox[receiver] = {
                tile: {tag: np.zeros(size, np.uint8) for tag, size in messages.items()}
                for tile, messages in inbox.items()
            }
        return outbox


def _player(domain: Domain) -> _Player:
    if "player" not in vars(domain):
        vars(domain)["player"] = _Player(domain.number)
    return vars(domain)["player"]  # type: ignore[no-any-return]


def _replayed(index: int, phase: SweepPhase) -> SweepPhase:
    def begin(domain: Domain, inbox: Inbox) -> None:
        _player(domain).begin(index, phase)

    def run(domain: Domain, inbox: Inbox) -> Outbox:
        return _player(domain).run(index, phase)

    return phase._replace(run=run, begin=begin if phase.begin else None)


def _replayed_sums(domain: Domain) -> Subtotals:
    return {(domain.replica, domain.number, 1): _player(domain).take_rows()}


@functools.wraps(other_starts._check)  # so that it travels under that name
def _replayed_check(job: Job, field: Any, reference: Any, setting: Any, sweeps: int, thermalization: int) -> Any:
    _sleep(_recording.check_seconds)
    return _recording.outcome | {"sweeps": sweeps}


def replaying(job: Job, recording: Recording) -> contextlib.AbstractContextManager[None]:
    """Within it, this process sweeps no domain of that layout."""
    global _recording
    _recording = recording
    return _replaced(job, _replayed, _replayed_sums, _replayed_check)
