"""What a run returns."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pmwa_dask._errors import InputError
from pmwa_dask._estimates.arrays import as_dataset, bins_as_array
from pmwa_dask._fits.averages import FEWEST_SAMPLES, SEED, averages_of
from pmwa_dask._fits.extrapolation import extrapolate
from pmwa_dask._fits.fitting import checked_form
from pmwa_dask._fits.gaps import gaps_of
from pmwa_dask._fits.limit import Fit, Sample
from pmwa_dask._fits.thermodynamics import with_entropy
from pmwa_dask._job.kinds import internal, spoken
from pmwa_dask._points.miss import can_miss
from pmwa_dask._points.point import Analysed, Average, Point, analyse
from pmwa_dask._report import export, tables, text
from pmwa_dask._report.fit_tables import fit_tables
from pmwa_dask._report.grouping import grouped
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import SERIES_AXES, Record

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

MOST_FITTED = 1000
"""Of more samples, only the averages get fits."""
MOST_LISTED = 20


def _are_too_many(points: int, averages: int) -> bool:
    """Whether tables, warnings and figures are of the averages alone."""
    return averages > 0 and points > MOST_LISTED and points >= FEWEST_SAMPLES * averages


def _fits(analysed: Sequence[Analysed], eta_form: str | None, size_form: str | None) -> list[Fit]:
    parameters, is_average = [each.point.parameters for each in analysed], isinstance(analysed[0].point, Average)
    keys = [{key.partition(".")[2]: value for key, value in each.asked._coordinates.items()} for each in analysed]
    samples = [
        Sample(
            at | {SEED: 0} if is_average else at,
            each.point.observables,
            each.job,
            noise=each.noise or None,
            field_follows=can_miss(each.asked),
        )
        for at, each in zip(text.as_said(keys, parameters), analysed, strict=True)
    ]
    gaps = (gaps_of(each, place) for each, place in zip(analysed, text.scanned(parameters), strict=True))
    return [*extrapolate(analysed[0].job, samples, eta_form, size_form), *itertools.chain(*gaps)]


class Results:
    """Prints as a table. With one point, `results["energy"]` is short for `results.points[0].observables["energy"]`."""

    def __init__(self, points: list[Point], warnings: list[str]) -> None:
        self.points, self.warnings = points, warnings
        self._records: list[Record] = []
        self.fits: list[Fit] = []
        self.averages: list[Point] = []
        self._analysed: list[Analysed] = []
        self._shown: list[Analysed] = []  # the same, with what follows from the whole scan
        self._averaged: Results | None = None

    @classmethod
    def _of(cls, analysed: Sequence[Analysed], eta_form: str | None = None, size_form: str | None = None) -> Results:
        measured, analysed = analysed, with_entropy(analysed)
        averages, short = averages_of(analysed), 0
        if _are_too_many(len(analysed), len(averages)):
            short = sum(bool(each.too_short) for each in analysed)
            analysed = [replace(a, warnings=[w for w in a.warnings if w not in a.too_short]) for a in analysed]
        results = cls._alone(analysed, eta_form, size_form, is_fitted=not averages or len(analysed) <= MOST_FITTED)
        results._analysed = list(measured)
        if short:
            results.warnings.append(
                f"{short} of {len(analysed)} samples are too short for errors of their own, which no average needs"
            )
        if averages:
            results._averaged = averaged = cls._alone(averages, eta_form, size_form)
            results.averages, results.fits = averaged.points, results.fits + averaged.fits
            results.warnings += [
                f"{'averages' if len(averages) > 1 else 'the average'}: {w}" for w in averaged.warnings
            ]
        return results

    @classmethod
    def _alone(
        cls, analysed: Sequence[Analysed], eta_form: str | None, size_form: str | None, is_fitted: bool = True
    ) -> Results:
        """Without averages."""
        places = text.scanned([each.point.parameters for each in analysed])
        names = {name for each in analysed for name in each.point.observables}
        names |= {spoken(name, each.job.model.kind) for each in analysed for name in each.arrays}
        results = cls([each.point for each in analysed], grouped([each.warnings for each in analysed], places, names))
        results._analysed, results._records = list(analysed), [each.record for each in analysed if each.record]
        results._shown = list(analysed)
        results.fits = _fits(analysed, eta_form, size_form) if is_fitted else []
        return results

    def averaged(self) -> Results:
        """Results whose `points` are the averages over disorder, with their own arrays, bins, fits and figures."""
        if self._averaged is None:
            raise InputError("averages: these results have none; they take a list of values in model.disorder_seed")
        return self._averaged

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
        found: dict[str, Any] = {"points": list(map(export.as_dict, self.points)), "warnings": list(self.warnings)}
        found |= {"averages": list(map(export.as_dict, self.averages))} if self.averages else {}
        found |= {"fits": [asdict(fit) for fit in self.fits]} if self.fits or len(self.points) > 1 else {}
        return dict(export.without_nan(found))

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
            raise ValueError("exact results and averages have no time series")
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

    def bins(self, name: str, point: int | None = None) -> xarray.DataArray:
        """One of a point's `measure.arrays`, as its mean in each of the independent bins, along the axis `bin`."""
        found = self._point(point)
        if not isinstance(name, str) or internal(name) not in found.arrays:
            known = ", ".join(spoken(each, found.job.model.kind) for each in found.arrays) or "no measure.arrays"
            raise InputError(f"name: these results have {known}; got {name!r}")
        if found.bins is None:
            raise InputError("exact results have no bins")
        return bins_as_array(found.job, internal(name), found.bins(internal(name)), found.converged[internal(name)])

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

        Unless `log` says otherwise, the observable's axis is logarithmic if it decays. Averages over disorder take
        the place of their samples, unless the key is the seed.
        """
        from pmwa_dask._plot.curves import key_to_draw, one_observable

        points = self._to_draw(against)
        return one_observable(points, observable, key_to_draw(points, against), log)

    @property
    def _shows_samples(self) -> bool:
        return not _are_too_many(len(self.points), len(self.averages))

    @property
    def _own_fits(self) -> list[Fit]:
        """Without those of the averages."""
        return self.fits[: len(self.fits) - len(self._averaged.fits if self._averaged else ())]

    def _to_draw(self, against: str | None) -> list[Point]:
        return self.averages if len(self.averages) > 1 and not str(against).lower().endswith(SEED) else self.points

    def _tables(self) -> list[tables.Table]:
        """What was asked of a scan comes last, where a terminal leaves it in sight."""
        if self._averaged:
            samples = [tables.scan_table(self._shown), *fit_tables(self._own_fits)] if self._shows_samples else []
            return [*samples, *self._averaged._tables()]
        if isinstance(self.points[0], Average):
            return [tables.scan_table(self._shown), *fit_tables(self.fits)]
        if not self._records:
            return [*map(tables.exact_table, self._shown), *fit_tables(self.fits)]
        if len(self.points) == 1:
            return [tables.point_table(self._shown[0], self._records[0].status), *fit_tables(self.fits)]
        return [tables.scan_table(self._shown), *fit_tables(self.fits)]

    def __repr__(self) -> str:
        return "\n\n".join(map(tables.as_text, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(map(tables.as_html, self._tables()))


def results_of(records: Sequence[Record]) -> Results:
    return Results._of([analyse(record) for record in records])
