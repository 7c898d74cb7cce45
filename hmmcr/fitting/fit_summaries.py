"""A fit as JSON, as text and as a notebook's HTML."""

import html
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hmmcr.estimates.intervals import FIXED, NO_INFORMATION
from hmmcr.fitting.settings import HESSIAN, SIMULATED
from hmmcr.graph.declaration import Model
from hmmcr.support.errors import listed
from hmmcr.support.text_tables import html_table, text_table, to_their_error

if TYPE_CHECKING:
    from hmmcr.fitting.fitted_model import Fit

COLUMNS = ("estimate", "se", "lower", "upper", "note")
AT_MEANS = "at_means"  # the attribute of the estimates that says which covariates are at their means
HEADLINES = ("loglik", "objective", "converged", "n_parameters", "aic")
CONDITIONAL_HEADLINES = ("conditional_loglik", "effective_parameters", "conditional_aic")


def rows_of(table: xr.Dataset) -> list[list[Any]]:
    """One row for each name, or for each name and year."""
    columns = [table[key].values.ravel().tolist() for key in COLUMNS]
    labels = [[name] for name in table["name"].values.tolist()]
    if "year" in table.dims:
        labels = [[*label, year] for label in labels for year in table["year"].values.tolist()]
    return [[*label, *values] for label, *values in zip(labels, *columns, strict=True)]


def estimates_json(table: xr.Dataset) -> dict[str, dict[str, Any]]:
    return {name: dict(zip(COLUMNS, [*values, note or None], strict=True)) for name, *values, note in rows_of(table)}


def fit_json(fit: "Fit") -> dict[str, Any]:
    found = {key: getattr(fit, key) for key in (*HEADLINES, *CONDITIONAL_HEADLINES, "parts", "confounded", "warnings")}
    found |= {
        "model": fit.model.name,
        "likelihood": fit.settings.likelihood,
        "estimates": estimates_json(fit.estimates),
        AT_MEANS: fit.estimates.attrs.get(AT_MEANS),
    }
    found["errors"] = fit.settings.errors or HESSIAN
    if fit.abundance is not None:
        for stem, table in (("abundance", fit.abundance), ("realised", fit.realised), ("turnover", fit.turnover)):
            assert table is not None
            found |= series_json(stem, table)
        found["known_alive"] = dict(zip(fit.catalogue.years.tolist(), fit.known_alive.values.tolist(), strict=True))
        found["growth_rate"] = found["estimates"].get("growth_rate", {}).get("estimate")
    return found


def series_json(stem: str, table: xr.Dataset) -> dict[str, Any]:
    """A key for each column, such as `realised_lower`, by name and year."""
    names, years, found = table["name"].values.tolist(), table["year"].values.tolist(), {}
    for key in table.data_vars:
        found[stem if key == "estimate" else f"{stem}_{key}"] = {
            name: dict(zip(years, [value if value != "" else None for value in row], strict=True))
            for name, row in zip(names, table[key].values.tolist(), strict=True)
        }
    return found


def is_rung(model: Model, name: str) -> bool:
    """Whether a series is one age of a ladder, which the ladder's total makes needless in a summary."""
    stage = model.stages.get(name.partition("[")[0])
    return bool(stage and stage.ages and "[" in name)


def without_ages(abundance: xr.Dataset, model: Model) -> xr.Dataset:
    """A stage with ages keeps its total, and loses its row for each age."""
    ages = tuple(f"{name}[" for name, stage in model.stages.items() if stage.ages)
    return abundance.sel(name=[name for name in abundance["name"].values.tolist() if not name.startswith(ages)])


def counted_rows(model: Model, table: xr.Dataset) -> list[list[Any]]:
    """The rows of a table of animals, without single ages, and rounded."""
    rows = (row for row in rows_of(table) if not is_rung(model, row[0]))
    return [[name, year, *to_their_error(numbers, numbers[1], True), note] for name, year, *numbers, note in rows]


def main_series(model: Model, table: xr.Dataset) -> list[str]:
    """The derived numbers of animals, the largest first; or else the whole stages."""
    names = table["name"].values.tolist()
    sizes = dict(zip(names, np.nansum(table["estimate"].values, axis=1), strict=True))
    chosen = [name for name in names if name in model.derived] or [name for name in names if "[" not in name]
    return sorted(chosen, key=lambda name: -sizes[name])


def latest_counted(table: xr.Dataset, name: str) -> xr.Dataset:
    """One series in the last year for which it has an interval, or else in the last year."""
    series = table.sel(name=name)
    usable = np.flatnonzero(series["lower"].notnull().values)
    return series.isel(year=usable[-1] if len(usable) else -1)


def rounded_count(row: xr.Dataset, keys: Sequence[str], known: float) -> list[str]:
    """Rounding never takes a number below the animals that are known."""
    values = to_their_error([row[key].item() for key in keys], row["se"].item(), is_count=True)
    return [f"{max(value, known):,.0f}" for value in values]


def _headline(fit: "Fit") -> str:
    assert fit.realised is not None
    name = main_series(fit.model, fit.realised)[0]
    latest = latest_counted(fit.realised, name)
    if latest["note"].item():
        return f"The number alive cannot be estimated ({latest['note'].item()})."
    known = latest["known"].item()
    estimate, lower, upper = rounded_count(latest, ("estimate", "lower", "upper"), known)
    among = f" Known to be alive: {known:,.0f}." if known else ""
    return f"Alive in {latest['year'].item()} ({name}): {estimate}, with 95% interval {lower} to {upper}.{among}"


def _sections(fit: "Fit") -> tuple[list[str], list[tuple[list[str], list[list[Any]]]]]:
    """Lines of prose, and tables."""
    years = fit.catalogue.years
    lines = [
        f"{fit.model.name} fitted to {fit.catalogue.source}: {fit.catalogue.animals} animals, "
        f"{years[0]} to {years[-1]}, {fit.settings.likelihood} likelihood{', REML' * fit.settings.reml}.",
        f"{'Converged' if fit.converged else 'NOT CONVERGED'}. Log-likelihood {fit.loglik:.3f}, objective "
        f"{fit.objective:.3f}, {fit.n_parameters} estimable parameters, AIC {fit.aic:.2f}.",
    ]
    if fit.effective_parameters != fit.n_parameters:
        lines.append(f"Effective parameters {fit.effective_parameters:.1f}, conditional AIC {fit.conditional_aic:.2f}.")
    if fit.abundance is not None:
        lines.insert(1, _headline(fit))
    if fit.settings.errors == SIMULATED:
        lines.append("The errors of numbers and their growth are from simulated populations.")
    if AT_MEANS in fit.estimates.attrs:
        lines.append(fit.estimates.attrs[AT_MEANS])
    rows = rows_of(fit.estimates)
    if blank := [row[0] for row in rows if row[-1] == NO_INFORMATION]:
        lines.append(f"No information: {listed(blank, 8)}.")
    # Single values come first, so that long series by year do not bury them.
    rows = [row for row in rows if row[-1] != NO_INFORMATION and not (row[-1] == FIXED and row[0].endswith("]"))]
    sizes = Counter(row[0].partition("[")[0] for row in rows)
    rows.sort(key=lambda row: row[0].endswith("]") and sizes[row[0].partition("[")[0]] > 6)
    tables = [(["name", *COLUMNS], rows)]
    if fit.abundance is not None and fit.realised is not None:
        ends = {"year": sorted({0, len(years) - 1})}
        tables.insert(0, (["realised (alive)", "year", *COLUMNS], counted_rows(fit.model, fit.realised.isel(ends))))
        tables.append((["abundance (expected)", "year", *COLUMNS], counted_rows(fit.model, fit.abundance.isel(ends))))
    if len(fit.parts) > 1:
        tables.append((["part of the objective", "value"], [list(part) for part in fit.parts.items()]))
    return lines, tables


def fit_text(fit: "Fit") -> str:
    lines, tables = _sections(fit)
    return "\n\n".join(["\n".join(lines), *(text_table(*table) for table in tables)])


def fit_html(fit: "Fit") -> str:
    lines, tables = _sections(fit)
    prose = "".join(f"<p>{html.escape(line)}</p>" for line in [*lines, *fit.warnings])
    return prose + "".join(html_table(*table) for table in tables)
