"""The checks that decide what is converged. Each is a function of a `Chain` that yields what it finds wrong.

`python -m benchmarks.calibration --switch-off` shows what each is worth.
"""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import NamedTuple

from pmwa_dask._diagnostic import Diagnostic
from pmwa_dask._diagnostics.chain import Chain
from pmwa_dask._diagnostics.checks import history, other_starts, series, values, walls


class Spoils(Enum):
    CHAIN = auto()  # every value, and the arrays too
    MEAN = auto()  # of the values that it names, so that an average over many such runs is wrong too
    ERROR = auto()  # of those values


class Check(NamedTuple):
    find: Callable[[Chain], Iterable[Diagnostic]]
    spoils: Spoils


CHECKS = {
    "other state": Check(other_starts.other_state, Spoils.CHAIN),
    "unchecked": Check(other_starts.unchecked, Spoils.CHAIN),
    "unsettled": Check(history.unsettled, Spoils.CHAIN),
    "update": Check(history.of_update, Spoils.CHAIN),
    "few worms": Check(walls.few_worms, Spoils.CHAIN),
    "held by walls": Check(walls.held_in_one_phase, Spoils.CHAIN),
    "unexplored": Check(series.unexplored, Spoils.CHAIN),
    "mistuned": Check(history.mistuned, Spoils.CHAIN),
    "frozen flow": Check(walls.frozen_flow, Spoils.CHAIN),
    "estimator": Check(values.of_estimators, Spoils.MEAN),
    "drift": Check(series.drifting, Spoils.ERROR),
    "one phase": Check(walls.one_sided, Spoils.MEAN),
    "biased paths": Check(history.biased_paths, Spoils.MEAN),
    "slow": Check(series.slow, Spoils.ERROR),
    "lasting state": Check(other_starts.lasting_state, Spoils.ERROR),
    "few events": Check(values.few_events, Spoils.ERROR),
    "impossible": Check(values.impossible, Spoils.ERROR),
}
"""A value is named by the first that finds it wrong."""


def found_by(chain: Chain, *spoils: Spoils) -> list[Diagnostic]:
    return [found for check in CHECKS.values() if check.spoils in spoils for found in check.find(chain)]
