"""A fit as JSON, as text and as a notebook's HTML."""

import html
from collections import Counter
from typing import TYPE_CHECKING, Any

import xarray as xr

from hmmcr.analysis.intervals import FIXED, NO_INFORMATION
from hmmcr.support.errors import listed
from hmmcr.support.layout import html_table, text_table

if TYPE_CHECKING:
    from hmmcr.analysis.fit import Fit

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
    if fit.abundance is not None:
        names, years = fit.abundance["name"].values.tolist(), fit.abundance["year"].values.tolist()
        for key in COLUMNS:
            series = zip(names, fit.abundance[key].values.tolist(), strict=True)
            by_name = {
                name: dict(zip(years, [value if value != "" else None for value in row], strict=True))
                for name, row in series
            }
            found["abundance" if key == "estimate" else f"abundance_{key}"] = by_name
        found["growth_rate"] = found["estimates"].get("growth_rate", {}).get("estimate")
    return found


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
    if fit.abundance is not None:
        ends = fit.abundance.isel(year=sorted({0, len(years) - 1}))
        ladders = tuple(f"{name}[" for name, stage in fit.model.stages.items() if stage.ages)
        tables.append(
            (["abundance", "year", *COLUMNS], [row for row in rows_of(ends) if not row[0].startswith(ladders)])
        )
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
