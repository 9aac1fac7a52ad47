"""`pmwa export`: the functions of k and tau, as files for analytic continuation."""

from pathlib import Path

from pmwa_dask._analysis.continuation import doubts_about, files_of
from pmwa_dask._analysis.results import Results
from pmwa_dask._cli.writing import write_text
from pmwa_dask._errors import InputError
from pmwa_dask._log import warn


def write_files(results: Results, point: int | None, store: Path, folder: Path) -> list[Path]:
    if folder.resolve().is_relative_to(store.resolve()):
        raise InputError(f"{folder}: lies in the store; choose another folder")
    files = files_of(found := results._point(point))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
    for name, text in files.items():
        write_text(folder / name, text, overwrite=True)
    for doubt in doubts_about(found):
        warn(doubt)
    return [folder / name for name in files]
