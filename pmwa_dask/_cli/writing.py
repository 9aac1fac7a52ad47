"""Text files that a command writes for the user."""

from pathlib import Path

from pmwa_dask._errors import InputError
from pmwa_dask._host.disk import exists, failure
from pmwa_dask._host.outputs import write_file


def check_target(target: Path, source: Path) -> None:
    try:
        is_source = exists(target) and target.samefile(source)
    except OSError as error:
        raise failure(f"{target}: cannot be written", error) from None
    if is_source:
        raise InputError(f"{target}: is the input itself; choose another")


def write_text(target: Path, text: str, *, overwrite: bool) -> None:
    write_file(target, text.encode(errors="surrogateescape"), overwrite=overwrite)
