"""The report's first sentences: how many, the trend and adult survival, in plain words."""

import math
from typing import Any

import numpy as np
import xarray as xr

from hmmcr.checking.goodness_of_fit import Check
from hmmcr.estimates.intervals import BOUNDARY, FIXED
from hmmcr.fitting.fit_summaries import latest_counted, main_series, rounded_count
from hmmcr.fitting.fitted_model import realised_of, uncertainty_of
from hmmcr.graph.series_expressions import derived_source
from hmmcr.plots import labelled_fits
from hmmcr.support.errors import listed
from hmmcr.support.text_tables import shown, to_their_error

GROWTH = "growth_rate"  # the derived quantity that is a model's trend, here as in JSON
FEW_GROUPS = 4  # survivals that a sentence can list
POOR_FIT = 0.05  # the fit test's p-value


def sentences(result: Any, forecast: xr.Dataset | None) -> list[str]:
    """`result` is a fit, or a posterior as `sources` gives it."""
    if result.abundance is None:
        return [
            "This analysis follows each animal from her first sighting, so it gives no numbers.",
            *_survival(result),
        ]
    name = main_series(result.model, result.realised)[0]
    outlook = [] if forecast is None else [_outlook(forecast, name)]
    return [*_how_many(result, name), *_trend(result), *_survival(result), *outlook]


def doubts(result: Any, check: Check | None) -> list[str]:
    """What should lower trust, besides the warnings."""
    found = []
    if check is not None and check.p_value < POOR_FIT:
        found.append(
            f"The model fits these data poorly (p = {check.p_value:.2g}). They vary {check.overdispersion:.1f} times "
            "as much as it expects, so the intervals are too narrow, and the estimates may be biased."
        )
    if check is not None and 1 / (1 + check.test.sizes["replicate"]) >= POOR_FIT:
        found.append("The test of fit has too few replicates to show a poor fit. Give it 200.")
    catalogue = result.catalogue
    if blank := catalogue.years[catalogue.surveyed & ~(catalogue.events > 0).any(axis=0)].tolist():
        found.append(
            f"No animal was seen in {listed(blank)}. The analysis assumes that there was a survey all the same."
        )
    if catalogue.source.endswith(("(simulated)", "simulated catalogue")):
        found.append("The catalogue is simulated. These are not real animals.")
    return found


def _how_many(result: Any, name: str) -> list[str]:
    latest, about = latest_counted(result.realised, name), labelled_fits.about(result, name)
    if math.isnan(latest["lower"].item()):
        return ["These data cannot tell how many animals there are: other numbers would fit them as well."]
    year, known, last = latest["year"].item(), latest["known"].item(), result.catalogue.years[-1]
    estimate, lower, upper, minimum = rounded_count(latest, ("estimate", "lower", "upper", "percentile_20"), known)
    what = f"animals ({about})" if about and not about.startswith("animals") else "animals"
    if lower == upper:
        found = [f"In {year} there were {estimate} {what}, with almost no doubt."]
    else:
        found = [f"In {year} there were about {estimate} {what}, with a 95% interval of {lower} to {upper}."]
        found.append(f"The 20th percentile, which stock assessments use as a minimum, is {minimum}.")
    if known:
        found[-1] += f" Sightings alone show that {known:,.0f} were alive."
    if year != last:
        found.append(f"The data cannot give the number for {last}.")
    return found


def _trend(result: Any) -> list[str]:
    name, years = f"realised({GROWTH})", result.catalogue.years
    counted = None if isinstance(result, labelled_fits.Sampled) else realised_of(result)
    table = result.estimates if counted is None else counted.single
    if name not in table["name"]:
        return []
    row = table.sel(name=name)
    numbers = np.array([row[key].item() for key in ("estimate", "lower", "upper")])
    if not np.isfinite(numbers).all():
        return ["The trend cannot be estimated from these data and this model."]

    source = str(derived_source(labelled_fits.graph_of(result), GROWTH)).replace(" ", "")
    if not source.startswith("slope(log("):
        estimate, lower, upper = map(shown, to_their_error(numbers.tolist(), row["se"].item()))
        return [f"The model's {GROWTH} was {estimate} ({lower} to {upper})."]
    percents = to_their_error((100 * np.expm1(numbers)).tolist(), max(100 * row["se"].item(), 0.3))
    estimate, lower, upper = (f"{shown(each)}%".replace("-", "\N{MINUS SIGN}") for each in percents)
    verdict = "rose" if numbers[1] > 0 else "fell" if numbers[2] < 0 else "showed no clear trend"
    series = source.removeprefix("slope(log(").removesuffix("))")
    subject = labelled_fits.about(result, series) or "animals"
    return [
        f"From {years[0]} to {years[-1]} the number of {subject} {verdict}: the change was {estimate} "
        f"{_each_step(result)} ({lower} to {upper})."
    ]


def _each_step(result: Any) -> str:
    catalogue = result.catalogue
    return "a year" if np.array_equal(np.diff(catalogue.years), catalogue.intervals) else "in each unit of time"


def _survival(result: Any) -> list[str]:
    """Adults are the stages that give birth or, if none does, the stages with no age."""
    graph, known = labelled_fits.graph_of(result), uncertainty_of(labelled_fits.fit_of(result)).lookup.rows
    adults = {site.stage for site in graph.births} or {k for k, age in enumerate(graph.stages.ages) if age is None}
    sites = [site.expression for stage, site in graph.survival.items() if stage in adults]
    parameters = {each.value for each in sites if each.kind == "name"}
    rows = [
        name
        for name in result.estimates["name"].values.tolist()
        if name in known and known[name].identity.name in parameters
    ]
    rows = [name for name in rows if "year" not in known[name].identity.at] or rows
    table = result.estimates.sel(name=rows)
    table = table.isel(name=np.isin(table["note"].values, ["", BOUNDARY, FIXED]))
    subject = "Adult survival" if graph.births or any(age is not None for age in graph.stages.ages) else "Survival"
    if not table.sizes["name"]:
        return [f"{subject} cannot be estimated."] if rows else []
    if table.sizes["name"] > FEW_GROUPS:
        low, high = (f"{each:.2f}" for each in (table["estimate"].min().item(), table["estimate"].max().item()))
        return [f"{subject} ranged from {low} to {high} {_each_step(result)}."]

    parts = []
    for name in table["name"].values.tolist():
        row, label = table.sel(name=name), name.partition("[")[2][:-1]
        limits = [row[key].item() for key in ("estimate", "lower", "upper")]
        estimate, lower, upper = map(shown, to_their_error(limits, (limits[2] - limits[1]) / 4))
        aside = "assumed, and not estimated" if row["note"].item() == FIXED else f"{lower} to {upper}"
        parts.append(f"{estimate}{f' for {label}' if label else ''} ({aside})")
    return [f"{subject} {_each_step(result).replace('a year', 'from year to year')} was {'; '.join(parts)}."]


def _outlook(forecast: xr.Dataset, name: str) -> str:
    own = forecast.sel(name=name).isel(scenario=0)
    final, (start, end) = own.isel(year=-1), forecast.attrs["span"]
    limits = [final[key].item() for key in ("estimate", "lower", "upper")]
    estimate, lower, upper = (f"{each:,.0f}" for each in to_their_error(limits, (limits[2] - limits[1]) / 4, True))
    chance = own["decline"].item()
    words = "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
    return (
        f"If the rates stay as they are, there will be about {estimate} in {final['year'].item()} ({lower} to "
        f"{upper}). The chance of fewer in {end} than in {start} is {words}."
    )
