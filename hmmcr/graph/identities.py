"""What a reported value is: a name, and a level of each dimension that it varies with.

`psi` at {stage: A, to: B} is printed as `psi[A,B]`, of which `A,B` is the label. That text is for people. Code matches
on the `Identity`.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import attrs

from hmmcr.support.errors import HmmcrError

Level = str | float


def level_text(level: Level) -> str:
    """A level in full, so that no two are written alike."""
    if isinstance(level, str):
        return level
    if float(level).is_integer():
        return str(int(level))
    return repr(float(level))


def short_texts(numbers: Iterable[float]) -> dict[float, str]:
    """How to print each number: with six figures, unless it is whole or that would make two alike."""
    in_full = {number: level_text(number) for number in numbers}
    shortened = {number: text if float(number).is_integer() else f"{number:g}" for number, text in in_full.items()}
    are_distinct = len(set(shortened.values())) == len(shortened)
    return shortened if are_distinct else in_full


@attrs.frozen
class Identity:
    """A name, and the level that it is `at` in each dimension.

    Two are equal if they have the same name and levels, in whatever order. Levels are compared as text, so the year
    1990 equals 1990.0 and "1990".
    """

    name: str
    at: Mapping[str, Level] = attrs.field(factory=dict, eq=False)
    _levels: frozenset[tuple[str, str]] = attrs.field(init=False, repr=False)

    @_levels.default
    def _levels_as_text(self) -> frozenset[tuple[str, str]]:
        return frozenset((dimension, level_text(level)) for dimension, level in self.at.items())

    def with_levels(self, levels: Mapping[str, Level]) -> "Identity":
        """The same, with these levels added or put in place of its own."""
        return Identity(self.name, {**self.at, **levels})

    def only(self, dimensions: Collection[str]) -> "Identity":
        """The same, without its levels of any other dimension."""
        kept = {dimension: level for dimension, level in self.at.items() if dimension in dimensions}
        return Identity(self.name, kept)

    def spelt_out(self) -> str:
        """The name with every dimension, as in `psi[stage=A,to=B]`, which can be read in only one way."""
        label = label_of(Part(dimension, level_text(level)) for dimension, level in self.at.items())
        return f"{self.name}[{label}]" if label else self.name


def distinct_names(printed: Mapping[Identity, str]) -> dict[Identity, str]:
    """Names for values from several fits. Where two would be printed alike, both are spelt out."""
    uses = Counter(printed.values())
    return {identity: name if uses[name] == 1 else identity.spelt_out() for identity, name in printed.items()}


class Part(NamedTuple):
    """One part of a label as it was typed. A bare part, such as `A` or `1990`, has no dimension."""

    dimension: str | None
    level: str


def label_of(parts: Iterable[Part]) -> str:
    """The label that `label_parts` reads as these parts."""
    texts = []
    for part in parts:
        if part.dimension is None:
            texts.append(_quoted(part.level))
        else:
            texts.append(f"{_quoted(part.dimension)}={_quoted(part.level)}")
    return ",".join(texts)


def _quoted(text: str) -> str:
    return f'"{text}"' if "," in text or "=" in text else text


_NAME_AND_LABEL = re.compile(r"\s*(?P<name>\w+)\s*(?:\[(?P<label>.+)\])?\s*", re.DOTALL)


def split_name(text: str) -> tuple[str, str]:
    """The name and the label of `psi[A,B]`. Text of any other form is all name."""
    match = _NAME_AND_LABEL.fullmatch(text)
    if match is None:
        return text.strip(), ""
    name, label = match.groups(default="")
    return name, label


# Anything in quotes or backticks, or one character that separates nothing.
_NO_SEPARATOR = r"""(?:"[^"]*"|`[^`]*`|[^,=])"""
_BETWEEN_COMMAS = re.compile(rf"(?:{_NO_SEPARATOR}|=)+")
_DIMENSION_AND_LEVEL = re.compile(rf"(?P<dimension>{_NO_SEPARATOR}+)=(?P<level>.*)", re.DOTALL)


def label_parts(label: str, place: str) -> list[Part]:
    """The parts of a label. Quotes or backticks keep a comma or an equals sign inside a level or a dimension."""
    parts = []
    for piece in _BETWEEN_COMMAS.findall(label):
        named = _DIMENSION_AND_LEVEL.fullmatch(piece)
        if named:
            parts.append(Part(_unquoted(named["dimension"]), _unquoted(named["level"])))
        elif piece.strip():
            parts.append(Part(None, _unquoted(piece)))

    dimensions = [part.dimension for part in parts if part.dimension is not None]
    if len(set(dimensions)) < len(dimensions):
        raise HmmcrError(f"{place}: a dimension is given twice.")
    return parts


def _unquoted(text: str) -> str:
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] and text[0] in '"`':
        return text[1:-1]
    return text
