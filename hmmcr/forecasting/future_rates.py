"""A fitted model run on past its catalogue: where each rate's future values come from, and scenarios that set them."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from hmmcr.abundance.tally import Replaced
from hmmcr.fitting.cautions import each_group
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.graph.expressions import Expression
from hmmcr.graph.graph import Graph
from hmmcr.graph.identities import split_name
from hmmcr.graph.new_stages import stages_counted
from hmmcr.graph.series_expressions import names_behind
from hmmcr.parameters.coordinates import RANDOM_EFFECT, from_link, to_link
from hmmcr.parameters.labels import cells_named
from hmmcr.parameters.natural_values import Effects
from hmmcr.parameters.variables import PROFILE, YEAR, along
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed, unknown, warn
from hmmcr.tape.terms import Array

HOLD, FIX = "hold", "fix"
VARIANTS = (Effects(), Effects(strata=False))  # as the rates read a parameter, and as derived quantities do
NUDGE, MOVED = 0.003, 1e-4  # a step along what the data leave open, and the relative change that shows it


class Change(NamedTuple):
    parameter: str
    where: Array
    """On the parameter's four axes."""
    year: int | None
    """The position of the year whose level is held, or None if the value is given."""
    value: float


def drivers(graph: Graph) -> dict[str, int]:
    """The parameters that move the population: 0 if the step out of a year reads one, 1 if the step into it does."""
    moving = [*graph.survival.values(), *(site for row in graph.transitions.values() for site in row.branches.values())]
    shares = (site for row in graph.shares.values() for site in row.branches.values())
    arriving = [*graph.births, *graph.immigrants.values(), *shares]
    return {name: lag for lag, sites in ((1, arriving), (0, moving)) for site in sites for name, _ in graph.uses(site)}


def conversions(graph: Graph) -> dict[str, list[str]]:
    """The parameters of births that derived numbers apply to living animals, as a sex ratio turns females into all.

    The living were born under the earlier value, so a scenario must not reach them.
    """
    shares = (site for row in graph.shares.values() for site in row.branches.values())
    at_birth = graph.parameters_in([*graph.births, *shares])
    mothers = {site.stage for site in graph.births}
    found: dict[str, list[str]] = {}
    for name in graph.model.derived:
        if stages_counted(graph, name) - mothers:
            for parameter in at_birth & names_behind(graph, Expression("name", name)):
                found.setdefault(parameter, []).append(name)
    return found


class Future:
    """`dynamics` reads `inputs`: a point of the longer binding, then the values of the parameters that are steered."""

    def __init__(self, fit: Fit, to: int, scenarios: Mapping[str, Any]) -> None:
        self.uncertainty = uncertainty = uncertainty_of(fit)
        with collecting_warnings():
            self.binding = binding = fit.settings.bound(fit.model, fit.catalogue, horizon=to)
        self.frame, self.lags = binding.frame, drivers(binding.graph)
        self.random = np.array([coordinate.role == RANDOM_EFFECT for coordinate in binding.coordinates], bool)
        old = {coordinate.name: k for k, coordinate in enumerate(uncertainty.binding.coordinates)}
        self._old = np.array([old.get(coordinate.name, -1) for coordinate in binding.coordinates], int)
        self.centre = self.extended(uncertainty.point, binding.start)
        self._check_same_past()

        blank = self.extended(uncertainty.uninformed, ~self.random)
        ridge = uncertainty.flat @ np.cos(np.arange(uncertainty.flat.shape[1]))  # a mixture that cannot cancel
        self.nudged = self.centre + NUDGE * (self.extended(ridge, np.zeros(len(blank))) + blank)
        unknown_at = np.where(blank, np.nan, self.centre)
        self.unknown: dict[str, Any] = {name: np.isnan(self._natural(name, unknown_at)) for name in self.lags}
        self.lacking = {name: cells for name in self.lags if (cells := self._lacking(name)).any()}
        self.past_steps, self.conversions = self._past_steps(), conversions(binding.graph)
        self._warn_of_new_covariate_values()
        self.changes = {name: self._changes(name, scenario) for name, scenario in scenarios.items()}
        self._steer([change for changes in self.changes.values() for change in changes])

    def extended(self, values: Array, others: Array) -> Array:
        """Values over the fit's coordinates, laid on `others`, which are over those of the longer binding."""
        merged = others.copy()
        merged[..., self._old >= 0] = values[..., self._old[self._old >= 0]]
        return merged

    def _check_same_past(self) -> None:
        short, long = self.uncertainty.binding, self.binding
        before = short.objective.value_and_gradient(self.uncertainty.point[: short.active])[0]
        if not np.isclose(
            before, long.objective.value_and_gradient(self.centre[: long.active])[0], rtol=1e-9, atol=1e-5
        ):
            raise HmmcrError(
                f"{long.graph.model.name}: a formula changes its meaning when more years are added, as a spline of "
                "year does, so it cannot be forecast. Use `trend` in it instead."
            )

    def _natural(self, name: str, points: Array, effects: Effects = VARIANTS[0]) -> Array:
        values = self.binding.parameters.values(name, effects)
        return self.binding.function(values.spread(*values.shape[:YEAR], len(self.frame.years), values.shape[3]))(
            points
        )

    def _ahead(self, name: str) -> Array:
        return along(YEAR, np.arange(len(self.frame.years)) >= self.frame.last + self.lags[name])

    def _ever_known(self, name: str) -> Array:
        return np.any(~self.unknown[name][:, :, self.frame.covered], axis=YEAR, keepdims=True)

    def _lacking(self, name: str) -> Array:
        """The future values that a forecast needs and the fit does not give, though it gives earlier ones."""
        needed = along(YEAR, np.arange(len(self.frame.years)) < len(self.frame.years) - 1 + self.lags[name])
        return self.unknown[name] & self._ahead(name) & needed & self._ever_known(name)

    def _past_steps(self) -> Array:
        """The steps between the catalogue's years whose values can stand in for those that are lacking."""
        steps = np.arange(self.frame.first, self.frame.last)
        known, firm = np.ones((2, len(steps)), bool)
        for name, cells in self.lacking.items():
            wanted, years = cells.any(axis=YEAR, keepdims=True), steps + self.lags[name]
            at_fit, nudged = self._natural(name, np.array([self.centre, self.nudged]))
            known &= ~(self.unknown[name] & wanted).any(axis=(0, 1, 3))[years]
            firm &= ~((abs(nudged - at_fit) > MOVED * abs(at_fit)) & wanted).any(axis=(0, 1, 3))[years]
        chosen = steps[known & firm] if (known & firm).any() else steps[known]
        if self.lacking and not len(chosen):
            raise HmmcrError(
                f"The fit has no future values of {listed(self.lacking)}, and no year with a value of each to stand "
                "in for them. Fit them as constant, or with (1|year)."
            )
        if self.lacking:
            years = self.frame.years[chosen]
            warn(
                f"The fit gives no values of {listed(self.lacking)} for some future years. Unless a scenario sets "
                f"them, each such year repeats one of {len(years)} past steps, drawn at random from those out of "
                f"{years[0]} to {years[-1]}."
            )
        return chosen

    def _warn_of_new_covariate_values(self) -> None:
        frame, predictors = self.frame, self.binding.parameters.predictors
        for variable in {
            each for name in self.lags for each in predictors[name].formula.variables
        } & frame.yearly.keys():
            values = np.array([frame.yearly[variable].get(year, np.nan) for year in frame.years.tolist()])
            low, high = np.nanmin(values[frame.covered]), np.nanmax(values[frame.covered])
            if outside := frame.years[frame.last :][
                (values[frame.last :] < low) | (values[frame.last :] > high)
            ].tolist():
                warn(
                    f"In {listed(outside, 6)}, {variable} is outside the data's range of {low:g} to {high:g}. "
                    "Only the formula speaks for the rates there."
                )

    def _changes(self, title: str, scenario: Any) -> list[Change]:
        place = f"scenario '{title}'"
        if not isinstance(scenario, Mapping) or not all(isinstance(each, Mapping) for each in scenario.values()):
            raise HmmcrError(f"{place}: write it as {{'{HOLD}': {{NAME: YEAR}}, '{FIX}': {{NAME: VALUE}}}}.")
        for key in scenario.keys() - {HOLD, FIX}:
            raise unknown(place, "key", key, (HOLD, FIX))
        for key in scenario.get(HOLD, {}).keys() & scenario.get(FIX, {}).keys():
            raise HmmcrError(f"{place}: {key} is both held and fixed.")
        settings = [(str(key), how, value) for how in scenario for key, value in scenario[how].items()]
        # Whole parameters come first, so that single cells can then differ from them.
        return [self._change(*setting, place) for setting in sorted(settings, key=lambda setting: "[" in setting[0])]

    def _change(self, key: str, how: str, value: Any, place: str) -> Change:
        graph, (name, label) = self.binding.graph, split_name(key)
        if name in graph.model.parameters and graph.tied_to(name) != name:
            raise HmmcrError(f"{place}: {name} is tied to {graph.tied_to(name)}; set that.")
        if name not in self.lags:
            raise unknown(place, "rate of survival, transition, birth or immigration", name, self.lags)
        predictor = self.binding.parameters.predictors[name]
        where = self._ahead(name)
        if label:
            where = where & cells_named(predictor.variables, predictor.formula, label)
        if not where.any():
            raise HmmcrError(f"{place}: {key} names no year of the forecast.")
        if name in self.conversions:
            warn(
                f"{place}: {listed(self.conversions[name])} uses {name} to scale up animals that are alive already, so "
                f"it keeps the fitted {name}. It follows the modelled stages, and misses any change in the others."
            )
        if how == FIX and predictor.declared.kind == "number" and self.frame.profiles > where.shape[PROFILE]:
            warn(f"{place}: {each_group(key, value, self.frame)}")
        if how == FIX:
            low, high = {"logit": (0, 1), "log": (0, np.inf)}.get(predictor.link, (-np.inf, np.inf))
            if not isinstance(value, Real) or not (low <= float(value) <= high and np.isfinite(float(value))):
                raise HmmcrError(f"{place}: {key} takes a number from {low} to {high}, not {value!r}.")
            return Change(name, where, None, float(value))
        # The first year's arrivals are the whole population, not one year's.
        first, last = self.frame.years[[max(self.frame.first, self.lags[name]), self.frame.last]]
        if not isinstance(value, Integral) or not first <= value <= last:
            raise HmmcrError(
                f"{place}: {key} can be held at the level of a year from {first} to {last}, not {value!r}."
            )
        year = self.frame.position(int(value), place)
        if ((self.unknown[name] & self._ever_known(name))[:, :, [year]] & where).any():
            raise HmmcrError(f"{place}: the data hold no information on {key} in {value}.")
        if self.binding.parameters.values(name, VARIANTS[0]).shape[YEAR] == 1:
            warn(f"{place}: {name} is the same in every year of this model, so holding it changes nothing.")
        return Change(name, where, year, np.nan)

    def _steer(self, changes: list[Change]) -> None:
        binding, tape = self.binding, self.binding.tape
        shapes = {name: cells.shape for name, cells in self.lacking.items()}
        for name, where, *_ in changes:
            shapes[name] = np.broadcast_shapes(shapes.get(name, self.unknown[name].shape), where.shape)
        replaced, self._programs = {}, {}
        for name, shape in shapes.items():
            for effects in VARIANTS:
                values = binding.parameters.values(name, effects)
                own = np.broadcast_shapes(
                    values.shape, (*shape[:3], 1), *(each.where.shape for each in changes if each.parameter == name)
                )
                replaced[name, effects] = tape.inputs(int(np.prod(own))).reshape(*own)
                self._programs[name, effects] = binding.function(values.spread(*own))
        self.inputs = tape.joined([binding.inputs, *replaced.values()])
        self.dynamics = binding.with_rates(Replaced(binding.parameters, replaced))
        self.dynamics.inputs = self.inputs

    def inputs_at(self, points: Array, scenario: str, rng: np.random.Generator) -> Array:
        """The values of `inputs` at points of the longer binding."""
        values = {key: program(points) for key, program in self._programs.items()}
        if self.lacking:
            # One past step serves every parameter in a year, so that they vary together as they did.
            steps = rng.choice(self.past_steps, (len(points), 1, 1, len(self.frame.years), 1))
            for (name, effects), array in values.items():
                if name in self.lacking:
                    years = np.roll(steps, self.lags[name], YEAR + 1) + self.lags[name]
                    lacking = self.lacking[name] if array.shape[-1] > 1 else self.lacking[name].any(-1, keepdims=True)
                    values[name, effects] = np.where(lacking, np.take_along_axis(array, years, YEAR + 1), array)
        fitted = dict(values)
        for name, where, year, value in self.changes[scenario]:
            link, plain = self.binding.parameters.predictors[name].link, fitted[name, VARIANTS[1]]
            for effects in VARIANTS[:1] if name in self.conversions else VARIANTS:
                own = fitted[name, effects]
                if year is None:
                    # Strata keep their shifts about the given value.
                    with np.errstate(invalid="ignore"):
                        shift = np.nan_to_num(to_link(link, own) - to_link(link, plain))
                    level = from_link(link, to_link(link, value) + shift)
                else:
                    level = own[:, :, :, [year]]
                values[name, effects] = np.where(where, level, values[name, effects])
        return np.hstack([points, *(array.reshape(len(points), -1) for array in values.values())])
