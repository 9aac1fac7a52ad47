"""Results as CSV."""

import collections
import re
from collections.abc import Iterable, Mapping
from typing import Any

from pmwa_dask._errors import InputError
from pmwa_dask._estimates.arrays import as_dataset
from pmwa_dask._job.kinds import internal, spoken
from pmwa_dask._report.columns import Columns, fit_columns, parameter_columns, value_columns
from pmwa_dask._report.scan_results import ScanResults
from pmwa_dask._report.text import scanned, shown

_BEFORE_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[ "]*[-=+@])|^(?= *[\t\r])""")
"""Where a spreadsheet may begin a cell. One that splits at semicolons or tabs heeds no quotes made for commas."""


def _cell(value: object) -> str:
    """Text stays text, and is never taken for a formula."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = _BEFORE_FORMULA.sub("'", value)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text


def as_csv(columns: Mapping[str, Iterable[Any]]) -> str:
    """The module `csv` cannot be told to quote a cell for a separator other than its own."""
    rows = (columns, *zip(*columns.values(), strict=True))
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def _array_columns(scan: ScanResults, name: str) -> Columns:
    """A row for each entry at each point."""
    columns: Columns = collections.defaultdict(list)
    places = scanned([point.parameters for point in scan.points])
    for number, (each, place) in enumerate(zip(scan.analysed, places, strict=True)):
        entries = as_dataset(each.job, each.arrays, each.converged)[[name, f"{name}_error"]].to_dataframe()
        of_point = {"point": number, **place, "converged": each.converged[internal(name)]}
        if "size" in place:
            of_point["size"] = shown(place["size"])
        repeated = {key: [value] * len(entries) for key, value in of_point.items()}
        for key, cells in (repeated | entries.reset_index().to_dict("list")).items():
            columns[str(key)] += cells
    return columns


def csv_table(scan: ScanResults, table: str) -> str:
    """`table` is "points", "fits", or the name of an array."""
    if table == "points":
        return as_csv(parameter_columns(scan.points) | value_columns(scan.points))
    if table == "fits":
        return as_csv(fit_columns(scan.all_fits))
    first = scan.analysed[0]
    names = [spoken(name, first.job.model.kind) for name in first.arrays]
    if table not in names:
        known = ", ".join(["points", "fits", *names])
        raise InputError(f"--table {table}: these results have {known}; arrays are asked for in measure.arrays")
    return as_csv(_array_columns(scan, table))
