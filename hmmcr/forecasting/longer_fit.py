"""A fit laid over the years of a forecast, and what it does and does not say of the rates there."""

import numpy as np

from hmmcr.fitting.fitted_model import NUDGE, Fit, is_same_objective, uncertainty_of
from hmmcr.graph.graph import Graph, Row, Site
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.parameters.natural_values import Effects
from hmmcr.parameters.variables import YEAR, along
from hmmcr.support.errors import HmmcrError, collecting_warnings
from hmmcr.tape.terms import Array

WITH_STRATA = Effects()  # as the rates read a parameter

# The step from year t to t + 1 reads a parameter's value of the year t plus one of these.
LAG_OF_LEAVING = 0  # survival and transitions
LAG_OF_ARRIVING = 1  # births, immigrants, and the strata that they join


def branches_of(rows: dict[int, Row] | dict[str, Row]) -> list[Site]:
    """The sites of all the branches in a table of rows."""
    sites: list[Site] = []
    for row in rows.values():
        sites.extend(row.branches.values())
    return sites


def _lags(graph: Graph) -> dict[str, int]:
    """The lag of each parameter that moves the population. One that is read both ways has that of leaving."""
    arriving = [*graph.births, *graph.immigrants.values(), *branches_of(graph.shares)]
    leaving = [*graph.survival.values(), *branches_of(graph.transitions)]
    lags = {}
    for lag, sites in ((LAG_OF_ARRIVING, arriving), (LAG_OF_LEAVING, leaving)):
        for site in sites:
            for name, _ in graph.uses(site):
                lags[name] = lag
    return lags


class LongerFit:
    """The fit's model bound again, with its years run on to `to`.

    A *point* here is over the coordinates of that longer binding. *Cells* are on a parameter's four axes: use, profile,
    year and class.

    Attributes
    ----------
    lags
        By name, the parameters that move the population.
    centre
        The point at the estimates, with the random effects of future years at zero.
    nudged
        A point near it that fits equally well. A value that differs between the two is not determined by the data.
    is_unknown
        For each parameter in `lags`, the cells of which the data say nothing.
    """

    def __init__(self, fit: Fit, to: int) -> None:
        self.uncertainty = uncertainty_of(fit)
        with collecting_warnings():  # the fit has given them
            self.binding = fit.settings.bound(fit.model, fit.catalogue, horizon=to)
        self.frame = self.binding.frame
        self.lags = _lags(self.binding.graph)

        coordinates = self.binding.coordinates
        self.is_random = np.array([coordinate.role == RANDOM_EFFECT for coordinate in coordinates], bool)
        fitted = {coordinate.name: k for k, coordinate in enumerate(self.uncertainty.binding.coordinates)}
        self._is_fitted = np.array([coordinate.name in fitted for coordinate in coordinates], bool)
        self._positions_in_fit = [fitted[coordinate.name] for coordinate in coordinates if coordinate.name in fitted]
        self.centre = self.extended(self.uncertainty.point, self.binding.start)
        self._check_same_past()

        is_uninformed = self.extended(self.uncertainty.uninformed, ~self.is_random)
        self.nudged = self.centre + NUDGE * (self._along_ridges() + is_uninformed)
        # A NaN spreads from an uninformed coordinate to every value that reads it.
        with_gaps = np.where(is_uninformed, np.nan, self.centre)
        self.is_unknown = {name: np.isnan(self.natural_values(name, with_gaps)) for name in self.lags}

    def extended(self, values: Array, others: Array) -> Array:
        """Values over the fit's coordinates, laid on `others`, which are over those of the longer binding."""
        merged = others.copy()
        merged[..., self._is_fitted] = values[..., self._positions_in_fit]
        return merged

    def natural_values(self, name: str, points: Array) -> Array:
        """A parameter's cells in every year, at a point or at each row of a matrix of them."""
        values = self.binding.parameters.values(name, WITH_STRATA)
        uses, profiles, _, classes = values.shape
        in_every_year = values.spread(uses, profiles, len(self.frame.years), classes)
        return self.binding.function(in_every_year)(points)

    def is_ahead(self, name: str) -> Array:
        """The cells of a parameter from the first that the forecast reads."""
        return along(YEAR, np.arange(len(self.frame.years)) >= self.frame.last + self.lags[name])

    def is_gap(self, name: str) -> Array:
        """The cells of a parameter that are unknown, though they are known in some year of the catalogue."""
        is_unknown = self.is_unknown[name]
        is_ever_known = np.any(~is_unknown[:, :, self.frame.covered], axis=YEAR, keepdims=True)
        return is_unknown & is_ever_known

    def _along_ridges(self) -> Array:
        """A direction that moves along every ridge of confounded parameters."""
        ridges = self.uncertainty.flat  # (coordinate of the fit, ridge)
        mixture = np.cos(np.arange(ridges.shape[1]))  # uneven weights, so that the ridges cannot cancel
        return self.extended(ridges @ mixture, np.zeros(len(self.centre)))

    def _check_same_past(self) -> None:
        """Refuse a model whose likelihood changes when years are added."""
        fitted = self.uncertainty.binding
        before, _ = fitted.objective.value_and_gradient(self.uncertainty.point[: fitted.active])
        after, _ = self.binding.objective.value_and_gradient(self.centre[: self.binding.active])
        if not is_same_objective(before, after):
            raise HmmcrError(
                f"{self.binding.graph.model.name}: a formula changes its meaning when more years are added, as a "
                "spline of year does, so it cannot be forecast. Use `trend` in it instead."
            )
