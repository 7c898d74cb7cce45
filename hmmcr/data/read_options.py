"""What a user can say about a file, checked once."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs

from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown

LAYOUTS = ("ch", "wide", "long", "inp")
ROLES = ("id", "ch", "freq", "removed", "year", "date", "month", "event", "sex", "mother", "occasions")
LATEST_YEAR = 999_999

# Exported files carry, in this column or in a comment, what their histories cannot say.
DESIGN_COLUMN = "study_design"
DESIGN = re.compile(r"years (-?\d+) to (-?\d+)(?:, no survey((?: -?\d+)+))?(?:, intervals((?: [\d.e+-]+)+))?")


def option(convert: Callable[[Any], Any], wanted: str, default: Any = None) -> Any:
    """A field whose bad values are refused in plain words."""

    def checked(value: Any, field: "attrs.Attribute[Any]") -> Any:
        try:
            return default if value is None else convert(value)
        except (TypeError, ValueError, OverflowError) as error:
            if isinstance(error, HmmcrError):
                raise
            raise HmmcrError(f"--{field.name.replace('_', '-')}: expected {wanted}, not {value!r}.") from None

    return attrs.field(default=None, converter=attrs.Converter(checked, takes_field=True))  # type: ignore[call-overload]


def whole(value: Any, least: int = -LATEST_YEAR, most: int = LATEST_YEAR) -> int:
    number = int(value) if isinstance(value, str) else operator.index(value)
    if not least <= number <= most:
        raise ValueError
    return number


def several(values: Any) -> list[Any]:
    if isinstance(values, str):
        return [part.strip() for part in values.split(",")]
    return list(values) if isinstance(values, Iterable) else [values]


def span(value: Any) -> tuple[int, int]:
    first, last = map(whole, value.split(":") if isinstance(value, str) else value)
    if last < first:
        raise ValueError
    limits.check("--years", "occasions", last - first + 1, limits.OCCASIONS)
    return first, last


def gaps(values: Any) -> tuple[float, ...]:
    numbers = tuple(map(float, several(values)))
    if not all(0 < number < math.inf for number in numbers):
        raise ValueError
    return numbers


def distinct_names(values: Any) -> tuple[str, ...]:
    names = tuple(map(str, several(values)))
    if "" in names or len(set(names)) < len(names):
        raise ValueError
    return names


def group_names(value: Any) -> tuple[str, ...]:
    if len(parts := several(value)) == 1 and str(parts[0]).isdigit():
        return tuple(str(group + 1) for group in range(whole(parts[0], 0, limits.OCCASIONS)))
    return distinct_names(parts)


def text_pairs(pairs: Any) -> dict[str, str]:
    return {str(key): "" if value is None else str(value) for key, value in dict(pairs).items()}


def column_roles(pairs: Any) -> dict[str, str]:
    columns = text_pairs(pairs)
    for role in columns.keys() - ROLES:
        raise unknown("--column", "role", role, ROLES)
    return columns


def choice(*legal: Any) -> Any:
    return option(lambda value: legal[legal.index(value)], " or ".join(map(repr, legal)))


@attrs.frozen(kw_only=True)
class Options:
    """The keyword arguments of `read`, which describes them."""

    years: tuple[int, int] | None = option(span, "the first and the last year")
    no_survey: tuple[int, ...] = option(lambda years: tuple(map(whole, several(years))), "years", ())
    intervals: tuple[float, ...] | None = option(gaps, "positive numbers")
    layout: str | None = choice(*LAYOUTS)
    columns: Mapping[str, str] = option(column_roles, "pairs of a role and a column", {})
    codes: Mapping[str, str] = option(text_pairs, "pairs of codes", {})
    prefer: tuple[str, ...] = option(distinct_names, "distinct event codes", ())
    sex_conflicts: str | None = choice("unknown", "commonest")
    groups: tuple[str, ...] | None = option(group_names, "a number of groups, or their distinct names")
    covariates: tuple[str, ...] | None = option(distinct_names, "distinct names")
    occasions: int | None = option(lambda count: whole(count, 1, limits.OCCASIONS), f"1 to {limits.OCCASIONS}")
    date_order: str | None = choice("dmy", "mdy", "ymd")
    season_start: int = option(lambda month: whole(month, 1, 12), "a month from 1 to 12", 1)
    decimal: str | None = choice(".", ",")
    sheet: str | None = option(str, "a sheet's name or number")
    encoding: str | None = option(str, "the name of an encoding")

    def with_design(self, design: str) -> "Options":
        """These options, with an exported file's own years, survey and intervals where the user gave none."""
        found = DESIGN.search(design)
        if not found:
            return self
        own = Options(years=found.group(1, 2), no_survey=(found[3] or "").split())  # type: ignore[arg-type]
        first, last = self.years or own.years or (0, 0)
        intervals = found[4] and found[4].split()
        return attrs.evolve(
            self,
            years=(first, last),
            no_survey=(*self.no_survey, *(year for year in own.no_survey if first <= year <= last)),
            intervals=self.intervals or intervals,  # type: ignore[arg-type]
        )
