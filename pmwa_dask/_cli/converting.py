"""`pmwa convert`."""

from pathlib import Path

import tomli_w

from pmwa_dask._cli.jobs import job_from
from pmwa_dask._cli.writing import check_target, write_text
from pmwa_dask._errors import InputError
from pmwa_dask._job.dsqss.dla import is_dla
from pmwa_dask._job.dsqss.pmwa import is_dsqss
from pmwa_dask._job.syntax.reading import read_text
from pmwa_dask._job.unused_keys import announce


def write_job(source: Path, target: Path | None, settings: tuple[str, ...], *, overwrite: bool) -> Path:
    text = read_text(source)
    if not (is_dla(text) or is_dsqss(text)):
        raise InputError(f"{source}: not input for DSQSS, such as dla's std.toml, or PMWA's std.in or param.in")
    if target is None:
        target = Path(f"{source.stem}-job.toml" if source.suffix.lower() == ".toml" else f"{source.stem}.toml")
    check_target(target, source)
    job = job_from(source, settings)
    announce(job)
    write_text(target, tomli_w.dumps(job.to_dict()), overwrite=overwrite)
    return target
