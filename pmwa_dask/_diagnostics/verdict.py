"""A point's estimates, and every reason that keeps one of them from being converged.

A value is converged if no check names it, so none is flagged without a warning that says why.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from pmwa_dask._diagnostic import Diagnostic, raising
from pmwa_dask._diagnostics.chain import Chain
from pmwa_dask._diagnostics.checks import Spoils, found_by
from pmwa_dask._diagnostics.checks.series import drifting
from pmwa_dask._estimates.estimators import SKEWED, Estimator
from pmwa_dask._observables import SCALARS
from pmwa_dask._statistics.estimate import FEWEST_SWEEPS, ROUNDING, Estimate
from pmwa_dask._store.record import Record

EXACT_ZERO = Estimate(0.0, 0.0, 0.5, True)
DECLINED = Estimate(math.nan, math.nan, math.nan, False)
UNSURE = 0.3  # how far off an autocorrelation time from a short series may be on average


class Bias(NamedTuple):
    """What no number of such runs would average away."""

    drift: float  # what the first quarter of the sweeps adds to the mean
    bias: float  # a bound on what all such runs share, such as the fault of a variance's correction for its length

    def times(self, unit: float) -> "Bias":
        return Bias(unit * self.drift, unit * self.bias)


def first_reasons(diagnostics: Iterable[Diagnostic], names: list[str]) -> list[Diagnostic]:
    """Each of these names only in the first diagnostic that has it, and in their order."""
    kept = []
    for diagnostic in diagnostics:
        if fresh := tuple(name for name in names if name in diagnostic.names):
            kept.append(replace(diagnostic, names=fresh))
            names = [name for name in names if name not in fresh]
    return kept


class Verdict:
    """For the measured sweeps of a record, and those of the observables that it has."""

    def __init__(self, record: Record, names: Collection[str] = SCALARS) -> None:
        self.chain = Chain.of(record, names)

    @property
    def slowest(self) -> float:
        """The longest autocorrelation time that the chain shows, in sweeps."""
        return self.chain.slowest

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """One that is about the whole chain makes those about single values needless, except for a drift."""
        chain = self.chain
        if chain.sweeps < FEWEST_SWEEPS:
            too_few = Diagnostic(
                "{sweeps} sweeps are too few for errors",
                found={"sweeps": chain.sweeps},
                changes=(raising("run.sweeps", to=FEWEST_SWEEPS),),
                whole_chain=True,
            )
            return [too_few]
        if of_chain := found_by(chain, Spoils.CHAIN):
            return [*(replace(each, whole_chain=True) for each in of_chain), *drifting(chain, fewest_events=0)]
        return first_reasons(found_by(chain, Spoils.MEAN, Spoils.ERROR), chain.names)

    @property
    def sound(self) -> bool:
        """Whether the chain as a whole can be trusted."""
        return not any(each.whole_chain for each in self.diagnostics)

    def _estimate(self, name: str) -> Estimate:
        if name in self.chain.zeros:
            return EXACT_ZERO
        if name not in self.chain.values:
            return DECLINED
        tau = self.chain.values[name].estimate.tau
        found = replace(self.chain.sharpened[name].estimate, tau=tau)
        if not self.sound or any(name in each.names for each in self.diagnostics):
            return found
        error = self.chain.sharpened_error(name)
        if error == 0 and abs(found.mean) < ROUNDING:
            return EXACT_ZERO
        return Estimate(found.mean, error, 0.5 if math.isnan(tau) else tau, converged=True)

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        return {name: self._estimate(name) for name in self.chain.names}

    def biases(self) -> dict[str, Bias]:
        """For the values whose mean can be trusted, even if its error cannot."""
        if not self.sound:
            return {}
        chain, biases = self.chain, dict.fromkeys(self.chain.zeros, Bias(0.0, 0.0))
        early = chain.sweeps // 4
        for name, estimator in chain.estimators.items():
            if isinstance(estimator, Estimator):
                excess = float(estimator.series[:, :early].mean() - estimator.series.mean())
                biases[name] = Bias(excess * early / (chain.sweeps - early), UNSURE * estimator.bias / SKEWED)
        biased = {name for each in found_by(chain, Spoils.MEAN) for name in each.names}
        return {name: bias for name, bias in biases.items() if name not in biased}
