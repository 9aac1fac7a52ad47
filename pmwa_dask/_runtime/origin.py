"""Where a run starts: a new chain, the one in its store, or another run's configuration."""

from __future__ import annotations

import os
from pathlib import Path

from pmwa_dask._errors import InputError
from pmwa_dask._job.job import Job
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._store.header import Header, read_header


def continued(job: Job, header: Header, store: Path) -> Job:
    """The stored job with the sweeps that `job` asks for, if they are the same in all else."""
    ours, theirs = job.to_dict(), header.job.to_dict()
    for keys, source in ((ours, job), (theirs, header.job)):
        keys["lattice"]["boundary"] = [
            "periodic" if periodic else "open" for periodic in Lattice.of(source).periodic[: len(source.lattice.size)]
        ]
        keys["run"]["start_from"] = source.run.start_from or "not set"
        del keys["run"]["sweeps"]
    if job.run.start_from and (old := header.job.run.start_from) and not os.path.exists(old):
        # The folders may have moved together since.
        ours["run"]["start_from"], theirs["run"]["start_from"] = Path(job.run.start_from).name, Path(old).name
    if ours["run"]["thermalization"] == header.status.thermalization and header.status.thermalized:
        del ours["run"]["thermalization"]
    differences = [
        f"{section}.{key} is {theirs[section][key]} there and {value} here"
        for section, keys in ours.items()
        for key, value in keys.items()
        if value != theirs[section][key] and not (section == "parallel" and value == "auto")
    ]
    if differences:
        raise InputError(
            f"{store}: holds another job than {job._name} ({'; '.join(differences)}); "
            "choose another store, or replace it with --overwrite"
        )
    assert job.run.sweeps is not None
    return header.job.replace({"run.sweeps": max(job.run.sweeps, header.status.sweeps)})


def donor_of(job: Job, store: Path | None) -> tuple[Path, Header] | None:
    """The store that `run.start_from` names, if its configuration can serve this job."""
    if job.run.start_from is None:
        return None
    path = Path(job.run.start_from)

    def refuse(cause: str) -> InputError:
        return job._error("run.start_from", cause)

    if store is not None and path.resolve() == store.resolve():
        raise refuse(f"{path} is this run's own store; give the new chain another")
    try:
        header = read_header(path)
    except InputError as error:
        raise refuse(str(error)) from None
    old, new = Lattice.of(header.job), Lattice.of(job)
    if not header.checkpoints:
        raise refuse(f"{path} has no checkpoint yet")
    if header.job.lattice.kind != job.lattice.kind:
        raise refuse(f"{path} holds a {header.job.lattice.kind} lattice")
    if any(ours % theirs for ours, theirs in zip(new.size, old.size, strict=True)):
        raise refuse(
            f"lattice.size must be a multiple of {list(header.job.lattice.size)}, the size in {path}, on each axis"
        )
    if any(theirs and not ours for ours, theirs in zip(new.periodic, old.periodic, strict=True)):
        raise refuse(f"the worldlines in {path} cross a periodic boundary that is open here")
    if job.model.t == 0 != header.job.model.t:
        raise refuse(f"the worldlines in {path} hop, and here t = 0")
    return path, header
