"""`pmwa export`: the functions of k and tau, as files for analytic continuation."""

import contextlib
from pathlib import Path

from pmwa_dask._errors import InputError
from pmwa_dask._host.outputs import OutputFolder
from pmwa_dask._log import warn
from pmwa_dask._points.point import Average
from pmwa_dask._report.continuation import files_of, warnings_about
from pmwa_dask._report.scan_results import ScanResults


def write_files(scan: ScanResults, point: int | None, store: Path, folder: Path) -> list[Path]:
    """Each point of a scan, and each average, has a folder of its own within `folder`."""
    if folder.resolve().is_relative_to(store.resolve()):
        raise InputError(f"{folder}: lies in the store; choose another folder")
    found = scan.point(point)
    files = files_of(found)
    if isinstance(found.point, Average):
        folder /= f"average-{point or 0}"
    elif len(scan.points) > 1:
        folder /= f"point-{point}"
    with contextlib.closing(OutputFolder(folder)) as output:
        paths = [output.write(name, text.encode()) for name, text in files.items()]
    for warning in warnings_about(found):
        warn(warning)
    return paths
