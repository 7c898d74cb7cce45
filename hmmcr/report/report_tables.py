"""Every table of a fit, for the report and as CSV files."""

import io
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import xarray as xr

from hmmcr.checking.observed_expected import event_intervals, least_probable, yearly_counts
from hmmcr.estimates.result_tables import as_rows
from hmmcr.fitting import fit_summaries
from hmmcr.plots import labelled_fits
from hmmcr.populations.comparison import compare
from hmmcr.support.files import write_rows
from hmmcr.support.text_tables import shown, to_their_error

LONGEST_SERIES = 6  # a name with more values than this is left out of the short table of estimates
WORST_SHOWN = 5
ROUNDED = (
    *fit_summaries.COLUMNS[:-1],
    "percentile_20",
    "expected",
    "expected_new",
    "difference",
    "difference_lower",
    "difference_upper",
)


class ReportTable(NamedTuple):
    header: list[str]
    rows: list[list[Any]]
    brief: "ReportTable | None" = None
    """What a reader sees first, where the whole is long."""
    of_animals: bool = False

    def rounded(self) -> "ReportTable":
        """To what the errors support, for the page. A download keeps every figure."""
        places = [k for k, name in enumerate(self.header) if name in ROUNDED]
        rows = []
        for row in map(list, self.rows):
            cells = dict(zip(self.header, row, strict=True))
            error = cells.get("se", math.nan)
            if not error > 0:
                error = (cells.get("upper", math.nan) - cells.get("lower", math.nan)) / 4
            for k, value in zip(
                places, to_their_error([float(row[k]) for k in places], error, self.of_animals), strict=True
            ):
                row[k] = value
            rows.append(row)
        return self._replace(rows=rows)

    def csv(self) -> str:
        text = io.StringIO()
        write_rows(text, self.header, self.rows)
        return text.getvalue()


def tidy(dataset: xr.Dataset, columns: Iterable[str] = ()) -> ReportTable:
    """A row for each combination of labels."""
    header, rows = as_rows(dataset[list(columns)] if columns else dataset)
    return ReportTable(list(header), rows)


def _counted(table: ReportTable) -> ReportTable:
    """With observed counts as whole numbers."""
    counts = [name in ("observed", "observed_new") for name in table.header]
    rows = [
        [round(value) if count and math.isfinite(value) else value for count, value in zip(counts, row, strict=True)]
        for row in table.rows
    ]
    return ReportTable(table.header, rows, of_animals=True)


def _estimates(result: Any) -> ReportTable:
    header = ["name", *fit_summaries.COLUMNS, "about"]
    rows = [[*row, labelled_fits.about(result, row[0])] for row in fit_summaries.rows_of(result.estimates)]
    series = {
        curve.stem for curve in labelled_fits.estimate_curves(result) if curve.axis and len(curve.x) > LONGEST_SERIES
    }
    single = [row for row in rows if row[0] in series or row[0].partition("[")[0] not in series]
    return ReportTable(header, rows, ReportTable(header, single) if len(single) < len(rows) else None)


def _numbers(result: Any, table: xr.Dataset, years_shown: int = 1) -> ReportTable:
    columns = [key for key in ("estimate", "se", "lower", "upper", "percentile_20", "note") if key in table]
    header, rows = tidy(table, columns)[:2]
    latest = result.catalogue.years[-years_shown:]
    kept = [row for row in rows if row[1] in latest and not fit_summaries.is_rung(result.model, row[0])]
    return ReportTable(
        header, rows, ReportTable(header, [row for row in kept if not math.isnan(row[2])], of_animals=True), True
    )


def fit_tables(result: Any) -> dict[str, ReportTable]:
    """Of a fit, or of a posterior as `sources` gives it. The checks are of the fit."""
    fit = labelled_fits.fit_of(result)
    worst = tidy(least_probable(fit))
    tables = {
        "data": ReportTable(
            ["fact", "value"], [["source", fit.catalogue.source], *map(list, fit.catalogue.facts().items())]
        ),
        "estimates": _estimates(result),
        "parts": ReportTable(["part", "value"], [*map(list, fit.parts.items()), ["objective", fit.objective]]),
        "counts": _counted(tidy(yearly_counts(fit))),
        "least_probable": worst._replace(brief=ReportTable(worst.header, worst.rows[:WORST_SHOWN])),
    }
    if result.abundance is not None:
        tables["realised"] = _numbers(result, result.realised)
        tables["turnover"] = _numbers(result, result.turnover, years_shown=3)
        tables["abundance"] = _numbers(result, result.abundance)
        tables["known_alive"] = tidy(fit.known_alive.to_dataset())
    if isinstance(result, labelled_fits.Sampled):
        tables["diagnostics"] = tidy(result.posterior.diagnostics)
    if (intervals := event_intervals(fit)) is not None:
        tables["intervals"] = _counted(tidy(intervals, ["observed", "expected"]))
        tables["mean_intervals"] = tidy(intervals, ["observed_mean", "expected_mean"])
    return tables


def with_interval(name: str, estimate: float, lower: float, upper: float, note: str = "") -> str:
    is_count = name.endswith(("[first]", "[last]"))
    estimate, lower, upper = to_their_error([estimate, lower, upper], (upper - lower) / 4, is_count)
    limits = f"{shown(lower) or '?'} to {shown(upper) or '?'}" * (not (math.isnan(lower) and math.isnan(upper)))
    aside = "; ".join(filter(None, [limits, note]))
    return shown(estimate) + f" ({aside})" * bool(aside)


def side_by_side(comparison: xr.Dataset) -> ReportTable:
    """A row for each name: each fit's estimate, and then each later fit's difference from the first."""
    first, *others = labels = comparison["fit"].values.tolist()
    keys = (("estimate", "lower", "upper", "note"), ("difference", "difference_lower", "difference_upper"))
    values, differences = ([comparison[key].values.T.tolist() for key in each] for each in keys)
    columns = [
        list(map(with_interval, comparison["name"].values.tolist(), *cells))
        for cells in [*zip(*values, strict=True), *[*zip(*differences, strict=True)][1:]]
    ]
    header = ["name", *labels, *(f"{other} - {first}" for other in others)]
    return ReportTable(header, [list(row) for row in zip(comparison["name"].values.tolist(), *columns, strict=True)])


def overall_tables(results: dict[str, Any]) -> dict[str, ReportTable]:
    fits = {label: labelled_fits.fit_of(each) for label, each in results.items()}
    header = ["fit", "model", "likelihood", "animals", "first_year", "last_year", *fit_summaries.HEADLINES]
    rows = [
        [label, fit.model.name, fit.settings.likelihood, fit.catalogue.animals, *fit.catalogue.years[[0, -1]].tolist()]
        + [getattr(fit, key) for key in fit_summaries.HEADLINES]
        for label, fit in fits.items()
    ]
    tables = {"fits": ReportTable(header, rows)}
    if len(fits) > 1:
        comparison = compare(fits)
        tables["comparison"] = tidy(comparison)._replace(brief=side_by_side(comparison))
    return tables


def file_stems(labels: Iterable[str]) -> dict[str, str]:
    """For each label a distinct name that is safe in any folder and any shell."""
    stems: dict[str, str] = {}
    for label in labels:
        stem = re.sub(r"\W+", "_", label).strip("_")[:60] or "fit"
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += f"_{len(stems) + 1}"
        stems[label] = stem
    return stems


def all_tables(results: labelled_fits.Fits) -> dict[str, ReportTable]:
    """By the names that the report's downloads have."""
    fits = labelled_fits.labelled(results, "report")
    tables = overall_tables(fits)
    for label, stem in file_stems(fits).items():
        tables |= {f"{stem}-{name}": table for name, table in fit_tables(fits[label]).items()}
    return tables
