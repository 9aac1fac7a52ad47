"""`pmwa convert`."""

from pathlib import Path

import tomli_w

from pmwa_dask._cli.jobs import job_from
from pmwa_dask._cli.writing import check_target, write_text
from pmwa_dask._errors import InputError
from pmwa_dask._job.dsqss import is_dsqss
from pmwa_dask._job.idle import announce
from pmwa_dask._job.reading import read_text


def write_job(source: Path, target: Path, settings: tuple[str, ...], *, overwrite: bool) -> Path:
    if not is_dsqss(read_text(source)):
        raise InputError(f"{source}: not input for DSQSS's PMWA, such as std.in or param.in")
    check_target(target, source)
    announce(job := job_from(source, settings))
    write_text(target, tomli_w.dumps(job.to_dict()), overwrite=overwrite)
    return target
