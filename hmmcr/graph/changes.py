"""What a user changes for one run: formulas, fixed values, ties, priors, weights and parameter files."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import attrs

from hmmcr.graph import tables
from hmmcr.graph.declaration import Model, Parameter, Penalty, with_options_applied
from hmmcr.graph.formulas import parse_formula
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.support.files import PathLike, read_text

Params = Mapping[str, Any] | PathLike
_CELL = re.compile(r"\s*(\w+)\s*(?:\[(.+)\])?\s*")
_SPREAD = re.compile(r"\s*sd\(\s*(\w+)\s*(?:\|(.+))?\)\s*")


def changed(
    model: Model,
    formulas: Mapping[str, str] | None = None,
    fixed: Mapping[str, Any] | None = None,
    free: Mapping[str, tuple[int, int]] | None = None,
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    weights: Mapping[str, float] | None = None,
) -> Model:
    model = with_options_applied(model)
    parameters, penalties = dict(model.parameters), dict(model.penalties)
    for name, terms in (formulas or {}).items():
        parse_formula(tables.structure(str, terms, f"the formula of {name}"), f"the formula of {name}")
        parameters[name] = attrs.evolve(_afresh(_find(model, name, "formula")), formula=terms)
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
        mean, sd = tables.structure(tuple[float, float], prior, f"the prior on {on}")
        penalties[f"prior on {on}"] = Penalty(on=on, mean=mean, sd=sd)
    for name, weight in (weights or {}).items():
        if name not in penalties:
            raise unknown("weight", "penalty", name, penalties)
        penalties[name] = attrs.evolve(penalties[name], weight=weight)
    return attrs.evolve(model, parameters=parameters, penalties=penalties)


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
    if name not in model.parameters:
        raise unknown(place, f"parameter of {model.name}", name, model.parameters)
    return model.parameters[name]


def _afresh(parameter: Parameter) -> Parameter:
    return attrs.evolve(parameter, formula=None, fixed=None, free=None, sd={}, same_as=None)


def _number(value: Any, place: str) -> float:
    value = tables.unstructure(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < math.inf:
        raise HmmcrError(f"{place}: expected a number, found {str(value)[:60]!r}.")
    return float(tables.structure(float, value, place))


def _with_values(model: Model, values: Mapping[str, Any], source: str, keep: set[str]) -> dict[str, Parameter]:
    """The parameters with these values fixed. Those in `keep`, and those given a spread, keep their formulas."""
    parameters = dict(model.parameters)
    spreads = {key: found for key in values if (found := _SPREAD.fullmatch(str(key)))}
    keep = keep | {found[1] for found in spreads.values()}
    # Whole parameters come first, so that single cells can then differ from them.
    for key in sorted(values.keys() - spreads.keys(), key=lambda key: ("[" in str(key), str(key))):
        found, value, place = _CELL.fullmatch(str(key)), values[key], f"{source}: {key}"
        name, label = found.groups() if found else (key, None)
        _find(model, name, source)
        parameter = parameters[name]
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
        elif name not in keep:
            parameter = attrs.evolve(_afresh(parameter), formula="year" if isinstance(value, Mapping) else None)
        parameters[name] = attrs.evolve(parameter, fixed=cells[""] if list(cells) == [""] else cells, same_as=None)
    for key, found in spreads.items():
        name, term = found[1], (found[2] or "year").replace(" ", "")
        parameter = parameters[name] if _find(model, name, source) else Parameter()
        formula = parameter.formula or "1"
        if term not in parse_formula(formula, source).random:
            formula += f" + (1|{term})"
        spread = {**parameter.sd, term: _number(values[key], f"{source}: {key}")}
        parameters[name] = attrs.evolve(parameter, formula=formula, sd=spread)
    return parameters
