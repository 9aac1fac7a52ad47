"""All that we use of the private parts of `distributed`."""

import asyncio
from collections.abc import Coroutine, Mapping
from concurrent.futures import Future
from typing import Any, TypeVar

import distributed.protocol
from distributed import Client, Worker

from pmwa_dask._host.libraries import gone

Result = TypeVar("Result")

PLAIN_BYTES = 2**24
"""Up to so many travel within a message, which costs a third less than a frame of their own."""


def _part(whole: object, path: str) -> Any:
    try:
        for name in path.split("."):
            whole = getattr(whole, name)
    except AttributeError:
        raise gone("distributed", path) from None
    return whole


def actors_of(worker: Worker) -> Mapping[str, object]:
    return _part(worker, "state.actors")  # type: ignore[no-any-return]


def on_loop(node: Worker | Client, coroutine: Coroutine[Any, Any, Result]) -> Future[Result]:
    return asyncio.run_coroutine_threadsafe(coroutine, _part(node, "loop.asyncio_loop"))


async def call_actor(worker: Worker, address: str, key: str, method: str, number: int, data: bytes) -> None:
    """The call that an `Actor` handle would make. A handle would also open a `Client` on each worker."""
    _part(worker, "actor_execute")  # the other end is like this one
    wrapped = data if len(data) <= PLAIN_BYTES else _part(distributed.protocol, "to_serialize")(data)
    reply = await _part(worker, "rpc")(address).actor_execute(function=method, actor=key, args=[number, wrapped])
    if reply["status"] != "OK":
        raise reply["exception"]
