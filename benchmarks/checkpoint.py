"""The time of a durable checkpoint of 1024x1024x16 on two workers, against that of a sweep.

python -m benchmarks.checkpoint [FOLDER] [--size L]
"""

from __future__ import annotations

import contextlib
import functools
import statistics
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.common import arguments, connected, resolved, start
from pmwa_dask._checkpoints import save_domains
from pmwa_dask._job.systems import system_of
from pmwa_dask._parallel.local import Local
from pmwa_dask._parallel.on_dask import OnDask
from pmwa_dask._run.chain import Chain
from pmwa_dask._store.header import StoredPoint
from pmwa_dask._store.record import Record
from pmwa_dask._store.writer import Writer


def main(argv: Sequence[str] | None = None) -> None:
    parser = arguments(__doc__, size=1024)
    parser.add_argument("folder", nargs="?", default=".", help="on the disk to measure")
    asked = parser.parse_args(argv)
    job = resolved({"lattice.size": [asked.size] * 2, "run.beta": 16, "parallel.domains": [2, 1, 1]})
    record, sweeping, saving = Record(job), [], []
    with (
        tempfile.TemporaryDirectory(dir=asked.folder) as folder,
        contextlib.closing(Writer(Path(folder), overwrite=False)) as writer,
        Local(2).open() as client,
    ):
        executor = start(OnDask(connected(client), system_of(job), "block"), job, 10)
        chain = Chain(record, executor)
        writer.intend([StoredPoint(job, record.names, record.status)], record.names)
        writer.start(0, record, ())
        for _ in range(5):
            began = time.perf_counter()
            chain.advance(1, lambda: None)
            swept = time.perf_counter()
            writer.checkpoint(0, record, functools.partial(save_domains, executor))
            sweeping.append(swept - began)
            saving.append(time.perf_counter() - swept)
        size = sum(path.stat().st_size for path in max(Path(folder).glob("checkpoints/0*")).rglob("c.*"))
    sweep, save = statistics.median(sweeping), statistics.median(saving)
    print(f"sweep {sweep:.2f} s, checkpoint {save:.2f} s = {save / sweep:.2f} sweeps, {size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
