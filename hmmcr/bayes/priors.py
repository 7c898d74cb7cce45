"""The prior over a binding's coordinates, as a *cost*: its negative log density, up to a constant.

By default a probability is uniform, any other level is flat on its link scale between two far ends, a slope is standard
normal over its range, and so is the log of a random effect's variance. A named distribution is a density on the natural
scale, so its cost on the link scale gains a Jacobian.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.bayes.prior_distributions import Scales, cost_of, half_square, scales_of
from hmmcr.bayes.prior_levels import NO_LEVEL, LevelsAndSlopes, levels_and_slopes
from hmmcr.graph.identities import split_name
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.coordinates import FIXED_EFFECT, RANDOM_EFFECT, SPREAD
from hmmcr.parameters.labels import identity_named
from hmmcr.parameters.model_matrix import factors_in
from hmmcr.parameters.natural_values import Effects
from hmmcr.parameters.predictors import USUAL_STARTS, Predictor
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.tape.terms import Term

SPREAD_PRIOR = "lognormal(0, 0.5)"  # N(0, 1) on the log of the variance
DEFAULT_BY_LINK = {"logit": "uniform", "log": "flat on the log", "identity": "flat"}


class FlatPrior(NamedTuple):
    """A value whose prior is flat on the link scale between two ends, which are on that scale too."""

    name: str
    linked: Term
    link: str
    low: float
    high: float


def negative_log_prior(binding: Dynamics, overrides: Mapping[str, str] | None = None) -> Term:
    """Proper, up to a constant, in every coordinate but the standardised random effects. Penalties are not in it."""
    return Priors(binding, overrides).cost


def random_effects_cost(binding: Dynamics, first: int = 0) -> Term:
    """The standard normal cost of the standardised random effects, among the coordinates from `first` on."""
    is_effect = np.array([coordinate.role == RANDOM_EFFECT for coordinate in binding.coordinates[first:]], bool)
    effects = binding.inputs[first:][is_effect]
    return (effects * effects).sum() / 2


class Priors:
    """The user's priors, then the model's, then the defaults.

    Attributes
    ----------
    cost : Term
        The negative log prior.
    overrides : dict
        The user's priors, under the names that are printed.
    described : dict
        Every prior in force, in words.
    flat : list of FlatPrior
        The values whose prior has arbitrary ends.
    """

    def __init__(self, binding: Dynamics, overrides: Mapping[str, str] | None = None) -> None:
        self._binding = binding
        self._legal_names: list[str] = []
        self.overrides = {_as_printed(binding, name): text for name, text in (overrides or {}).items()}
        self.described: dict[str, str] = {}
        self.flat: list[FlatPrior] = []

        costs = []
        for predictor in binding.parameters.predictors.values():
            costs += self._spread_costs(predictor)
            if any(coordinate.role == FIXED_EFFECT for coordinate, _ in predictor.coordinates):
                split = levels_and_slopes(binding, predictor)
                costs += self._level_costs(predictor, split)
                costs += self._slope_costs(predictor, split)
        self.cost = binding.tape.joined(costs).sum()

        for name in self.overrides:
            if name not in self._legal_names:
                raise unknown("priors", "estimated quantity", name, dict.fromkeys(self._legal_names))

    def _take_override(self, name: str) -> str | None:
        """The user's prior for this name, if any. Asking is what makes a name legal."""
        self._legal_names.append(name)
        if name not in self.overrides:
            return None
        if not self.overrides[name]:
            raise HmmcrError(f"the prior of {name}: it is empty.")
        self.described[name] = self.overrides[name]
        return self.overrides[name]

    def _spread_costs(self, predictor: Predictor) -> list[Term]:
        costs = []
        for coordinate, slot in predictor.coordinates:
            if coordinate.role != SPREAD:
                continue
            text = self._take_override(coordinate.name) or SPREAD_PRIOR
            self.described[coordinate.name] = text
            log_spread = Term(self._binding.tape, np.array(slot, np.int32))
            cost = cost_of(text, "log", scales_of("log", log_spread), f"the prior of {coordinate.name}")
            costs.append(cost - log_spread)  # with the Jacobian of the log
        return costs

    def _slope_costs(self, predictor: Predictor, split: LevelsAndSlopes) -> list[Term]:
        """A user's prior is on the coefficient, in its own units; the default is on the change over its range."""
        costs = []
        for name, slope in split.slopes.items():
            text = self._take_override(name) if name in predictor.coefficients else None
            if text:
                costs.append(cost_of(text, "identity", Scales(predictor.coefficients[name]), f"the prior of {name}"))
            else:
                self.described[name] = "normal(0, 1) on the change over its range"
                costs.append(half_square(slope))
        return costs

    def _level_costs(self, predictor: Predictor, split: LevelsAndSlopes) -> list[Term]:
        """A named density multiplies the measure that is uniform on the natural scale."""
        if not split.level_names:
            return []
        link = predictor.link
        shared_text, shared_place = self._prior_of_parameter(predictor)
        self.described[predictor.name] = shared_text or DEFAULT_BY_LINK[link]
        costs = self._uniform_costs(predictor, split) if link == "logit" else []
        for level, label in enumerate(split.level_names):
            text, place = shared_text, shared_place
            if label != predictor.name and self._take_override(label):
                text, place = self.overrides[label], f"the prior of {label}"
            linked = split.levels[level]
            if text:
                costs.append(cost_of(text, link, self._natural_value(predictor, split, level), place))
                if link == "log":
                    costs.append(-linked)  # the Jacobian; that of a logit is in the uniform costs
            elif link != "logit":
                flat = FlatPrior(label, linked, link, *_flat_range(predictor))
                self.flat.append(flat)
                costs += _costs_beyond_ends(flat)
        return costs

    def _prior_of_parameter(self, predictor: Predictor) -> tuple[str | None, str]:
        """The prior for all its levels, if the user or the model names one, and the place to blame for a fault."""
        text = self._take_override(predictor.name)
        if text:
            return text, f"the prior of {predictor.name}"
        return predictor.declared.prior, self._binding.graph.place("parameters", predictor.name, "prior")

    def _natural_value(self, predictor: Predictor, split: LevelsAndSlopes, level: int) -> Scales:
        """A branch that shares a row is a share of what the others leave, so its value is not its inverse link."""
        parameters, name = self._binding.parameters, predictor.name
        if name not in parameters.sharing:
            return scales_of(predictor.link, split.levels[level])
        if split.slopes:
            raise HmmcrError(
                f"the prior of {name}: it shares a row with other branches and has a numeric covariate, so it has no "
                "one value to take a prior. Keep the default, or give the fit a normal prior on it."
            )
        values = parameters.values(name, Effects(random=False, strata=False))
        is_at_level = (split.level_of_cell[predictor.cells] == level) & predictor.free
        slots, is_at_level = np.broadcast_arrays(values.slots, is_at_level)
        if is_at_level.any():
            value = Term(self._binding.tape, np.asarray(slots[is_at_level][0]))
        else:
            value = split.levels[level].apply("logistic")
        return Scales(value, log=value.apply("log"), log_rest=(1 - value).apply("log"))

    def _uniform_costs(self, predictor: Predictor, split: LevelsAndSlopes) -> list[Term]:
        """Uniform over the branches of a row and its remainder together: a Dirichlet, seen one share at a time."""
        name = predictor.name
        level_of = np.where(predictor.free, split.level_of_cell[predictor.cells], NO_LEVEL)  # (uses, ...)
        is_alone = np.ones(len(split.level_names), bool)
        costs = []
        for row in self._binding.parameters.sharing.get(name, ()):
            later_branches = sum(self._is_estimated_after(member, name) for member, _ in row.members)
            uses = [min(use, len(level_of) - 1) for member, use in row.members if member == name]
            levels_by_use = level_of[uses].reshape(len(uses), -1)
            # Each distinct column is a set of this parameter's levels that meet in the row.
            for rivals in np.unique(levels_by_use, axis=1).T:
                branches = Counter(level for level in rivals.tolist() if level != NO_LEVEL and is_alone[level])
                if branches:
                    is_alone[list(branches)] = False
                    costs.append(_dirichlet_cost(split.levels, branches, later_branches))
        alone = scales_of("logit", split.levels[is_alone])
        costs.append(-(alone.log + alone.log_rest))
        return costs

    def _is_estimated_after(self, member: str, name: str) -> bool:
        """Whether another member of a row takes its share from what this parameter leaves."""
        parameters = self._binding.parameters
        return parameters.turn(member) > parameters.turn(name) and bool(parameters.predictors[member].free.any())


def _dirichlet_cost(levels: Term, branches: Counter[int], later_branches: int) -> Term:
    """The cost of Dirichlet(1, ..., 1, 1 + later_branches), on the log odds of each share against the last.

    The last share is the row's remainder together with the branches still to come. `branches` counts the branches that
    have each level, and these take one share between them.
    """
    log_odds = levels[list(branches)] + np.log(list(branches.values()))
    log_total = (1 + log_odds.apply("exp").sum()).apply("log")
    return (len(branches) + 1 + later_branches) * log_total - log_odds.sum()


def _as_printed(binding: Dynamics, typed: str) -> str:
    """The name of the coordinate or coefficient that is meant, however it is spelt."""
    predictors = binding.parameters.predictors
    name, label = split_name(typed)
    if label and name in predictors:
        identity = identity_named(predictors[name].variables, predictors[name].formula, label)
        for coordinate in binding.coordinates:
            if coordinate.identity == identity:
                return coordinate.name
        return typed
    name, _, term = typed.partition(":")
    if term and name in predictors:
        for printed, heading in predictors[name].headings.items():
            if heading.factors == factors_in(term):
                return printed
    return typed


# A flat prior must end somewhere: a likelihood that levels off towards zero would leave no posterior at all. The ends
# are meant to lie beyond any plausible value, and a posterior that reaches one is warned of.
FLAT_NUMBERS = (0.01, 1e8)  # of animals
FLAT_FACTOR = 1000.0  # either side of the start of another positive value
FLAT_REACH = 100.0  # either side of the start of a real value


def _flat_range(predictor: Predictor) -> tuple[float, float]:
    """On the link scale."""
    kind, start = predictor.declared.kind, predictor.declared.start
    if start is None:
        start = USUAL_STARTS[kind]
    if kind == "real":
        return start - FLAT_REACH, start + FLAT_REACH
    ends = FLAT_NUMBERS if kind == "number" else (start / FLAT_FACTOR, start * FLAT_FACTOR)
    low, high = np.log(ends)
    return float(low), float(high)


TAIL_SD = 0.5  # on the link scale. A normal tail turns a trajectory back, where a wall would make it diverge


def _costs_beyond_ends(flat: FlatPrior) -> list[Term]:
    costs = []
    for distance_inside in (flat.linked - flat.low, flat.high - flat.linked):
        overshoot = distance_inside.apply("min", distance_inside, 0)
        costs.append(half_square(overshoot / TAIL_SD))
    return costs
