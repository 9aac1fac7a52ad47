"""What the commands print."""

import json
import sys
from collections.abc import Sequence
from typing import NamedTuple

from pmwa_dask._log import warn
from pmwa_dask._report.csv_text import csv_table
from pmwa_dask._report.dsqss import result_lines
from pmwa_dask._report.scan_results import ScanResults
from pmwa_dask._results import Results


class Output(NamedTuple):
    text: str
    warnings: Sequence[str]

    def show(self) -> None:
        print(self.text, end="")
        sys.stdout.flush()
        for warning in self.warnings:
            warn(warning)


def output_of(
    scan: ScanResults,
    about_job: Sequence[str],
    *,
    is_announced: bool,
    as_json: bool,
    as_dsqss: bool,
    table: str | None = None,
) -> Output:
    """`is_announced` says whether the warnings about the job were given before the work."""
    results = Results(scan, about_job)
    if as_dsqss:
        text = f"{result_lines(results.points)}\n"
    elif table:
        text = csv_table(scan, table)
    elif as_json:
        text = json.dumps(results.to_dict(), indent=2, allow_nan=False) + "\n"
    else:
        text = f"{results}\n"
    return Output(text, [warning for warning in results.warnings if not (is_announced and warning in about_job)])
