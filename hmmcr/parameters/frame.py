"""The years that a model runs over, and the covariates that its formulas read."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.graph import Graph
from hmmcr.graph.identities import label_parts
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.tape.terms import Array

Yearly = Mapping[str, Mapping[int, float]]
Bases = Mapping[str, Sequence[float]]
SINCE_MARKING, COHORT = "since_marking", "cohort"
BUILT_IN = ("year", "trend", "stage", "to", "age", SINCE_MARKING, COHORT)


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

    @property
    def profiles(self) -> int:
        return len(self.sizes)

    @property
    def covered(self) -> slice:
        return slice(self.first, self.last + 1)

    @property
    def time(self) -> Array:
        """Since the catalogue's first year."""
        time = np.cumsum(self.intervals) - self.intervals
        return time - time[self.first]

    @property
    def usual_interval(self) -> float:
        return float(self.intervals[self.first : self.last].mean()) if self.last > self.first else 1.0

    def dimension(self, variable: str) -> str:
        return self.dimensions.get(variable, variable)

    def position(self, year: int, place: str) -> int:
        if year not in self.years:
            fault = "that is not an occasion" if self.years[0] < year < self.years[-1] else self._its_years
            raise HmmcrError(f"{place}: it reads {year}, but {fault}.")
        return int(np.searchsorted(self.years, year))

    def positions(self, first: int, last: int, place: str) -> Array:
        """Of the occasions in a range of years."""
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
    start = min(years[0], years[surveyed.argmax()] - graph.model.lead_in)
    end = max(years[-1], years[-1] if horizon is None else horizon)
    limits.check("years", "occasions", int(end - start + 1), 2 * limits.OCCASIONS)
    every = np.concatenate([np.arange(start, years[0]), years, np.arange(years[-1] + 1, end + 1)])
    first = int(years[0] - start)
    last = first + len(years) - 1
    frame = Frame(years=every, first=first, last=last, surveyed=surveyed, intervals=np.ones(len(every)))
    return attrs.evolve(frame, surveyed=frame.padded(surveyed, False))


def frame_of(graph: Graph, catalogue: Catalogue, yearly: Yearly, population: bool, horizon: int | None) -> Frame:
    frame = calendar(graph, catalogue.years, catalogue.surveyed, horizon)
    frame.intervals[frame.first : frame.last] = catalogue.intervals
    columns, continuous, dimensions = _individual_columns(graph, catalogue, yearly, population)
    profile, examples = np.zeros(len(catalogue.ids), int), np.zeros(1, int)
    for values in columns.values():
        levels, codes = np.unique(values, return_inverse=True)
        if values.ndim == 2:
            levels, codes = np.unique(codes.reshape(values.shape), axis=0, return_inverse=True)
        _, examples, profile = np.unique(profile * len(levels) + codes.ravel(), return_index=True, return_inverse=True)
    covariates = {}
    for name, values in columns.items():
        chosen = values[examples].astype(str if values.dtype.kind in "OUT" else float)
        if name == SINCE_MARKING:
            elapsed = frame.time - frame.time[frame.first + values[examples], None]
            covariates[name] = np.where(elapsed >= 0, elapsed.round(9), np.nan)
        elif values.ndim == 2:
            covariates[name] = frame.padded(chosen, "" if chosen.dtype.kind == "U" else np.nan)
        else:
            covariates[name] = chosen[:, None]
    sizes = np.bincount(profile, catalogue.counts)
    frame = attrs.evolve(frame, yearly=yearly, covariates=covariates, sizes=sizes, catalogue=catalogue, profile=profile)
    return attrs.evolve(frame, continuous=continuous, dimensions=dimensions)


def variables_read(graph: Graph) -> dict[str, tuple[str, bool]]:
    """Each variable of a formula or of a fixed value's label: the place that reads it, and whether as a number."""
    variables: dict[str, tuple[str, bool]] = {}
    for name, parameter in graph.model.parameters.items():
        place = f"the formula of {name}"
        formula = parse_formula(parameter.formula or "1", place)
        for variable in formula.variables:
            if variable not in variables or variable in formula.numeric_variables:
                variables[variable] = (place, variable in formula.numeric_variables)

    for name, parameter in graph.model.parameters.items():
        for label in parameter.fixed if isinstance(parameter.fixed, Mapping) else ():
            place = f"{name}[{label}]"
            for part in label_parts(label, place):
                if part.dimension is not None:
                    variables.setdefault(part.dimension, (place, False))
    return variables


def known_variables(graph: Graph, yearly: Yearly) -> list[str]:
    return [*BUILT_IN, *graph.traits, *graph.shares, *graph.between, *yearly]


def column_named(catalogue: Catalogue, name: str) -> str | None:
    """The catalogue's column of this name, whatever its capitals."""
    if name in catalogue.covariates:
        return name
    return {each.casefold(): each for each in (*catalogue.covariates, *catalogue.conflicts)}.get(name.casefold())


def _individual_columns(
    graph: Graph, catalogue: Catalogue, yearly: Yearly, population: bool
) -> tuple[dict[str, Array], frozenset[str], dict[str, str]]:
    """The covariates of single animals, by row; those read as numbers; and the proper name of each."""
    columns, continuous, dimensions = {}, set(), {}
    has_ages = any(age is not None for age in graph.stages.ages)
    for name, (place, as_number) in variables_read(graph).items():
        column = column_named(catalogue, name)
        if name == "age" and column is None and not has_ages:
            name = dimensions["age"] = SINCE_MARKING
        is_cohort = name == COHORT and column is None and name not in (*yearly, *graph.traits, *graph.shares)

        if name == SINCE_MARKING:
            values = catalogue.first
        elif is_cohort:
            values = catalogue.years[catalogue.first]
        elif name in yearly and column is not None:
            raise HmmcrError(f"{place}: '{name}' is both a yearly covariate and a column of {catalogue.source}.")
        elif name in known_variables(graph, yearly) and (name not in ("age", COHORT) or column is None):
            continue
        elif column is None:
            raise unknown(place, "variable", name, [*known_variables(graph, yearly), *catalogue.covariates])
        elif column in catalogue.conflicts:
            raise HmmcrError(catalogue.conflicts[column])
        else:
            values, dimensions[name] = catalogue.covariates[column], column
            if as_number and values.dtype.kind not in "OUT":
                continuous.add(name)

        if population and (name == SINCE_MARKING or is_cohort or name in continuous or values.ndim == 2):
            raise HmmcrError(
                f"{place}: '{name}' is an individual covariate, unknown for animals never seen, so it cannot go with "
                "the population likelihood. Use --likelihood conditional, or C(...) for a few lifelong groups."
            )
        columns[name] = values
    return columns, frozenset(continuous), dimensions
