"""The rates of a forecast, under each scenario.

A parameter that needs stand-in years, or that any scenario sets, is *steered*: on the tape its values become inputs,
which `Future.inputs_at` works out for each draw. So one recording of the population serves every scenario.
"""

from collections.abc import Mapping

import numpy as np

from hmmcr.abundance.tally import WITHOUT_STRATA, ReplacedParameters
from hmmcr.forecasting.forecast_cautions import warn_of_new_covariate_values
from hmmcr.forecasting.longer_fit import WITH_STRATA, LongerFit
from hmmcr.forecasting.scenario_changes import RateChange, Scenario, ScenarioReader, conversion_factors
from hmmcr.forecasting.stand_in_years import StandIns
from hmmcr.parameters.coordinates import from_link, to_link
from hmmcr.parameters.natural_values import Effects
from hmmcr.tape.program import Program
from hmmcr.tape.terms import Array

Reading = tuple[str, Effects]
"""A parameter, and the effects with which it is read: by the rates with strata, and by derived quantities without."""


class Future:
    """`dynamics` reads `inputs`: a point of the longer binding, then the values of the parameters that are steered."""

    def __init__(self, longer: LongerFit, scenarios: Mapping[str, Scenario]) -> None:
        binding = longer.binding
        self.longer = longer
        self.scenarios = list(scenarios)
        self._stand_ins = StandIns(longer)
        self._conversions = conversion_factors(binding.graph)
        warn_of_new_covariate_values(longer)
        self._changes: dict[str, list[RateChange]] = {}
        for title, scenario in scenarios.items():
            self._changes[title] = ScenarioReader(longer, self._conversions, title).changes(scenario)

        steered = {}
        self._fitted_values_at: dict[Reading, Program] = {}
        for name, cells_set in self._shapes_of_cells_set().items():
            for effects in (WITH_STRATA, WITHOUT_STRATA):
                fitted = binding.parameters.values(name, effects)
                shape = np.broadcast_shapes(fitted.shape, cells_set)
                steered[name, effects] = binding.tape.inputs(int(np.prod(shape))).reshape(*shape)
                self._fitted_values_at[name, effects] = binding.function(fitted.spread(*shape))
        self.inputs = binding.tape.joined([binding.inputs, *steered.values()])
        self.dynamics = binding.with_rates(ReplacedParameters(binding.parameters, steered))
        self.dynamics.inputs = self.inputs

    def _shapes_of_cells_set(self) -> dict[str, tuple[int, ...]]:
        """For each steered parameter, a shape that tells apart all the cells that a stand-in or a scenario sets."""
        shapes = {name: self._shape_in_one_class(name) for name in self._stand_ins.lacking}
        for changes in self._changes.values():
            for change in changes:
                so_far = shapes.get(change.parameter, self._shape_in_one_class(change.parameter))
                shapes[change.parameter] = np.broadcast_shapes(so_far, change.where.shape)
        return shapes

    def _shape_in_one_class(self, name: str) -> tuple[int, ...]:
        """A parameter's shape over every year. Whether it differs between classes depends on how it is read."""
        uses, profiles, years, _ = self.longer.is_unknown[name].shape
        return uses, profiles, years, 1

    def inputs_at(self, points: Array, scenario: str, rng: np.random.Generator) -> Array:
        """(draw, input): the values of `inputs` at points of the longer binding."""
        baseline = self._baseline_values(points, rng)
        values = dict(baseline)
        for change in self._changes[scenario]:
            name = change.parameter
            # Derived numbers, which read a parameter without strata, keep the fitted value of a conversion factor.
            reached = [WITH_STRATA] if name in self._conversions else [WITH_STRATA, WITHOUT_STRATA]
            for effects in reached:
                level = self._level_set_by(change, baseline, effects)
                values[name, effects] = np.where(change.where, level, values[name, effects])
        flat_values = [cells.reshape(len(points), -1) for cells in values.values()]
        return np.hstack([points, *flat_values])

    def _baseline_values(self, points: Array, rng: np.random.Generator) -> dict[Reading, Array]:
        """The steered parameters' values, with stand-ins: each (draw, use, profile, year, class)."""
        values = {reading: values_at(points) for reading, values_at in self._fitted_values_at.items()}
        if self._stand_ins.lacking:
            steps = self._stand_ins.drawn_steps(len(points), rng)
            for name, effects in values:
                values[name, effects] = self._stand_ins.filled(name, values[name, effects], steps)
        return values

    def _level_set_by(self, change: RateChange, baseline: dict[Reading, Array], effects: Effects) -> Array:
        """The values that a change gives to its cells."""
        name = change.parameter
        if change.held_year is not None:
            return baseline[name, effects][:, :, :, [change.held_year]]

        # Strata keep their shifts about the given value.
        link = self.longer.binding.parameters.predictors[name].link
        with np.errstate(invalid="ignore"):  # on a boundary both are infinite, and there is no shift
            shift = to_link(link, baseline[name, effects]) - to_link(link, baseline[name, WITHOUT_STRATA])
        return from_link(link, to_link(link, change.value) + np.nan_to_num(shift))
