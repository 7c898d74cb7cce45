"""Plots. Each draws on `ax`, or on a new figure, and returns the matplotlib axes. docs/reports.md shows them."""

from hmmcr.plots.agreement import counts, intervals, intervals_by_year, mean_intervals
from hmmcr.plots.animal_numbers import abundance, turnover
from hmmcr.plots.animal_stages import animal
from hmmcr.plots.covariate_curves import against
from hmmcr.plots.diagram import life_cycle
from hmmcr.plots.forecast_bands import forecast, trajectories
from hmmcr.plots.trends import estimates, ogive, rates, sighting, year_factors

__all__ = [
    "abundance",
    "against",
    "animal",
    "counts",
    "estimates",
    "forecast",
    "intervals",
    "intervals_by_year",
    "life_cycle",
    "mean_intervals",
    "ogive",
    "rates",
    "sighting",
    "trajectories",
    "turnover",
    "year_factors",
]
