"""Tables of estimates as rows; and a whole fit as JSON, as text and as a notebook's HTML."""

import html
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr

from hmmcr.abundance.numbers_present import PRESENT
from hmmcr.data.catalogue import Catalogue
from hmmcr.data.parsing.account import counted
from hmmcr.estimates.intervals import FIXED, NO_INFORMATION
from hmmcr.fitting.settings import HESSIAN, SIMULATED, Settings
from hmmcr.graph.declaration import Model
from hmmcr.support.errors import listed
from hmmcr.support.text_tables import html_table, text_table, to_their_error

COLUMNS = ("estimate", "se", "lower", "upper", "note")
AT_MEANS = "at_means"  # the attribute of the estimates that says which covariates are at their means
HEADLINES = ("loglik", "objective", "converged", "n_parameters", "aic")
CONDITIONAL_HEADLINES = ("conditional_loglik", "effective_parameters", "conditional_aic")


class _Fit(Protocol):
    """What a summary reads of a `Fit`. That class prints itself through this module, and so cannot be imported here."""

    model: Model
    catalogue: Catalogue
    settings: Settings
    parts: dict[str, float]
    warnings: list[str]

    @property
    def estimates(self) -> xr.Dataset: ...
    @property
    def abundance(self) -> xr.Dataset | None: ...
    @property
    def realised(self) -> xr.Dataset | None: ...
    @property
    def turnover(self) -> xr.Dataset | None: ...
    @property
    def known_alive(self) -> xr.DataArray: ...
    @property
    def converged(self) -> bool: ...
    @property
    def objective(self) -> float: ...
    @property
    def loglik(self) -> float: ...
    @property
    def n_parameters(self) -> int: ...
    @property
    def aic(self) -> float: ...
    @property
    def effective_parameters(self) -> float: ...
    @property
    def conditional_aic(self) -> float: ...


# Any table with the COLUMNS, by name or by name and year.


def rows_of(table: xr.Dataset) -> list[list[Any]]:
    """A row for each name, or for each name and year: those labels, and then the COLUMNS."""
    axes = [table["name"].values.tolist()]
    if "year" in table.dims:
        axes.append(table["year"].values.tolist())
    columns = [table[key].values.ravel().tolist() for key in COLUMNS]
    return [[*labels, *values] for labels, *values in zip(product(*axes), *columns, strict=True)]


def is_rung(model: Model, name: str) -> bool:
    """Whether a series is one age of a ladder, which the ladder's total makes needless in a summary."""
    stage_name, bracket, _ = name.partition("[")
    if not bracket or stage_name not in model.stages:
        return False
    return bool(model.stages[stage_name].ages)


def without_ages(abundance: xr.Dataset, model: Model) -> xr.Dataset:
    """The table, in which a stage with ages keeps its total and loses its row for each age."""
    return abundance.sel(name=[name for name in abundance["name"].values.tolist() if not is_rung(model, name)])


def counted_rows(model: Model, table: xr.Dataset) -> list[list[Any]]:
    """The rows of a table of animals, without single ages, and rounded."""
    rows = []
    for name, year, estimate, se, lower, upper, note in rows_of(table):
        if not is_rung(model, name):
            rounded = to_their_error([estimate, se, lower, upper], se, is_count=True)
            rows.append([name, year, *rounded, note])
    return rows


def main_series(model: Model, table: xr.Dataset) -> list[str]:
    """The derived numbers of animals or, if there are none, the whole stages; the largest first."""
    names = table["name"].values.tolist()
    sizes = dict(zip(names, np.nansum(table["estimate"].values, axis=1), strict=True))
    chosen = [name for name in names if name in model.derived]
    if not chosen:
        chosen = [name for name in names if "[" not in name]
    return sorted(chosen, key=lambda name: -sizes[name])


def latest_counted(table: xr.Dataset, name: str) -> xr.Dataset:
    """One series in the last year for which it has an interval, or else in the last year."""
    series = table.sel(name=name)
    with_interval = np.flatnonzero(series["lower"].notnull().values)
    return series.isel(year=with_interval[-1] if len(with_interval) else -1)


def rounded_count(row: xr.Dataset, keys: Sequence[str], known: float) -> list[str]:
    """Some columns of a row of animals, as text. Rounding never takes a number below the animals that are known."""
    values = to_their_error([row[key].item() for key in keys], row["se"].item(), is_count=True)
    return [f"{max(value, known):,.0f}" for value in values]


# JSON.


def estimates_json(table: xr.Dataset) -> dict[str, dict[str, Any]]:
    """By name, and then by column."""
    by_name = {}
    for name, *values in rows_of(table):
        by_name[name] = {key: _none_if_blank(value) for key, value in zip(COLUMNS, values, strict=True)}
    return by_name


def fit_json(fit: _Fit) -> dict[str, Any]:
    """All that a fit says but its covariance, under the names of its attributes."""
    plain_attributes = (*HEADLINES, *CONDITIONAL_HEADLINES, "parts", "confounded", "warnings")
    result = {key: getattr(fit, key) for key in plain_attributes}
    result["model"] = fit.model.name
    result["reading"] = fit.catalogue.reading
    result["likelihood"] = fit.settings.likelihood
    result["estimates"] = estimates_json(fit.estimates)
    result[AT_MEANS] = fit.estimates.attrs.get(AT_MEANS)
    result["errors"] = fit.settings.errors or HESSIAN
    for stem, table in (("abundance", fit.abundance), ("realised", fit.realised), ("turnover", fit.turnover)):
        if table is not None:
            result |= _series_json(stem, table)
    if fit.abundance is None:
        return result
    result["known_alive"] = dict(zip(fit.catalogue.years.tolist(), fit.known_alive.values.tolist(), strict=True))
    result["growth_rate"] = result["estimates"].get("growth_rate", {}).get("estimate")
    return result


def _series_json(stem: str, table: xr.Dataset) -> dict[str, Any]:
    """A key for each column, such as `realised_lower`, which holds it by name and year."""
    names = table["name"].values.tolist()
    years = table["year"].values.tolist()
    result = {}
    for column in table.data_vars:
        by_name = {}
        for name, values in zip(names, table[column].values.tolist(), strict=True):
            by_name[name] = {year: _none_if_blank(value) for year, value in zip(years, values, strict=True)}
        key = stem if column == "estimate" else f"{stem}_{column}"
        result[key] = by_name
    return result


def _none_if_blank(value: float | str) -> float | str | None:
    return None if value == "" else value


# Text and HTML, which show the same lines of prose and the same tables.


class _Table(NamedTuple):
    header: list[str]
    rows: list[list[Any]]


def fit_text(fit: _Fit) -> str:
    """The summary that the command prints."""
    prose = "\n".join(_prose(fit))
    tables = [text_table(table.header, table.rows) for table in _tables(fit)]
    return "\n\n".join([prose, *tables])


def fit_html(fit: _Fit) -> str:
    """The same summary for a notebook, with the fit's warnings."""
    lines = _prose(fit)
    paragraphs = [f"<p>{html.escape(line)}</p>" for line in [*lines, *fit.warnings]]
    tables = [html_table(table.header, table.rows) for table in _tables(fit)]
    return "".join([*paragraphs, *tables])


def _prose(fit: _Fit) -> list[str]:
    catalogue = fit.catalogue
    method = f"{fit.settings.likelihood} likelihood"
    if fit.settings.reml:
        method += ", REML"
    span = "one season" if catalogue.occasions == 1 else f"{catalogue.years[0]} to {catalogue.years[-1]}"
    lines = [f"{fit.model.name} fitted to {catalogue.source}: {catalogue.animals} animals, {span}, {method}."]
    if fit.realised is not None:
        lines.append(_number_alive(fit.model, fit.realised, is_of_visits=fit.abundance is None))
    outcome = "Converged" if fit.converged else "NOT CONVERGED"
    lines.append(
        f"{outcome}. Log-likelihood {fit.loglik:.3f}, objective {fit.objective:.3f}, "
        f"{counted(fit.n_parameters, 'estimable parameter')}, AIC {fit.aic:.2f}."
    )
    if catalogue.reading:
        lines.append(f"Read: {catalogue.reading}.")
    if fit.effective_parameters != fit.n_parameters:
        lines.append(f"Effective parameters {fit.effective_parameters:.1f}, conditional AIC {fit.conditional_aic:.2f}.")
    if fit.settings.errors == SIMULATED:
        lines.append("The errors of numbers and their growth are from simulated populations.")
    if AT_MEANS in fit.estimates.attrs:
        lines.append(fit.estimates.attrs[AT_MEANS])
    uninformed = [name for name, *_, note in rows_of(fit.estimates) if note == NO_INFORMATION]
    if uninformed:
        lines.append(f"No information: {listed(uninformed, 8)}.")
    return lines


def _number_alive(model: Model, realised: xr.Dataset, is_of_visits: bool) -> str:
    """A sentence on the latest number of the largest series."""
    name = main_series(model, realised)[0]
    latest = latest_counted(realised, name)
    note = latest["note"].item()
    state, evidence = ("present", "Seen") if is_of_visits else ("alive", "Known to be alive")
    if note:
        return f"The number {state} cannot be estimated ({note})."
    known = latest["known"].item()
    estimate, lower, upper = rounded_count(latest, ("estimate", "lower", "upper"), known)
    subject = state.capitalize()
    if realised.sizes["year"] > 1:
        subject += f" in {latest['year'].item()}"
    if name != PRESENT or not is_of_visits:
        subject += f" ({name})"
    sentence = f"{subject}: {estimate}, with 95% interval {lower} to {upper}."
    if known:
        sentence += f" {evidence}: {known:,.0f}."
    return sentence


def _tables(fit: _Fit) -> list[_Table]:
    tables = []
    if fit.realised is not None:
        title = "realised (present)" if fit.abundance is None else "realised (alive)"
        tables.append(_first_and_last_years(title, fit.model, fit.realised))
    tables.append(_Table(["name", *COLUMNS], _estimates_to_show(fit.estimates)))
    if fit.abundance is not None:
        tables.append(_first_and_last_years("abundance (expected)", fit.model, fit.abundance))
    if len(fit.parts) > 1:
        tables.append(_Table(["part of the objective", "value"], [[name, cost] for name, cost in fit.parts.items()]))
    return tables


def _first_and_last_years(title: str, model: Model, numbers: xr.Dataset) -> _Table:
    ends = sorted({0, numbers.sizes["year"] - 1})  # a catalogue may have only one year
    return _Table([title, "year", *COLUMNS], counted_rows(model, numbers.isel(year=ends)))


LONG_SERIES = 6  # a parameter with more rows than this would bury the single values that follow it


def _estimates_to_show(estimates: xr.Dataset) -> list[list[Any]]:
    """The rows that say something, with long series last."""
    informative = {}
    for row in rows_of(estimates):
        name, *_, note = row
        is_one_fixed_cell = note == FIXED and name.endswith("]")
        if note != NO_INFORMATION and not is_one_fixed_cell:
            informative[name] = row
    rows_of_parameter = Counter(name.partition("[")[0] for name in informative)

    def is_in_long_series(name: str) -> bool:
        return name.endswith("]") and rows_of_parameter[name.partition("[")[0]] > LONG_SERIES

    return [informative[name] for name in sorted(informative, key=is_in_long_series)]
