"""Several nodes on one machine: network namespaces, joined by a switch that delays every packet. It needs root."""

from __future__ import annotations

import collections
import contextlib
import fcntl
import multiprocessing
import os
import select
import shutil
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil

Found = TypeVar("Found")

INSIDE = "PMWA_TRIAL_NAMESPACE"
INTERFACE = "net0"
PACKET_BYTES = 65520  # as on InfiniBand. The switch is a program, and would be too slow for small packets.
TUNSETIFF = 0x400454CA
PLAIN_TAP = 0x1002


def command(*words: object, cwd: Path | None = None) -> str:
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True, cwd=cwd).stdout


def until(find: Callable[[], Found | None], what: str, seconds: float = 400) -> Found:
    deadline = time.monotonic() + seconds
    while not (found := find()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:.0f} s for {what}")
        time.sleep(0.25)
    return found


def enter_namespace(*programs: str) -> None:
    """Start this program anew in namespaces that have only loopback, and whose processes and nodes all end with it."""
    if missing := [name for name in (*programs, "unshare", "ip") if not shutil.which(name)]:
        raise SystemExit(f"{', '.join(missing)}: not installed")
    if INSIDE not in os.environ:
        unshare = ["unshare", "--net", "--pid", "--kill-child", "--mount-proc"]
        os.execvpe("unshare", [*unshare, sys.executable, *sys.orig_argv[1:]], os.environ | {INSIDE: "1"})
    if any(name != "lo" and found.isup for name, found in psutil.net_if_stats().items()):
        raise SystemExit(f"this is no namespace of its own; unset {INSIDE}")
    for folder in "/dev/shm", "/run":  # for what killed ranks leave behind, and for the names of the nodes
        command("mount", "-t", "tmpfs", "trial", folder)
    command("ip", "link", "set", "lo", "up")
    command("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # with 127.0.0.1 alone, glibc resolves no name


class Node(NamedTuple):
    name: str
    address: str
    launcher: tuple[str, ...] = ()  # the words before a command that is to run on it


class Traffic(NamedTuple):
    packets: float = 0.0
    bytes: float = 0.0
    seconds: float = 0.0  # that all packets together have spent in the switch


class Network(NamedTuple):
    front: Node  # this process's own
    nodes: Sequence[Node]
    counters: Any = Traffic()

    def traffic(self) -> Traffic:
        return Traffic(*self.counters)


def _switch(ports: Sequence[int], delay: float, counters: Any) -> None:
    """A hardware address ends with the number of its port. All other frames are broadcasts."""
    os.nice(-20)  # a real one does not wait for a processor
    held = collections.deque[tuple[float, int, bytes]]()
    while True:
        pause = max(held[0][0] + delay - time.monotonic(), 0.0) if held else None
        for port in select.select(ports, [], [], pause)[0]:
            held.append((time.monotonic(), port, os.read(port, 2 * PACKET_BYTES)))
        while held and (seconds := time.monotonic() - held[0][0]) >= delay:
            _, source, frame = held.popleft()
            for port in [ports[frame[5]]] if frame[0] == 2 else set(ports) - {source}:
                with contextlib.suppress(OSError):  # its link is not up yet
                    os.write(port, frame)
            for index, amount in enumerate(Traffic(1, len(frame), seconds)):
                counters[index] += amount


def _plug_in(number: int, port: int) -> Node:
    """Number 0 is this namespace."""
    name = f"node{number}"
    address = f"10.77.0.{number + 1}"
    fcntl.ioctl(port, TUNSETIFF, struct.pack("16sH22x", name.encode(), PLAIN_TAP))
    launcher: tuple[str, ...] = ()
    if number:
        command("ip", "netns", "add", name)
        command("ip", "link", "set", name, "netns", name)
        launcher = "ip", "netns", "exec", name, "unshare", "--uts", "sh", "-c", f'hostname {name} && exec "$@"', "sh"
    link = "name", INTERFACE, "address", f"02:00:00:00:00:{number:02x}", "mtu", PACKET_BYTES, "txqueuelen", 10000
    command(*launcher, "ip", "link", "set", name, *link)
    command(*launcher, "ip", "address", "add", f"{address}/24", "dev", INTERFACE)
    for interface in "lo", INTERFACE:
        command(*launcher, "ip", "link", "set", interface, "up")
    return Node(name, address, launcher)


@contextlib.contextmanager
def network(count: int, delay: float) -> Iterator[Network]:
    """That many nodes beside the front one, after `enter_namespace`. With none, the front one is all, on loopback."""
    if not count:
        here = Node("localhost", "127.0.0.1")
        yield Network(here, [here])
        return
    assert INSIDE in os.environ
    with contextlib.ExitStack() as stack:
        ports = [stack.enter_context(open("/dev/net/tun", "r+b", buffering=0)).fileno() for _ in range(count + 1)]
        front, *nodes = (_plug_in(number, port) for number, port in enumerate(ports))
        forking = multiprocessing.get_context("fork")
        counters = forking.RawArray("d", len(Traffic()))
        switch = forking.Process(target=_switch, args=(ports, delay, counters), daemon=True)
        switch.start()
        stack.callback(switch.kill)
        yield Network(front, nodes, counters)
