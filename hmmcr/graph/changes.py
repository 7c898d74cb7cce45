"""What a user changes for one run: formulas, fixed values, ties, priors, weights and parameter files."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import attrs

from hmmcr.graph import toml_tables
from hmmcr.graph.declaration import Model, Parameter, Penalty, with_options_applied
from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.identities import split_name
from hmmcr.graph.loans import loans_in, parameter_of, with_loans_checked
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.support.files import PathLike, read_text

Params = Mapping[str, Any] | PathLike
_COEFFICIENT = re.compile(r"\s*(\w+)\s*:(.+)")
_SPREAD = re.compile(r"\s*sd\(\s*(\w+)\s*(?:\|(.+))?\)\s*")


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
    model = _with_pairs(with_options_applied(model), between or {})
    _refuse_two_ways(tied or {}, formulas or {}, fixed or {}, free or {})
    parameters, penalties = dict(model.parameters), dict(model.penalties)
    for name, terms in (formulas or {}).items():
        parse_formula(toml_tables.structure(str, terms, f"the formula of {name}"), f"the formula of {name}")
        parameters[name] = _with_formula(model, name, terms)
    for name, other in (tied or {}).items():
        parameters[name] = attrs.evolve(_afresh(_find(model, name, "tie")), same_as=other)
    by_year = (name for name, value in (fixed or {}).items() if isinstance(value, Mapping))
    keep = {*(formulas or {}), *(free or {}), *by_year}
    parameters = _with_values(attrs.evolve(model, parameters=parameters), fixed or {}, "fixed value", keep)
    for name, years in (free or {}).items():
        declared, now = _find(model, name, "free years"), parameters[name]
        elsewhere = declared.fixed if now.fixed is None else now.fixed
        if elsewhere is None:
            raise HmmcrError(f"{name} is free in {years[0]}:{years[1]}; also fix it, to give its value in other years.")
        parameters[name] = attrs.evolve(now, free=tuple(years), fixed=elsewhere)  # type: ignore[arg-type]
    for on, prior in (priors or {}).items():
        mean, sd = toml_tables.structure(tuple[float, float], prior, f"the prior on {on}")
        is_coefficient = (found := _COEFFICIENT.fullmatch(str(on))) and found[1] in parameters
        penalties[f"prior on {on}"] = Penalty(on=f"`{on.strip()}`" if is_coefficient else on, mean=mean, sd=sd)
    for name, weight in (weights or {}).items():
        if name not in penalties:
            raise unknown("weight", "penalty", name, penalties)
        penalties[name] = attrs.evolve(penalties[name], weight=weight)
    result = attrs.evolve(model, parameters=parameters, penalties=penalties)
    if not loans_in(model.about):
        return result
    return attrs.evolve(result, about=with_loans_checked(*map(toml_tables.unstructure, (model, result)))["about"])


def _with_formula(model: Model, name: str, terms: str) -> Parameter:
    """A value that was borrowed as fixed stays, if the formula can vary around it."""
    declared = _find(model, name, "formula")
    afresh, formula = attrs.evolve(_afresh(declared), formula=terms), parse_formula(terms, name)
    borrowed = {parameter_of(each) for loan in loans_in(model.about) if loan.is_fixed for each in loan.names}
    is_by_cell = isinstance(declared.fixed, Mapping) and "" not in declared.fixed
    if name in borrowed and (is_by_cell or (formula.random and not formula.fixed_variables)):
        spreads = {term: spread for term, spread in declared.sd.items() if term in formula.random}
        return attrs.evolve(afresh, fixed=declared.fixed, sd=spreads)
    return afresh


def _refuse_two_ways(tied: Mapping[str, str], *others: Mapping[str, Any]) -> None:
    for key in (key for settings in others for key in settings):
        name = split_name(str(key))[0]
        if name in tied:
            raise HmmcrError(f"{name} is tied to {tied[name]}, so it cannot be set as well. Set {tied[name]} instead.")


def _with_pairs(model: Model, between: Mapping[str, Mapping[Any, float]]) -> Model:
    """Each covariate's pairs of stages are written "A,B" or, in Python, ("A", "B")."""
    covariates = dict(model.between)
    for name, pairs in between.items():
        if not isinstance(pairs, Mapping):
            raise HmmcrError(f"between: {name} takes a table from pairs of stages, such as 'A,B', to numbers.")
        covariates[name] = {
            ",".join(map(str, pair)) if isinstance(pair, tuple) else str(pair): _number(value, f"between: {name}")
            for pair, value in pairs.items()
        }
    return attrs.evolve(model, between=covariates)


def at_values(model: Model, params: Params) -> Model:
    """The model with a parameter file's values in place of its formulas, and without its penalties."""
    model = with_options_applied(model)
    source = "params" if isinstance(params, Mapping) else str(params)
    parameters = _with_values(model, read_params(params), source, set())
    return attrs.evolve(model, parameters=parameters, penalties={})


def read_params(params: Params) -> Mapping[str, Any]:
    if isinstance(params, Mapping):
        return params

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table and table[key] != value:
                raise ValueError(f"'{key}' is given twice")
            table[key] = value
        return table

    text = read_text(params, 100 * limits.MODEL_BYTES)
    try:
        values = json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise HmmcrError(f"{params}: not valid JSON: {error}.") from None
    if not isinstance(values, dict):
        raise HmmcrError(f"{params}: a parameter file is one JSON object, from names to values.")
    return values


def _find(model: Model, name: str, place: str) -> Parameter:
    if name not in model.parameters and split_name(str(name))[0] in model.parameters:
        raise HmmcrError(
            f"{place}: it takes a whole parameter, not {name}. To give several values one level, write a formula "
            "that cannot tell them apart, such as I(year >= 2005)."
        )
    if name not in model.parameters:
        raise unknown(place, f"parameter of {model.name}", name, model.parameters)
    return model.parameters[name]


def _afresh(parameter: Parameter) -> Parameter:
    return attrs.evolve(parameter, formula=None, fixed=None, free=None, sd={}, same_as=None, coefficients={})


def _number(value: Any, place: str) -> float:
    value = toml_tables.unstructure(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < math.inf:
        raise HmmcrError(f"{place}: expected a number, found {str(value)[:60]!r}.")
    return float(toml_tables.structure(float, value, place))


def _with_values(model: Model, values: Mapping[str, Any], source: str, keep: set[str]) -> dict[str, Parameter]:
    """The parameters with these values fixed. Those in `keep` keep their formulas.

    So do those that are given a spread or a coefficient, and those whose formula only says what their labels mean.
    """
    parameters = dict(model.parameters)
    spreads = {key: found for key in values if (found := _SPREAD.fullmatch(str(key)))}
    coefficients = {key: found for key in values if (found := _COEFFICIENT.fullmatch(str(key)))}
    cells = [key for key in values if key not in spreads and key not in coefficients]
    keep = keep | {found[1] for found in (*spreads.values(), *coefficients.values())}
    for name, label in (split_name(str(key)) for key in cells):
        if label and _only_by_stage(_find(model, name, source), source):
            keep.add(name)

    # Whole parameters come first, so that single cells can then differ from them.
    for key in sorted(cells, key=lambda key: "[" in str(key)):
        name, label = split_name(str(key))
        _find(model, name, source)
        parameters[name] = _with_value(parameters[name], label, values[key], name in keep, f"{source}: {key}")

    for key, found in spreads.items():
        name, term = found[1], (found[2] or "year").replace(" ", "")
        _find(model, name, source)
        parameters[name] = _with_spread(parameters[name], term, _number(values[key], f"{source}: {key}"), source)

    for key, found in coefficients.items():
        name, term = found[1], found[2].strip()
        _find(model, name, source)
        known = {**parameters[name].coefficients, term: _number(values[key], f"{source}: {key}")}
        parameters[name] = attrs.evolve(parameters[name], coefficients=known)
    return parameters


def _only_by_stage(parameter: Parameter, source: str) -> bool:
    formula = parse_formula(parameter.formula or "1", source)
    return not formula.random and not parameter.free and set(formula.variables) <= {"stage", "to"}


def _with_value(parameter: Parameter, label: str, value: Any, keep_formula: bool, place: str) -> Parameter:
    """`value` is a number, or a table by year. Without a `label` it is for the whole parameter."""
    if isinstance(value, Mapping):
        cells = {f"year={year}": _number(item, f"{place}: {year}") for year, item in value.items()}
        if not cells or not all(re.fullmatch(r"year=-?[0-9]{1,9}", cell) for cell in cells):
            raise HmmcrError(f"{place}: give a number, or a table from years to numbers.")
    else:
        cells = {"": _number(value, place)}

    if label:
        earlier = parameter.fixed if isinstance(parameter.fixed, Mapping) else {}
        if isinstance(parameter.fixed, int | float):
            earlier = {"": parameter.fixed}
        cells = {**earlier, **{f"{label},{cell}".rstrip(","): item for cell, item in cells.items()}}
    elif not keep_formula:
        parameter = attrs.evolve(_afresh(parameter), formula="year" if isinstance(value, Mapping) else None)
    return attrs.evolve(parameter, fixed=cells[""] if list(cells) == [""] else cells, same_as=None)


def _with_spread(parameter: Parameter, term: str, spread: float, source: str) -> Parameter:
    """A random effect that the formula lacks is added to it."""
    formula = parameter.formula or "1"
    declared = [each for each in parse_formula(formula, source).random if set(each.split(":")) == set(term.split(":"))]
    if declared:
        term = declared[0]
    else:
        formula += f" + (1|{term})"
    return attrs.evolve(parameter, formula=formula, sd={**parameter.sd, term: spread})
