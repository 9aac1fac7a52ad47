"""Efficiency, 1 / (error^2 x seconds of measurement), beside another program.

The peer runs on one core while pmwa runs on another for as long, so both meet the same machine. Each program's errors
are those that it reports.
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import start
from pmwa_dask import Job
from pmwa_dask._diagnostics.verdict import Verdict
from pmwa_dask._job.kinds import internal
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._run.chain import Chain
from pmwa_dask._store.record import Record

THERMALIZATION = 400
FEWEST_SWEEPS = 1000
LOOPBACK = {"OMPI_MCA_btl": "self", "OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_oob_tcp_if_include": "lo"}
LOOPBACK |= {"UCX_TLS": "self,sm", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo"}  # for MPICH


class Measured(NamedTuple):
    seconds: float
    values: dict[str, Sequence[float]]  # each observable's mean and error
    thermalizing: float = 0.0  # seconds

    def efficiency(self, name: str) -> float:
        _, error = self.values[name]
        return 1 / (error**2 * self.seconds)


def options(description: str | None, bin_sweeps: int, argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("prefix", type=lambda text: Path(text).absolute())
    parser.add_argument("--bins", type=int, default=64)
    parser.add_argument("--bin-sweeps", type=int, default=bin_sweeps, help="of the peer; well above its tau")
    return parser.parse_args(argv)


def peer_rows(text: str) -> dict[str, np.ndarray]:
    found = re.findall(r"(?m)^R (\w+) *= (\S+) +(\S+)", text)
    return {name: np.array([mean, error], float) for name, mean, error in found}


def _measured(record: Record, names: Sequence[str]) -> Measured:
    found = Verdict(record, [internal(name) for name in names]).estimates
    values = {name: (found[internal(name)].mean, found[internal(name)].error) for name in names}
    return Measured(record.status.seconds, values)


def measured_while(busy: Callable[[], bool], jobs: Iterable[Job], names: Sequence[str]) -> list[Measured]:
    """The jobs take turns until the peer is no longer busy, and each has enough sweeps for its errors."""
    endless = {"run.thermalization": THERMALIZATION, "run.sweeps": 10**9}
    chains = [Chain(Record(job.replace(endless)), start(InProcess(), job, 1)) for job in jobs]
    while busy() or any(chain.record.status.sweeps < FEWEST_SWEEPS for chain in chains):
        for chain in chains:
            chain.advance(min(200, chain.longest_block()), lambda: None)
    return [_measured(chain.record, names) for chain in chains]


def race(program: Path, folder: Path, jobs: Mapping[str, Job], names: Sequence[str]) -> dict[str, Measured]:
    """Run the peer on `param.in` in the folder."""
    command, environment = [program, "param.in"], os.environ | LOOPBACK
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as peer:
        found = measured_while(lambda: peer.poll() is None, jobs.values(), names)
    if peer.returncode:
        raise SystemExit(f"{program.name} ended with status {peer.returncode}")
    return dict(zip(jobs, found, strict=True))


def report(peer: str, theirs: Measured, ours: Mapping[str, Measured], bins: int) -> None:
    for code, measured in {peer: theirs, **ours}.items():
        print(f"{code}, {measured.seconds:.0f} s")
        for name, (mean, error) in measured.values.items():
            efficiency = measured.efficiency(name)
            ratio = efficiency / theirs.efficiency(name)
            print(f"  {name:<20}{mean:>10.6f} +- {error:.6f}   efficiency {efficiency:8.2e}{ratio:>9.1f}x")
    print(f"With the peer's {bins} bins, each ratio is good to about {200 / np.sqrt(bins):.0f}%.")
