"""The rows that a table gives to one parameter: a name for each distinct value in the catalogue's years."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.graph.expressions import Expression
from hmmcr.graph.identities import Identity
from hmmcr.parameters.frame import COHORT
from hmmcr.parameters.natural_values import Effects, Parameters
from hmmcr.parameters.predictors import Predictor
from hmmcr.parameters.situations import Situations, Unspecified, measurements, stepped
from hmmcr.parameters.variables import CLASS, PROFILE, USE, YEAR, Variables, along, combinations, is_missing, picked
from hmmcr.tape.terms import Array

MOST_LISTED = 12  # values of a covariate that get a row each; with more, one value stands for each class


class ValueRow(NamedTuple):
    name: str
    identity: Identity
    slot: int
    held: Mapping[str, float]
    """The covariates that are at their means."""


def value_rows(parameters: Parameters, predictor: Predictor, stem: str, random: bool) -> list[ValueRow]:
    """With the random effects or, if not `random`, with them at zero. `stem` is the parameter's name or a tied one."""
    formula = predictor.formula
    wanted = formula.variables if random else formula.fixed_variables
    among = np.ones((1, 1, 1, 1), bool) if random else predictor.free | predictor.fixed_centre
    if not predictor.free.any():
        wanted = [variable for variable in wanted if variable not in parameters.frame.continuous]

    measured = measurements(parameters, predictor.name)
    if not measured:
        return _rows_as_fitted(parameters, predictor, stem, wanted, among, random)

    rows = _rows_at_means(parameters, predictor, stem, wanted, among, random, [])
    # A number that takes two values marks two classes, and no animal is at its mean.
    two_valued = [variable for variable in measured if _count_of(predictor.variables.column(variable)) == 2]
    if two_valued:
        rows += _rows_at_means(parameters, predictor, stem, wanted, among, random, two_valued)
    return list({row.name: row for row in rows}.values())


def _count_of(values: Array) -> int:
    return len(np.unique(values[~is_missing(values)]))


def _shown(variables: Variables, columns: Mapping[str, Array], among: Array) -> Array:
    """The cells of the catalogue's years that have a level of every variable."""
    frame, shown = variables.frame, among
    for values in columns.values():
        shown = shown & ~is_missing(values)
    if COHORT in columns and "year" in columns and variables.is_always_a_factor(COHORT):
        shown = shown & (columns["year"] >= columns[COHORT])
    if any(values.shape[YEAR] > 1 for values in (shown, *columns.values())):
        shown = shown & along(YEAR, frame.padded(np.ones(frame.last - frame.first + 1, bool), False))
    return shown


def _first_of_each(variables: Variables, columns: list[Array], shown: Array) -> tuple[Array, Array, Array]:
    """Each cell's code, whether it is shown, and the flat position of the first cell shown with each code."""
    codes, shown = np.broadcast_arrays(combinations(columns)[0], shown)
    firsts = np.unique(codes[shown], return_index=True)[1]
    positions = np.flatnonzero(shown)[firsts]
    if not variables.frame.continuous:
        return codes, shown, np.sort(positions)
    # The profiles are then in the order of a measurement, so the levels' own order is kept within each use.
    uses = np.unravel_index(positions, codes.shape)[USE]
    return codes, shown, positions[np.argsort(uses, kind="stable")]


def _rows_as_fitted(
    parameters: Parameters, predictor: Predictor, stem: str, wanted: list[str], among: Array, random: bool
) -> list[ValueRow]:
    """More variables than the formula's are named only where it takes them to tell values apart."""
    variables, frame = predictor.variables, parameters.frame
    slots = parameters.values(predictor.name, Effects(random, strata=False)).slots
    by_profile = [name for name in frame.covariates if name not in frame.continuous] + predictor.given.variables
    by_profile += [name for name in frame.covariates if name in frame.continuous]
    extras = {YEAR: ["year"], USE: ["stage", "to"], PROFILE: by_profile, CLASS: list(variables.classes)}
    spare = [variable for axis, names in extras.items() if slots.shape[axis] > 1 for variable in names]
    while True:
        columns = {variable: variables.column(variable) for variable in variables.labelling(wanted)}
        shown = _shown(variables, columns, among & np.ones(slots.shape, bool))
        codes, shown, positions = _first_of_each(variables, list(columns.values()), shown)
        chosen = picked(slots, codes.shape, positions)
        pairs = codes[shown].astype(np.int64) << 32 | np.broadcast_to(slots, codes.shape)[shown]
        if not spare or len(np.unique(pairs)) == len(positions):
            named = variables.named(columns, codes.shape, positions, stem)
            return [ValueRow(*each, slot, {}) for each, slot in zip(named, chosen.tolist(), strict=True)]
        wanted = [*wanted, spare.pop(0)]


def _rows_at_means(
    parameters: Parameters,
    predictor: Predictor,
    stem: str,
    wanted: list[str],
    among: Array,
    random: bool,
    listed: list[str],
) -> list[ValueRow]:
    """Measurements are at their means, but for those that are `listed` and those that sort animals into classes."""
    variables, frame = predictor.variables, parameters.frame
    measured, steps = measurements(parameters, predictor.name), stepped(parameters, predictor.name)
    in_steps = [variable for variable in measured if any(variable in step.names for step in steps)]
    wanted = [each for each in (*wanted, *in_steps, *listed) if each not in measured or each in (*in_steps, *listed)]
    while True:
        columns = {variable: variables.column(variable) for variable in variables.labelling(wanted)}
        shown = _shown(variables, columns, among)
        crowded = [variable for variable in in_steps if _count_of(columns[variable]) > MOST_LISTED]
        if crowded:
            classes = [variables.number(step) for step in steps]
            classes += [columns[each] for each in columns if each not in crowded and _in_any(each, steps, variables)]
            columns |= _middle_of_each_class({variable: columns[variable] for variable in crowded}, classes, shown)
        codes, _, positions = _first_of_each(variables, list(columns.values()), shown)
        levels = {frame.dimension(name): picked(values, codes.shape, positions) for name, values in columns.items()}
        situations = Situations(parameters, predictor.name, levels, len(positions))
        try:
            slots = situations.value(random).slots.tolist()
        except Unspecified as lacking:
            if lacking.variable in wanted:
                raise
            wanted.append(lacking.variable)
            continue
        named = variables.named(columns, codes.shape, positions, stem)
        return [ValueRow(*each, slot, situations.held) for each, slot in zip(named, slots, strict=True)]


def _in_any(variable: str, steps: list[Expression], variables: Variables) -> bool:
    return any(variable in variables.labelling(sorted(step.names)) for step in steps)


def _middle_of_each_class(columns: dict[str, Array], classes: list[Array], shown: Array) -> dict[str, Array]:
    """The columns, with every cell given the values of the middle cell of its class."""
    codes, shown, *full = np.broadcast_arrays(combinations(classes)[0], shown, *columns.values())
    middles = [np.full(codes.shape, np.nan) for _ in full]
    for code in np.unique(codes[shown]):
        members = shown & (codes == code)
        order = np.lexsort([values[members] for values in full])
        for middle, values in zip(middles, full, strict=True):
            middle[members] = values[members][order[len(order) // 2]]
    return dict(zip(columns, middles, strict=True))
