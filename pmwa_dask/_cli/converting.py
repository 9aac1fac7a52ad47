"""`pmwa convert`."""

from pathlib import Path

import tomli_w

from pmwa_dask._cli.jobs import job_from
from pmwa_dask._errors import InputError
from pmwa_dask._job.dsqss import is_dsqss
from pmwa_dask._job.idle import announce
from pmwa_dask._job.reading import read_text


def write_job(source: Path, target: Path, settings: tuple[str, ...], *, overwrite: bool) -> Path:
    if not is_dsqss(read_text(source)):
        raise InputError(f"{source}: not input for DSQSS's PMWA, such as std.in or param.in")
    if target.exists() and target.samefile(source):
        raise InputError(f"{target}: is the input itself; choose another")
    announce(job := job_from(source, settings))
    text = tomli_w.dumps(job.to_dict())
    try:
        with open(target, "w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{target}: exists; choose another, or replace it with --overwrite") from None
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from None
    return target
