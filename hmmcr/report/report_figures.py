"""Which figures a report has, with their captions. They are drawn later, all together."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import xarray as xr

from hmmcr import plots
from hmmcr.data.published_series import Published
from hmmcr.fitting.fit_summaries import main_series
from hmmcr.fitting.fitted_model import Fit
from hmmcr.plots.animal_numbers import derived_numbers
from hmmcr.plots.figure_files import Drawing
from hmmcr.plots.labelled_fits import FitLike, FitsByLabel, about, commonest_names, has_numbers, realised_table
from hmmcr.plots.single_estimates import probability_names
from hmmcr.plots.trends import by_age_names, sighting_names, varying_names
from hmmcr.plots.year_effects import factor_names
from hmmcr.report.opening import main_number, period_of
from hmmcr.support.errors import HmmcrError


class ReportFigure(NamedTuple):
    """A figure that is yet to be drawn. Its name is that of the file that a reader saves it as."""

    name: str
    caption: str
    drawing: Drawing


def _deferred(plot: Callable[..., object], *arguments: Any, **keywords: Any) -> Drawing:
    """A call of a plot that waits for its axes."""
    return lambda ax: plot(*arguments, **keywords, ax=ax)


def _first_meaning(fits: Iterable[FitLike], name: str) -> str:
    """What a name means, from the first model that says."""
    for fit in fits:
        meaning = about(fit, name)
        if meaning:
            return meaning
    return ""


def headline_figure(fits: FitsByLabel, published: Published | None) -> ReportFigure | None:
    """The largest number of animals, among those that most of the fits have; None if no fit has numbers."""
    counted = {label: fit for label, fit in fits.items() if has_numbers(fit)}
    if not counted:
        if published is not None:
            raise HmmcrError("published: there are no numbers of animals to set it beside.")
        return None
    name, *_ = commonest_names(counted.values(), lambda fit: main_series(fit.model, realised_table(fit)))
    meaning = _first_meaning(counted.values(), name) or name
    state = "present" if all(fit.abundance is None for fit in counted.values()) else "alive"
    longest = max(counted.values(), key=lambda fit: fit.catalogue.occasions)
    caption = f"The number {state} in each {period_of(longest)} ({meaning}), with its 95% band."
    if longest.catalogue.occasions == 1:
        caption = f"The number {state} ({meaning}), with its 95% interval."
    return ReportFigure(f"abundance-{name}", caption, _deferred(plots.abundance, counted, name, published=published))


# Each plot that overlays the fits, with the names that a fit has for it and its caption.
_OVERLAYS: list[tuple[Callable[..., object], Callable[[FitLike], list[str]], str]] = [
    (plots.abundance, derived_numbers, "Numbers of animals: {}, with 95% bands."),
    (plots.rates, varying_names, "By year: {}, with 95% intervals."),
    (plots.sighting, sighting_names, "Sighting: {}, with 95% intervals."),
    (plots.year_factors, factor_names, "Standardised year effects: {}, with 95% intervals."),
    (plots.ogive, by_age_names, "By age: {}, with 95% intervals."),
]


def overlaid_figures(fits: FitsByLabel) -> list[ReportFigure]:
    """One figure for each name, with every fit that has it."""
    figures = []
    for plot, names_of, caption in _OVERLAYS:
        for name in commonest_names(fits.values(), names_of):
            meaning = _first_meaning(fits.values(), name)
            subject = f"{name} ({meaning})" if meaning else name
            drawing = _deferred(plot, fits, name)
            figures.append(ReportFigure(f"{plot.__name__}-{name}", caption.format(subject), drawing))
    if any(probability_names(fit) for fit in fits.values()):
        caption = "The probabilities that are the same in every year."
        figures.append(ReportFigure("estimates", caption, _deferred(plots.estimates, fits)))
    return figures


def life_cycle_figure(fit: Fit) -> ReportFigure:
    """The diagram of the fit's model."""
    return ReportFigure("life_cycle", f"The life cycle of {fit.model.name}.", _deferred(plots.life_cycle, fit))


def number_figures(fit: FitLike) -> list[ReportFigure]:
    """One fit's entries and deaths and, if it has several stages, their numbers."""
    if fit.abundance is None:
        return []
    caption = "Animals born or arriving in each year, and those that die or leave for good before the next."
    figures = [ReportFigure("turnover", caption, _deferred(plots.turnover, fit))]
    if len(fit.model.stages) > 1:
        caption = "The animals alive by stage, with 95% bands."
        figures.append(ReportFigure("stages", caption, _deferred(plots.abundance, fit)))
    return figures


def forecast_figure(fit: FitLike, forecast: xr.Dataset) -> ReportFigure:
    """The forecast of the number that the summary gives."""
    last_year = forecast["year"].values[-1]
    caption = f"The animals alive to {last_year}: the median and the central 95% of simulated futures."
    return ReportFigure("forecast", caption, _deferred(plots.forecast, forecast, main_number(fit)))


def check_figures(fit: Fit, has_intervals: bool) -> list[ReportFigure]:
    """Observed against expected: sightings, first sightings and, if there are any, intervals."""
    if fit.catalogue.occasions == 1:
        return []  # the likelihood takes one season's animals as given, so the two could not differ
    seen = f"Animals seen in each {period_of(fit)}, observed and expected."
    figures = [
        ReportFigure("counts", seen, _deferred(plots.counts, fit)),
        ReportFigure("new", "Animals seen for the first time.", _deferred(plots.counts, fit, new=True)),
    ]
    if has_intervals:
        caption = "The mean apparent interval, by the year in which it ends."
        figures.append(ReportFigure("mean_intervals", caption, _deferred(plots.mean_intervals, fit)))
        caption = "Apparent intervals. A missed sighting joins two true intervals, as the model expects."
        figures.append(ReportFigure("intervals", caption, _deferred(plots.intervals, fit)))
    return figures
