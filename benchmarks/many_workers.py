"""The parallel efficiency of a divided lattice or of a scan on many real workers, on several nodes with a delay.

Two cores cannot compute for them, so each kernel is replaced by a sleep of its measured length; see `stand_in`. The
client, the scheduler, the actors, TLS, the sizes of the messages and the store are real. The efficiency is the time
that the workers sleep in place of kernels, over the time that they are held. Nodes need root; `--nodes 0` does not.

python -m benchmarks.many_workers lattice|scan [--workers 100] [--update clusters] [--time-limit S] [--keep FOLDER]
"""

from __future__ import annotations

import contextlib
import math
import pickle
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pmwa_dask
from benchmarks import stand_in
from benchmarks.common import POINT, arguments
from benchmarks.nodes import Network, enter_namespace, network
from benchmarks.sleeping_cluster import Cluster, cluster
from pmwa_dask import Job
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._store.header import read_header

HEISENBERG = Job(
    POINT.to_dict()
    | {"model": {"kind": "xxz", "Jxy": 1.0, "Jz": 1.0}, "run": {"beta": 8.0, "eta": 0.0, "sweeps": 1, "seed": 1}}
)
MODELS = {"strings": POINT, "clusters": HEISENBERG}
DOMAINS = {"strings": (512, 512, 16), "clusters": (128, 128, 64)}
"""Their cells and beta."""
DONOR_CELLS = 32
DONOR_SWEEPS = 50
POINT_CELLS = 64
SCANNED = {"strings": "model.mu", "clusters": "model.Jz"}


class Case(NamedTuple):
    job: Job
    recorded: Job  # the resolved point whose recording stands for each of the job's


def lattice(update: str, domain: Sequence[int], workers: int, sweeps: int, folder: Path) -> Case:
    """One domain for each worker. It starts from copies of a small lattice, so one sweep is enough to record."""
    *cells, beta = domain
    rows = max(count for count in range(1, math.isqrt(workers) + 1) if workers % count == 0)
    grid = [workers // rows, rows]
    job = MODELS[update].replace({"run.beta": beta, "run.update": update})
    donor = job.replace({"lattice.size": [DONOR_CELLS] * 2, "run.thermalization": DONOR_SWEEPS})
    pmwa_dask.run(donor, folder / f"{update}.zarr", workers=0, progress=False)
    changes = {
        "lattice.size": np.multiply(cells, grid).tolist(),
        "parallel.domains": [*grid, 1],
        "run.start_from": str(folder / f"{update}.zarr"),
        "run.thermalization": 0,
    }
    recorded = make_plan(job.replace(changes), 1).job
    return Case(recorded.replace({"run.sweeps": sweeps}), recorded)


def scan(update: str, points: int, sweeps: int) -> Case:
    """Its points differ in name only."""
    point = MODELS[update].replace({"lattice.size": [POINT_CELLS] * 2, "run.update": update, "run.sweeps": sweeps})
    values = point._value_at(SCANNED[update]) - 1e-6 * np.arange(points)
    return Case(point.replace({SCANNED[update]: values.tolist()}), make_plan(point, 1).job)


def recording_of(job: Job, file: Path) -> stand_in.Recording:
    if not file.exists():
        file.write_bytes(pickle.dumps(stand_in.record(job)))
    return pickle.loads(file.read_bytes())  # type: ignore[no-any-return]


def measure(job: Job, on: Cluster, net: Network, store: Path, time_limit: int | None) -> None:
    """From the call of `pmwa_dask.run` to its results, on a cluster that has formed."""
    workers = len(on.processes["workers"])
    before = on.processor_seconds()
    began = time.time()
    with contextlib.suppress(pmwa_dask.Stopped):
        pmwa_dask.run(job, store, on.client, time_limit=time_limit)
    ended = time.time()
    used = {role: seconds - before[role] for role, seconds in on.processor_seconds().items()}
    work, firsts, lasts = zip(*on.client.run(stand_in.slept).values(), strict=True)
    seconds = ended - began
    print(f"{workers} workers, {seconds:.1f} s: efficiency {sum(work) / workers / seconds:.3f}")
    print(
        f"  {min(firsts) - began:.1f} s before the first sweep, and {ended - max(lasts):.1f} s after the last; "
        f"between them {sum(work) / workers / (max(lasts) - min(firsts)):.3f}"
    )
    print("  cores in use: " + ", ".join(f"{role} {spent / seconds:.2f}" for role, spent in used.items()))
    if (traffic := net.traffic()).packets:
        delay = 1e3 * traffic.seconds / traffic.packets
        print(f"  between nodes: {traffic.bytes / 1e6:.0f} MB, with a mean delay of {delay:.2f} ms")
    points = read_header(store).points
    saved = sum(point.checkpoints[0].status == point.status for point in points if point.checkpoints)
    memory = sum(each.memory_full_info().pss for found in on.processes.values() for each in found)
    size = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
    print(f"  {saved} points are saved, in {size / 1e6:.0f} MB; the processes hold {memory / 2**30:.1f} GiB")


def main(argv: Sequence[str] | None = None) -> None:
    parser = arguments(__doc__, workers=100, nodes=4, points=1000)
    parser.add_argument("case", choices=["lattice", "scan"])
    parser.add_argument("--update", choices=MODELS, default="strings")
    parser.add_argument("--domain", type=int, nargs=3, metavar=("X", "Y", "BETA"), help="of each worker")
    parser.add_argument("--sweeps", type=int, help="by default 99 of the lattice, and 800 of each point")
    parser.add_argument("--even", action="store_true", help="leave out the scatter of the recorded times")
    parser.add_argument("--delay", type=float, default=1.0, help="milliseconds from node to node, each way")
    parser.add_argument("--time-limit", type=int, help="seconds, to see how promptly the run stops")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the recordings for later runs")
    asked = parser.parse_args(argv)
    if asked.nodes:
        enter_namespace()
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(asked.keep or scratch).absolute()
        kept.mkdir(exist_ok=True)
        if asked.case == "lattice":
            case = lattice(asked.update, asked.domain or DOMAINS[asked.update], asked.workers, asked.sweeps or 99, kept)
        else:
            case = scan(asked.update, asked.points, asked.sweeps or 800)
        point = case.recorded
        name = "-".join(map(str, [asked.update, *point.lattice.size, point.run.sweeps]))
        recording = recording_of(point, kept / f"{name}.pickle")
        if asked.even:
            recording = recording.evened()
        print(f"{point.lattice.size} at beta = {point.run.beta:g}: {recording}", flush=True)
        with (
            network(asked.nodes, asked.delay / 1e3) as net,
            cluster(net, asked.workers, (point, recording), Path(scratch)) as on,
        ):
            measure(case.job, on, net, Path(scratch, "run.zarr"), asked.time_limit)


if __name__ == "__main__":
    main()
