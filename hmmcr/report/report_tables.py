"""Every table of a fit, for the report and as CSV files."""

import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import xarray as xr

from hmmcr.checking.observed_expected import event_intervals, least_probable, yearly_counts
from hmmcr.estimates.result_tables import as_rows
from hmmcr.fitting import fit_summaries
from hmmcr.fitting.fitted_model import Fit
from hmmcr.plots.fitted_curves import NO_AXIS, estimate_curves
from hmmcr.plots.labelled_fits import (
    FitLike,
    Fits,
    FitsByLabel,
    PosteriorAsFit,
    about,
    fit_of,
    has_numbers,
    labelled,
    realised_table,
    stem_of,
    turnover_table,
)
from hmmcr.populations.comparison import compare
from hmmcr.report.standard_tests import StandardTests, standard_tests
from hmmcr.support.files import write_rows
from hmmcr.support.text_tables import shown, to_their_error

# The columns that are estimates, or on their scale, and so are rounded to their row's error.
_ROUNDED_COLUMNS = (
    "estimate",
    "se",
    "lower",
    "upper",
    "percentile_20",
    "expected",
    "expected_new",
    "difference",
    "difference_lower",
    "difference_upper",
)


def error_from_limits(lower: float, upper: float) -> float:
    """A standard error that is good enough for rounding: a 95% interval is about four of them wide."""
    return (upper - lower) / 4


class ReportTable(NamedTuple):
    """A table in full precision."""

    header: list[str]
    rows: list[list[Any]]
    brief: "ReportTable | None" = None
    """What a reader sees first, where the whole is long."""
    of_animals: bool = False
    """Whether its estimates are rounded to whole numbers at least."""

    def rounded(self) -> "ReportTable":
        """To what the errors support, for the page. A download keeps every figure."""
        places = [place for place, name in enumerate(self.header) if name in _ROUNDED_COLUMNS]
        rounded_rows = []
        for row in self.rows:
            values = [float(row[place]) for place in places]
            rounded_values = to_their_error(values, self._error_of(row), self.of_animals)
            rounded_row = list(row)
            for place, value in zip(places, rounded_values, strict=True):
                rounded_row[place] = value
            rounded_rows.append(rounded_row)
        return self._replace(rows=rounded_rows)

    def _error_of(self, row: list[Any]) -> float:
        """The row's standard error, or one from its limits; NaN if it has neither."""
        cells = dict(zip(self.header, row, strict=True))
        standard_error = cells.get("se", math.nan)
        if standard_error > 0:
            return standard_error
        return error_from_limits(cells.get("lower", math.nan), cells.get("upper", math.nan))

    def csv(self) -> str:
        """The whole table, as the text of a CSV file."""
        text = io.StringIO()
        write_rows(text, self.header, self.rows)
        return text.getvalue()


def table_from(dataset: xr.Dataset, columns: Sequence[str] = ()) -> ReportTable:
    """A row for each combination of labels, with some of the variables or with all."""
    if columns:
        dataset = dataset[list(columns)]
    header, rows = as_rows(dataset)
    return ReportTable(list(header), rows)


def all_tables(fits: Fits) -> dict[str, ReportTable]:
    """The tables of a report, by the names that its downloads have."""
    by_label = labelled(fits, "report")
    tables = overall_tables(by_label)
    for label, stem in file_stems(by_label).items():
        fit = by_label[label]
        for name, table in fit_tables(fit, standard_tests(fit_of(fit))).items():
            tables[f"{stem}-{name}"] = table
    return tables


_LONGEST_STEM = 60  # leaves room for a table's name within any file system's limit


def file_stems(labels: Iterable[str]) -> dict[str, str]:
    """For each label a distinct name that is safe in any folder and any shell."""
    stems: dict[str, str] = {}
    for label in labels:
        stem = re.sub(r"\W+", "_", label).strip("_")[:_LONGEST_STEM] or "fit"
        taken = {earlier.casefold() for earlier in stems.values()}  # some file systems ignore case
        while stem.casefold() in taken:
            stem += f"_{len(stems) + 1}"
        stems[label] = stem
    return stems


_TURNOVER_YEARS_SHOWN = 3  # the last year has no deaths, so a brief table needs some before it


def fit_tables(fit: FitLike, standard: StandardTests) -> dict[str, ReportTable]:
    """The tables of one fit or posterior. A posterior's data and checks are those of the fit that it started from."""
    base_fit = fit_of(fit)
    tables = {
        "data": _catalogue_facts(base_fit),
        "estimates": _estimates(fit),
        "parts": _objective_parts(base_fit),
        "counts": _with_whole_counts(table_from(yearly_counts(base_fit))),
        "least_probable": _least_probable_histories(base_fit),
    }
    for name, (header, rows) in standard.tables.items():
        tables[f"gof_{name}"] = ReportTable(list(header), rows)
    if has_numbers(fit):
        tables["realised"] = _numbers(fit, realised_table(fit))
    if fit.abundance is not None:
        tables["turnover"] = _numbers(fit, turnover_table(fit), years_shown=_TURNOVER_YEARS_SHOWN)
        tables["abundance"] = _numbers(fit, fit.abundance)
        tables["known_alive"] = table_from(base_fit.known_alive.to_dataset())
    if isinstance(fit, PosteriorAsFit):
        tables["diagnostics"] = table_from(fit.posterior.diagnostics)
    intervals = event_intervals(base_fit)
    if intervals is not None:
        tables["intervals"] = _with_whole_counts(table_from(intervals, ["observed", "expected"]))
        tables["mean_intervals"] = table_from(intervals, ["observed_mean", "expected_mean"])
    return tables


def _catalogue_facts(fit: Fit) -> ReportTable:
    facts = [[fact, value] for fact, value in fit.catalogue.facts().items()]
    return ReportTable(["fact", "value"], [["source", fit.catalogue.source], *facts])


def _objective_parts(fit: Fit) -> ReportTable:
    parts = [[part, value] for part, value in fit.parts.items()]
    return ReportTable(["part", "value"], [*parts, ["objective", fit.objective]])


_HISTORIES_SHOWN = 5  # enough to see whether the worst stand apart; the rest are folded away


def _least_probable_histories(fit: Fit) -> ReportTable:
    table = table_from(least_probable(fit))
    return table._replace(brief=ReportTable(table.header, table.rows[:_HISTORIES_SHOWN]))


def _with_whole_counts(table: ReportTable) -> ReportTable:
    """With observed counts as integers. They come as floats, since a year without a survey has NaN."""
    places = [place for place, name in enumerate(table.header) if name in ("observed", "observed_new")]
    rows = [list(row) for row in table.rows]
    for row in rows:
        for place in places:
            if math.isfinite(row[place]):
                row[place] = round(row[place])
    return ReportTable(table.header, rows, of_animals=True)


_LONGEST_SERIES = 6  # a series with more values would bury the single estimates, and has a figure of its own


def _estimates(fit: FitLike) -> ReportTable:
    """Each estimate with its meaning. The brief table leaves out the values of long series."""
    header = ["name", *fit_summaries.COLUMNS, "about"]
    long_series = set()
    for curve in estimate_curves(fit):
        if curve.axis != NO_AXIS and len(curve.x) > _LONGEST_SERIES:
            long_series.add(curve.stem)
    rows = []
    brief_rows = []
    for name, *values in fit_summaries.rows_of(fit.estimates):
        row = [name, *values, about(fit, name)]
        rows.append(row)
        is_in_long_series = stem_of(name) in long_series and name != stem_of(name)
        if not is_in_long_series:
            brief_rows.append(row)
    if len(brief_rows) == len(rows):
        return ReportTable(header, rows)
    return ReportTable(header, rows, brief=ReportTable(header, brief_rows))


def _numbers(fit: FitLike, numbers: xr.Dataset, years_shown: int = 1) -> ReportTable:
    """Animals by name and year. The brief table has the latest years, without single ages."""
    columns = [key for key in ("estimate", "se", "lower", "upper", "percentile_20", "note") if key in numbers]
    table = table_from(numbers, columns)
    latest_years = fit.catalogue.years[-years_shown:]
    brief_rows = []
    for row in table.rows:
        name, year, estimate, *_ = row
        if year in latest_years and not fit_summaries.is_rung(fit.model, name) and not math.isnan(estimate):
            brief_rows.append(row)
    return table._replace(brief=ReportTable(table.header, brief_rows, of_animals=True), of_animals=True)


def forecast_table(forecast: xr.Dataset) -> ReportTable:
    """Animals by scenario, name and year. The brief table has the last year, without single ages or groups."""
    table = table_from(forecast, ["estimate", "lower", "upper"])
    last_year = forecast["year"].values[-1]
    brief_rows = []
    for row in table.rows:
        _, name, year, *_ = row
        if year == last_year and "[" not in name:
            brief_rows.append(row)
    return table._replace(brief=ReportTable(table.header, brief_rows, of_animals=True), of_animals=True)


def overall_tables(fits: FitsByLabel) -> dict[str, ReportTable]:
    """The statistics of each fit and, if there are several, their comparison."""
    base_fits = {label: fit_of(fit) for label, fit in fits.items()}
    header = ["fit", "model", "likelihood", "animals", "first_year", "last_year", *fit_summaries.HEADLINES]
    rows = []
    for label, fit in base_fits.items():
        first_year, last_year = fit.catalogue.years[[0, -1]].tolist()
        statistics = [getattr(fit, key) for key in fit_summaries.HEADLINES]
        rows.append(
            [label, fit.model.name, fit.settings.likelihood, fit.catalogue.animals, first_year, last_year, *statistics]
        )
    tables = {"fits": ReportTable(header, rows)}
    if len(base_fits) > 1:
        comparison = compare(base_fits)
        tables["comparison"] = table_from(comparison)._replace(brief=side_by_side(comparison))
    return tables


def side_by_side(comparison: xr.Dataset) -> ReportTable:
    """A row for each name: each fit's estimate, and then each later fit's difference from the first."""
    labels = comparison["fit"].values.tolist()
    first, *later = labels
    header = ["name", *labels, *(f"{label} - {first}" for label in later)]
    # Each is (name, fit).
    estimates = [comparison[key].values for key in ("estimate", "lower", "upper", "note")]
    differences = [comparison[key].values for key in ("difference", "difference_lower", "difference_upper")]
    rows = []
    for row, name in enumerate(comparison["name"].values.tolist()):
        cells = [name]
        for fit in range(len(labels)):
            cells.append(_with_interval(name, *(column.item(row, fit) for column in estimates)))
        for fit in range(1, len(labels)):
            cells.append(_with_interval(name, *(column.item(row, fit) for column in differences)))
        rows.append(cells)
    return ReportTable(header, rows)


def _with_interval(name: str, estimate: float, lower: float, upper: float, note: str = "") -> str:
    """Such as `0.85 (0.81 to 0.88)`, with any note in the brackets too."""
    is_count = name.endswith(("[first]", "[last]"))  # a comparison has numbers of animals only for those years
    estimate, lower, upper = to_their_error([estimate, lower, upper], error_from_limits(lower, upper), is_count)
    asides = []
    if not (math.isnan(lower) and math.isnan(upper)):
        asides.append(f"{shown(lower) or '?'} to {shown(upper) or '?'}")
    if note:
        asides.append(note)
    if not asides:
        return shown(estimate)
    return f"{shown(estimate)} ({'; '.join(asides)})"
