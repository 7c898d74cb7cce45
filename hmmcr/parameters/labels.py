"""Reading the label in a name such as `psi[A,B]` or `p[group=2,1990:1995]`. One with two readings is refused."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from hmmcr.graph.formulas import Formula, parse_formula
from hmmcr.graph.identities import Identity, Level, Part, label_parts, short_texts
from hmmcr.parameters.frame import SINCE_MARKING
from hmmcr.parameters.variables import USE, Variables, along, is_missing, is_text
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
        readings = _with_distinct_cells(readings, variables) or readings[:1]
    if len(readings) > 1:
        as_printed = [each for each in readings if _is_a_row(parts, list(each), variables, formula)]
        readings = as_printed or readings
    if not readings:
        raise HmmcrError(f"{place}: the model has no such value.")
    if len(readings) > 1:
        spellings = " or ".join(spelt(variables.name, reading) for reading in readings)
        raise HmmcrError(f"{place} can be read in more than one way. Write {spellings}.")
    return readings[0]


def identity_named(variables: Variables, formula: Formula, label: str) -> Identity:
    """The value that a label names, with each level as the model has it."""
    reading = read_label(variables, formula, label)
    levels = {variable: level_in(variables, variable, typed) for variable, typed in reading.items()}
    return Identity(variables.name, {variables.frame.dimension(each): level for each, level in levels.items()})


def level_in(variables: Variables, variable: str, typed: str) -> Level:
    values = variables.column(variable)
    return level_among(values, typed, may_be_shortened=variable in variables.graph.traits)


def level_among(values: Array, typed: str, may_be_shortened: bool = False) -> Level:
    """The one of these values that is meant. If none is: a number if they are numbers and it is one, or the text."""
    known = np.unique(values[~is_missing(values)]).tolist()
    if is_text(values):
        return text_level(known, typed, may_be_shortened)
    try:
        return number_level(known, float(typed))
    except ValueError:
        return typed


def spelt(name: str, reading: Reading) -> str:
    return f"{name}[{','.join(f'{variable}={level}' for variable, level in reading.items())}]"


def cells_of(variables: Variables, reading: Reading) -> Array:
    """Where a reading applies, on the four axes."""
    where = np.ones((1, 1, 1, 1), bool)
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
    place = spelt(variables.name, reading)
    for variable, level in reading.items():
        if not cells_at(variables, variable, level).any():
            values = variables.column(variable)
            known = np.unique(values[~is_missing(values)]).tolist()
            texts = known if is_text(values) else short_texts(known).values()
            return HmmcrError(f"{place}: there is no {variable} '{level}'. Known: {listed(texts)}.")
    return HmmcrError(f"{place}: the model has no such value. A remainder has no name of its own.")


def cells_at(variables: Variables, variable: str, level: str) -> Array:
    values = variables.column(variable)
    if not is_text(values):
        return _numbers_at(values, level)
    levels = np.unique(values).tolist()
    found = values == text_level(levels, level, may_be_shortened=variable in variables.graph.traits)
    if variable != "stage":
        return found

    # The parameter's own levels may be groups of stages. Any stage or group can be named all the same.
    graph, stages = variables.graph, variables.graph.stages
    if level not in stages.sets:
        return found
    formula = parse_formula(graph.model.parameters[variables.name].formula or "1", variables.place)
    if "stage" in formula.variables and found.any():
        return found
    # A stage that is like another is set along with it, unless the formula gives each a value of its own.
    named = stages.sets[level]
    if level in graph.model.groups or "stage" not in formula.variables:
        named = stages.counted([level], level, variables.name)
    return found | along(USE, [stage in named for stage, _ in variables.uses])


def text_level(levels: Collection[str], typed: str, may_be_shortened: bool = False) -> str:
    """The level that is meant: capitals matter only where they tell two apart. If none is, the text itself."""
    if typed in levels:
        return typed
    close = [level for level in levels if level.casefold() == typed.casefold()]
    if not close and may_be_shortened and typed:
        close = [level for level in levels if level.casefold().startswith(typed.casefold())]
    return close[0] if len(close) == 1 else typed


def _numbers_at(values: Array, level: str) -> Array:
    if ends := _RANGE.fullmatch(level):
        return (values >= int(ends[1])) & (values <= int(ends[2]))
    try:
        number = float(level)
    except ValueError:
        return np.zeros(values.shape, bool)
    if (values == number).any():
        return values == number
    return values == number_level(np.unique(values[np.isfinite(values)]).tolist(), number)


def number_level(levels: Collection[float], number: float) -> float:
    """The level that is printed as this number, if one is; otherwise the number."""
    if number in levels:
        return number
    return next((level for level, text in short_texts(levels).items() if float(text) == number), number)


def has_level(variables: Variables, formula: Formula, level: str) -> bool:
    """Whether a part without a dimension has any reading."""
    return any(cells_at(variables, each, level).any() for each in _bare_variables(variables, formula))


def _variables_for(part: Part, variables: Variables, formula: Formula, place: str) -> list[str]:
    if part.dimension is not None:
        return [part.dimension]
    found = [each for each in _bare_variables(variables, formula) if cells_at(variables, each, part.level).any()]
    if not found:
        raise HmmcrError(f"{place}: '{part.level}' is not a year, stage or group that {variables.name} has.")
    return found


def _bare_variables(variables: Variables, formula: Formula) -> list[str]:
    """Those that a part without a dimension could be a level of. A measurement, such as a mass, is not among them."""
    frame, names = variables.frame, variables.stage_variables
    if "stage" in names:
        names += variables.graph.traits
    names += variables.classes
    own = variables.labelling(formula.variables)
    for name in frame.covariates:
        is_time = name == SINCE_MARKING or variables.is_always_a_factor(name)
        if name in formula.factor_variables or (name not in frame.continuous and not is_time):
            names.append(name)
    names += [name for name in own if name not in frame.continuous]
    return list(dict.fromkeys([*names, "year"]))


def _readings(parts: Sequence[Part], choices: Sequence[Sequence[str]]) -> Iterator[Reading]:
    """Each way to give the parts different variables. Of two bare stages, the first is the one that is left."""
    for names in product(*choices):
        bare = [name for name, part in zip(names, parts, strict=True) if part.dimension is None]
        is_reversed = "stage" in bare and "to" in bare and bare.index("to") < bare.index("stage")
        if len(set(names)) == len(names) and not is_reversed:
            yield {name: part.level for name, part in zip(names, parts, strict=True)}


def _with_distinct_cells(readings: list[Reading], variables: Variables) -> list[Reading]:
    kept: list[tuple[Reading, Array]] = []
    for reading in readings:
        where = cells_of(variables, reading)
        if where.any() and not any((where == other).all() for _, other in kept):
            kept.append((reading, where))
    return [reading for reading, _ in kept]


def _is_a_row(parts: Sequence[Part], names: list[str], variables: Variables, formula: Formula) -> bool:
    """Whether the table of estimates writes a value so. It names the variable of every number but a year."""
    for part, name in zip(parts, names, strict=True):
        if part.dimension is None and name != "year" and not is_text(variables.column(name)):
            return False
    layouts = [formula.variables, formula.fixed_variables]
    if "to" in variables.stage_variables:
        layouts.append([*formula.variables, "stage", "to"])  # the branches of a row limit each other
    measured = variables.frame.continuous - formula.factor_variables - set(names)
    for layout in layouts:
        written = [name for name in variables.labelling(layout) if name not in measured]
        # A table by year adds the year to a label that is otherwise a row.
        by_year = parts[-1].dimension == "year" and names[:-1] == written
        if (names == written or by_year) and ("to" not in names or "stage" in names):
            return True
    return False
