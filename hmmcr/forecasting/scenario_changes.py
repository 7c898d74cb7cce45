"""Reading and checking a scenario: the rates that it holds at a past year's level, or fixes at a value."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from hmmcr.fitting.cautions import same_in_each_group
from hmmcr.forecasting.longer_fit import WITH_STRATA, LongerFit, branches_of
from hmmcr.graph.expressions import Expression
from hmmcr.graph.graph import Graph
from hmmcr.graph.identities import split_name
from hmmcr.graph.new_stages import stages_counted
from hmmcr.graph.series_expressions import names_behind
from hmmcr.parameters.labels import cells_named
from hmmcr.parameters.variables import PROFILE, YEAR
from hmmcr.support.errors import HmmcrError, listed, unknown, warn
from hmmcr.tape.terms import Array

BASELINE = "baseline"  # the scenario that changes nothing
HOLD = "hold"
FIX = "fix"
RANGE_OF_LINK = {"logit": (0, 1), "log": (0, np.inf)}

Scenario = Mapping[str, Mapping[str, float]]
"""{"hold": {NAME: YEAR}, "fix": {NAME: VALUE}}, with either or both."""


class RateChange(NamedTuple):
    """One setting of a scenario. It has a `held_year` or else a `value`."""

    parameter: str
    where: Array
    """The cells that it sets, on the parameter's four axes."""
    held_year: int | None = None
    """The position of the year whose level is held."""
    value: float = np.nan


def conversion_factors(graph: Graph) -> dict[str, list[str]]:
    """The parameters of births that derived numbers apply to living animals, each with those derived numbers.

    A sex ratio that turns females into all animals is one. The living were born under the earlier value, so a scenario
    must not reach them.
    """
    read_at_birth = graph.parameters_in([*graph.births, *branches_of(graph.shares)])
    mothers = {site.stage for site in graph.births}
    converted: dict[str, list[str]] = {}
    for name in graph.model.derived:
        counts_others_than_mothers = bool(stages_counted(graph, name) - mothers)
        if counts_others_than_mothers:
            for parameter in read_at_birth & names_behind(graph, Expression("name", name)):
                converted.setdefault(parameter, []).append(name)
    return converted


class ScenarioReader:
    """Reads one scenario against a fit. `conversions` are the model's `conversion_factors`."""

    def __init__(self, longer: LongerFit, conversions: dict[str, list[str]], title: str) -> None:
        self._longer = longer
        self._conversions = conversions
        self._predictors = longer.binding.parameters.predictors
        self._place = f"scenario '{title}'"

    def changes(self, scenario: Scenario) -> list[RateChange]:
        """The scenario's changes, in the order in which they apply."""
        self._check_layout(scenario)
        of_whole_parameters = []
        of_some_cells = []
        for how, settings in scenario.items():
            for key, value in settings.items():
                if "[" in str(key):
                    of_some_cells.append((how, str(key), value))
                else:
                    of_whole_parameters.append((how, str(key), value))
        # Whole parameters come first, so that single cells can then differ from them.
        return [self._change(how, key, value) for how, key, value in of_whole_parameters + of_some_cells]

    def _check_layout(self, scenario: Scenario) -> None:
        if not isinstance(scenario, Mapping) or not all(isinstance(part, Mapping) for part in scenario.values()):
            raise HmmcrError(f"{self._place}: write it as {{'{HOLD}': {{NAME: YEAR}}, '{FIX}': {{NAME: VALUE}}}}.")
        for how in scenario:
            if how not in (HOLD, FIX):
                raise unknown(self._place, "key", how, (HOLD, FIX))
        for key in scenario.get(HOLD, {}):
            if key in scenario.get(FIX, {}):
                raise HmmcrError(f"{self._place}: {key} is both held and fixed.")

    def _change(self, how: str, key: str, setting: Any) -> RateChange:
        name, label = split_name(key)
        self._check_moves_the_population(name)
        where = self._longer.is_ahead(name)
        if label:
            predictor = self._predictors[name]
            where = where & cells_named(predictor.variables, predictor.formula, label)
        if not where.any():
            raise HmmcrError(f"{self._place}: {key} names no year of the forecast.")
        if name in self._conversions:
            warn(
                f"{self._place}: {listed(self._conversions[name])} uses {name} to scale up animals that are alive "
                f"already, so it keeps the fitted {name}. It follows the modelled stages, and misses any change in the "
                "others."
            )
        if how == FIX:
            return self._fixed(name, key, where, setting)
        return self._held(name, key, where, setting)

    def _check_moves_the_population(self, name: str) -> None:
        graph = self._longer.binding.graph
        if name in graph.model.parameters and graph.tied_to(name) != name:
            raise HmmcrError(f"{self._place}: {name} is tied to {graph.tied_to(name)}; set that.")
        if name not in self._longer.lags:
            raise unknown(self._place, "rate of survival, transition, birth or immigration", name, self._longer.lags)

    def _fixed(self, name: str, key: str, where: Array, value: Any) -> RateChange:
        predictor = self._predictors[name]
        frame = self._longer.frame
        names_no_group = frame.profiles > where.shape[PROFILE]
        if predictor.declared.kind == "number" and names_no_group:
            warn(f"{self._place}: {same_in_each_group(key, value, frame)}")
        low, high = RANGE_OF_LINK.get(predictor.link, (-np.inf, np.inf))
        is_in_range = isinstance(value, Real) and low <= float(value) <= high and np.isfinite(float(value))
        if not is_in_range:
            raise HmmcrError(f"{self._place}: {key} takes a number from {low} to {high}, not {value!r}.")
        return RateChange(name, where, value=float(value))

    def _held(self, name: str, key: str, where: Array, year: Any) -> RateChange:
        longer = self._longer
        frame = longer.frame
        # The first year's arrivals are the whole population, not one year's.
        first = frame.years[max(frame.first, longer.lags[name])]
        last = frame.years[frame.last]
        if not isinstance(year, Integral) or not first <= year <= last:
            raise HmmcrError(
                f"{self._place}: {key} can be held at the level of a year from {first} to {last}, not {year!r}."
            )
        position = frame.position(int(year), self._place)
        is_gap_in_that_year = longer.is_gap(name)[:, :, [position]]
        if (is_gap_in_that_year & where).any():
            raise HmmcrError(f"{self._place}: the data hold no information on {key} in {year}.")
        if longer.binding.parameters.values(name, WITH_STRATA).shape[YEAR] == 1:
            warn(f"{self._place}: {name} is the same in every year of this model, so holding it changes nothing.")
        return RateChange(name, where, held_year=position)
