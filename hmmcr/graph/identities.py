"""What a reported value is: a name, and a level of each dimension that it varies with.

`psi` at {stage: A, to: B} is printed as `psi[A,B]`. That text is for people. Code matches on the `Identity`.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import attrs

from hmmcr.support.errors import HmmcrError

Level = str | float
_CELL = re.compile(r"\s*(\w+)\s*(?:\[(.+)\])?\s*", re.DOTALL)


def level_text(level: Level) -> str:
    """A level in full, so that no two are written alike."""
    if isinstance(level, str):
        return level
    return str(int(level)) if float(level).is_integer() else repr(float(level))


def short_texts(numbers: Iterable[float]) -> dict[float, str]:
    """How to print each number: with six figures, unless it is whole or that would make two alike."""
    full = {number: level_text(number) for number in numbers}
    short = {number: text if float(number).is_integer() else f"{number:g}" for number, text in full.items()}
    return short if len(set(short.values())) == len(short) else full


@attrs.frozen
class Identity:
    """Two are equal if they have the same name and levels, in whatever order."""

    name: str
    at: Mapping[str, Level] = attrs.field(factory=dict, eq=False)
    _levels: frozenset[tuple[str, str]] = attrs.field(init=False, repr=False)

    @_levels.default
    def _as_text(self) -> frozenset[tuple[str, str]]:
        return frozenset((dimension, level_text(level)) for dimension, level in self.at.items())

    def with_levels(self, levels: Mapping[str, Level]) -> "Identity":
        return Identity(self.name, {**self.at, **levels})

    def only(self, dimensions: Collection[str]) -> "Identity":
        return Identity(self.name, {key: level for key, level in self.at.items() if key in dimensions})

    def spelt_out(self) -> str:
        """The name with every dimension, which can be read in only one way."""
        label = label_of(Part(dimension, level_text(level)) for dimension, level in self.at.items())
        return f"{self.name}[{label}]" if label else self.name


def _quoted(text: str) -> str:
    return f'"{text}"' if "," in text or "=" in text else text


class Part(NamedTuple):
    """One part of a label as it was typed. A bare part, such as `A` or `1990`, has no dimension."""

    dimension: str | None
    level: str


def label_of(parts: Iterable[Part]) -> str:
    return ",".join(_quoted(level) if key is None else f"{_quoted(key)}={_quoted(level)}" for key, level in parts)


def split_name(text: str) -> tuple[str, str]:
    """The name and the label of `psi[A,B]`. Text of any other form is all name."""
    found = _CELL.fullmatch(text)
    return (found[1], found[2] or "") if found else (text.strip(), "")


def label_parts(label: str, place: str) -> list[Part]:
    """Quotes or backticks keep a comma or an equals sign inside a level or a dimension."""
    quoted = r"""(?:"[^"]*"|`[^`]*`|[^,=])"""
    parts = []
    for piece in re.findall(rf"(?:{quoted}|=)+", label):
        found = re.fullmatch(rf"(?:({quoted}+)=)?(.*)", piece, re.DOTALL)
        assert found is not None
        dimension = None if found[1] is None else _unquoted(found[1])
        if piece.strip():
            parts.append(Part(dimension, _unquoted(found[2])))
    named = [part.dimension for part in parts if part.dimension is not None]
    if len(set(named)) < len(named):
        raise HmmcrError(f"{place}: a dimension is given twice.")
    return parts


def _unquoted(text: str) -> str:
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] and text[0] in '"`':
        return text[1:-1]
    return text


def distinct_names(printed: Mapping[Identity, str]) -> dict[Identity, str]:
    """Names for values from several fits. Where two would be printed alike, both are spelt out."""
    owners: dict[str, int] = {}
    for name in printed.values():
        owners[name] = owners.get(name, 0) + 1
    return {identity: name if owners[name] == 1 else identity.spelt_out() for identity, name in printed.items()}
