"""The rows that one fit brings to a comparison, each under the identity by which it is matched with other fits'."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmcr.checking.observed_expected import interval_event, mean_intervals
from hmmcr.estimates.lookup import Found
from hmmcr.estimates.prediction import Estimate
from hmmcr.estimates.quantities import series_identities
from hmmcr.fitting.fit_summaries import is_rung, rows_of
from hmmcr.fitting.fitted_model import Fit, estimator_of, realised_rows, uncertainty_of
from hmmcr.graph.identities import Identity, Level
from hmmcr.inference.multistart import Z
from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.natural_values import Effects
from hmmcr.parameters.variables import YEAR


class ComparedValue(NamedTuple):
    """One fit's estimate of a value, with the name that this fit prints for it."""

    name: str
    estimate: Estimate


Section = dict[Identity, ComparedValue]


class ComparedSections(NamedTuple):
    """One fit's rows, in the order in which a comparison shows them."""

    alive: Section
    estimates: Section
    expected_numbers: Section
    intervals: Section


def compared_sections(fit: Fit, everything: bool) -> ComparedSections:
    """The fit's rows. Values by year and by age are left out, unless `everything` is wanted."""
    estimates = _estimate_rows(fit, everything)
    alive: Section = {}
    expected_numbers: Section = {}
    if fit.realised is not None:
        alive = _number_rows(fit, fit.realised, "realised({})", everything)
        for name, estimate in realised_rows(fit).items():
            alive[Identity(name)] = ComparedValue(name, estimate)
    if fit.abundance is not None:
        expected_numbers = _number_rows(fit, fit.abundance, "{}", everything)
    intervals = _interval_rows(fit)
    return ComparedSections(alive=alive, estimates=estimates, expected_numbers=expected_numbers, intervals=intervals)


def _estimate_rows(fit: Fit, everything: bool) -> Section:
    """Parameters and derived quantities."""
    uncertainty = uncertainty_of(fit)
    estimator = estimator_of(fit)
    shown = {}
    for name, quantity in uncertainty.lookup.rows.items():
        if everything or not _in_a_series(uncertainty.binding, quantity.identity):
            shown[quantity.identity] = Found(quantity, name)
    estimates = estimator.estimates(shown)
    return {identity: ComparedValue(str(match.row), estimates[identity]) for identity, match in shown.items()}


def _in_a_series(binding: Binding, identity: Identity) -> bool:
    """Whether an estimate is one year's or one age's value."""
    model = binding.graph.model
    if identity.name in model.derived:
        return "year" in identity.at or "age" in identity.at
    if identity.at and identity.name in model.parameters:
        values = binding.parameters.values(binding.graph.tied_to(identity.name), Effects(strata=False))
        return values.shape[YEAR] > 1
    return False


def _number_rows(fit: Fit, numbers: xr.Dataset, name_format: str, everything: bool) -> Section:
    """Numbers of animals in the first and last years or, with `everything`, also in all years and at all ages."""
    years = fit.catalogue.years.tolist()
    group_identities = series_identities(uncertainty_of(fit).binding)
    rows = {}
    for name, year, *fields in rows_of(numbers):
        if is_rung(fit.model, name) and not everything:
            continue
        # The ends are matched as "first" and "last", since the fits may cover different years.
        year_labels: list[Level] = []
        if year == years[0]:
            year_labels.append("first")
        if year == years[-1]:
            year_labels.append("last")
        if everything:
            year_labels.append(year)

        series = group_identities.get(name, Identity(name))
        for label in year_labels:
            identity = Identity(name_format.format(series.name), {**series.at, "year": label})
            rows[identity] = ComparedValue(f"{name_format.format(name)}[{label}]", Estimate(*fields))
    return rows


# For forward differences, in standard errors: so short that the curvature of the mean interval does not show.
DELTA_METHOD_STEP = 1e-4


def _interval_rows(fit: Fit) -> Section:
    """The mean apparent interval between events: as expected, with its delta-method error, and as observed."""
    uncertainty = uncertainty_of(fit)
    event = interval_event(uncertainty.binding)
    if event is None:
        return {}
    observed, expected_at = mean_intervals(uncertainty.binding, event)
    expected = expected_at(uncertainty.point)
    # The columns of the covariance's root are independent directions, each one standard error long.
    moved = [expected_at(uncertainty.point + DELTA_METHOD_STEP * direction) for direction in uncertainty.root.T]
    se = float(np.linalg.norm(np.array(moved) - expected)) / DELTA_METHOD_STEP
    estimates = {
        "expected_interval": Estimate(expected, se, lower=expected - Z * se, upper=expected + Z * se),
        "observed_interval": Estimate(observed),
    }
    return {Identity(name): ComparedValue(name, estimate) for name, estimate in estimates.items()}
