"""Plots of fits, posteriors, forecasts and models. Each draws on `ax`, or on a new figure, and returns the axes.

Start at `trends.py`, which takes the steps that most plots take: `labelled_fits.py` names the fits,
`fitted_curves.py` gathers their estimates into curves, `overlays.py` picks and draws those, and `canvas.py` labels the
axes. `figure_files.py` saves a figure, and `diagram/` draws life cycles. matplotlib is imported only when it is needed.
"""

from hmmcr.plots.agreement import counts, intervals, intervals_by_year, mean_intervals
from hmmcr.plots.animal_numbers import abundance, turnover
from hmmcr.plots.animal_stages import animal
from hmmcr.plots.covariate_curves import against
from hmmcr.plots.diagram.life_cycle_drawing import life_cycle
from hmmcr.plots.forecast_bands import forecast, trajectories
from hmmcr.plots.single_estimates import estimates
from hmmcr.plots.trends import ogive, rates, sighting
from hmmcr.plots.year_effects import year_factors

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
