"""What a user changes for one run: formulas, fixed values, ties, priors, weights and parameter files.

Each change gives a new `Model`, so nothing below this folder knows whether a setting was declared or asked for.
"""

import json
import re
from collections.abc import Mapping
from typing import Any

import attrs

from hmmcr.graph.declaration import Model, Parameter, Penalty, with_options_applied
from hmmcr.graph.formulas import ANIMAL, parse_formula
from hmmcr.graph.identities import split_name
from hmmcr.graph.loans import loans_in, parameter_of, with_loans_checked
from hmmcr.support import limits, toml_tables
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.support.files import PathLike, read_text

# Values by name, or the JSON file that holds them.
Params = Mapping[str, Any] | PathLike

# Besides `S` and `p[1990]`, a value's name can be that of a coefficient, `phi:mass`, or a spread, `sd(p|stage)`.
_COEFFICIENT = re.compile(r"\s*(?P<parameter>\w+)\s*:(?P<term>.+)")
_SPREAD = re.compile(r"\s*sd\(\s*(?P<parameter>\w+)\s*(?:\|(?P<term>.+))?\)\s*")

WHOLE = ""  # among a parameter's fixed values, the label of the one that holds wherever no other does


def changed(
    model: Model,
    formulas: Mapping[str, str] | None = None,
    fixed: Mapping[str, Any] | None = None,
    free: Mapping[str, tuple[int, int]] | None = None,
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    weights: Mapping[str, float] | None = None,
    between: Mapping[str, Mapping[Any, float]] | None = None,
) -> Model:
    """The model with its options applied, and with the changes that `hmmcr.fit` takes under these names."""
    formulas = formulas or {}
    fixed = fixed or {}
    free = free or {}
    tied = tied or {}
    declared = _with_covariates_of_moves(with_options_applied(model), between or {})
    _refuse_to_set_what_is_tied(tied, [*formulas, *fixed, *free])

    result = _with_formulas_and_ties(declared, formulas, tied)
    fixed_by_year = [name for name, value in fixed.items() if isinstance(value, Mapping)]
    result = _with_values(result, fixed, "fixed value", keeping_formulas={*formulas, *free, *fixed_by_year})
    result = _with_free_years(result, declared, free)
    result = _with_priors_and_weights(result, priors or {}, weights or {})

    if loans_in(declared.about):
        checked = with_loans_checked(toml_tables.unstructure(declared), toml_tables.unstructure(result))
        result = attrs.evolve(result, about=checked["about"])
    return result


def _with_covariates_of_moves(model: Model, between: Mapping[str, Mapping[Any, float]]) -> Model:
    """Each covariate's pairs of stages are written "A,B" or, in Python, ("A", "B")."""
    covariates = dict(model.between)
    for name, pairs in between.items():
        if not isinstance(pairs, Mapping):
            raise HmmcrError(f"between: {name} takes a table from pairs of stages, such as 'A,B', to numbers.")
        values = {}
        for pair, value in pairs.items():
            key = ",".join(map(str, pair)) if isinstance(pair, tuple) else str(pair)
            values[key] = _number(value, f"between: {name}")
        covariates[name] = values
    return attrs.evolve(model, between=covariates)


def _refuse_to_set_what_is_tied(tied: Mapping[str, str], keys_set: list[str]) -> None:
    for key in keys_set:
        name, _ = split_name(str(key))
        if name in tied:
            raise HmmcrError(f"{name} is tied to {tied[name]}, so it cannot be set as well. Set {tied[name]} instead.")


def _with_formulas_and_ties(model: Model, formulas: Mapping[str, str], tied: Mapping[str, str]) -> Model:
    parameters = dict(model.parameters)
    for name, terms in formulas.items():
        parameters[name] = _with_formula(model, name, terms)
    for name, other in tied.items():
        parameters[name] = attrs.evolve(_unset(_parameter(model, name, "tie")), same_as=other)
    return attrs.evolve(model, parameters=parameters)


def _with_formula(model: Model, name: str, terms: str) -> Parameter:
    """A parameter that is set by this formula alone. But a value borrowed as fixed stays, if it can vary around it."""
    place = f"the formula of {name}"
    formula = parse_formula(toml_tables.structure(str, terms, place), place)
    declared = _parameter(model, name, "formula")
    parameter = attrs.evolve(_unset(declared), formula=terms)
    if name not in _borrowed_as_fixed(model):
        return parameter

    fixes_single_values = isinstance(declared.fixed, Mapping) and WHOLE not in declared.fixed
    has_only_random_effects = bool(formula.random) and not formula.fixed_variables
    if fixes_single_values or has_only_random_effects:
        spreads = {term: spread for term, spread in declared.sd.items() if term in formula.random}
        return attrs.evolve(parameter, fixed=declared.fixed, sd=spreads)
    return parameter


def _borrowed_as_fixed(model: Model) -> set[str]:
    parameters: set[str] = set()
    for loan in loans_in(model.about):
        if loan.is_fixed:
            parameters.update(parameter_of(name) for name in loan.names)
    return parameters


def _with_free_years(model: Model, declared: Model, free: Mapping[str, tuple[int, int]]) -> Model:
    """In its other years, a parameter is at the value that this run fixes, or else at the `declared` one."""
    parameters = dict(model.parameters)
    for name, years in free.items():
        in_other_years = _parameter(model, name, "free years").fixed
        if in_other_years is None:
            in_other_years = declared.parameters[name].fixed
        if in_other_years is None:
            raise HmmcrError(f"{name} is free in {years[0]}:{years[1]}; also fix it, to give its value in other years.")
        span: Any = tuple(years)
        parameters[name] = attrs.evolve(parameters[name], free=span, fixed=in_other_years)
    return attrs.evolve(model, parameters=parameters)


def _with_priors_and_weights(
    model: Model, priors: Mapping[str, tuple[float, float]], weights: Mapping[str, float]
) -> Model:
    """A normal prior becomes a penalty, which can then be given a weight like any other."""
    penalties = dict(model.penalties)
    for on, prior in priors.items():
        mean, sd = toml_tables.structure(tuple[float, float], prior, f"the prior on {on}")
        coefficient = _COEFFICIENT.fullmatch(str(on))
        is_a_coefficient = coefficient is not None and coefficient["parameter"] in model.parameters
        expression = f"`{on.strip()}`" if is_a_coefficient else on  # backticks make one name of `phi:mass`
        penalties[f"prior on {on}"] = Penalty(on=expression, mean=mean, sd=sd)
    for name, weight in weights.items():
        if name not in penalties:
            raise unknown("weight", "penalty", name, penalties)
        penalties[name] = attrs.evolve(penalties[name], weight=weight)
    return attrs.evolve(model, penalties=penalties)


# Parameter files.

# A file can hold a value for every year of every parameter, so it may be far larger than a model file.
MOST_PARAMETER_FILE_BYTES = 100 * limits.MODEL_BYTES


def at_values(model: Model, params: Params) -> Model:
    """The model with a parameter file's values in place of its formulas, and without its penalties."""
    model = with_options_applied(model)
    source = "params" if isinstance(params, Mapping) else str(params)
    model = _with_values(model, read_params(params), source, keeping_formulas=set())
    return attrs.evolve(model, penalties={})


def read_params(params: Params) -> Mapping[str, Any]:
    """The values by name, read from their file if they are in one."""
    if isinstance(params, Mapping):
        return params
    text = read_text(params, MOST_PARAMETER_FILE_BYTES)
    try:
        values = json.loads(text, object_pairs_hook=_without_conflicts)
    except (ValueError, RecursionError) as error:
        raise HmmcrError(f"{params}: not valid JSON: {error}.") from None
    if not isinstance(values, dict):
        raise HmmcrError(f"{params}: a parameter file is one JSON object, from names to values.")
    return values


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object as a dict. Left to itself, `json` would silently take the last of two values for one key."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table and table[key] != value:
            raise ValueError(f"'{key}' is given twice")
        table[key] = value
    return table


# Fixing values, whether a few for a fit or all from a parameter file.


def _with_values(model: Model, values: Mapping[str, Any], source: str, keeping_formulas: set[str]) -> Model:
    """The model with these values, spreads and coefficients fixed.

    A value for a whole parameter replaces its formula, unless the parameter is among `keeping_formulas` or another of
    the values needs that formula.
    """
    spreads = _matches(_SPREAD, values)
    coefficients = _matches(_COEFFICIENT, values)
    plain_keys = [key for key in values if key not in spreads and key not in coefficients]

    keeping_formulas = keeping_formulas | _with_labelled_stages(model, plain_keys, source)
    keeping_formulas |= {match["parameter"] for match in (*spreads.values(), *coefficients.values())}

    parameters = dict(model.parameters)
    # Whole parameters come first, so that single values can then differ from them.
    for key in sorted(plain_keys, key=lambda key: "[" in str(key)):
        name, label = split_name(str(key))
        _check_is_a_parameter(model, name, source)
        by_label = _by_label(values[key], f"{source}: {key}")
        if label:
            parameters[name] = _with_single_values(parameters[name], label, by_label)
        else:
            parameters[name] = _with_whole_value(parameters[name], by_label, keep_formula=name in keeping_formulas)

    for key, match in spreads.items():
        name = match["parameter"]
        _check_is_a_parameter(model, name, source)
        term = _plain_effect(parameters[name], source) if match["term"] is None else match["term"].replace(" ", "")
        parameters[name] = _with_spread(parameters[name], term, _number(values[key], f"{source}: {key}"), source)

    for key, match in coefficients.items():
        name = match["parameter"]
        _check_is_a_parameter(model, name, source)
        coefficient = {match["term"].strip(): _number(values[key], f"{source}: {key}")}
        parameters[name] = attrs.evolve(parameters[name], coefficients={**parameters[name].coefficients, **coefficient})
    return attrs.evolve(model, parameters=parameters)


def _matches(pattern: re.Pattern[str], values: Mapping[str, Any]) -> dict[str, re.Match[str]]:
    """The keys that have this form, each with its match."""
    matches = {}
    for key in values:
        match = pattern.fullmatch(str(key))
        if match:
            matches[key] = match
    return matches


def _with_labelled_stages(model: Model, keys: list[str], source: str) -> set[str]:
    """The parameters that are given a value such as `psi[A,B]`, and whose formula only says what such labels mean."""
    names = set()
    for key in keys:
        name, label = split_name(str(key))
        if not label:
            continue
        parameter = _parameter(model, name, source)
        formula = parse_formula(parameter.formula or "1", source)
        if not formula.random and not parameter.free and set(formula.variables) <= {"stage", "to"}:
            names.add(name)
    return names


_YEAR_LABEL = re.compile(r"year=-?[0-9]{1,9}")


def _by_label(value: Any, place: str) -> dict[str, float]:
    """A number under the label `WHOLE`, or a table by year under labels such as `year=1990`."""
    if not isinstance(value, Mapping):
        return {WHOLE: _number(value, place)}
    by_year = {f"year={year}": _number(item, f"{place}: {year}") for year, item in value.items()}
    if not by_year or not all(_YEAR_LABEL.fullmatch(label) for label in by_year):
        raise HmmcrError(f"{place}: give a number, or a table from years to numbers.")
    return by_year


def _with_whole_value(parameter: Parameter, by_label: dict[str, float], keep_formula: bool) -> Parameter:
    """A parameter that is fixed at one number, or at one for each of some years."""
    if not keep_formula:
        formula = None if WHOLE in by_label else "year"
        parameter = attrs.evolve(_unset(parameter), formula=formula)
    return _fixed_at(parameter, by_label)


def _with_single_values(parameter: Parameter, label: str, by_label: dict[str, float]) -> Parameter:
    """A parameter with the values under one label fixed, besides whatever was fixed before."""
    fixed: dict[str, float] = {}
    if isinstance(parameter.fixed, Mapping):
        fixed.update(parameter.fixed)
    elif isinstance(parameter.fixed, int | float):
        fixed[WHOLE] = parameter.fixed
    for year_label, value in by_label.items():
        fixed[f"{label},{year_label}".rstrip(",")] = value
    return _fixed_at(parameter, fixed)


def _fixed_at(parameter: Parameter, by_label: dict[str, float]) -> Parameter:
    fixed = by_label[WHOLE] if list(by_label) == [WHOLE] else by_label
    return attrs.evolve(parameter, fixed=fixed, same_as=None)


def _plain_effect(parameter: Parameter, source: str) -> str:
    """The effect whose spread is plain `sd(NAME)`: that of years, unless the animals' is the only one."""
    is_only_of_animals = list(parse_formula(parameter.formula or "1", source).random) == [ANIMAL]
    return ANIMAL if is_only_of_animals else "year"


def _with_spread(parameter: Parameter, term: str, spread: float, source: str) -> Parameter:
    """A parameter with a random effect's spread fixed. An effect that the formula lacks is added to it."""
    formula = parameter.formula or "1"
    variables = set(term.split(":"))
    # `year:stage` is the same effect as `stage:year`, and the formula's own spelling is the one that counts.
    spellings = [effect for effect in parse_formula(formula, source).random if set(effect.split(":")) == variables]
    if spellings:
        term = spellings[0]
    else:
        formula += f" + (1|{term})"
    return attrs.evolve(parameter, formula=formula, sd={**parameter.sd, term: spread})


def _parameter(model: Model, name: str, place: str) -> Parameter:
    _check_is_a_parameter(model, name, place)
    return model.parameters[name]


def _check_is_a_parameter(model: Model, name: str, place: str) -> None:
    if name in model.parameters:
        return
    without_label, _ = split_name(str(name))
    if without_label in model.parameters:
        raise HmmcrError(
            f"{place}: it takes a whole parameter, not {name}. To give several values one level, write a formula "
            "that cannot tell them apart, such as I(year >= 2005)."
        )
    raise unknown(place, f"parameter of {model.name}", name, model.parameters)


def _unset(parameter: Parameter) -> Parameter:
    """A parameter without any of the ways in which it was set: free, and constant."""
    return attrs.evolve(parameter, formula=None, fixed=None, free=None, sd={}, same_as=None, coefficients={})


def _number(value: Any, place: str) -> float:
    """A finite number, from one of Python's or NumPy's."""
    value = toml_tables.unstructure(value)
    return float(toml_tables.structure(float, value, place))
