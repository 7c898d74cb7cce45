"""What a user can say about a file, checked once.

Each converter takes a value as Python or the command line gives it, and raises TypeError or ValueError if it is bad.
`option` turns that into a message that says what was expected.
"""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs

from hmmcr.data.export_notes import DESIGN
from hmmcr.data.option_wording import option_name
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, unknown

LAYOUTS = ("ch", "wide", "long", "inp")
ROLES = ("id", "ch", "freq", "removed", "year", "date", "month", "visit", "event", "sex", "mother", "occasions")
# What the characters of a history are. "live" says that each is an occasion, as it is taken to be by default.
LIVE_DEAD = "live_dead"
VISITS = "visits"
ONE_SEASON = "one_season"
FORMS = ("live", LIVE_DEAD, VISITS, ONE_SEASON)
# Labels below this count occasions; they are not calendar years.
FIRST_CALENDAR_YEAR = 1000
LATEST_YEAR = 999_999  # a label has at most six digits, so that a date such as 20010501 is no year


def option(convert: Callable[[Any], Any], expected: str, default: Any = None) -> Any:
    """A field whose bad values are refused in plain words. None stands for the default."""

    def checked(value: Any, field: "attrs.Attribute[Any]") -> Any:
        if value is None:
            return default
        try:
            return convert(value)
        except HmmcrError:
            raise
        except (TypeError, ValueError, OverflowError):
            raise HmmcrError(f"{option_name(field.name)}: expected {expected}, not {value!r}.") from None

    return attrs.field(default=None, converter=attrs.Converter(checked, takes_field=True))  # type: ignore[call-overload]


def choice(*legal: str) -> Any:
    """A field that takes one of a few words."""

    def legal_word(value: Any) -> str:
        return legal[legal.index(value)]

    return option(legal_word, " or ".join(map(repr, legal)))


def whole_number(value: Any, least: int = -LATEST_YEAR, most: int = LATEST_YEAR) -> int:
    """An integer within bounds, from itself or its text. A float is refused, not rounded."""
    number = int(value) if isinstance(value, str) else operator.index(value)
    if not least <= number <= most:
        raise ValueError
    return number


def as_list(values: Any) -> list[Any]:
    """The items of a collection or of text parted by commas, or one item alone."""
    if isinstance(values, str):
        return [part.strip() for part in values.split(",")]
    if isinstance(values, Iterable):
        return list(values)
    return [values]


def year_span(value: Any) -> tuple[int, int]:
    """The first and last year, from a pair or from text such as 2001:2008."""
    ends = value.split(":") if isinstance(value, str) else value
    first, last = map(whole_number, ends)
    if last < first:
        raise ValueError
    limits.check(option_name("years"), "occasions", last - first + 1, limits.OCCASIONS)
    return first, last


def year_list(values: Any) -> tuple[int, ...]:
    """Any number of years."""
    return tuple(map(whole_number, as_list(values)))


def time_gaps(values: Any) -> tuple[float, ...]:
    """Finite numbers, none below zero."""
    numbers = tuple(map(float, as_list(values)))
    if not all(0 <= number < math.inf for number in numbers):
        raise ValueError
    return numbers


def visit_counts(values: Any) -> tuple[int, ...]:
    """The number of visits in each of one or more seasons."""
    counts = tuple(map(occasion_count, as_list(values)))
    if not counts:
        raise ValueError
    return counts


def distinct_names(values: Any) -> tuple[str, ...]:
    """Names of which none is empty or repeated."""
    names = tuple(map(str, as_list(values)))
    if "" in names or len(set(names)) < len(names):
        raise ValueError
    return names


def numbered_groups(count: int) -> tuple[str, ...]:
    """The names of groups that have none: 1, 2, and so on."""
    return tuple(str(group) for group in range(1, count + 1))


def group_names(value: Any) -> tuple[str, ...]:
    """The groups' names, from themselves or from their number."""
    parts = as_list(value)
    if len(parts) == 1 and str(parts[0]).isdigit():
        return numbered_groups(whole_number(parts[0], least=0, most=limits.OCCASIONS))
    return distinct_names(parts)


def text_pairs(pairs: Any) -> dict[str, str]:
    """A mapping of text to text, with "" for None."""
    return {str(key): "" if value is None else str(value) for key, value in dict(pairs).items()}


def column_roles(pairs: Any) -> dict[str, str]:
    """The user's column for each role, with "" where no column has it."""
    columns = text_pairs(pairs)
    for role in columns:
        if role not in ROLES:
            raise unknown(option_name("columns", flag="column"), "role", role, ROLES)
    return columns


def occasion_count(value: Any) -> int:
    """The length of a history."""
    return whole_number(value, least=1, most=limits.OCCASIONS)


def month_number(value: Any) -> int:
    """A month, with January as 1."""
    return whole_number(value, least=1, most=12)


@attrs.frozen(kw_only=True)
class ReadOptions:
    """The keyword arguments of `read`, which describes them."""

    years: tuple[int, int] | None = option(year_span, "the first and the last year")
    no_survey: tuple[int, ...] = option(year_list, "years", default=())
    intervals: tuple[float, ...] | None = option(time_gaps, "positive numbers, or 0 between the visits of a season")
    visits: tuple[int, ...] | None = option(visit_counts, "the number of visits in each season")
    histories: str | None = choice(*FORMS)
    death: str | None = option(str, "an event code")
    layout: str | None = choice(*LAYOUTS)
    columns: Mapping[str, str] = option(column_roles, "pairs of a role and a column", default={})
    codes: Mapping[str, str] = option(text_pairs, "pairs of codes", default={})
    prefer: tuple[str, ...] = option(distinct_names, "distinct event codes", default=())
    sex_conflicts: str | None = choice("unknown", "commonest")
    groups: tuple[str, ...] | None = option(group_names, "a number of groups, or their distinct names")
    covariates: tuple[str, ...] | None = option(distinct_names, "distinct names")
    occasions: int | None = option(occasion_count, f"1 to {limits.OCCASIONS}")
    date_order: str | None = choice("dmy", "mdy", "ymd")
    season_start: int = option(month_number, "a month from 1 to 12", default=1)
    decimal: str | None = choice(".", ",")
    sheet: str | None = option(str, "a sheet's name or number")
    encoding: str | None = option(str, "the name of an encoding")
    exported_with_deaths: bool = False
    """Not the user's: an exported file's own note says so."""

    @property
    def reads_deaths(self) -> bool:
        """Whether the source is taken to record animals found dead."""
        return self.histories == LIVE_DEAD or self.death is not None or self.exported_with_deaths

    @property
    def reads_visits(self) -> bool:
        """Whether occasions are taken to be seasons of several visits."""
        return self.histories in (VISITS, ONE_SEASON) or self.visits is not None or bool(self.columns.get("visit"))

    @classmethod
    def checked(cls, **given: Any) -> "ReadOptions":
        """The options from values of any type that the converters accept."""
        return cls(**given).without_zero_intervals()

    def without_zero_intervals(self) -> "ReadOptions":
        """These options, with MARK's intervals of 0 turned into visits. The others are the gaps between seasons."""
        if not self.intervals or 0 not in self.intervals:
            return self
        visits = [1]
        for gap in self.intervals:
            if gap == 0:
                visits[-1] += 1
            else:
                visits.append(1)
        if self.visits and list(self.visits) != visits:
            raise HmmcrError(
                f"{option_name('visits')}: gives {listed(self.visits)}, but the intervals of 0 make {listed(visits)}."
            )
        gaps: Any = [gap for gap in self.intervals if gap > 0] or None
        return attrs.evolve(self, visits=tuple(visits), intervals=gaps)

    def with_design(self, note: str) -> "ReadOptions":
        """These options, with an exported file's own years, survey, intervals and visits where the user gave none."""
        design = DESIGN.search(note)
        if not design:
            return self
        stated = design.groupdict(default="")
        in_file = ReadOptions.checked(years=(stated["first"], stated["last"]), no_survey=stated["no_survey"].split())
        first, last = self.years or year_span(in_file.years)
        skipped_years = [year for year in in_file.no_survey if first <= year <= last]
        intervals: Any = self.intervals or stated["intervals"].split() or None
        visits: Any = self.visits or stated["visits"].split() or None
        return attrs.evolve(
            self,
            years=(first, last),
            no_survey=(*self.no_survey, *skipped_years),
            intervals=intervals,
            visits=visits,
            exported_with_deaths=bool(stated["deaths"]),
        ).without_zero_intervals()
