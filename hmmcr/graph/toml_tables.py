"""Between TOML's plain tables and frozen attrs objects, and the rules by which one table overlays another."""

import math
import types
import typing
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import attrs

from hmmcr.support.errors import HmmcrError, unknown

Table = dict[str, Any]
_WORDS = {str: "text", float: "a number", int: "a whole number", bool: "true or false", tuple: "a list"}


def within(place: str, key: object) -> str:
    return f"{place}{' ' if place.endswith(':') else '.'}{key}"


@cache
def _shape(kind: Any) -> Any:
    return Mapping if attrs.has(kind) else typing.get_origin(kind) or kind


def _fits(kind: Any, value: Any) -> bool:
    shape = _shape(kind)
    if shape in (float, int):
        return isinstance(value, int | shape) and not isinstance(value, bool) and abs(value) < math.inf
    return isinstance(value, list | tuple if shape is tuple else shape)


def structure(kind: Any, value: Any, place: str) -> Any:
    """`value` as the annotated type `kind`, or an error that names the place."""
    if kind is Any:
        return value
    choices = typing.get_args(kind) if isinstance(kind, types.UnionType) else (kind,)
    kind = next((choice for choice in choices if _fits(choice, value)), None)
    if kind is None:
        wanted = " or ".join(
            _WORDS.get(_shape(choice), "a table") for choice in choices if choice is not types.NoneType
        )
        raise HmmcrError(f"{place}: expected {wanted}, found {str(value)[:60]!r}.")
    if attrs.has(kind):
        fields = attrs.fields_dict(kind)
        for key in value:
            if key not in fields:
                raise unknown(place.rstrip(":"), "key", key, fields)
        for key, field in fields.items():
            if field.default is attrs.NOTHING and key not in value:
                raise HmmcrError(f"{place}: '{key}' is missing.")
        return kind(**{key: structure(fields[key].type, item, within(place, key)) for key, item in value.items()})
    inner = typing.get_args(kind)
    if _shape(kind) is Mapping:
        return {str(key): structure(inner[1], item, within(place, key)) for key, item in value.items()}
    if _shape(kind) is tuple:
        if inner[-1] is not Ellipsis and len(value) != len(inner):
            raise HmmcrError(f"{place}: expected a list of {len(inner)}, found {len(value)}.")
        return tuple(structure(inner[0], item, place) for item in value)
    if kind is float and abs(value) > 1e300:
        raise HmmcrError(f"{place}: the number is too large.")
    return value


def unstructure(value: Any) -> Any:
    """Plain tables and lists, without the fields that are at their defaults."""
    if attrs.has(type(value)):
        table = {}
        for field in attrs.fields(type(value)):
            item = getattr(value, field.name)
            if item != ({} if isinstance(field.default, attrs.Factory) else field.default):  # type: ignore[arg-type]
                table[field.name] = unstructure(item)
        return table
    if isinstance(value, Mapping):
        return {str(key): unstructure(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [unstructure(item) for item in value]
    return value.item() if hasattr(value, "item") else value


def overlay(base: Table, changes: Mapping[str, Any], path: tuple[str, ...] = ()) -> Table:
    """`base` with `changes` laid over it. Tables merge and `false` removes."""
    merged = dict(base)
    if len(path) == 2 and path[0] in ("transitions", "emissions", "first_capture") and "remainder" in changes.values():
        merged = {}
    if len(path) == 2 and path[0] == "parameters":
        merged = {key: item for key, item in base.items() if key not in _outdated(base, changes)}
    deferred = path[:1] in (("presets",), ("options",)) and len(path) > 1
    for key, change in changes.items():
        if change is False and not deferred:
            merged.pop(key, None)
        elif isinstance(change, Mapping):
            inherited = merged.get(key)
            merged[key] = overlay(inherited if isinstance(inherited, dict) else {}, change, (*path, key))
        else:
            merged[key] = change
    return merged


def _outdated(base: Table, changes: Mapping[str, Any]) -> tuple[str, ...]:
    """A new way of setting a parameter replaces the inherited one."""
    wholly_fixed = isinstance(changes.get("fixed"), int | float) and changes["fixed"] is not False
    if "formula" in changes or "same_as" in changes or (wholly_fixed and "free" not in changes):
        return ("formula", "fixed", "free", "sd", "same_as", "coefficients")
    return ("same_as",) if "fixed" in changes else ()


def map_text(value: Any, change: Callable[[str], str]) -> Any:
    """The same tables with every key and text changed."""
    if isinstance(value, dict):
        return {change(key): map_text(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [map_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value
