"""Plots. Each draws on `ax`, or on a new figure, and returns the matplotlib axes. docs/reports.md shows them."""

from hmmcr.report.agreement import counts, intervals, intervals_by_year, mean_intervals
from hmmcr.report.animals import animal
from hmmcr.report.covariates import against
from hmmcr.report.diagram import life_cycle
from hmmcr.report.numbers import abundance, turnover
from hmmcr.report.outlooks import forecast, trajectories
from hmmcr.report.trends import estimates, ogive, rates, sighting, year_factors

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
