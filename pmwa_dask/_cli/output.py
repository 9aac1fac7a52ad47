"""What the commands print."""

import json
import sys
from collections.abc import Collection

from pmwa_dask._log import warn
from pmwa_dask._report.dsqss import result_lines
from pmwa_dask._results import Results


def show(
    results: Results, *, as_json: bool, table: str | None = None, as_dsqss: bool = False, told: Collection[str] = ()
) -> None:
    """`told` are the warnings that have been given already."""
    if as_dsqss:
        print(result_lines(results.points))
    elif table:
        print(results._csv(table), end="")
    else:
        print(json.dumps(results.to_dict(), indent=2, allow_nan=False) if as_json else results)
    sys.stdout.flush()
    for warning in results.warnings:
        if warning not in told:
            warn(warning)
