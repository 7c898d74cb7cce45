"""The years that a model runs over, and the covariates that its formulas read."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.data.parsing.cell_values import is_given
from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.graph import Graph
from hmmcr.graph.identities import label_parts
from hmmcr.parameters.moments import OF_A_MOMENT, SEEN_BEFORE, SEEN_LAST, VISIT, Moments, moments_of
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.support.spelling import keyword
from hmmcr.tape.terms import Array

Yearly = Mapping[str, Mapping[int, float]]
Bases = Mapping[str, Sequence[float]]
SINCE_MARKING = "since_marking"
COHORT = "cohort"
BUILT_IN = ("year", "trend", "stage", "to", "age", SINCE_MARKING, COHORT, *OF_A_MOMENT)
YIELDING_TO_A_COLUMN = ("age", COHORT, *OF_A_MOMENT)  # a catalogue's column of the same name is read instead


@attrs.frozen(kw_only=True, eq=False)
class Frame:
    """Years run from the start of any lead-in to the end of any forecast. A profile is a distinct set of covariates."""

    years: Array
    first: int
    last: int
    """The positions in `years` of the catalogue's first and last years."""
    surveyed: Array
    intervals: Array
    """The time from each year to the next."""
    yearly: Yearly = attrs.Factory(dict)
    bases: Bases = attrs.Factory(dict)
    """What fixes each spline and polynomial, if an earlier fit has settled it."""
    fineness: int = 0
    """Which of the `GRIDS` integrates any (1|id)."""
    covariates: Mapping[str, Array] = attrs.Factory(dict)
    """Each (profiles, 1 or years)."""
    continuous: frozenset[str] = frozenset()
    """The covariates that some formula reads as numbers."""
    dimensions: Mapping[str, str] = attrs.Factory(dict)
    """The proper name of each variable that a formula spells in another way."""
    sizes: Array = attrs.Factory(lambda: np.ones(1))
    """The animals of each profile."""
    catalogue: Catalogue | None = None
    profile: Array = attrs.Factory(lambda: np.zeros(0, int))
    """Each row's profile."""
    visits: Array | None = None
    """(years,): the number of visits in each season, if there are repeat visits."""
    visited: Array | None = None
    """(years, most visits): whether anybody looked on each."""
    moments: Moments = attrs.Factory(Moments)
    """The visits and memories at which parameters are read."""

    @property
    def profiles(self) -> int:
        """How many distinct sets of covariates there are."""
        return len(self.sizes)

    @property
    def covered(self) -> slice:
        """The catalogue's own years, among all of them."""
        return slice(self.first, self.last + 1)

    @property
    def time(self) -> Array:
        """(years,) since the catalogue's first year."""
        since_start = np.cumsum(self.intervals) - self.intervals
        return since_start - since_start[self.first]

    @property
    def usual_interval(self) -> float:
        """The mean time between the catalogue's occasions."""
        if self.last == self.first:
            return 1.0
        return float(self.intervals[self.first : self.last].mean())

    def dimension(self, variable: str) -> str:
        """The name that a variable has in identities, however a formula spells it."""
        return self.dimensions.get(variable, variable)

    def position(self, year: int, place: str) -> int:
        """Where a year is in `years`. `place` begins the error if it is not there."""
        if year not in self.years:
            is_in_a_gap = self.years[0] < year < self.years[-1]
            fault = "that is not an occasion" if is_in_a_gap else self._its_years
            raise HmmcrError(f"{place}: it reads {year}, but {fault}.")
        return int(np.searchsorted(self.years, year))

    def positions(self, first: int, last: int, place: str) -> Array:
        """Where the occasions of a range of years are in `years`."""
        for year in (first, last):
            if not self.years[0] <= year <= self.years[-1]:
                raise HmmcrError(f"{place}: it reads {year}, but {self._its_years}.")
        return np.flatnonzero((self.years >= first) & (self.years <= last))

    @property
    def _its_years(self) -> str:
        return f"the years are {self.years[0]} to {self.years[-1]}"

    def padded(self, values: Array, outside: object) -> Array:
        """Values along the catalogue's years, on the last axis, spread over all years."""
        if values.shape[-1] == len(self.years):
            return values
        padded = np.full((*values.shape[:-1], len(self.years)), outside, values.dtype)
        padded[..., self.covered] = values
        return padded


def calendar(graph: Graph, years: Array, surveyed: Array, horizon: int | None = None) -> Frame:
    """A frame with no covariates: these years, after the model's lead-in, and run on to any `horizon`."""
    first_survey = years[surveyed.argmax()]
    start = min(years[0], first_survey - graph.model.lead_in)
    end = years[-1] if horizon is None else max(years[-1], horizon)
    # There is room for a forecast that is as long as the longest catalogue.
    limits.check("years", "occasions", int(end - start + 1), 2 * limits.OCCASIONS)

    lead_in = np.arange(start, years[0])
    future = np.arange(years[-1] + 1, end + 1)
    all_years = np.concatenate([lead_in, years, future])
    frame = Frame(
        years=all_years,
        first=len(lead_in),
        last=len(lead_in) + len(years) - 1,
        surveyed=surveyed,
        intervals=np.ones(len(all_years)),
    )
    return attrs.evolve(frame, surveyed=frame.padded(surveyed, False))


def differs_by_visit(yearly: Yearly, name: str) -> bool:
    """Whether a yearly covariate, such as effort, has a list of each year's values by visit."""
    return any(np.ndim(value) for value in yearly.get(name, {}).values())


def yearly_values(yearly: Yearly, name: str, years: Array, visits: int = 1) -> Array:
    """(visits, years), with NaN where there is no value. A covariate that is not by visit has one row."""
    if not differs_by_visit(yearly, name):
        return np.array([[yearly[name].get(year, np.nan) for year in years.tolist()]], float)
    values = np.full((visits, len(years)), np.nan)
    for position, year in enumerate(years.tolist()):
        by_visit = np.atleast_1d(yearly[name].get(year, np.nan))[:visits]
        values[: len(by_visit), position] = by_visit
    return values


def with_visits(graph: Graph, frame: Frame, visits: Array | None, is_made: Array | None = None) -> Frame:
    """The frame with its moments, and with any `visits` by season. `is_made` has an entry for each visit in turn."""
    columns = () if frame.catalogue is None else (*frame.catalogue.covariates, *frame.catalogue.conflicts)
    taken = {name.casefold() for name in (*columns, *frame.yearly, *graph.traits, *graph.shares)}
    read = variables_read(graph)
    variables = [name for name in OF_A_MOMENT if name in read and name not in taken]
    by_visit = [name for name in read if differs_by_visit(frame.yearly, name)]
    if VISIT in variables:
        by_visit.append(VISIT)
    if by_visit and VISIT not in variables:
        variables.insert(0, VISIT)
    if visits is None:
        if by_visit:
            name = by_visit[0]
            raise HmmcrError(f"{read[name].place}: {name} goes by visit, but there are no {keyword('visits')}.")
        return attrs.evolve(frame, moments=moments_of(graph, variables, most_visits=None))

    if graph.model.pairs:
        raise HmmcrError(f"{graph.place('pairs')}: sightings in pairs cannot go with repeat visits.")
    visits = frame.padded(visits, 0)
    visited = np.arange(visits.max()) < visits[:, None]
    if is_made is not None:
        visited[visited] = is_made
    visited &= frame.surveyed[:, None]
    return attrs.evolve(frame, visits=visits, visited=visited, moments=moments_of(graph, variables, int(visits.max())))


def frame_of(graph: Graph, catalogue: Catalogue, yearly: Yearly, population: bool, horizon: int | None) -> Frame:
    """The frame of a catalogue. Rows that agree in every covariate that the model reads share a profile."""
    frame = calendar(graph, catalogue.years, catalogue.surveyed, horizon)
    frame.intervals[frame.first : frame.last] = catalogue.intervals
    columns, continuous, dimensions = _individual_columns(graph, catalogue, yearly, population)
    profile, examples = _profiles(list(columns.values()), len(catalogue.ids))
    frame = attrs.evolve(
        frame,
        yearly=yearly,
        covariates={name: _by_year(name, values[examples], frame) for name, values in columns.items()},
        continuous=continuous,
        dimensions=dimensions,
        sizes=np.bincount(profile, catalogue.counts),
        catalogue=catalogue,
        profile=profile,
    )
    is_made = None if catalogue.visit_events is None else (catalogue.visit_events != NOT_LOOKED_FOR).any(axis=0)
    frame = with_visits(graph, frame, catalogue.visits, is_made)
    if population and frame.moments.steps_remember:
        raise HmmcrError(
            f"{graph.model.name}: under the population likelihood, only a chance of being seen can depend on "
            f"{SEEN_LAST} or {SEEN_BEFORE}. For survival or moves that do, use {keyword('likelihood', 'conditional')}."
        )
    return frame


def _profiles(columns: list[Array], rows: int) -> tuple[Array, Array]:
    """Each row's profile, and one row of each profile."""
    profile = np.zeros(rows, int)
    examples = np.zeros(1, int)
    for values in columns:
        levels, codes = np.unique(values, return_inverse=True)
        if values.ndim == 2:
            # It changes with time, so a level is a whole run of values.
            levels, codes = np.unique(codes.reshape(values.shape), axis=0, return_inverse=True)
        crossed = profile * len(levels) + codes.ravel()
        _, examples, profile = np.unique(crossed, return_index=True, return_inverse=True)
    return profile, examples


def _by_year(name: str, values: Array, frame: Frame) -> Array:
    """A covariate as (profiles, 1 or years), from its value in each profile."""
    if name == SINCE_MARKING:
        time_of_marking = frame.time[frame.first + values]
        elapsed = frame.time - time_of_marking[:, None]
        # Rounded, so that sums of unequal intervals that ought to be equal are one level.
        return np.where(elapsed >= 0, elapsed.round(9), np.nan)

    is_text = _holds_text(values)
    values = values.astype(str if is_text else float)
    if values.ndim == 2:
        return frame.padded(values, "" if is_text else np.nan)
    return values[:, None]


def _holds_text(values: Array) -> bool:
    return values.dtype.kind in "OUT"


class VariableUse(NamedTuple):
    """Where a variable is read, for messages, and whether anything reads it as a number."""

    place: str
    as_number: bool


def variables_read(graph: Graph) -> dict[str, VariableUse]:
    """Each variable of a formula, or of a fixed value's label."""
    variables: dict[str, VariableUse] = {}
    for name, parameter in graph.model.parameters.items():
        place = f"the formula of {name}"
        formula = parse_formula(parameter.formula or "1", place)
        for variable in formula.variables:
            as_number = variable in formula.numeric_variables
            if as_number or variable not in variables:
                variables[variable] = VariableUse(place, as_number)

    for name, parameter in graph.model.parameters.items():
        if not isinstance(parameter.fixed, Mapping):
            continue
        for label in parameter.fixed:
            place = f"{name}[{label}]"
            for part in label_parts(label, place):
                if part.dimension is not None:
                    variables.setdefault(part.dimension, VariableUse(place, as_number=False))
    return variables


def known_variables(graph: Graph, yearly: Yearly) -> list[str]:
    """The variables that need no column of a catalogue."""
    return [*BUILT_IN, *graph.traits, *graph.shares, *graph.between, *yearly]


def column_named(catalogue: Catalogue, name: str) -> str | None:
    """The catalogue's column of this name, whatever its capitals."""
    if name in catalogue.covariates:
        return name
    by_folded_name = {column.casefold(): column for column in (*catalogue.covariates, *catalogue.conflicts)}
    return by_folded_name.get(name.casefold())


def _individual_columns(
    graph: Graph, catalogue: Catalogue, yearly: Yearly, population: bool
) -> tuple[dict[str, Array], frozenset[str], dict[str, str]]:
    """The covariates of single animals, by row; those read as numbers; and the proper name of each."""
    columns = {}
    continuous = set()
    dimensions = {}
    has_ages = any(age is not None for age in graph.stages.ages)
    for name, use in variables_read(graph).items():
        column = column_named(catalogue, name)
        if name == "age" and column is None and not has_ages:
            # As in MARK, age is then the time since marking.
            dimensions["age"] = SINCE_MARKING
            name = SINCE_MARKING
        is_cohort = name == COHORT and column is None and name not in (*yearly, *graph.traits, *graph.shares)

        if name == SINCE_MARKING:
            values = catalogue.first
        elif is_cohort:
            values = catalogue.years[catalogue.first]
        elif _is_from_the_catalogue(name, column, use.place, graph, catalogue, yearly):
            assert column is not None
            values = catalogue.covariates[column]
            dimensions[name] = column
            if use.as_number and not _holds_text(values):
                continuous.add(name)
        else:
            continue

        is_a_lifelong_group = not (name == SINCE_MARKING or is_cohort or name in continuous or values.ndim == 2)
        if population and not is_a_lifelong_group:
            raise HmmcrError(
                f"{use.place}: '{name}' is an individual covariate, unknown for animals never seen, so it cannot go "
                f"with the population likelihood. Use {keyword('likelihood', 'conditional')}, or C(...) for a few "
                "lifelong groups."
            )
        if population:
            _check_all_are_in_a_group(name, values, use.place, catalogue)
        columns[name] = values
    return columns, frozenset(continuous), dimensions


def _check_all_are_in_a_group(name: str, values: Array, place: str, catalogue: Catalogue) -> None:
    """Each group is a population of its own, so an animal of unknown group would belong to none."""
    is_unknown = ~is_given(values)
    if is_unknown.any():
        raise HmmcrError(
            f"{catalogue.place(int(is_unknown.argmax()))}: {name} is missing, as it is for "
            f"{catalogue.counts[is_unknown].sum():,} animals in all, and {place} needs it. To sum over what it could "
            f"be, give the model a stage for each level and declare [traits.{name}], as gallery/two_sexes does."
        )


def _is_from_the_catalogue(
    name: str, column: str | None, place: str, graph: Graph, catalogue: Catalogue, yearly: Yearly
) -> bool:
    """Whether a variable is a column, or else one that the model knows. Anything else is refused."""
    if name in yearly and column is not None:
        raise HmmcrError(f"{place}: '{name}' is both a yearly covariate and a column of {catalogue.source}.")
    column_wins = column is not None and name in YIELDING_TO_A_COLUMN
    if name in known_variables(graph, yearly) and not column_wins:
        return False
    if column is None:
        raise unknown(place, "variable", name, [*known_variables(graph, yearly), *catalogue.covariates])
    if column in catalogue.conflicts:
        raise HmmcrError(catalogue.conflicts[column])
    return True
