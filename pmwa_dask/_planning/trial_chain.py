"""A chain in this process, with no record and no decisions but its update's tuning."""

import math

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._observables import series_from
from pmwa_dask._observables.family import Totals
from pmwa_dask._simulation.update_traits import Setting, State
from pmwa_dask._statistics.estimate import Series
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._sweep.phases import make_domain
from pmwa_dask._sweep.totals import total_sums
from pmwa_dask._sweep.update import update_of

NO_LIMIT: Setting = (math.inf,)


class TrialChain:
    """It is tuned during its first `tuned` sweeps, to a setting of `most` at the highest."""

    def __init__(self, system: System, tuned: int, most: Setting = NO_LIMIT) -> None:
        self.domains = {(0, n): make_domain(system, (0, n)) for n in range(system.layout.domain_count)}
        self.sweeps = 0
        self.setting = system.update.setting({})
        self._system = system
        self._tuned = tuned
        self._most = most
        self._sums: list[Totals] = []
        self._state: State = {}

    def restart_in(self, system: System) -> None:
        """Go on from its worldlines at another temperature, with no sweeps behind it."""
        self._system = system
        self.sweeps = 0
        self._sums = []
        self._state = {}
        for domain in self.domains.values():
            domain.adopt(system)

    def sweep_to(self, sweeps: int) -> None:
        system, update = self._system, update_of(self._system)
        while (done := self.sweeps) < sweeps:
            self.sweeps = min(update.next_tuning(done), sweeps) if done < self._tuned else sweeps
            self._sums.append(total_sums(system, sweep_lane(self.domains, self.sweeps - done)))
            if done < self._tuned:
                self._state = update.tuned(system, self._state, self._sums[-1], done)
                self.setting = tuple(np.minimum(update.setting(self._state), self._most).tolist())
                for domain in self.domains.values():
                    domain.steer(self.setting, None)

    def run_to(self, sweeps: int) -> dict[str, Series]:
        """Its series, once it has that many sweeps."""
        self.sweep_to(sweeps)
        return series_from(self._system, self.sums)

    @property
    def sums(self) -> Totals:
        return np.concatenate(self._sums, axis=1)
