"""What a model can estimate, before there are any data.

The log-likelihoods of many different histories, with the expected first sightings, sum up all that data can tell.
Parameters are confounded where the Jacobian of those numbers, at an arbitrary point, loses rank.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.given_values import frame_over, survey_visits
from hmmcr.estimates.quantities import Quantity, parameter_quantities, terms_of
from hmmcr.fitting.arguments import ModelLike, as_catalogue, as_yearly, with_changes
from hmmcr.graph.checks import resolve
from hmmcr.graph.graph import Graph
from hmmcr.graph.loading import load
from hmmcr.inference.estimability import ROUNDING, confounded_sets, depends_on, null_space
from hmmcr.likelihood.binding import Binding, refuse_or_drop
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.model_structure import Structure
from hmmcr.parameters.coordinates import FIXED_EFFECT, SPREAD
from hmmcr.parameters.frame import Frame
from hmmcr.simulation.surveys import Simulator, even_releases
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed
from hmmcr.support.files import PathLike
from hmmcr.tape.terms import Array, Term

# Names printed for one confounded set: enough for a rate in every year of most studies.
MOST_NAMES_SHOWN = 30


@attrs.frozen(repr=False)
class Identifiability:
    """What a model can and cannot estimate, as `hmmcr.identify` gives it.

    Attributes
    ----------
    n_parameters : int
        The free parameters that the likelihood reads. The spread of a random effect counts; the effects do not.
    n_estimable : int
        How many of them, or combinations of them, can be estimated.
    confounded : list of list of str
        Sets of values that can be estimated only in combination, such as the last survival and the last sighting
        probability of a model in which both vary by year.
    no_information : list of str
        Values on which the data have no bearing.
    """

    n_parameters: int
    n_estimable: int
    confounded: list[list[str]]
    no_information: list[str]

    def __repr__(self) -> str:
        lines = [f"{self.n_estimable} of {self.n_parameters} parameters can be estimated."]
        for names in self.confounded:
            lines.append(f"Confounded: {listed(names, MOST_NAMES_SHOWN)}.")
        if self.no_information:
            lines.append(f"No information: {listed(self.no_information)}.")
        return "\n".join(lines)


def identify(
    model: ModelLike,
    catalogue: Catalogue | PathLike | pd.DataFrame | xr.Dataset | xr.DataArray | None = None,
    *,
    years: tuple[int, int] | None = None,
    no_survey: Iterable[int] = (),
    visits: Sequence[int] | int | None = None,
    yearly: PathLike | pd.DataFrame | Mapping[str, Any] | None = None,
    likelihood: str | None = None,
    formulas: Mapping[str, str] | None = None,
    fixed: Mapping[str, Any] | None = None,
    free: Mapping[str, tuple[int, int]] | None = None,
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    weights: Mapping[str, float] | None = None,
    between: PathLike | pd.DataFrame | Mapping[str, Mapping[Any, float]] | None = None,
) -> Identifiability:
    """Find which parameters can be estimated, in a planned study or from a catalogue's histories, without a fit.

    This is parameter redundancy: what the structure of the model and of the data allow. A parameter that passes may
    still be estimated poorly; `study` shows how well. Penalties and priors are left out, so that the data alone count.

    Parameters
    ----------
    model : str, path or Model
        A shipped name or a model file, either with an optional ":preset", or a `Model`.
    catalogue : Catalogue, path, DataFrame or xarray object, optional
        Ask what these histories can estimate. Give either this or `years`.
    years : tuple of int, optional
        Ask what a large study from the first of these years to the last could estimate.
    no_survey : list of int, optional
        With `years`, those in which nobody looks.
    visits : int or list of int, optional
        With `years`, the repeat visits in every season, or in each.
    yearly : path, DataFrame or mapping, optional
        Yearly covariates: a table with a `year` column, or ``{name: {year: value}}``.
    likelihood : {"population", "conditional"}, optional
        The default is "population" where the model has one. "conditional" takes first sightings as given.
    formulas : mapping, optional
        A formula on the link scale for each parameter named, such as ``{"phi": "sex + year"}``.
    fixed : mapping, optional
        Values to fix, on the natural scale, such as ``{"p[2003]": 0}`` or ``{"sd(phi)": 0.5}``.
    free : mapping, optional
        For a fixed parameter, the first and last of the years in which it is estimated after all.
    tied : mapping, optional
        For a parameter, the other parameter that it equals.
    priors, weights : mapping, optional
        As in `fit`, so that the same keywords can be given to both. They do not affect the answer.
    between : path, DataFrame or mapping, optional
        Covariates of moves, such as distance: a table with the columns `from` and `to`, or ``{name: {pair: value}}``.

    Returns
    -------
    Identifiability
        With `n_parameters`, `n_estimable`, and the names that are `confounded` or have `no_information`.

    Examples
    --------
    >>> hmmcr.identify("cjs", years=(2001, 2005), formulas={"phi": "year", "p": "year"})
    7 of 8 parameters can be estimated.
    Confounded: phi[2004], p[2005].
    No information: phi[2005], p[2001].
    """
    if (catalogue is None) == (years is None):
        raise HmmcrError("Give either the years of a study or a catalogue, and not both.")
    changes = {
        "formulas": formulas,
        "fixed": fixed,
        "free": free,
        "tied": tied,
        "priors": priors,
        "weights": weights,
        "between": between,
    }
    unpenalised = attrs.evolve(with_changes(load(model), changes), penalties={})
    covariates = as_yearly(yearly)
    rng = np.random.default_rng(0)  # any point will do, and the answer should not change from run to run

    if years is None:
        binding = Binding(unpenalised, as_catalogue(catalogue, unpenalised), likelihood, covariates)
        refuse_or_drop(binding, binding.start, drop=False)
    else:
        graph = resolve(unpenalised)
        frame = frame_over(graph, years, no_survey, covariates, visits=survey_visits(unpenalised, years, visits))
        rich_catalogue = _rich_catalogue(graph, frame, rng)
        with collecting_warnings():  # they would be about a catalogue that the user never sees
            binding = Binding(graph.model, rich_catalogue, likelihood, covariates)

    history_factors = Term(binding.tape, binding.plan.factor_slots.view(np.int32))
    likelihood_terms = binding.tape.joined([binding.total, history_factors])
    return _identifiability_at(binding, _arbitrary_point(binding, likelihood_terms, rng))


# How far to go from the starting values, tried in turn: a bold point may be one at which some rate is impossible.
BOLDNESS = (1.0, 0.3, 0.1, 0.0)
# Standard deviations on the link scale. There is always some noise, since values that are equal, as starting values
# often are, can lose rank by coincidence.
LEAST_NOISE = 0.02
BOLD_NOISE = 0.1


def _arbitrary_point(dynamics: Dynamics, must_be_finite: Term, rng: np.random.Generator) -> Array:
    """Near the start, with small probabilities raised so that every path is common, and random effects at zero."""
    coordinates = dynamics.coordinates
    start = np.array([coordinate.start for coordinate in coordinates], float)
    is_fixed_effect = np.array([coordinate.role == FIXED_EFFECT for coordinate in coordinates], bool)
    is_probability = np.array([coordinate.link == "logit" for coordinate in coordinates], bool)
    halfway_to_evens = np.where(is_probability & (start < 0), -start / 2, 0)

    values_at = dynamics.function(must_be_finite)
    for boldness in BOLDNESS:
        noise = (LEAST_NOISE + BOLD_NOISE * boldness) * rng.normal(size=len(start))
        shift = boldness * halfway_to_evens + noise
        point = np.where(is_fixed_effect, start + shift, start)
        if np.isfinite(values_at(point)).all():
            return point
    raise HmmcrError(f"{dynamics.graph.model.name}: the rates are impossible at the parameters' `start` values.")


# The size of the catalogue that stands for a planned study. More animals would show rarer kinds of history, and take
# longer. A long study gets more, so that no year's cohort is thin.
RICH_ANIMALS = 4000
LEAST_RELEASES = 50


def _rich_catalogue(graph: Graph, frame: Frame, rng: np.random.Generator) -> Catalogue:
    """A simulated catalogue with so many different histories that only the model limits what can be estimated."""
    dynamics = Dynamics(graph, frame)
    simulator = Simulator(dynamics, graph.has_population)
    dynamics.settle(*simulator.roots)
    chances = simulator.chances
    point = _arbitrary_point(dynamics, dynamics.tape.joined([chances.flow, chances.keeps_mark, chances.emission]), rng)
    if not graph.has_population:
        releases_a_year = max(LEAST_RELEASES, RICH_ANIMALS // len(frame.years))
        return simulator(point, rng, even_releases(dynamics, releases_a_year)).catalogue

    # Numbers of animals are on the log scale, so one shift of them all scales the whole population.
    expected_animals = dynamics.function(dynamics.population.first_sightings.sum())(point)
    is_count = np.array([coordinate.is_count for coordinate in dynamics.coordinates], bool)
    point[is_count] += np.log(RICH_ANIMALS / expected_animals)
    return simulator(point, rng).catalogue


def _identifiability_at(binding: Binding, point: Array) -> Identifiability:
    """From the rank of the Jacobian in the fixed effects. Each spread of random effects is taken to be estimable."""
    # These masks are over all coordinates. The active ones, which the likelihood reads, come first.
    roles = np.array([coordinate.role for coordinate in binding.coordinates], str)
    is_active = np.arange(len(point)) < binding.active
    is_fixed_effect = roles == FIXED_EFFECT

    jacobian = Structure(binding).sensitivities(point[: binding.active])  # (row, active coordinate)
    has_effect = np.zeros(len(point), bool)
    has_effect[is_active] = np.linalg.norm(jacobian, axis=0) > ROUNDING
    is_informed = is_fixed_effect & has_effect
    is_uninformed = is_fixed_effect & ~has_effect

    # A ridge is a direction in which informed coordinates can move together, and leave the likelihood as it is.
    informed_ridges = null_space(jacobian[:, is_informed[is_active]], ROUNDING)
    n_ridges = informed_ridges.shape[1]
    ridges = np.zeros((len(point), n_ridges))
    ridges[is_informed] = informed_ridges

    # Users know values and not coordinates, so name the values that move along a ridge, or with no information.
    quantities = parameter_quantities(binding)
    gradients = _gradients(binding, quantities.values(), point)
    lacks_information = depends_on(gradients, gradients[:, is_uninformed])
    n_spreads = int((is_active & (roles == SPREAD)).sum())
    return Identifiability(
        n_parameters=int((is_active & is_fixed_effect).sum()) + n_spreads,
        n_estimable=int(is_informed.sum()) - n_ridges + n_spreads,
        confounded=confounded_sets(list(quantities), gradients, ridges),
        no_information=[name for name, lacks in zip(quantities, lacks_information, strict=True) if lacks],
    )


# For central differences on the link scale. Their error is about its square; a shorter step would add rounding error.
DIFFERENCE_STEP = 1e-4


def _gradients(binding: Binding, quantities: Iterable[Quantity], point: Array) -> Array:
    """(quantity, coordinate), with zeros for a quantity that has no value."""
    values_at = binding.function(terms_of(binding, quantities))
    steps = DIFFERENCE_STEP * np.eye(len(point))
    differences = values_at(point + steps) - values_at(point - steps)  # (coordinate, quantity)
    return np.nan_to_num(differences.T / (2 * DIFFERENCE_STEP))
