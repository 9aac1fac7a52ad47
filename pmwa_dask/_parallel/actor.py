"""What runs on a Dask worker: the domain actors, and the tasks that drive them.

All actors of a worker share one thread, so no actor method computes or waits. Tasks do the work on the
actors' state, and an actor's only remote method puts mail in its box.
"""

import asyncio
import contextlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np
from distributed import Status, Worker, get_worker, secede

from pmwa_dask._errors import WorkerLost
from pmwa_dask._host.clock import awake
from pmwa_dask._host.threads import limited_for_a_while
from pmwa_dask._host.waiting import POLL_SECONDS, patience, result_of
from pmwa_dask._parallel.executors import Driver
from pmwa_dask._parallel.gate import Gate
from pmwa_dask._parallel.internals import actors_of, call_actor, on_loop
from pmwa_dask._parallel.mailbox import Mailbox
from pmwa_dask._sweep.domain import Domain, Inbox, subtotals_of
from pmwa_dask._sweep.lane import Mail, MakeDomain, merge_mail, sweep_lane
from pmwa_dask._sweep.phases import Address, gather, phases_of
from pmwa_dask._sweep.totals import Subtotals

Result = TypeVar("Result")


class Peer(NamedTuple):
    """Where an actor lives."""

    worker: str
    key: str


class Round(NamedTuple):
    """The mail that a task exchanges after one phase."""

    peers: dict[Address, Peer]  # for each domain elsewhere that it may send to, the actor that takes its mail
    senders: int  # deliveries to expect


class Route(NamedTuple):
    """The actors that a task drives, and with whom they exchange mail. The first one's box takes it in."""

    keys: dict[Address, str]
    rounds: tuple[Round, ...]  # by phase


class DomainActor:
    """One domain of one replica, for the whole run."""

    @limited_for_a_while()
    def __init__(self, make: MakeDomain, address: Address) -> None:
        self.domain = make(address)
        self.mailbox = Mailbox()
        self.own_mail: Inbox = {}  # from one task of the step grain to the next
        self._gates: dict[int, Gate] = {}
        # Dask would give each block a new thread, with scratch memory and a heap of its own.
        self.sweeper = ThreadPoolExecutor(1, "sweeps")

    def gate(self, block: int) -> Gate:
        """Whichever of the block's task and the client's call to end it comes first makes it."""
        self._gates.pop(block - 1, None)
        return self._gates.setdefault(block, Gate())

    async def deliver(self, round_: int, mail: bytes) -> None:
        # As one pickle, hundreds of strips cost Dask one frame, and arrive writable and aligned.
        self.mailbox.put(round_, pickle.loads(mail))


def _actor(worker: Worker, key: str) -> DomainActor:
    actor = actors_of(worker).get(key)
    if not isinstance(actor, DomainActor):
        raise WorkerLost(f"{worker.address} has lost its domains")
    return actor


def _first_actor(route: Route) -> DomainActor:
    return _actor(get_worker(), next(iter(route.keys.values())))


def _domains(route: Route) -> dict[Address, Domain]:
    worker = get_worker()
    return {address: _actor(worker, key).domain for address, key in route.keys.items()}


class _Post:
    """Sends mail straight to other actors, one message for each and round. `done` counts the phases before it."""

    def __init__(self, worker: Worker, route: Route, done: int) -> None:
        self.done = done
        self._worker = worker
        self._route = route
        self._key = next(iter(route.keys.values()))
        self._first = _actor(worker, self._key)
        self._in_flight: dict[Future[None], float] = {}  # each with the time at which it is given up
        self._patience = 1.5 * patience()  # so that the client can tell of a frozen worker first

    async def _call(self, peer: Peer, round_: int, mail: bytes) -> None:
        try:
            await call_actor(self._worker, peer.worker, peer.key, "deliver", round_, mail)
        except (OSError, KeyError) as error:
            raise WorkerLost(f"{peer.worker} cannot be reached") from error

    async def _call_all(self, round_: int, parcels: dict[Peer, bytes]) -> None:
        await asyncio.gather(*(self._call(peer, round_, mail) for peer, mail in parcels.items()))

    def _round(self, step: int) -> Round:
        return self._route.rounds[(self.done + step) % len(self._route.rounds)]

    def send(self, step: int, mail: Mail) -> None:
        """Every peer gets a message, if only an empty one, so that it knows how many to wait for."""
        peers = self._round(step).peers
        if not peers:
            return
        self.check()
        round_ = self.done + step
        bundles: dict[Peer, Mail] = {peer: {} for peer in peers.values()}
        for address in list(mail):
            bundles[peers[address]][address] = mail.pop(address)
        parcels = {}
        for peer, bundle in bundles.items():
            if peer.worker == self._worker.address:
                _actor(self._worker, peer.key).mailbox.put(round_, bundle)
            else:
                parcels[peer] = pickle.dumps(bundle, protocol=5)
        if parcels:
            self._in_flight[on_loop(self._worker, self._call_all(round_, parcels))] = awake() + self._patience

    def receive(self, step: int) -> Mail:
        mail: Mail = {}
        for delivery in self._first.mailbox.take(self.done + step, self._round(step).senders, self.check):
            merge_mail(mail, delivery)
        return mail

    def check(self) -> None:
        """The client ends every wait in here by letting the actors go."""
        _actor(self._worker, self._key)
        if self._worker.status in (Status.closing, Status.closed, Status.failed):
            raise WorkerLost(f"{self._worker.address} is closing")
        for call, due in list(self._in_flight.items()):
            if call.done():
                del self._in_flight[call]
                call.result()
            elif awake() > due:
                raise WorkerLost(f"mail from {self._worker.address} has not arrived within {self._patience:.0f} s")

    @contextlib.contextmanager
    def sending(self) -> Iterator[None]:
        """At its end, all mail has arrived or is given up."""
        try:
            yield
            for call in list(self._in_flight):
                result_of(call, self.check)
        finally:
            for call in self._in_flight:
                call.cancel()


@limited_for_a_while()
def sweep_block(route: Route, block: int, done: int, sweeps: int) -> Subtotals:
    """The block grain: many sweeps of one lane, kept in step with the others by the mail alone."""
    secede()  # it waits for other tasks, so it must not keep a thread from them
    post = _Post(get_worker(), route, done)
    first = _first_actor(route)
    return first.sweeper.submit(
        _sweep_until, first.gate(block), _domains(route), sweeps, post, len(route.rounds)
    ).result()


def _sweep_until(gate: Gate, domains: dict[Address, Domain], sweeps: int, post: _Post, phases: int) -> Subtotals:
    parts = []
    step = 1  # sweeps between two looks at the gate
    with post.sending():
        while sweeps and (count := gate.begin(min(step, sweeps), post.check)):
            began = awake()
            parts.append(sweep_lane(domains, count, post))
            post.done += count * phases
            sweeps -= count
            if awake() < began + POLL_SECONDS:
                step *= 2
    return {node: np.concatenate([part[node] for part in parts]) for node in parts[0]}


def hold_lane(route: Route, block: int) -> int:
    return _first_actor(route).gate(block).hold()


def end_lane(route: Route, block: int, sweeps: int) -> None:
    _first_actor(route).gate(block).end_after(sweeps)


@limited_for_a_while()
def sweep_step(route: Route, done: int, *after: None) -> None:
    """The step grain: one phase of one domain. The tasks in `after` have delivered its mail."""
    worker = get_worker()
    ((address, key),) = route.keys.items()
    replica, own_number = address
    actor = _actor(worker, key)
    post = _Post(worker, route, done)
    phases = phases_of(actor.domain.system)
    gather(actor.own_mail, post.receive(-1).get(address, {}))
    outbox = phases[done % len(phases)].run(actor.domain, actor.own_mail)
    actor.own_mail = outbox.pop(own_number, {})
    with post.sending():
        post.send(0, {(replica, number): inbox for number, inbox in outbox.items()})


def take_sums(route: Route, *after: None) -> Subtotals:
    return subtotals_of(_domains(route).values())


@limited_for_a_while()
def on_lane(route: Route, function: Callable[[Sequence[Domain]], Result]) -> Result:
    return function(list(_domains(route).values()))


@limited_for_a_while()
def drive_lane(route: Route, block: int, driver: Driver[Result]) -> Result:
    """It is to end when it is held, and fails if the client has let the actors go."""
    secede()  # so that `hold_lane` gets a thread
    return driver(lambda: _first_actor(route).gate(block).is_held, list(_domains(route).values()))
