"""What a run returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from pmwa_dask._analysis import export, tables, text
from pmwa_dask._analysis.arrays import as_dataset
from pmwa_dask._analysis.estimate import Estimate
from pmwa_dask._analysis.extrapolation import Sample, extrapolate
from pmwa_dask._analysis.fitting import checked_form
from pmwa_dask._analysis.grouping import grouped
from pmwa_dask._analysis.limit import Fit
from pmwa_dask._analysis.point import Analysed, Point, analyse
from pmwa_dask._analysis.thermodynamics import with_entropy
from pmwa_dask._errors import InputError
from pmwa_dask._models import internal, spoken
from pmwa_dask._store.record import SERIES_AXES, Record

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Results:
    """Prints as a table. With one point, `results["energy"]` is short for `results.points[0].observables["energy"]`."""

    def __init__(self, points: list[Point], warnings: list[str], record: Record | None = None) -> None:
        self.points, self.warnings, self._records = points, warnings, [record] if record else []
        self.fits: list[Fit] = []
        self._analysed: list[Analysed] = []

    @classmethod
    def _of(cls, analysed: Sequence[Analysed], eta_form: str | None = None, size_form: str | None = None) -> Results:
        measured, analysed = analysed, with_entropy(analysed)
        places = text.scanned([each.point.parameters for each in analysed])
        names = {name for each in analysed for name in each.point.observables}
        names |= {spoken(name, each.job.model.kind) for each in analysed for name in each.arrays}
        warnings = grouped([each.warnings for each in analysed], places, names)
        keys = [{key.partition(".")[2]: value for key, value in each.job._coordinates.items()} for each in analysed]
        keys = text.as_said(keys, [each.point.parameters for each in analysed])
        samples = [Sample(at, each.point.observables, each.job) for at, each in zip(keys, analysed, strict=True)]
        results = cls([each.point for each in analysed], warnings)
        results._analysed, results._records = list(measured), [each.record for each in analysed if each.record]
        results.fits = extrapolate(analysed[0].job, samples, eta_form, size_form)
        return results

    def refit(self, *, eta_form: str | None = None, size_form: str | None = None) -> Results:
        """The same results, with all limits from these forms, such as "eta+eta^1.5" and "1/L^2"."""
        results = Results._of(
            self._analysed,
            None if eta_form is None else checked_form(eta_form, "eta", "eta form"),
            None if size_form is None else checked_form(size_form, "L", "size form"),
        )
        results.warnings = list(self.warnings)  # with those about the job, which the points do not hold
        return results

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
        found = {"points": [asdict(point) for point in self.points], "warnings": list(self.warnings)}
        fits = {"fits": [asdict(fit) for fit in self.fits]} if len(self.points) > 1 else {}
        return dict(export.without_nan(found | fits))

    def to_xarray(self) -> xarray.Dataset:
        """`energy`, `energy_error`, `energy_tau`, `energy_converged` and so on, along `point`."""
        import xarray

        values, parameters = (
            {key: ("point", column) for key, column in columns(self.points).items()}
            for columns in (export.value_columns, export.parameter_columns)
        )
        return xarray.Dataset(values, coords=parameters)

    def series(self) -> xarray.Dataset:
        """The measured time series, by point, replica and sweep. What a point does not have is NaN."""
        import xarray

        if not self._records:
            raise ValueError("exact results have no time series")
        records, found = self._records, dict[str, Any]()
        shape = len(records), max(r.replicas for r in records), max(r.status.sweeps for r in records)
        for index, record in enumerate(records):
            for name, values in record.measured.items():
                if name not in found:
                    found[name] = np.full(shape, np.nan)
                found[name][index, : record.replicas, : record.status.sweeps] = values
        kind = records[0].job.model.kind
        return xarray.Dataset({spoken(name, kind): (SERIES_AXES, values) for name, values in found.items()})

    def _point(self, point: int | None) -> Analysed:
        count = len(self.points)
        if (point is None and count > 1) or not -count <= (point or 0) < count:
            raise InputError(f"point: expected a number from 0 to {count - 1}, got {point}")
        return self._analysed[point or 0]

    def arrays(self, point: int | None = None) -> xarray.Dataset:
        """A point's `measure.arrays`, such as `green_function` and `green_function_error`."""
        found = self._point(point)
        return as_dataset(found.job, found.arrays, found.converged)

    def _csv(self, table: str = "points") -> str:
        if table == "points":
            return export.as_csv(export.parameter_columns(self.points) | export.value_columns(self.points))
        if table == "fits":
            return export.as_csv(export.fit_columns(self.fits))
        names = [spoken(name, self._analysed[0].job.model.kind) for name in self._analysed[0].arrays]
        if table not in names:
            known = ", ".join(["points", "fits", *names])
            raise InputError(f"--table {table}: these results have {known}; arrays are asked for in measure.arrays")
        columns: export.Columns = {}
        for index, place in enumerate(text.scanned([point.parameters for point in self.points])):
            frame = self.arrays(index)[[table, f"{table}_error"]].to_dataframe().reset_index()
            fixed = {"point": index} | {key: text.shown(v) if key == "size" else v for key, v in place.items()}
            fixed["converged"] = self._analysed[index].converged[internal(table)]
            for key, cells in ({k: [v] * len(frame) for k, v in fixed.items()} | frame.to_dict("list")).items():
                columns.setdefault(str(key), []).extend(cells)
        return export.as_csv(columns)

    def plot(self, observable: str, against: str | None = None, *, log: bool | None = None) -> Figure:
        """A Matplotlib figure of one observable against one key of the scan, by default that with the most values.

        Unless `log` says otherwise, the observable's axis is logarithmic if it decays.
        """
        from pmwa_dask._plot.curves import key_to_draw, one_observable

        return one_observable(self.points, observable, key_to_draw(self.points, against), log)

    def _tables(self) -> list[tables.Table]:
        if not self._records:
            return list(map(tables.exact_table, self.points))
        if len(self.points) == 1:
            return [tables.point_table(self.points[0])]
        return [tables.scan_table(self.points), *tables.fit_tables(self.fits)]

    def __repr__(self) -> str:
        return "\n\n".join(map(tables.as_text, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(map(tables.as_html, self._tables()))


def results_of(records: Sequence[Record]) -> Results:
    return Results._of([analyse(record) for record in records])
