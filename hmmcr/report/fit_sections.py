"""All that a report says of one fit or posterior."""

from numbers import Integral

import attrs
import xarray as xr

from hmmcr.bayes.posterior import Posterior
from hmmcr.checking import goodness_of_fit
from hmmcr.checking.goodness_of_fit import Check
from hmmcr.fitting.fitted_model import Fit
from hmmcr.forecasting import future_numbers
from hmmcr.plots.diagram.boxes_and_arrows import arrows_of, boxes_of
from hmmcr.plots.labelled_fits import FitLike, PosteriorAsFit, fit_of, graph_of, original_of
from hmmcr.report import opening, report_figures
from hmmcr.report.animal_lookup import packed_lookup
from hmmcr.report.fit_recipe import FitRecipe, recipe_for
from hmmcr.report.report_figures import ReportFigure
from hmmcr.report.report_tables import ReportTable, fit_tables, forecast_table, table_from
from hmmcr.report.standard_tests import StandardTests, standard_tests
from hmmcr.support.errors import HmmcrError, collecting_warnings, warn


@attrs.define(kw_only=True)
class FitSection:
    """What `templates/report.html` reads of each fit."""

    label: str
    stem: str
    """The start of the names of its downloads."""
    fit: Fit
    """For a posterior, the fit that it started from."""
    posterior: Posterior | None
    sentences: list[str]
    warnings: list[str]
    check: Check | None
    standard: StandardTests
    lookup: str
    recipe: FitRecipe
    tables: dict[str, ReportTable]
    model_figures: list[ReportFigure]
    number_figures: list[ReportFigure]
    check_figures: list[ReportFigure]
    drawn_under: str | None = None
    """The label of an earlier section that shows the same life cycle."""

    @property
    def figures(self) -> list[ReportFigure]:
        """All of its figures."""
        return self.model_figures + self.number_figures + self.check_figures


def section_for(
    fit: FitLike, *, label: str, stem: str, forecast: xr.Dataset | int | None, check: Check | int | None
) -> FitSection:
    """One fit's section. `forecast` may be a year, and `check` a number of replicates; they are then made here.

    Any warning on the way goes both to the caller and on to the page.
    """
    base_fit = fit_of(fit)
    with collecting_warnings() as new_warnings:
        standard = standard_tests(base_fit)
        tables = fit_tables(fit, standard)
        number_figures = report_figures.number_figures(fit)
        lookup = packed_lookup(base_fit)
        forecast = _forecast_of(fit, forecast)
        if forecast is not None:
            tables["forecast"] = forecast_table(forecast)
            number_figures.append(report_figures.forecast_figure(fit, forecast))
            for message in forecast.attrs["warnings"].splitlines():
                warn(message)
        if check is not None and not isinstance(check, Check):
            check = goodness_of_fit.check(base_fit, replicates=check)
        if check is not None:
            tables["test"] = table_from(check.test.drop_dims("replicate"))
    for message in new_warnings:
        warn(f"{label}: {message}")

    return FitSection(
        label=label,
        stem=stem,
        fit=base_fit,
        posterior=fit.posterior if isinstance(fit, PosteriorAsFit) else None,
        sentences=opening.sentences(fit, forecast),
        warnings=opening.doubts(fit, check) + standard.doubts + _stored_warnings(fit) + new_warnings,
        check=check,
        standard=standard,
        lookup=lookup,
        recipe=recipe_for(base_fit, stem),
        tables=tables,
        model_figures=[report_figures.life_cycle_figure(base_fit)],
        number_figures=number_figures,
        check_figures=report_figures.check_figures(base_fit, _has_observed_intervals(tables)),
    )


def _forecast_of(fit: FitLike, forecast: xr.Dataset | int | None) -> xr.Dataset | None:
    """The baseline forecast to a year, or the caller's own forecast if it is of this model."""
    if forecast is None:
        return None
    if isinstance(forecast, Integral):
        return future_numbers.forecast(original_of(fit), int(forecast))
    if not isinstance(forecast, xr.Dataset) or forecast.attrs.get("model") != fit.model.name:
        raise HmmcrError(f"forecast: give what hmmcr.forecast gave for this fit of {fit.model.name}.")
    return forecast


def _stored_warnings(fit: FitLike) -> list[str]:
    """The warnings that were given when it was fitted, or sampled."""
    if isinstance(fit, Fit):
        return fit.warnings
    of_fit = [f"Of the fit that the sampler started from: {message}" for message in fit.posterior.fit.warnings]
    return [*fit.posterior.warnings, *of_fit]


def _has_observed_intervals(tables: dict[str, ReportTable]) -> bool:
    if "intervals" not in tables:
        return False
    return any(observed for _gap, observed, _expected in tables["intervals"].rows)


def drop_repeated_life_cycles(sections: list[FitSection]) -> None:
    """Where fits have the same diagram, the first keeps it and the others refer to it."""
    first_label_by_diagram: dict[str, str] = {}
    for section in sections:
        graph = graph_of(section.fit)
        diagram = repr((boxes_of(graph), arrows_of(graph)))
        if diagram in first_label_by_diagram:
            section.drawn_under = first_label_by_diagram[diagram]
            section.model_figures = []
        else:
            first_label_by_diagram[diagram] = section.label
