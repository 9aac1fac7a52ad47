"""What a run returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pmwa_dask._errors import InputError
from pmwa_dask._estimates.arrays import as_dataset, bins_as_array
from pmwa_dask._fits.records import Fit
from pmwa_dask._job.kinds import internal, spoken, unit_of
from pmwa_dask._ndarrays import Reals
from pmwa_dask._points.point import Point
from pmwa_dask._report.columns import parameter_columns, value_columns
from pmwa_dask._report.json_data import json_data
from pmwa_dask._report.rendering import as_html, as_text
from pmwa_dask._report.scan_results import ScanResults, combine
from pmwa_dask._report.tables import tables_of
from pmwa_dask._report.warning_text import warnings_of
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import SERIES_AXES, Record

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Results:
    """Prints as a table. With one point, `results["energy"]` is short for `results.points[0].observables["energy"]`."""

    def __init__(self, scan: ScanResults, about_job: Sequence[str] = ()) -> None:
        """`about_job` are the warnings about how the job was read."""
        self._scan = scan
        self._about_job = about_job
        self.points: list[Point] = scan.points
        self.averages: list[Point] = scan.averages.points if scan.averages else []
        self.fits: list[Fit] = scan.all_fits
        self.warnings: list[str] = [*about_job, *warnings_of(scan)]

    def averaged(self) -> Results:
        """Results whose `points` are the averages over disorder, with their own arrays, bins, fits and figures."""
        return Results(self._scan.averaged())

    def refit(self, *, eta_form: str | None = None, size_form: str | None = None) -> Results:
        """The same results, with all limits from these forms, such as "eta+eta^1.5" and "1/L^2"."""
        return Results(combine(self._scan.measured, eta_form, size_form), self._about_job)

    def __getitem__(self, name: str) -> Estimate:
        if len(self.points) > 1:
            raise KeyError(
                f"a scan has {len(self.points)} points: use .points[i].observables[{name!r}] or .to_xarray()"
            )
        if name not in self.points[0].observables:
            raise KeyError(f"{name!r} is none of {', '.join(self)}")
        return self.points[0].observables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(name for point in self.points for name in point.observables))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A number that is not known is None."""
        return json_data(self.points, self.warnings, self.averages, self.fits)

    def to_xarray(self) -> xarray.Dataset:
        """`energy`, `energy_error`, `energy_tau`, `energy_converged` and so on, along `point`."""
        import xarray

        values = {key: ("point", column) for key, column in value_columns(self.points).items()}
        parameters = {key: ("point", column) for key, column in parameter_columns(self.points).items()}
        return xarray.Dataset(values, coords=parameters)

    @property
    def _records(self) -> list[Record]:
        return [each.record for each in self._scan.measured if each.record]

    def series(self) -> xarray.Dataset:
        """The measured time series, by point, replica and sweep. What a point does not have is NaN."""
        import xarray

        records = self._records
        if not records:
            raise ValueError("exact results and averages have no time series")
        found: dict[str, Reals] = {}
        shape = len(records), max(r.replicas for r in records), max(r.status.sweeps for r in records)
        for index, record in enumerate(records):
            for name, values in record.measured.items():
                if name not in found:
                    found[name] = np.full(shape, np.nan)
                found[name][index, : record.replicas, : record.status.sweeps] = values
        kind = records[0].job.model.kind
        for name, values in found.items():
            values *= unit_of(name, kind)
        return xarray.Dataset({spoken(name, kind): (SERIES_AXES, values) for name, values in found.items()})

    def arrays(self, point: int | None = None) -> xarray.Dataset:
        """A point's `measure.arrays`, such as `green_function` and `green_function_error`."""
        found = self._scan.point(point)
        return as_dataset(found.job, found.arrays, found.converged)

    def bins(self, name: str, point: int | None = None) -> xarray.DataArray:
        """One of a point's `measure.arrays`, as its mean in each of the independent bins, along the axis `bin`."""
        found = self._scan.point(point)
        if not isinstance(name, str) or internal(name) not in found.arrays:
            known = ", ".join(spoken(each, found.job.model.kind) for each in found.arrays) or "no measure.arrays"
            raise InputError(f"name: these results have {known}; got {name!r}")
        if found.bins is None:
            raise InputError("exact results have no bins")
        return bins_as_array(found.job, internal(name), found.bins(internal(name)), found.converged[internal(name)])

    def plot(self, observable: str, against: str | None = None, *, log: bool | None = None) -> Figure:
        """A Matplotlib figure of one observable against one key of the scan, by default that with the most values.

        Unless `log` says otherwise, the observable's axis is logarithmic if it decays. Averages over disorder take
        the place of their samples, unless the key is the seed.
        """
        from pmwa_dask._plot.curves import key_to_draw, one_observable

        points = self._scan.points_to_draw(against)
        return one_observable(points, observable, key_to_draw(points, against), log)

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, tables_of(self._scan)))

    def _repr_html_(self) -> str:
        return "".join(map(as_html, tables_of(self._scan)))
