"""The executor on a Dask cluster: places the actors, and submits the sweep as task graphs."""

import collections
import contextlib
import functools
import itertools
import math
import uuid
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import CancelledError, wait
from typing import Any, TypeVar

from distributed import Future, KilledWorker

from pmwa_dask._domains.system import System
from pmwa_dask._errors import RunError, WorkerLost
from pmwa_dask._host import slurm
from pmwa_dask._host.clock import awake
from pmwa_dask._host.waiting import POLL_SECONDS, patience, result_of
from pmwa_dask._parallel.actor import (
    DomainActor,
    Peer,
    Round,
    Route,
    drive_lane,
    end_lane,
    hold_lane,
    on_lane,
    sweep_block,
    sweep_step,
    take_sums,
)
from pmwa_dask._parallel.connection import Connection
from pmwa_dask._parallel.executors import Driver, Executor, never
from pmwa_dask._parallel.heartbeat import Workers
from pmwa_dask._parallel.internals import on_loop
from pmwa_dask._sweep.domain import Domain, Receivers, SweepPhase
from pmwa_dask._sweep.lane import MakeDomain
from pmwa_dask._sweep.phases import Address, phases_of
from pmwa_dask._sweep.totals import Subtotals, merged

Result = TypeVar("Result")
Group = TypeVar("Group", bound=Hashable)

CHECKS_A_SECOND = 100
"""By all points of a scan together, while they wait."""
FAN_IN = 32


def _same(value: Result) -> Result:
    return value


def _prepared(prepare: Callable[[], None]) -> slurm.Attempt | None:
    prepare()
    return slurm.attempt()


@functools.cache
def _end_of_job() -> float:
    return awake() + slurm.seconds_left()[0]


def _seconds_left() -> float:
    return _end_of_job() - awake()


class OnDask(Executor):
    """`grain` is "block" or "step". Only `sweep` needs the `system`, so a function may put off making it.

    Each worker calls `prepare` first. `share` numbers the lanes that this point may use; by default it has them all.
    """

    def __init__(
        self,
        connection: Connection,
        system: System | Callable[[], System],
        grain: str,
        share: Sequence[int] = (),
        prepare: Callable[[], None] = lambda: None,
    ) -> None:
        self._prepare = prepare
        self._share = share
        self.lanes = 0
        self._connection = connection
        self._grain = grain
        self.can_end_early = grain == "block"
        self._given = system
        self._actors: list[Future[Any]] = []
        self._tasks: list[Future[Any]] = []
        self._prefix = ""
        self._end = math.inf
        self._count = itertools.count()

    @functools.cached_property
    def _system(self) -> System:
        return self._given() if callable(self._given) else self._given

    @functools.cached_property
    def _phases(self) -> tuple[SweepPhase, ...]:
        return phases_of(self._system)

    def _our_lanes(self, domains: int) -> list[str]:
        lanes = self._heartbeats.lanes
        numbers = dict.fromkeys(number % len(lanes) for number in self._share) if lanes else {}
        return ([lanes[number] for number in numbers] or lanes)[:domains]

    def could_grow(self) -> bool:
        self._answering()
        return len(self._our_lanes(len(self._places))) > self.lanes

    def seconds_left(self) -> float:
        return self._end - awake()

    def _prepare_workers(self) -> None:
        """Once in a run. Workers that others start may be in batch jobs, and one of each job asks when it ends."""
        notes = {worker: self._heartbeats.prepared.get(worker, {}) for worker in self._workers}
        if new := [worker for worker in notes if self._prepare not in notes[worker]]:
            jobs = self._results([self._submit("warm_up", worker, _prepared, self._prepare) for worker in new])
            askers = {job: worker for job, worker in zip(jobs, new, strict=True) if job and job != slurm.attempt()}
            tasks = [self._submit("end", worker, _seconds_left) for worker in askers.values()]
            left = dict(zip(askers, self._results(tasks), strict=True)) if tasks else {}
            for job, worker in zip(jobs, new, strict=True):
                notes[worker][self._prepare] = awake() + left.get(job, math.inf)
        self._end = min(ends[self._prepare] for ends in notes.values())

    def wait_for_workers(self) -> None:
        self.close()
        self._connection(afresh=self.lanes > 0)

    def create(self, make: MakeDomain, addresses: list[Address]) -> None:
        self.close()
        self._heartbeats = self._connection()
        self._client = self._heartbeats.client
        lanes = self._our_lanes(len(addresses))
        if not lanes:
            raise WorkerLost("no worker is left")
        self._prefix = f"domain-{uuid.uuid4().hex}"
        # Domains are numbered so that a run of them is a compact block.
        lane_of = {address: index * len(lanes) // len(addresses) for index, address in enumerate(addresses)}
        self._places = {
            (replica, number): Peer(lanes[lane], f"{self._prefix}-{replica}-{number}")
            for (replica, number), lane in lane_of.items()
        }
        self._lanes = self._routes(lane_of)
        self._groups: Mapping[Address, Any] = {at: at for at in addresses} if self._grain == "step" else lane_of
        self._sweepers: dict[Any, Route] = {}
        self._workers = set(lanes)
        self.lanes = len(lanes)
        points = len(self._heartbeats.lanes) / self.lanes if self._share else 1
        self._pause = max(POLL_SECONDS, points / CHECKS_A_SECOND)
        self._done = 0  # phases, which number the rounds of mail
        self._blocks = itertools.count()
        self._paused_since = math.inf
        self._prepare_workers()
        # The actors of a worker share one `make`, and what it has read. In order, they read each chunk once.
        shared = self._submit("job", lanes[0], _same, make) if len(addresses) > 1 else make
        actors = [
            self._client.submit(DomainActor, shared, address, key=key, workers=[worker], actor=True, priority=-turn)
            for turn, (address, (worker, key)) in enumerate(self._places.items())
        ]
        self._await(actors)
        self._actors = actors
        self._tasks = []

    def _routes(self, group_of: Mapping[Address, Group], phases: Sequence[SweepPhase] = ()) -> dict[Group, Route]:
        """A route for each group of domains that one task drives, with the mail of these phases."""
        members: dict[Group, list[Address]] = collections.defaultdict(list)
        for address, group in group_of.items():
            members[group].append(address)

        @functools.cache
        def rounds_of(receivers: Receivers) -> dict[Group, Round]:
            peers: dict[Group, dict[Address, Peer]] = {group: {} for group in members}
            senders: dict[Group, set[Group]] = {group: set() for group in members}
            for (replica, number), group in group_of.items():
                for receiver in receivers(number):
                    if (other := group_of[replica, receiver]) != group:
                        peers[group][replica, receiver] = self._places[members[other][0]]
                        senders[other].add(group)
            return {group: Round(peers[group], len(senders[group])) for group in members}

        by_phase = [rounds_of(phase.receivers) for phase in phases]
        return {
            group: Route({at: self._places[at].key for at in addresses}, tuple(rounds[group] for rounds in by_phase))
            for group, addresses in members.items()
        }

    def _submit(self, name: str, worker: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        key = (name, self._prefix, next(self._count))
        return self._client.submit(function, *arguments, key=key, workers=[worker], retries=0)

    def _worker_of(self, route: Route) -> str:
        return self._places[next(iter(route.keys))].worker

    def _task(self, name: str, function: Callable[..., Any], route: Route, *arguments: Any) -> Future[Any]:
        return self._submit(name, self._worker_of(route), function, route, *arguments)

    def _await(self, tasks: list[Future[Any]], is_enough: Callable[[], bool] = never) -> bool:
        """Returns whether they have finished before the wait `is_enough`.

        The neighbours of a dead worker or a failed task would wait for ever, so watch for both.
        """
        self._tasks = tasks

        async def until_one_fails() -> None:
            with contextlib.suppress(CancelledError):
                for task in tasks:
                    if task.status != "finished" and await task.exception(asynchronous=True):
                        return

        while any(task.status != "finished" for task in tasks):
            ended = on_loop(self._client, until_one_fails())
            while not wait([ended], self._pause).done:
                self._check_tasks(tasks)
                self._check()
                if is_enough():
                    return False
            self._check_tasks(tasks)
            ended.result()
        return True

    def _check_tasks(self, tasks: list[Future[Any]]) -> None:
        self._check_actors()
        for task in tasks:
            if task.status in ("cancelled", "lost"):
                raise WorkerLost("a worker died")
            if task.status == "error":
                error = task.exception()
                raise WorkerLost("a worker died") if isinstance(error, KilledWorker) else error

    def _answering(self) -> Workers:
        return self._heartbeats.answering(self._heartbeats.usual_age)

    def _check_actors(self) -> None:
        self._heartbeats.check()
        if any(actor.status != "finished" for actor in self._actors):
            raise WorkerLost("a worker died")

    def _check(self) -> None:
        """For every wait to call."""
        self._check_actors()
        workers = self._answering()
        if silent := self._workers & self._heartbeats.silent:
            raise WorkerLost(f"the worker {min(silent)} has not answered for {patience(len(workers)):.0f} s")
        if not self._workers <= workers.keys():  # one may die before it has an actor
            raise WorkerLost("a worker died")
        paused = [address for address in self._workers if workers[address]["status"] == "paused"]
        self._paused_since = min(self._paused_since, awake()) if paused else math.inf
        if awake() > self._paused_since + patience() / 2:
            raise RunError(
                f"Dask has paused {min(paused)} near its memory limit, and domains cannot be spilled: use more "
                "workers, or start them with a higher --memory-limit, or 0 for none"
            )

    def _results(self, tasks: list[Future[Any]]) -> list[Any]:
        async def gather() -> list[Any]:
            return list(await self._client.gather(tasks, asynchronous=True))

        self._await(tasks)
        # A result that dies with its worker just now never comes. `close` then ends the gathering, by
        # cancelling the tasks; cancelling the gathering itself would leave Dask's waiters behind.
        try:
            return result_of(on_loop(self._client, gather()), self._check, self._pause)
        except (TimeoutError, CancelledError):
            raise WorkerLost("a worker died") from None

    def _step_graph(self, sweeps: int) -> list[Future[Any]]:
        """One task for each domain and phase, after its own last one and those of its senders."""
        last: dict[Address, Future[Any]] = {}
        senders: dict[Address, list[Future[Any]]] = {}
        for done, phase in enumerate(self._phases * sweeps, self._done):
            mailed, senders = senders, collections.defaultdict(list)
            for address in mailed if phase.is_relay else self._sweepers:
                replica, number = address
                after = [*mailed.get(address, ()), *([last[address]] if address in last else ())]
                last[address] = self._task(phase.name, sweep_step, self._sweepers[address], done, *after)
                for receiver in phase.receivers(number):
                    senders[replica, receiver].append(last[address])
        return [self._task("sums", take_sums, route, last[at]) for at, route in self._sweepers.items()]

    def _added_up(self, tasks: list[Future[Any]], routes: list[Route]) -> list[Future[Any]]:
        """Let the workers add up the tasks' sums, until the client needs to fetch only a few."""
        workers = [self._worker_of(route) for route in routes]
        domains = self._system.layout.domain_count
        while len(tasks) > FAN_IN:
            tasks = [
                self._submit("sums", workers[first], merged, domains, *tasks[first : first + FAN_IN])
                for first in range(0, len(tasks), FAN_IN)
            ]
            workers = workers[::FAN_IN]
        return tasks

    def _end_early(self, block: int) -> None:
        routes = self._lanes.values()
        begun = self._results([self._task("hold", hold_lane, route, block) for route in routes])
        self._await([self._task("release", end_lane, route, block, max(*begun, 1)) for route in routes])

    def sweep(self, sweeps: int, meanwhile: Callable[[], None], should_end: Callable[[], bool] = never) -> Subtotals:
        block = next(self._blocks)
        self._sweepers = self._sweepers or self._routes(self._groups, self._phases)
        routes = list(self._sweepers.values())
        if self._grain == "step":
            tasks = self._step_graph(sweeps)
        else:
            tasks = [self._task("sweeps", sweep_block, route, block, self._done, sweeps) for route in routes]
        tasks = self._tasks = self._added_up(tasks, routes)
        meanwhile()
        if self.can_end_early and not self._await(tasks, should_end):
            self._end_early(block)
        sums = merged(self._system.layout.domain_count, *self._results(tasks))
        self._done += len(next(iter(sums.values()))) * len(self._phases)
        return sums

    def by_lane(self, function: Callable[[Sequence[Domain]], Result]) -> list[Result]:
        return self._results([self._task("visit", on_lane, route, function) for route in self._lanes.values()])

    def drive(self, driver: Driver[Result], should_end: Callable[[], bool]) -> Result:
        (route,) = self._lanes.values()
        block = next(self._blocks)
        task = self._task("stretch", drive_lane, route, block, driver)
        if not self._await([task], should_end):
            self._await([self._task("hold", hold_lane, route, block)])
        return self._results([task])[0]  # type: ignore[no-any-return]

    def close(self) -> None:
        """It waits for no answer. Tasks that still wait for mail end when they find their actors gone."""
        if self._prefix and self._client.status == "running":
            with contextlib.suppress(OSError):
                self._client.cancel(self._tasks + self._actors)
        self._actors = []
        self._tasks = []
        self._prefix = ""
