"""The prior over a binding's coordinates; docs/posteriors.md lists the defaults.

A parameter's fixed part is split into levels, its link-scale values at the centre of any numeric covariates, and
slopes. Both are linear in the coordinates, so only the links need a Jacobian.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from hmmcr.bayes.prior_distributions import Scales, cost_of, half_square, scales_of
from hmmcr.graph.identities import split_name
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.coordinates import FIXED_EFFECT, SPREAD
from hmmcr.parameters.fixed_effects import Regression
from hmmcr.parameters.labels import identity_named
from hmmcr.parameters.model_matrix import factors_in
from hmmcr.parameters.natural_values import Effects
from hmmcr.parameters.predictors import USUAL_STARTS, Predictor
from hmmcr.parameters.variables import combinations
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.tape.terms import Array, Term

SPREAD_PRIOR = "lognormal(0, 0.5)"  # N(0, 1) on the log of the variance
# A flat prior must end somewhere: a likelihood that levels off towards zero would leave no posterior at all.
FLAT_NUMBERS, FLAT_FACTOR, FLAT_REACH = (0.01, 1e8), 1000.0, 100.0
TAIL = 0.5  # the sd, on the link scale, with which a flat prior falls away beyond its ends
COLLINEAR = 1e-9


class Flat(NamedTuple):
    """A value whose prior is flat on the link scale between two ends."""

    name: str
    linked: Term
    link: str
    low: float
    high: float


class Parts(NamedTuple):
    levels: Term
    names: list[str]
    of_cell: Array
    """Each cell's position among the levels, or -1."""
    slopes: dict[str, Term]
    """By coefficient: the change over the range of what its column adds to the columns before it."""


def negative_log_prior(binding: Dynamics, overrides: Mapping[str, str] | None = None) -> Term:
    """Proper, up to a constant, in every coordinate but the standardised random effects. Penalties are not in it."""
    return Priors(binding, overrides).cost


class Priors:
    def __init__(self, binding: Dynamics, overrides: Mapping[str, str] | None = None) -> None:
        self.binding, self.tape = binding, binding.tape
        self.overrides = {_as_printed(binding, name): text for name, text in (overrides or {}).items()}
        self.flat: list[Flat] = []
        self.described: dict[str, str] = {}
        self._known: list[str] = []
        costs = [cost for predictor in binding.parameters.predictors.values() for cost in self._costs(predictor)]
        self.cost = self.tape.joined(costs).sum()
        for name in self.overrides:
            if name not in self._known:
                raise unknown("priors", "estimated quantity", name, dict.fromkeys(self._known))

    def _given(self, name: str) -> str | None:
        self._known.append(name)
        if name in self.overrides:
            self.described[name] = self.overrides[name]
            if not self.overrides[name]:
                raise HmmcrError(f"the prior of {name}: it is empty.")
        return self.overrides.get(name)

    def _costs(self, predictor: Predictor) -> list[Term]:
        costs = []
        for coordinate, slot in predictor.coordinates:
            if coordinate.role == SPREAD:
                name, linked = coordinate.name, Term(self.tape, np.array(slot, np.int32))
                text = self.described[name] = self._given(name) or SPREAD_PRIOR
                costs.append(cost_of(text, "log", scales_of("log", linked), f"the prior of {name}") - linked)
        if not any(coordinate.role == FIXED_EFFECT for coordinate, _ in predictor.coordinates):
            return costs
        parts = _parts(self.binding, predictor)
        costs += self._level_costs(predictor, parts)
        for name, slope in parts.slopes.items():
            if name in predictor.coefficients and (own := self._given(name)):
                costs.append(cost_of(own, "identity", Scales(predictor.coefficients[name]), f"the prior of {name}"))
            else:
                self.described[name] = "normal(0, 1) on the change over its range"
                costs.append(half_square(slope))
        return costs

    def _level_costs(self, predictor: Predictor, parts: Parts) -> list[Term]:
        """A named density multiplies the measure that is uniform on the natural scale."""
        name, link, place = predictor.name, predictor.link, f"the prior of {predictor.name}"
        if not parts.names:
            return []
        if not (whole := self._given(name)):
            whole, place = predictor.declared.prior, self.binding.graph.place("parameters", name, "prior")
        self.described[name] = whole or {"logit": "uniform", "log": "flat on the log", "identity": "flat"}[link]
        costs = self._uniform(predictor, parts) if link == "logit" else []
        for k, label in enumerate(parts.names):
            linked, own = parts.levels[k], label != name and self._given(label)
            if text := own or whole:
                values = self._scales(predictor, parts, k)
                costs.append(cost_of(text, link, values, f"the prior of {label}" if own else place))
                costs += [-linked] * (link == "log")
            elif link != "logit":
                low, high = _flat_range(predictor)
                self.flat.append(Flat(label, linked, link, low, high))
                costs += [
                    half_square(linked.apply("min", inside, 0) / TAIL) for inside in (linked - low, high - linked)
                ]
        return costs

    def _scales(self, predictor: Predictor, parts: Parts, level: int) -> Scales:
        parameters, name = self.binding.parameters, predictor.name
        if name not in parameters.sharing:
            return scales_of(predictor.link, parts.levels[level])
        if parts.slopes:
            raise HmmcrError(
                f"the prior of {name}: it shares a row with other branches and has a numeric covariate, so it has no "
                "one value to take a prior. Keep the default, or give the fit a normal prior on it."
            )
        values = parameters.values(name, Effects(random=False, strata=False))
        slots, own = np.broadcast_arrays(values.slots, (parts.of_cell[predictor.cells] == level) & predictor.free)
        x = Term(self.tape, np.asarray(slots[own][0])) if own.any() else parts.levels[level].apply("logistic")
        return Scales(x, x.apply("log"), (1 - x).apply("log"))

    def _uniform(self, predictor: Predictor, parts: Parts) -> list[Term]:
        """Uniform over the branches of a row and its remainder together: a Dirichlet, seen one share at a time."""
        parameters, name = self.binding.parameters, predictor.name
        costs, alone = [], np.ones(len(parts.names), bool)
        level_of = np.where(predictor.free, parts.of_cell[predictor.cells], -1)
        for row in parameters.sharing.get(name, ()):
            later = sum(
                parameters._turn(member) > parameters._turn(name) and parameters.predictors[member].free.any()
                for member, _ in row.members
            )
            uses = [min(use, len(level_of) - 1) for member, use in row.members if member == name]
            for rivals in np.unique(level_of[uses].reshape(len(uses), -1), axis=1).T:
                if counts := Counter(level for level in rivals.tolist() if level >= 0 and alone[level]):
                    alone[list(counts)] = False
                    log_odds = parts.levels[list(counts)] + np.log(list(counts.values()))
                    whole = (1 + log_odds.apply("exp").sum()).apply("log")
                    costs.append((len(counts) + 1 + later) * whole - log_odds.sum())
        single = scales_of("logit", parts.levels[alone])
        return [*costs, -(single.log + single.log_rest)]


def _as_printed(binding: Dynamics, typed: str) -> str:
    """The name of the coordinate or coefficient that is meant, however it is spelt."""
    name, label = split_name(typed)
    stem, _, term = typed.partition(":")
    predictors = binding.parameters.predictors
    if label and name in predictors:
        identity = identity_named(predictors[name].variables, predictors[name].formula, label)
        return next((each.name for each in binding.coordinates if each.identity == identity), typed)
    if term and stem in predictors:
        headings = predictors[stem].headings
        return next((each for each in headings if headings[each].factors == factors_in(term)), typed)
    return typed


def _flat_range(predictor: Predictor) -> tuple[float, float]:
    kind, start = predictor.declared.kind, predictor.declared.start
    start = USUAL_STARTS[kind] if start is None else start
    if kind == "real":
        return start - FLAT_REACH, start + FLAT_REACH
    low, high = np.log(FLAT_NUMBERS if kind == "number" else (start / FLAT_FACTOR, start * FLAT_FACTOR))
    return float(low), float(high)


def _parts(binding: Dynamics, predictor: Predictor) -> Parts:
    tape, own = binding.tape, [(each, slot) for each, slot in predictor.coordinates if each.role == FIXED_EFFECT]
    inputs = Term(tape, np.array([slot for _, slot in own], np.int32))
    if all(factor for _, factor in predictor.atoms.values()):
        # The coordinates are themselves the levels: those of the pivot cells.
        position = {slot: k for k, slot in enumerate(inputs.slots.tolist())}
        of_cell = np.array([position.get(slot, -1) for slot in tape.nodes[predictor.by_cell.slots, 1].tolist()])
        return Parts(inputs, [each.name for each, _ in own], of_cell, {})

    assert isinstance(predictor.design, Regression)
    complete, matrix = predictor.complete, predictor.design.matrix
    names = [heading.name for heading in predictor.design.headings]
    factors = [values[complete] for name, values in predictor.cell_columns().items() if predictor.atoms[name][1]]
    codes, examples = combinations([values.reshape(-1, 1, 1, 1) for values in factors])
    group = np.broadcast_to(codes.ravel(), len(matrix))
    is_level = (matrix == matrix[examples[group]]).all(axis=0)
    units = (binding.inputs.slots == inputs.slots[:, None]).astype(float)
    by_cell = binding.function(predictor.by_cell[complete])
    weights = (by_cell(units) - by_cell(0 * units[0])).T  # coefficients that are given add a constant

    basis, slopes = np.zeros((len(matrix), 0)), {}
    for k in np.argsort(~is_level, kind="stable"):
        added = matrix[:, k] - basis @ (basis.T @ matrix[:, k])
        added -= basis @ (basis.T @ added)  # twice, since a covariate far from zero leaves rounding the first time
        if (size := np.linalg.norm(added)) > COLLINEAR * np.linalg.norm(matrix[:, k]):
            basis = np.column_stack([basis, added / size])
            if not is_level[k]:
                reach = np.ptp(basis[:, -1]) or abs(basis[0, -1])
                slopes[f"{predictor.name}:{names[k]}"] = (inputs * (reach * basis[:, -1] @ weights)).sum()
    count = basis.shape[1] - len(slopes)
    by_group = basis[examples, :count]
    chosen = np.sort(qr(by_group.T.round(9), pivoting=True)[2][:count]) if count else np.zeros(0, int)
    levels = (inputs * (by_group[chosen] @ basis[:, :count].T @ weights)).sum(1)
    of_group, of_cell = np.full(len(examples), -1), np.full(len(complete), -1)
    of_group[chosen] = np.arange(count)
    of_cell[complete] = of_group[group]
    return Parts(levels, [predictor.name] * count, of_cell, slopes)
