"""Text files that a command writes for the user."""

from pathlib import Path

from pmwa_dask._errors import InputError


def check_target(target: Path, source: Path) -> None:
    if target.exists() and target.samefile(source):
        raise InputError(f"{target}: is the input itself; choose another")


def write_text(target: Path, text: str, *, overwrite: bool) -> None:
    try:
        with open(target, "w" if overwrite else "x", encoding="utf-8", errors="surrogateescape") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{target}: exists; choose another, or replace it with --overwrite") from None
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from None
