"""A model at given parameter values: its likelihood, its projection and the animals' stages."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property

import attrs
import numpy as np
import xarray as xr

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.quantities import abundance_terms, derived_terms
from hmmcr.estimates.stage_probabilities import Ids, lifelong_probabilities, stage_paths, stage_probabilities
from hmmcr.graph.changes import Params, at_values, read_params
from hmmcr.graph.checks import resolve
from hmmcr.graph.declaration import Model, takes_states, with_states
from hmmcr.graph.graph import Graph
from hmmcr.graph.identities import label_parts, split_name
from hmmcr.likelihood.binding import Binding, refuse_or_drop
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.coordinates import FIXED_EFFECT
from hmmcr.parameters.frame import Frame, Yearly, calendar
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed
from hmmcr.tape.terms import Array, Term


def given_point(dynamics: Dynamics, params: Params) -> Array:
    """Random effects at zero. A value that was not given is refused if it is needed, and is NaN otherwise."""
    lacking = [each for each in dynamics.coordinates[: dynamics.active] if each.role == FIXED_EFFECT]
    if lacking:
        source, parameters = "params" if isinstance(params, Mapping) else params, dynamics.graph.model.parameters
        names = dict.fromkeys(
            each.parameter if parameters[each.parameter].fixed is None else each.name for each in lacking
        )
        hint = " If nobody looked in a year, say so with --no-survey." * any(
            re.search(r"\[\d+\]", name) for name in names
        )
        raise HmmcrError(f"{source}: {dynamics.graph.model.name} also needs a value for {listed(names, 30)}.{hint}")
    return np.array([np.nan if each.role == FIXED_EFFECT else each.start for each in dynamics.coordinates], float)


def labelled_series(dynamics: Dynamics, terms: dict[str, Term], point: Array) -> xr.Dataset:
    """One variable for each term, over the catalogue's years if it is a series."""
    frame = dynamics.frame
    values = dynamics.function(dynamics.tape.stack([term.spread(len(frame.years)) for term in terms.values()], 0))(
        point
    )
    series = zip(terms.items(), values[:, frame.covered], strict=True)
    variables = {name: ("year", row) if term.shape else ((), row[0]) for (name, term), row in series}
    return xr.Dataset(variables, {"year": frame.years[frame.covered]})


class Evaluation:
    """What `hmmcr.evaluate` gives."""

    def __init__(
        self, model: Model, catalogue: Catalogue, params: Params, likelihood: str | None, drop_impossible: bool
    ) -> None:
        model = at_values(model, params)
        self._binding = Binding(model, catalogue, likelihood)
        if rest := refuse_or_drop(self._binding, given_point(self._binding, params), drop_impossible):
            self._binding = Binding(model, rest, likelihood)
        self._point = given_point(self._binding, params)
        self.catalogue = self._binding.catalogue

    @cached_property
    def history_logliks(self) -> xr.DataArray:
        """By id: the log of the expected count of the history or, if conditional, of its chance given first capture."""
        return xr.DataArray(self._binding.history_logliks(self._point)[0], {"id": self.catalogue.ids.tolist()}, "id")

    @cached_property
    def loglik(self) -> float:
        expected = self._binding.function(self._binding.expected_seen)(self._point)
        loglik = float(self.history_logliks.values @ self.catalogue.counts - expected)
        if not np.isfinite(loglik):
            raise HmmcrError(
                "At these values the log-likelihood is not a number: some rate or total is 0/0 or infinite."
            )
        return loglik

    @cached_property
    def abundance(self) -> xr.Dataset:
        return labelled_series(self._binding, _projected(self._binding), self._point)

    @cached_property
    def never_seen(self) -> xr.Dataset:
        """Each stage's expected number not yet seen, before each year's survey."""
        unseen = self._binding.population.never_seen.sum(2).sum(0)
        terms = {name: unseen[:, stage] for stage, name in enumerate(self._binding.graph.stages.names)}
        return labelled_series(self._binding, terms, self._point)

    def stages(self, ids: Ids = None) -> xr.DataArray:
        """The probability of each stage, by id and year."""
        return stage_probabilities(self._binding, self._point[None], ids)

    def traits(self, ids: Ids = None) -> xr.Dataset:
        """By id, the probabilities of each trait's and stratum's levels, and of each year of birth."""
        return lifelong_probabilities(self._binding, self._point[None], ids)

    def paths(self, ids: Ids = None, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        """Each animal's most likely sequence of stages or, with `draws`, sampled ones."""
        return stage_paths(self._binding, self._point, ids, draws, seed)


def _projected(dynamics: Dynamics) -> dict[str, Term]:
    derived = derived_terms(dynamics, population=True)
    return abundance_terms(dynamics, derived) | derived


def frame_over(
    graph: Graph, years: tuple[int, int], no_survey: Iterable[int], yearly: Yearly, first_survey: int | None = None
) -> Frame:
    if len(years) != 2 or years[0] > years[1] or max(map(abs, years)) > 10**9:
        raise HmmcrError(f"years: give the first and the last, in that order, not {years}.")
    limits.check("years", "occasions", years[1] - years[0] + 1, limits.OCCASIONS)
    every, skipped = np.arange(years[0], years[1] + 1), list(no_survey)
    if outside := [year for year in skipped if not years[0] <= year <= years[1]]:
        raise HmmcrError(f"--no-survey {outside[0]} is outside the years {years[0]} to {years[1]}.")
    surveyed = ~np.isin(every, skipped) & (every >= (first_survey or years[0]))
    if not surveyed.any():
        raise HmmcrError(f"There is no survey in the years {years[0]} to {years[1]}.")
    return attrs.evolve(calendar(graph, every, surveyed), yearly=yearly)


def dynamics_at(model: Model, params: Params, years: tuple[int, int], no_survey: Iterable[int]) -> Dynamics:
    """A model at given values, with no catalogue."""
    values, fixed = read_params(params), at_values(model, params)
    if takes_states(fixed):
        labels = (label_parts(split_name(str(name))[1], str(name)) for name in values)
        parts = [part for label in labels for k, part in enumerate(label) if k < 2 or part.dimension]
        states = sorted({part.level for part in parts if part.dimension in (None, "stage", "to")})
        fixed = with_states(fixed, states) if states else fixed
    graph = resolve(fixed)
    # A lead-in counts back from the first survey, which is the first year that has a sighting probability.
    tables = [values[name] for name in graph.sighting_parameters if isinstance(values.get(name), Mapping)]
    first_survey = min((int(year) for table in tables for year in table), default=None) if fixed.lead_in else None
    return Dynamics(
        graph, frame_over(graph, years, no_survey, {}, None if first_survey is None else min(first_survey, years[1]))
    )


def projection(model: Model, params: Params, years: tuple[int, int], no_survey: Iterable[int] = ()) -> xr.Dataset:
    dynamics = dynamics_at(model, params, years, no_survey)
    terms = _projected(dynamics)
    dynamics.settle(
        *(
            term[dynamics.frame.covered] if term.shape else term
            for name, term in terms.items()
            if name in dynamics.graph.stages.sets
        )
    )
    return labelled_series(dynamics, terms, given_point(dynamics, params))
