"""Reading the label in a name such as `psi[A,B]` or `p[group=2,1990:1995]`. One with two readings is refused."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from hmmcr.graph.formulas import Formula, parse_formula
from hmmcr.graph.identities import Identity, Level, Part, label_parts, short_texts
from hmmcr.parameters.frame import SINCE_MARKING
from hmmcr.parameters.variables import ONE_CELL, USE, Variables, along, is_missing, is_text
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed
from hmmcr.tape.terms import Array

Reading = Mapping[str, str]
"""A level as it was typed, for each variable. A number's level can be a range, such as 1990:1995."""

_RANGE = re.compile(r"(-?[0-9]{1,9}):(-?[0-9]{1,9})")
MOST_PARTS = 8  # every way to read them is tried


def read_label(variables: Variables, formula: Formula, label: str) -> Reading:
    """The one meaning of a label. Of several, the one in which the table of estimates is written wins."""
    place = f"{variables.name}[{label}]"
    parts = label_parts(label, place)
    limits.check(place, "parts in one label", len(parts), MOST_PARTS)
    choices = [_variables_for(part, variables, formula, place) for part in parts]
    readings = list(_readings(parts, choices))
    if len(readings) > 1:
        # If none applies anywhere, any one of them serves to word the error.
        readings = _with_distinct_cells(readings, variables) or readings[:1]
    if len(readings) > 1:
        as_printed = [reading for reading in readings if _is_a_row(parts, list(reading), variables, formula)]
        if as_printed:
            readings = as_printed
    if not readings:
        raise HmmcrError(f"{place}: the model has no such value.")
    if len(readings) > 1:
        spellings = " or ".join(spelt(variables.name, reading) for reading in readings)
        raise HmmcrError(f"{place} can be read in more than one way. Write {spellings}.")
    return readings[0]


def identity_named(variables: Variables, formula: Formula, label: str) -> Identity:
    """The value that a label names, with each level as the model has it."""
    reading = read_label(variables, formula, label)
    levels = {}
    for variable, typed in reading.items():
        levels[variables.frame.dimension(variable)] = level_in(variables, variable, typed)
    return Identity(variables.name, levels)


def level_in(variables: Variables, variable: str, typed: str) -> Level:
    """The level of a variable that some text means. A trait's may be shortened, as F for female."""
    return level_among(variables.column(variable), typed, may_be_shortened=variable in variables.graph.traits)


def _levels_of(values: Array) -> list[Any]:
    return np.unique(values[~is_missing(values)]).tolist()


def level_among(values: Array, typed: str, may_be_shortened: bool = False) -> Level:
    """The one of these values that is meant. If none is: a number if they are numbers and it is one, or the text."""
    known = _levels_of(values)
    if is_text(values):
        return text_level(known, typed, may_be_shortened)
    try:
        return number_level(known, float(typed))
    except ValueError:
        return typed


def spelt(name: str, reading: Reading) -> str:
    """A name that has only one reading, such as `p[group=2]`."""
    parts = [f"{variable}={level}" for variable, level in reading.items()]
    return f"{name}[{','.join(parts)}]"


def cells_of(variables: Variables, reading: Reading) -> Array:
    """Where a reading applies, on the four axes."""
    where = np.ones(ONE_CELL, bool)
    for variable, level in reading.items():
        where = where & cells_at(variables, variable, level)
    return where


def cells_named(variables: Variables, formula: Formula, label: str) -> Array:
    """Where a label applies. It must apply somewhere."""
    reading = read_label(variables, formula, label)
    where = cells_of(variables, reading)
    if not where.any():
        raise no_such_value(variables, reading)
    return where


def no_such_value(variables: Variables, reading: Reading) -> HmmcrError:
    """The error for a reading that applies nowhere. It names the level at fault, if one is."""
    place = spelt(variables.name, reading)
    for variable, level in reading.items():
        if not cells_at(variables, variable, level).any():
            values = variables.column(variable)
            known = _levels_of(values)
            texts = known if is_text(values) else short_texts(known).values()
            return HmmcrError(f"{place}: there is no {variable} '{level}'. Known: {listed(texts)}.")
    return HmmcrError(f"{place}: the model has no such value. A remainder has no name of its own.")


def cells_at(variables: Variables, variable: str, level: str) -> Array:
    """Where one variable has a level that was typed, on the four axes."""
    values = variables.column(variable)
    if not is_text(values):
        return _numbers_at(values, level)
    meant = text_level(np.unique(values).tolist(), level, may_be_shortened=variable in variables.graph.traits)
    where = values == meant
    if variable == "stage" and level in variables.graph.stages.sets:
        return _with_stages_named(variables, level, where)
    return where


def _with_stages_named(variables: Variables, key: str, where: Array) -> Array:
    """The parameter's own levels may be groups of stages. Any stage or group can be named all the same."""
    graph = variables.graph
    formula = parse_formula(graph.model.parameters[variables.name].formula or "1", variables.place)
    is_by_stage = "stage" in formula.variables
    if is_by_stage and where.any():
        return where

    # A stage that is like another is set along with it, unless the formula gives each a value of its own.
    if is_by_stage and key not in graph.model.groups:
        named = graph.stages.sets[key]
    else:
        named = graph.stages.counted([key], key, variables.name)
    return where | along(USE, [stage in named for stage, _ in variables.uses])


def text_level(levels: Collection[str], typed: str, may_be_shortened: bool = False) -> str:
    """The level that is meant: capitals matter only where they tell two apart. If none is, the text itself."""
    if typed in levels:
        return typed
    close = [level for level in levels if level.casefold() == typed.casefold()]
    if not close and may_be_shortened and typed:
        close = [level for level in levels if level.casefold().startswith(typed.casefold())]
    return close[0] if len(close) == 1 else typed


def _numbers_at(values: Array, level: str) -> Array:
    """Where numbers are at a level, which is one number or a range of whole ones."""
    ends = _RANGE.fullmatch(level)
    if ends:
        first, last = map(int, ends.groups())
        return (values >= first) & (values <= last)
    try:
        number = float(level)
    except ValueError:
        return np.zeros(values.shape, bool)
    if (values == number).any():
        return values == number
    return values == number_level(_levels_of(values), number)


def number_level(levels: Collection[float], number: float) -> float:
    """The level that is printed as this number, if one is; otherwise the number."""
    if number in levels:
        return number
    for level, text in short_texts(levels).items():
        if float(text) == number:
            return level
    return number


def has_level(variables: Variables, formula: Formula, level: str) -> bool:
    """Whether a part without a dimension has any reading."""
    return any(cells_at(variables, name, level).any() for name in _bare_variables(variables, formula))


def _variables_for(part: Part, variables: Variables, formula: Formula, place: str) -> list[str]:
    """Those that one part of a label could be a level of."""
    if part.dimension is not None:
        return [part.dimension]
    names = [name for name in _bare_variables(variables, formula) if cells_at(variables, name, part.level).any()]
    if not names:
        raise HmmcrError(f"{place}: '{part.level}' is not a year, stage or group that {variables.name} has.")
    return names


def _bare_variables(variables: Variables, formula: Formula) -> list[str]:
    """Those that a part without a dimension could be a level of. A measurement, such as a mass, is not among them."""
    frame = variables.frame
    names = variables.stage_variables
    if "stage" in names:
        names += variables.graph.traits
    names += variables.classes

    for name in frame.covariates:
        is_time = name == SINCE_MARKING or variables.is_always_a_factor(name)
        is_a_group = name not in frame.continuous and not is_time
        if is_a_group or name in formula.factor_variables:
            names.append(name)
    names += [name for name in variables.labelling(formula.variables) if name not in frame.continuous]
    names.append("year")
    return list(dict.fromkeys(names))


def _readings(parts: Sequence[Part], choices: Sequence[Sequence[str]]) -> Iterator[Reading]:
    """Each way to give the parts different variables. Of two bare stages, the first is the one that is left."""
    for names in product(*choices):
        bare = [name for name, part in zip(names, parts, strict=True) if part.dimension is None]
        is_reversed = "stage" in bare and "to" in bare and bare.index("to") < bare.index("stage")
        if len(set(names)) == len(names) and not is_reversed:
            yield {name: part.level for name, part in zip(names, parts, strict=True)}


def _with_distinct_cells(readings: list[Reading], variables: Variables) -> list[Reading]:
    """The readings that apply somewhere. Those that apply to the very same cells are one."""
    kept = []
    masks: list[Array] = []
    for reading in readings:
        where = cells_of(variables, reading)
        is_repeated = any((where == mask).all() for mask in masks)
        if where.any() and not is_repeated:
            kept.append(reading)
            masks.append(where)
    return kept


def _is_a_row(parts: Sequence[Part], names: list[str], variables: Variables, formula: Formula) -> bool:
    """Whether the table of estimates writes a value so. It names the variable of every number but a year."""
    for part, name in zip(parts, names, strict=True):
        if part.dimension is None and name != "year" and not is_text(variables.column(name)):
            return False
    if "to" in names and "stage" not in names:
        return False

    layouts = [formula.variables, formula.fixed_variables]
    if "to" in variables.stage_variables:
        layouts.append([*formula.variables, "stage", "to"])  # the branches of a row limit each other
    at_their_means = variables.frame.continuous - formula.factor_variables - set(names)
    for layout in layouts:
        written = [name for name in variables.labelling(layout) if name not in at_their_means]
        # A table by year adds the year to a label that is otherwise a row.
        is_by_year = parts[-1].dimension == "year" and names[:-1] == written
        if names == written or is_by_year:
            return True
    return False
