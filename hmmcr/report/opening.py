"""The report's first sentences: how many, the trend and adult survival, in plain words; and the reasons for doubt."""

import math

import numpy as np
import xarray as xr

from hmmcr.abundance.numbers_present import TOTAL
from hmmcr.checking.goodness_of_fit import Check
from hmmcr.estimates.intervals import BOUNDARY, FIXED
from hmmcr.fitting.fit_summaries import latest_counted, main_series, rounded_count
from hmmcr.fitting.fitted_model import Fit, realised_of, uncertainty_of
from hmmcr.graph.graph import Graph
from hmmcr.graph.series_expressions import derived_source
from hmmcr.plots.fitted_curves import is_calendar_year
from hmmcr.plots.labelled_fits import FitLike, about, fit_of, graph_of, has_numbers, realised_table
from hmmcr.report.report_tables import error_from_limits
from hmmcr.support.errors import listed
from hmmcr.support.text_tables import shown, to_their_error


def sentences(fit: FitLike, forecast: xr.Dataset | None) -> list[str]:
    """The summary of one fit or posterior, with its main result first."""
    if not has_numbers(fit):
        return ["This analysis follows each animal from her first sighting, so it gives no numbers.", *_survival(fit)]
    name = main_number(fit)
    summary = [*_how_many(fit, name), *_trend(fit), *_fall_from_a_peak(fit, name), *_survival(fit)]
    if forecast is not None:
        summary.append(_outlook(fit, forecast, name))
    return summary


def main_number(fit: FitLike) -> str:
    """The name of the number that answers "how many?": the model's largest derived one, or else its largest stage."""
    largest, *_ = main_series(fit.model, realised_table(fit))
    return largest


def doubts(fit: FitLike, check: Check | None) -> list[str]:
    """What should lower trust, besides the warnings."""
    reasons = [] if check is None else _doubts_from_test(check)
    catalogue = fit.catalogue
    has_sightings = (catalogue.events > 0).any(axis=0)
    blank_years = catalogue.years[catalogue.surveyed & ~has_sightings].tolist()
    if blank_years:
        reasons.append(
            f"No animal was seen in {listed(blank_years)}. The analysis assumes that there was a survey all the same."
        )
    if catalogue.source.endswith(("(simulated)", "simulated catalogue")):
        reasons.append("The catalogue is simulated. These are not real animals.")
    return reasons


_POOR_FIT = 0.05  # the conventional level for the p-value of the test of fit


def _doubts_from_test(check: Check) -> list[str]:
    reasons = []
    if check.p_value < _POOR_FIT:
        reasons.append(
            f"The model fits these data poorly (p = {check.p_value:.2g}). They vary {check.overdispersion:.1f} times "
            "as much as it expects, so the intervals are too narrow, and the estimates may be biased."
        )
    least_possible_p = 1 / (1 + check.test.sizes["replicate"])
    if least_possible_p >= _POOR_FIT:
        reasons.append("The test of fit has too few replicates to show a poor fit. Give it 200.")
    return reasons


def _with_limits(row: xr.Dataset) -> list[float]:
    """The estimate, the lower limit and the upper limit."""
    return [row[key].item() for key in ("estimate", "lower", "upper")]


def _how_many(fit: FitLike, name: str) -> list[str]:
    """The number alive in the last year for which the data can give it."""
    latest = latest_counted(realised_table(fit), name)
    if math.isnan(latest["lower"].item()):
        return ["These data cannot tell how many animals there are: other numbers would fit them as well."]
    year = latest["year"].item()
    known = latest["known"].item()
    estimate, lower, upper, minimum = rounded_count(latest, ("estimate", "lower", "upper", "percentile_20"), known)
    animals = _what_is_counted(fit, name)
    there_were = "There were" if fit.catalogue.occasions == 1 else f"In {_time(fit, year)} there were"

    if lower == upper:
        lines = [f"{there_were} {estimate} {animals}, with almost no doubt."]
    else:
        lines = [
            f"{there_were} about {estimate} {animals}, with a 95% interval of {lower} to {upper}.",
            f"The 20th percentile, which stock assessments use as a minimum, is {minimum}.",
        ]
    if known:
        if fit.abundance is None:
            lines[-1] += f" That season, {known:,.0f} recognisable animals were seen."
        else:
            lines[-1] += f" At least {known:,.0f} are known to have been alive."
    if fit.abundance is None and name == TOTAL:
        share, _ = graph_of(fit).unmarked
        lines.append(f"The total includes the {100 * share:.3g}% of animals that are taken to have no marks.")
    last_year = fit.catalogue.years[-1]
    if year != last_year:
        lines.append(f"The data cannot give the number for {_time(fit, last_year)}.")
    return lines


def _what_is_counted(fit: FitLike, name: str) -> str:
    """The words that follow a number, such as `whales alive` or `animals (both sexes)`."""
    if fit.abundance is None:
        return "animals present, marked or not" if name == TOTAL else "recognisable animals present"
    meaning = about(fit, name)
    if not meaning or meaning.startswith("animals"):
        return "animals"
    starts_with_a_plural = meaning.split()[0].endswith("s")
    return meaning if starts_with_a_plural else f"animals ({meaning})"


def _time(fit: FitLike, label: int) -> str:
    """Such as `2020` or, where the catalogue only numbers its occasions, `season 5`."""
    return str(label) if is_calendar_year(label) else f"{period_of(fit)} {label}"


def period_of(fit: FitLike) -> str:
    """The word for one of the catalogue's occasions."""
    if is_calendar_year(fit.catalogue.years[-1]):
        return "year"
    return "occasion" if fit.catalogue.visits is None else "season"


_GROWTH = "growth_rate"  # the derived quantity that is a model's trend, here as in JSON
_LOG_SLOPE = "slope(log("  # a trend that is declared so is an exponential rate, which reads best as a percentage


def _trend(fit: FitLike) -> list[str]:
    """The growth of the animals that really were alive; nothing if the model derives no trend."""
    row = _realised_growth(fit)
    if row is None:
        return []
    if not np.isfinite(_with_limits(row)).all():
        return ["The trend cannot be estimated from these data and this model."]
    expression = str(derived_source(graph_of(fit), _GROWTH)).replace(" ", "")
    if expression.startswith(_LOG_SLOPE):
        series = expression.removeprefix(_LOG_SLOPE).removesuffix("))")
        return [_percentage_change(fit, series, row)]
    estimate, lower, upper = map(shown, to_their_error(_with_limits(row), row["se"].item()))
    return [f"The model's {_GROWTH} was {estimate} ({lower} to {upper})."]


def _fall_from_a_peak(fit: FitLike, name: str) -> list[str]:
    """One trend over all the years would hide a rise that has turned into a fall."""
    series = realised_table(fit).sel(name=name).dropna("year", subset=["lower"])
    if series.sizes["year"] < 3:
        return []
    peak = series.isel(year=int(series["estimate"].values.argmax()))
    is_above_both_ends = (series["upper"].values[[0, -1]] < peak["lower"].item()).all()
    if not is_above_both_ends:
        return []
    (highest,) = rounded_count(peak, ("estimate",), peak["known"].item())
    return [f"The number was highest in {_time(fit, peak['year'].item())}, at about {highest}, and has fallen since."]


def _realised_growth(fit: FitLike) -> xr.Dataset | None:
    # A fit of format 1 has the realised values only in a table of their own.
    realised = realised_of(fit) if isinstance(fit, Fit) else None
    table = fit.estimates if realised is None else realised.single
    name = f"realised({_GROWTH})"
    return table.sel(name=name) if name in table["name"] else None


_LEAST_PERCENT_ERROR = 0.3  # rounding to this error gives one decimal, which is as fine as a reader needs


def _percentage_change(fit: FitLike, series: str, row: xr.Dataset) -> str:
    """An exponential rate r is a change of 100 (exp(r) - 1) percent in each step."""
    percentages = (100 * np.expm1(_with_limits(row))).tolist()
    rounded = to_their_error(percentages, max(100 * row["se"].item(), _LEAST_PERCENT_ERROR))
    estimate, lower, upper = (f"{shown(value)}%".replace("-", "\N{MINUS SIGN}") for value in rounded)
    if row["lower"].item() > 0:
        verdict = "rose"
    elif row["upper"].item() < 0:
        verdict = "fell"
    else:
        verdict = "showed no clear trend"
    years = fit.catalogue.years
    subject = about(fit, series) or "animals"
    return (
        f"From {_time(fit, years[0])} to {_time(fit, years[-1])} the number of {subject} {verdict}: the change was "
        f"{estimate} {_per_step(fit, 'a year')} ({lower} to {upper})."
    )


def _per_step(fit: FitLike, if_yearly: str) -> str:
    """The words for a rate's period. Where the catalogue gives its own intervals, their unit may not be a year."""
    catalogue = fit.catalogue
    is_yearly = np.array_equal(np.diff(catalogue.years), catalogue.intervals)
    if not is_yearly:
        return "in each unit of time"
    period = period_of(fit)
    return if_yearly if period == "year" else f"from one {period} to the next"


_MOST_LISTED = 4  # survivals that a sentence can list; more are given as a range


def _survival(fit: FitLike) -> list[str]:
    """Adult survival; nothing if it is not a parameter of its own."""
    names = _adult_survival_names(fit)
    if not names:
        return []
    graph = graph_of(fit)
    has_young = bool(graph.births) or any(age is not None for age in graph.stages.ages)
    subject = "Adult survival" if has_young else "Survival"

    table = fit.estimates.sel(name=names)
    is_meaningful = np.isin(table["note"].values, ["", BOUNDARY, FIXED])
    table = table.isel(name=is_meaningful)
    if table.sizes["name"] == 0:
        return [f"{subject} cannot be estimated."]
    if table.sizes["name"] > _MOST_LISTED:
        lowest = table["estimate"].min().item()
        highest = table["estimate"].max().item()
        return [f"{subject} ranged from {lowest:.2f} to {highest:.2f} {_per_step(fit, 'a year')}."]
    by_group = [_one_survival(name, table.sel(name=name)) for name in table["name"].values.tolist()]
    return [f"{subject} {_per_step(fit, 'from year to year')} was {'; '.join(by_group)}."]


def _adult_survival_names(fit: FitLike) -> list[str]:
    """The rows of the estimates that hold adult survival: those for all years together, if there are any."""
    graph = graph_of(fit)
    parameters = _adult_survival_parameters(graph)
    young_ages = set(graph.stages.ages) - {graph.stages.ages[stage] for stage in _adult_stages(graph)}
    reported = uncertainty_of(fit_of(fit)).lookup.rows
    names = []
    for name in fit.estimates["name"].values.tolist():
        if name in reported and reported[name].identity.name in parameters:
            names.append(name)
    names = [name for name in names if reported[name].identity.at.get("age", "none") not in young_ages]
    for_all_years = [name for name in names if "year" not in reported[name].identity.at]
    return for_all_years or names


def _adult_stages(graph: Graph) -> set[int]:
    """Adults are the stages that give birth or, if none does, the stages with no age, or else the oldest."""
    adults = {site.stage for site in graph.births}
    if not adults:
        adults = {stage for stage, age in enumerate(graph.stages.ages) if age is None}
    if not adults:
        adults = {ladder[-1] for ladder in graph.stages.ladders.values()}
    return {stage for stage in adults if stage is not None}


def _adult_survival_parameters(graph: Graph) -> set[str]:
    adults = _adult_stages(graph)
    survivals = [site.expression for stage, site in graph.survival.items() if stage in adults]
    return {expression.value for expression in survivals if expression.kind == "name"}


def _one_survival(name: str, row: xr.Dataset) -> str:
    """Such as `0.85 for F (0.81 to 0.88)`."""
    error = error_from_limits(row["lower"].item(), row["upper"].item())
    estimate, lower, upper = map(shown, to_their_error(_with_limits(row), error))
    _, _, levels = name.removesuffix("]").partition("[")
    whose = f" for {levels}" if levels else ""
    aside = "assumed, and not estimated" if row["note"].item() == FIXED else f"{lower} to {upper}"
    return f"{estimate}{whose} ({aside})"


def _outlook(fit: FitLike, forecast: xr.Dataset, name: str) -> str:
    """The baseline forecast's last year, and its chance of a decline."""
    baseline = forecast.sel(name=name).isel(scenario=0)
    final = baseline.isel(year=-1)
    error = error_from_limits(final["lower"].item(), final["upper"].item())
    estimate, lower, upper = to_their_error(_with_limits(final), error, is_count=True)
    start, end = forecast.attrs["span"]
    chance = _chance_in_words(baseline["decline"].item())
    return (
        f"If the rates stay as they are, there will be about {estimate:,.0f} in {_time(fit, final['year'].item())} "
        f"({lower:,.0f} to {upper:,.0f}). "
        f"The chance of fewer in {_time(fit, end)} than in {_time(fit, start)} is {chance}."
    )


def _chance_in_words(chance: float) -> str:
    """Never 0% or 100%, which a simulation cannot show."""
    if chance < 0.01:
        return "under 1%"
    if chance > 0.99:
        return "over 99%"
    return f"{chance:.0%}"
