"""Past years that stand in for future values which the fit does not give, as it gives none under `phi ~ year`.

Each future step repeats a past one, drawn at random. One past step serves every parameter in a year, so that they vary
together as they did. A step is known by the position of the year that it leaves.
"""

import numpy as np

from hmmcr.fitting.fitted_model import NOTICEABLE
from hmmcr.forecasting.longer_fit import LongerFit
from hmmcr.parameters.variables import CLASS, PROFILE, USE, YEAR, along
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.tape.terms import Array

YEAR_IN_DRAWS = YEAR + 1  # the axis of years, once an axis of draws stands before a parameter's own


class StandIns:
    """`lacking` holds, by parameter, the future cells that need a stand-in."""

    def __init__(self, longer: LongerFit) -> None:
        self._longer = longer
        self.lacking: dict[str, Array] = {}
        for name in longer.lags:
            cells = _lacking_cells(longer, name)
            if cells.any():
                self.lacking[name] = cells
        if self.lacking:
            self._steps = _usable_steps(longer, self.lacking)
            years = longer.frame.years[self._steps]
            warn(
                f"The fit gives no values of {listed(self.lacking)} for some future years. Unless a scenario sets "
                f"them, each such year repeats one of {len(years)} past steps, drawn at random from those out of "
                f"{years[0]} to {years[-1]}."
            )

    def drawn_steps(self, draws: int, rng: np.random.Generator) -> Array:
        """(draw, 1, 1, year, 1): the past step that stands in for the step out of each year."""
        return rng.choice(self._steps, (draws, 1, 1, len(self._longer.frame.years), 1))

    def filled(self, name: str, values: Array, drawn_steps: Array) -> Array:
        """A parameter's values (draw, use, profile, year, class), with the stand-ins where it lacks its own."""
        if name not in self.lacking:
            return values
        lag = self._longer.lags[name]
        # The value of year t belongs to the step t - lag, and the stand-in's value is that of its own year plus lag.
        stand_in_years = np.roll(drawn_steps, lag, YEAR_IN_DRAWS) + lag
        stand_ins = np.take_along_axis(values, stand_in_years, YEAR_IN_DRAWS)
        is_lacking = self.lacking[name]
        if values.shape[-1] == 1:  # the same in every class
            is_lacking = np.asarray(is_lacking.any(axis=CLASS, keepdims=True))
        return np.where(is_lacking, stand_ins, values)


def _lacking_cells(longer: LongerFit, name: str) -> Array:
    """The future values that a forecast needs and the fit does not give, though it gives earlier ones."""
    years = len(longer.frame.years)
    last_step = years - 2
    is_needed = along(YEAR, np.arange(years) <= last_step + longer.lags[name])
    return longer.is_gap(name) & longer.is_ahead(name) & is_needed


def _usable_steps(longer: LongerFit, lacking: dict[str, Array]) -> Array:
    """The catalogue's steps that have a value of all that is lacking. Confounded ones serve only if no other does."""
    steps = np.arange(longer.frame.first, longer.frame.last)
    is_known = np.ones(len(steps), bool)
    is_determined = np.ones(len(steps), bool)
    for name, cells in lacking.items():
        is_wanted = cells.any(axis=YEAR, keepdims=True)
        years = steps + longer.lags[name]
        at_fit, nudged = longer.natural_values(name, np.array([longer.centre, longer.nudged]))
        is_confounded = abs(nudged - at_fit) > NOTICEABLE * abs(at_fit)
        is_known &= ~_in_any_cell(longer.is_unknown[name] & is_wanted)[years]
        is_determined &= ~_in_any_cell(is_confounded & is_wanted)[years]

    if not is_known.any():
        raise HmmcrError(
            f"The fit has no future values of {listed(lacking)}, and no year with a value of each to stand "
            "in for them. Fit them as constant, or with (1|year)."
        )
    is_firm = is_known & is_determined
    return steps[is_firm] if is_firm.any() else steps[is_known]


def _in_any_cell(cells: Array) -> Array:
    """By year: whether any of its cells is true."""
    return np.asarray(cells.any(axis=(USE, PROFILE, CLASS)))
