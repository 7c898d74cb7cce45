"""The years that a model runs over, and the covariates that its formulas read."""

from collections.abc import Mapping

import attrs
import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.graph import Graph
from hmmcr.likelihood.terms import Array
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown

Yearly = Mapping[str, Mapping[int, float]]
SINCE_MARKING = "since_marking"
BUILT_IN = ("year", "trend", "stage", "to", "age", SINCE_MARKING)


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
    held: Mapping[str, int] = attrs.Factory(dict)
    """Parameters that stay, from the last year on, at the level of a given year."""
    covariates: Mapping[str, Array] = attrs.Factory(dict)
    """Each (profiles, 1 or years)."""
    continuous: frozenset[str] = frozenset()
    sizes: Array = attrs.Factory(lambda: np.ones(1))
    """The animals of each profile."""
    reported: Array = attrs.Factory(lambda: np.zeros(1, int))
    """The profiles at which estimates are given: added ones, at the mean, if any covariate is continuous."""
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

    def position(self, year: int, place: str) -> int:
        if not self.years[0] <= year <= self.years[-1]:
            raise HmmcrError(f"{place}: it reads {year}, but the years are {self.years[0]} to {self.years[-1]}.")
        return int(year - self.years[0])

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
    every = np.arange(start, end + 1)
    first, last = int(years[0] - start), int(years[-1] - start)
    frame = Frame(years=every, first=first, last=last, surveyed=surveyed, intervals=np.ones(len(every)))
    return attrs.evolve(frame, surveyed=frame.padded(surveyed, False))


def frame_of(graph: Graph, catalogue: Catalogue, yearly: Yearly, population: bool, horizon: int | None) -> Frame:
    frame = calendar(graph, catalogue.years, catalogue.surveyed, horizon)
    frame.intervals[frame.first : frame.last] = catalogue.intervals
    columns, continuous = _individual_columns(graph, catalogue, yearly, population)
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
    frame = attrs.evolve(frame, reported=np.arange(len(sizes)), continuous=continuous)
    return _with_mean_profiles(frame) if continuous else frame


def variables_read(graph: Graph) -> dict[str, tuple[str, bool]]:
    """Each variable of a formula, with the place that reads it and whether it does so as a number."""
    variables: dict[str, tuple[str, bool]] = {}
    for name, parameter in graph.model.parameters.items():
        place = f"the formula of {name}"
        formula = parse_formula(parameter.formula or "1", place)
        for variable in formula.variables:
            if variable not in variables or variable in formula.numeric_variables:
                variables[variable] = (place, variable in formula.numeric_variables)
    return variables


def known_variables(graph: Graph, yearly: Yearly) -> list[str]:
    return [*BUILT_IN, *graph.traits, *graph.shares, *yearly]


def _individual_columns(
    graph: Graph, catalogue: Catalogue, yearly: Yearly, population: bool
) -> tuple[dict[str, Array], frozenset[str]]:
    columns, continuous = {}, set()
    spellings = {name.casefold(): name for name in (*catalogue.covariates, *catalogue.conflicts)}
    for name, (place, as_number) in variables_read(graph).items():
        column = name if name in catalogue.covariates else spellings.get(name.casefold())
        if name == "age" and column is None and not any(age is not None for age in graph.stages.ages):
            name = SINCE_MARKING
        if name == SINCE_MARKING:
            values = catalogue.first
        elif name in yearly and column is not None:
            raise HmmcrError(f"{place}: '{name}' is both a yearly covariate and a column of {catalogue.source}.")
        elif name in known_variables(graph, yearly) and (name != "age" or column is None):
            continue
        elif column is None:
            raise unknown(place, "variable", name, [*known_variables(graph, yearly), *catalogue.covariates])
        elif column in catalogue.conflicts:
            raise HmmcrError(catalogue.conflicts[column])
        else:
            values = catalogue.covariates[column]
        if name != SINCE_MARKING and as_number and values.dtype.kind not in "OUT":
            continuous.add(name)
        if population and (name == SINCE_MARKING or name in continuous or values.ndim == 2):
            raise HmmcrError(
                f"{place}: '{name}' is an individual covariate, unknown for animals never seen, so it cannot go with "
                "the population likelihood. Use --likelihood conditional, or C(...) for a few lifelong groups."
            )
        columns[name] = values
    return columns, frozenset(continuous)


def _with_mean_profiles(frame: Frame) -> Frame:
    labelled = [values for name, values in frame.covariates.items() if name not in frame.continuous]
    codes = [np.unique(values, return_inverse=True)[1].reshape(values.shape) for values in labelled]
    examples = np.unique(np.hstack(codes), axis=0, return_index=True)[1] if codes else np.zeros(1, int)
    covariates = {}
    for name, values in frame.covariates.items():
        added = values[examples]
        if name in frame.continuous:
            weights = frame.sizes[:, None] * np.isfinite(values)
            added[:] = np.nansum(values * weights) / weights.sum() if weights.any() else np.nan
        covariates[name] = np.concatenate([values, added])
    reported = frame.profiles + np.arange(len(examples))
    return attrs.evolve(frame, covariates=covariates, sizes=np.append(frame.sizes, 0 * reported), reported=reported)
