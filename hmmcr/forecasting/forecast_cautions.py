"""Warnings that a forecast rests on weak ground."""

import numpy as np

from hmmcr.bayes.posterior import Posterior
from hmmcr.estimates.intervals import BOUNDARY
from hmmcr.fitting.fitted_model import Fit
from hmmcr.forecasting.longer_fit import LongerFit
from hmmcr.forecasting.normal_draws import vague_coordinates
from hmmcr.parameters.frame import yearly_values
from hmmcr.support.errors import listed, warn


def warn_of_new_covariate_values(longer: LongerFit) -> None:
    """Warn of the future years in which a rate's yearly covariate is outside the range that the data have."""
    frame = longer.frame
    variables: set[str] = set()
    for name in longer.lags:
        variables.update(longer.binding.parameters.predictors[name].formula.variables)

    for variable in sorted(variables & frame.yearly.keys()):
        [values] = yearly_values(frame.yearly, variable, frame.years)
        low = np.nanmin(values[frame.covered])
        high = np.nanmax(values[frame.covered])
        ahead = values[frame.last :]
        is_outside = (ahead < low) | (ahead > high)
        if is_outside.any():
            years = frame.years[frame.last :][is_outside].tolist()
            warn(
                f"In {listed(years, 6)}, {variable} is outside the data's range of {low:g} to {high:g}. "
                "Only the formula speaks for the rates there."
            )


def warn_of_weak_ground(source: Fit | Posterior, longer: LongerFit, is_confounded: bool) -> None:
    """Warn of what the source cannot be trusted for. `is_confounded`: the data leave the future numbers open."""
    if is_confounded:
        if isinstance(source, Posterior):
            outcome = "Their priors decide"
        else:
            outcome = "They are held at arbitrary values, so its intervals are too narrow"
        warn(f"The forecast rests on parameters that are confounded or have no information. {outcome}.")
    if (longer.binding.catalogue.intervals != 1).any():
        warn("The catalogue's intervals are not all one unit of time; each step of the forecast is one unit.")

    if isinstance(source, Posterior):
        for message in source.warnings:
            warn(f"Of the posterior: {message}")
        return
    if not source.converged:
        warn("The fit did not converge, so a forecast from it cannot be trusted.")
    _warn_of_a_poor_approximation(longer)


def _warn_of_a_poor_approximation(longer: LongerFit) -> None:
    """Warn of the estimates that move the population, and whose uncertainty a normal curve does not describe."""
    uncertainty = longer.uncertainty
    coordinates = uncertainty.binding.coordinates
    moving = [k for k, coordinate in enumerate(coordinates) if coordinate.parameter in longer.lags]

    on_boundary = [coordinates[k].name for k in moving if uncertainty.edge[k]]
    if on_boundary:
        warn(
            f"On a {BOUNDARY}, and so taken as known: {listed(on_boundary, 6)}. A forecast from a posterior allows for "
            "them."
        )
    vague = [coordinates[k].name for k in vague_coordinates(uncertainty) if k in moving]
    if vague:
        warn(f"The fit's normal approximation is poor for {listed(vague, 6)}; a forecast from a posterior is safer.")
