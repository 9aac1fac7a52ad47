"""What the commands print."""

import json
import sys
from collections.abc import Sequence

from pmwa_dask._log import warn
from pmwa_dask._report.csv_text import csv_table
from pmwa_dask._report.dsqss import result_lines
from pmwa_dask._report.scan_results import ScanResults
from pmwa_dask._results import Results


def show(
    scan: ScanResults,
    about_job: Sequence[str],
    *,
    is_announced: bool,
    as_json: bool,
    as_dsqss: bool,
    table: str | None = None,
) -> None:
    """`is_announced` says whether the warnings about the job were given before the work."""
    results = Results(scan, about_job)
    if as_dsqss:
        print(result_lines(results.points))
    elif table:
        print(csv_table(scan, table), end="")
    elif as_json:
        print(json.dumps(results.to_dict(), indent=2, allow_nan=False))
    else:
        print(results)
    sys.stdout.flush()
    for warning in results.warnings:
        if not (is_announced and warning in about_job):
            warn(warning)
