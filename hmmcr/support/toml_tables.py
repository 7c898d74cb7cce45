"""Between TOML's plain tables and frozen attrs objects.

The type annotations of the classes are the schema of a model file: `structure` reads them to check each value.
"""

import math
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import attrs

from hmmcr.support.errors import HmmcrError, unknown

Table = dict[str, Any]

MOST_CHARACTERS_SHOWN = 60  # of a wrong value, which may be a whole table
LARGEST_NUMBER = 1e300  # a whole number can be too large for a float, which ends near 1.8e308


def structure(kind: Any, value: Any, place: str) -> Any:
    """`value` as the annotated type `kind`, or an error that names the place."""
    if kind is Any:
        return value
    kind = _matching_type(kind, value, place)
    if attrs.has(kind):
        return _as_object(kind, value, place)
    if _outer_type(kind) is Mapping:
        _, item_type = typing.get_args(kind)
        return {str(key): structure(item_type, item, _within(place, key)) for key, item in value.items()}
    if _outer_type(kind) is tuple:
        return _as_tuple(kind, value, place)
    if kind is float and abs(value) > LARGEST_NUMBER:
        raise HmmcrError(f"{place}: the number is too large.")
    return value


def _within(place: str, key: object) -> str:
    """The place of a key. After a file's name, which ends in a colon, it is the first of the path."""
    if place.endswith(":"):
        return f"{place} {key}"
    return f"{place}.{key}"


@cache
def _outer_type(kind: Any) -> Any:
    """A type without its arguments: `tuple` for `tuple[str, ...]`. An attrs class is written as a table."""
    if attrs.has(kind):
        return Mapping
    origin = typing.get_origin(kind)
    return kind if origin is None else origin


_TYPES_IN_WORDS = {str: "text", float: "a number", int: "a whole number", bool: "true or false", tuple: "a list"}


def _matching_type(kind: Any, value: Any, place: str) -> Any:
    """The first of a union's types, or the only type, that the value can be."""
    choices = typing.get_args(kind) if isinstance(kind, types.UnionType) else (kind,)
    for choice in choices:
        if _can_be(choice, value):
            return choice
    wanted = [_TYPES_IN_WORDS.get(_outer_type(choice), "a table") for choice in choices if choice is not types.NoneType]
    raise HmmcrError(f"{place}: expected {' or '.join(wanted)}, found {str(value)[:MOST_CHARACTERS_SHOWN]!r}.")


def _can_be(kind: Any, value: Any) -> bool:
    outer = _outer_type(kind)
    if outer in (float, int):
        is_a_number = isinstance(value, int | outer) and not isinstance(value, bool)
        return is_a_number and abs(value) < math.inf
    if outer is tuple:
        return isinstance(value, list | tuple)
    return isinstance(value, outer)


def _as_object(kind: Any, table: Mapping[str, Any], place: str) -> Any:
    fields = attrs.fields_dict(kind)
    for key in table:
        if key not in fields:
            raise unknown(place.rstrip(":"), "key", key, fields)
    for key, field in fields.items():
        if field.default is attrs.NOTHING and key not in table:
            raise HmmcrError(f"{place}: '{key}' is missing.")
    arguments = {key: structure(fields[key].type, item, _within(place, key)) for key, item in table.items()}
    return kind(**arguments)


def _as_tuple(kind: Any, items: Sequence[Any], place: str) -> tuple[Any, ...]:
    """Every tuple of the language has items of one type, whether or not its length is set."""
    item_types = typing.get_args(kind)
    has_set_length = item_types[-1] is not Ellipsis
    if has_set_length and len(items) != len(item_types):
        raise HmmcrError(f"{place}: expected a list of {len(item_types)}, found {len(items)}.")
    return tuple(structure(item_types[0], item, place) for item in items)


def unstructure(value: Any) -> Any:
    """Plain tables, lists and numbers, without the fields that are at their defaults."""
    if attrs.has(type(value)):
        return _as_table(value)
    if isinstance(value, Mapping):
        return {str(key): unstructure(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [unstructure(item) for item in value]
    if hasattr(value, "item"):  # one of NumPy's numbers
        return value.item()
    return value


def _as_table(declared: Any) -> Table:
    table = {}
    for field in attrs.fields(type(declared)):
        item = getattr(declared, field.name)
        # The only factory in a declaration is that of an empty table.
        default = {} if isinstance(field.default, attrs.Factory) else field.default  # type: ignore[arg-type]
        if item != default:
            table[field.name] = unstructure(item)
    return table


def map_text(value: Any, change: Callable[[str], str]) -> Any:
    """The same tables with every key and text changed."""
    if isinstance(value, dict):
        return {change(key): map_text(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [map_text(item, change) for item in value]
    if isinstance(value, str):
        return change(value)
    return value
