"""A model at given parameter values: its likelihood, its projection and the animals' stages."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import xarray as xr

from hmmcr.data.catalogue import Catalogue
from hmmcr.data.read_options import ONE_SEASON, VISITS
from hmmcr.estimates.quantities import abundance_terms, derived_terms
from hmmcr.estimates.stage_probabilities import Ids, lifelong_probabilities, stage_paths, stage_probabilities
from hmmcr.graph.changes import Params, at_values, read_params
from hmmcr.graph.checks import resolve
from hmmcr.graph.declaration import Model, takes_states, with_states
from hmmcr.graph.graph import Graph
from hmmcr.graph.identities import label_parts, split_name
from hmmcr.likelihood.binding import Binding, refuse_or_drop
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.grid_check import on_fine_enough_grid
from hmmcr.parameters.coordinates import FIXED_EFFECT, Coordinate
from hmmcr.parameters.frame import Frame, Yearly, calendar, with_visits
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed
from hmmcr.support.spelling import in_callers_words, keyword
from hmmcr.tape.terms import Array, Term


class Evaluation:
    """A model and a catalogue at given parameter values, with nothing estimated. `hmmcr.evaluate` makes one.

    It is like a MARK run with every real parameter fixed. Any random effects are at zero. Each result is computed
    when it is first asked for.

    Parameters
    ----------
    model : Model
        The life cycle.
    catalogue : Catalogue
        The capture histories.
    params : mapping or path
        A number, or a table by year, for each parameter that the likelihood needs; or a JSON file of them.
    likelihood : {"population", "conditional"} or None
        Whether first sightings are modelled too, or each history is taken as given its first sighting. None means
        "population" if the model has one.
    drop_impossible : bool
        Whether to leave out, with a warning, histories that have no chance at these values. Otherwise they are an
        error.

    Attributes
    ----------
    catalogue : Catalogue
        The histories that are used, without any that were left out.
    loglik : float
        The log-likelihood.
    history_logliks : xarray.DataArray
        Each history's term in it, by `id`.
    abundance : xarray.Dataset
        The expected numbers by `year`, if the model has a population.
    never_seen : xarray.Dataset
        The part of those numbers that is not yet in the catalogue.

    Examples
    --------
    With a survival of 0.8 and a sighting probability of 0.5, the history 101 has the chance 0.8 * 0.5 * 0.8 * 0.5.

    >>> import numpy, pandas
    >>> histories = pandas.DataFrame({"id": ["Ann", "Bea"], "ch": ["101", "110"]})
    >>> at = hmmcr.evaluate("cjs", histories, {"phi": 0.8, "p": 0.5})
    >>> numpy.exp(at.history_logliks).round(3).values.tolist()
    [0.16, 0.24]

    Bea was missed in the last year, so she is either dead (0.2) or alive and unseen (0.4).

    >>> round(at.stages("Bea").sel(year=3, stage="dead").item(), 3)
    0.333
    """

    def __init__(
        self, model: Model, catalogue: Catalogue, params: Params, likelihood: str | None, drop_impossible: bool
    ) -> None:
        model = at_values(model, params)
        binding = Binding(model, catalogue, likelihood)
        possible = refuse_or_drop(binding, given_point(binding, params), drop_impossible)
        if possible is not None:
            binding = Binding(model, possible, likelihood)
        binding = on_fine_enough_grid(binding, given_point(binding, params))
        self._binding = binding
        self._point = given_point(binding, params)
        self.catalogue = binding.catalogue

    @cached_property
    def history_logliks(self) -> xr.DataArray:
        """By id: the log of the expected count of the history or, if conditional, of its chance given first capture.

        A row that stands for several animals has the term of one of them.
        """
        logliks, _ = self._binding.history_logliks(self._point)
        return xr.DataArray(logliks, coords={"id": self.catalogue.ids.tolist()}, dims="id")

    @cached_property
    def loglik(self) -> float:
        """The sum of `history_logliks` over the animals, without penalties.

        Under the population likelihood, the expected number of animals ever seen is taken off. That likelihood has no
        constants, so it can be positive.
        """
        expected_seen = self._binding.function(self._binding.expected_seen)(self._point)
        loglik = float(self.history_logliks.values @ self.catalogue.counts - expected_seen)
        if not np.isfinite(loglik):
            raise HmmcrError(
                "At these values the log-likelihood is not a number: some rate or total is 0/0 or infinite."
            )
        return loglik

    @cached_property
    def abundance(self) -> xr.Dataset:
        """Expected numbers by year: one variable for each stage, and one for each derived quantity."""
        return _labelled_series(self._binding, _projected(self._binding), self._point)

    @cached_property
    def never_seen(self) -> xr.Dataset:
        """Each stage's expected number not yet seen, before each year's survey."""
        by_profile = self._binding.population.never_seen.sum(axis=2)  # (profile, year, stage)
        unseen = by_profile.sum(axis=0)
        terms = {name: unseen[:, stage] for stage, name in enumerate(self._binding.graph.stages.names)}
        return _labelled_series(self._binding, terms, self._point)

    def stages(self, ids: Ids = None) -> xr.DataArray:
        """The probability of each stage in each year, given all of an animal's sightings, earlier and later.

        Parameters
        ----------
        ids : str or iterable of str, optional
            The animals. By default, all of them.

        Returns
        -------
        xarray.DataArray
            By `id`, `year` and `stage`. Beside the model's own stages are `dead`, `unrecognised` if marks can be lost,
            and `unborn` under the population likelihood. Under the conditional one, the years before an animal's
            first sighting are NaN.
        """
        return stage_probabilities(self._binding, self._point[None], ids)

    def traits(self, ids: Ids = None) -> xr.Dataset:
        """The probabilities of what an animal keeps for life: her traits, such as sex, her strata and year of birth.

        Parameters
        ----------
        ids : str or iterable of str, optional
            The animals. By default, all of them.

        Returns
        -------
        xarray.Dataset
            A variable for each trait and each set of strata, by `id` and by its levels: `sex` has `sex_level`. Under
            the population likelihood, a model with ages also gives `birth_year`, and `entered_at_unknown_age`: the
            chance that she joined the population in a stage that has no age.
        """
        return lifelong_probabilities(self._binding, self._point[None], ids)

    def paths(self, ids: Ids = None, draws: int | None = None, seed: int = 0) -> xr.DataArray:
        """Each animal's most likely sequence of stages or, with `draws`, sampled ones.

        The most likely sequence need not pass through each year's most likely stage.

        Parameters
        ----------
        ids : str or iterable of str, optional
            The animals. By default, all of them.
        draws : int, optional
            How many sequences to sample for each animal, given her sightings. They answer questions that span years,
            such as how many calves she had.
        seed : int, default 0
            Of the random draws.

        Returns
        -------
        xarray.DataArray
            The names of stages by `id` and `year`, and by `draw` if they are sampled. The years before an animal's
            first sighting hold empty text.
        """
        return stage_paths(self._binding, self._point, ids, draws, seed)


def given_point(dynamics: Dynamics, params: Params) -> Array:
    """Random effects at zero. A value that was not given is refused if it is needed, and is NaN otherwise."""
    needed = dynamics.coordinates[: dynamics.active]
    lacking = [coordinate for coordinate in needed if coordinate.role == FIXED_EFFECT]
    if lacking:
        raise _values_lacking(dynamics.graph.model, lacking, params)
    point = [np.nan if coordinate.role == FIXED_EFFECT else coordinate.start for coordinate in dynamics.coordinates]
    return np.array(point, float)


def _values_lacking(model: Model, lacking: list[Coordinate], params: Params) -> HmmcrError:
    """An error that names a whole parameter if none of it was given, and otherwise each of its missing values."""
    names = []
    for coordinate in lacking:
        is_partly_given = model.parameters[coordinate.parameter].fixed is not None
        names.append(coordinate.name if is_partly_given else coordinate.parameter)

    source = "params" if isinstance(params, Mapping) else params
    message = f"{source}: {model.name} also needs a value for {listed(dict.fromkeys(names), 30)}."
    lacks_a_year = any(re.search(r"\[\d+\]", name) for name in names)
    if lacks_a_year:
        option = in_callers_words(command="--no-survey", python="no_survey= in hmmcr.read or hmmcr.simulate")
        message += f" If nobody looked in a year, say so with {option}."
    return HmmcrError(message)


def _projected(dynamics: Dynamics) -> dict[str, Term]:
    """The numbers in each stage, and the derived quantities."""
    derived = derived_terms(dynamics, population=True)
    return abundance_terms(dynamics, derived) | derived


def _labelled_series(dynamics: Dynamics, terms: dict[str, Term], point: Array) -> xr.Dataset:
    """One variable for each term, over the catalogue's years if it is a series."""
    frame = dynamics.frame
    stacked = dynamics.tape.stack([term.spread(len(frame.years)) for term in terms.values()], axis=0)
    values = dynamics.function(stacked)(point)[:, frame.covered]  # (terms, years)
    variables = {}
    for (name, term), by_year in zip(terms.items(), values, strict=True):
        variables[name] = ("year", by_year) if term.shape else ((), by_year[0])
    return xr.Dataset(variables, coords={"year": frame.years[frame.covered]})


LARGEST_YEAR = 10**9  # far past any calendar, and far short of an overflow
FINENESS_WITHOUT_DATA = 2  # simulated effects of animals then lie a fifth of a standard deviation apart


def frame_over(
    graph: Graph,
    years: tuple[int, int],
    no_survey: Iterable[int],
    yearly: Yearly,
    first_survey: int | None = None,
    visits: Array | None = None,
) -> Frame:
    """The frame of a study with no catalogue. Each year from `first_survey` on is surveyed, but for `no_survey`."""
    if len(years) != 2 or years[0] > years[1] or max(map(abs, years)) > LARGEST_YEAR:
        raise HmmcrError(f"years: give the first and the last, in that order, not {years}.")
    first, last = years
    limits.check("years", "occasions", last - first + 1, limits.OCCASIONS)
    skipped = list(no_survey)
    for year in skipped:
        if not first <= year <= last:
            option = in_callers_words(command="--no-survey", python="no_survey:")
            raise HmmcrError(f"{option} {year} is outside the years {first} to {last}.")

    all_years = np.arange(first, last + 1)
    surveyed = ~np.isin(all_years, skipped)
    if first_survey:
        surveyed &= all_years >= first_survey
    if not surveyed.any():
        raise HmmcrError(f"There is no survey in the years {first} to {last}.")
    frame = attrs.evolve(calendar(graph, all_years, surveyed), yearly=yearly, fineness=FINENESS_WITHOUT_DATA)
    return with_visits(graph, frame, visits)


def survey_visits(model: Model, years: tuple[int, int], visits: Sequence[int] | int | None) -> Array | None:
    """(years,): the visits of a study with no catalogue. One number serves for every season."""
    if visits is None:
        if model.histories in (VISITS, ONE_SEASON):
            raise HmmcrError(
                f"{model.name} is for repeat visits. Give the number in each season with {keyword('visits')}."
            )
        return None
    seasons = years[-1] - years[0] + 1
    if model.histories == ONE_SEASON and seasons != 1:
        raise HmmcrError(f"{model.name} is for one season, so the first and the last of the years must be the same.")
    counts = np.atleast_1d(visits)
    if len(counts) not in (1, seasons):
        raise HmmcrError(f"{keyword('visits')}: give one number, or one for each of the {seasons} seasons.")
    for count in counts.tolist():
        limits.check_count(keyword("visits"), count, 1)
    by_season = np.broadcast_to(counts, max(seasons, 1)).astype(np.int64)
    limits.check(keyword("visits"), "occasions", int(by_season.sum()), limits.OCCASIONS)
    return by_season


def dynamics_at(
    model: Model, params: Params, years: tuple[int, int], no_survey: Iterable[int], visits: Array | None = None
) -> Dynamics:
    """A model at given values, with no catalogue."""
    values = read_params(params)
    model = at_values(model, params)
    if takes_states(model):
        states = _states_named_in(values)
        if states:
            model = with_states(model, states)
    graph = resolve(model)

    # A lead-in counts back from the first survey, which is the first year that has a sighting probability.
    first_survey = None
    sighting_years = _sighting_years(graph, values) if model.lead_in else []
    if sighting_years:
        first_survey = min(*sighting_years, years[1])
    return Dynamics(graph, frame_over(graph, years, no_survey, {}, first_survey, visits))


def _states_named_in(values: Mapping[str, Any]) -> list[str]:
    """The states of a model that would take them from a catalogue: A and B, from `psi[A,B]` or `phi[stage=A]`."""
    states = set()
    for name in map(str, values):
        _, label = split_name(name)
        for position, part in enumerate(label_parts(label, name)):
            is_bare_state = part.dimension is None and position < 2  # the state left, then the state reached
            if is_bare_state or part.dimension in ("stage", "to"):
                states.add(part.level)
    return sorted(states)


def _sighting_years(graph: Graph, values: Mapping[str, Any]) -> list[int]:
    """The years in the tables that are given for sighting probabilities."""
    years = []
    for name in graph.sighting_parameters:
        if isinstance(values.get(name), Mapping):
            years += [int(year) for year in values[name]]
    return years


def projection(model: Model, params: Params, years: tuple[int, int], no_survey: Iterable[int] = ()) -> xr.Dataset:
    """Expected numbers at given values. Only the values that the numbers of animals depend on have to be given."""
    dynamics = dynamics_at(model, params, years, no_survey)
    terms = _projected(dynamics)
    numbers = [term for name, term in terms.items() if name in dynamics.graph.stages.sets]
    dynamics.settle(*(term[dynamics.frame.covered] if term.shape else term for term in numbers))
    return _labelled_series(dynamics, terms, given_point(dynamics, params))
