"""What a model can estimate, before there are any data.

The log-likelihoods of many different histories, with the expected first sightings, sum up all that data can tell.
Parameters are confounded where the Jacobian of those numbers, at an arbitrary point, loses rank.
"""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.given_values import frame_over
from hmmcr.estimates.quantities import parameter_quantities, terms_of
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
from hmmcr.tape.terms import Array, Term

ANIMALS = 4000
STEP = 1e-4


@attrs.frozen(repr=False)
class Identifiability:
    n_parameters: int
    """Those that the likelihood reads."""
    n_estimable: int
    confounded: list[list[str]]
    no_information: list[str]

    def __repr__(self) -> str:
        lines = [f"{self.n_estimable} of {self.n_parameters} parameters can be estimated."]
        lines += [f"Confounded: {listed(names, 30)}." for names in self.confounded]
        return "\n".join(lines + [f"No information: {listed(self.no_information)}."] * bool(self.no_information))


def identify(
    model: ModelLike,
    catalogue: Any = None,
    *,
    years: tuple[int, int] | None = None,
    no_survey: Iterable[int] = (),
    yearly: Any = None,
    likelihood: str | None = None,
    **changes: Any,
) -> Identifiability:
    """For a study over `years`, or for a catalogue's own histories. Penalties are left out, so that data alone count.

    `changes` are those of `fit`, from `formulas` to `weights`.
    """
    if (catalogue is None) == (years is None):
        raise HmmcrError("Give either the years of a study or a catalogue, and not both.")
    declared, rng = attrs.evolve(with_changes(load(model), changes), penalties={}), np.random.default_rng(0)
    covariates = as_yearly(yearly)
    if years is None:
        binding = Binding(declared, as_catalogue(catalogue), likelihood, covariates)
        refuse_or_drop(binding, binding.start, drop=False)
    else:
        graph = resolve(declared)
        rich = _rich_catalogue(graph, frame_over(graph, years, no_survey, covariates), rng)
        with collecting_warnings():
            binding = Binding(graph.model, rich, likelihood, covariates)
    return _rank(
        binding,
        _arbitrary_point(
            binding,
            binding.tape.joined([binding.total, Term(binding.tape, binding.plan.factor_slots.view(np.int32))]),
            rng,
        ),
    )


def _arbitrary_point(dynamics: Dynamics, must_be_finite: Term, rng: np.random.Generator) -> Array:
    """Near the start, with small probabilities raised so that every path is common, and random effects at zero."""
    start = np.array([each.start for each in dynamics.coordinates], float)
    fixed_effect = np.array([each.role == FIXED_EFFECT for each in dynamics.coordinates], bool)
    rare = np.array([each.link == "logit" for each in dynamics.coordinates], bool) & (start < 0)
    is_possible = dynamics.function(must_be_finite)
    for boldness in (1.0, 0.3, 0.1, 0.0):
        point = start + fixed_effect * (
            boldness * -start * rare / 2 + (0.02 + 0.1 * boldness) * rng.normal(size=len(start))
        )
        if np.isfinite(is_possible(point)).all():
            return point
    raise HmmcrError(f"{dynamics.graph.model.name}: the rates are impossible at the parameters' `start` values.")


def _rich_catalogue(graph: Graph, frame: Frame, rng: np.random.Generator) -> Catalogue:
    dynamics = Dynamics(graph, frame)
    simulator = Simulator(dynamics, graph.has_population)
    dynamics.settle(*simulator.roots)
    point = _arbitrary_point(dynamics, dynamics.tape.joined([*simulator.roots[:3]]), rng)
    if not graph.has_population:
        return simulator(point, rng, even_releases(dynamics, max(50, ANIMALS // len(frame.years)))).catalogue
    expected = dynamics.function(dynamics.population.first_sightings.sum())(point)
    point += np.log(ANIMALS / expected) * np.array([each.is_count for each in dynamics.coordinates], bool)
    return simulator(point, rng).catalogue


def _rank(binding: Binding, point: Array) -> Identifiability:
    roles = np.array([each.role for each in binding.coordinates], str)
    active = np.arange(len(point)) < binding.active
    wanted = active & (roles == FIXED_EFFECT)
    jacobian = Structure(binding).sensitivities(point[: binding.active])
    is_read = np.zeros(len(point), bool)
    is_read[active] = np.linalg.norm(jacobian, axis=0) > ROUNDING
    informed, uninformed = wanted & is_read, (roles == FIXED_EFFECT) & ~is_read
    ridges = null_space(jacobian[:, informed[active]], ROUNDING)
    flat = np.zeros((len(point), ridges.shape[1]))
    flat[informed] = ridges
    rank = int(informed.sum()) - ridges.shape[1]

    named = parameter_quantities(binding)
    values = binding.function(terms_of(binding, named.values()))
    every = STEP * np.eye(len(point))
    gradients = np.nan_to_num((values(point + every) - values(point - every)).T / (2 * STEP))
    blank = depends_on(gradients, gradients[:, uninformed])
    spreads = int((active & (roles == SPREAD)).sum())
    return Identifiability(
        int(wanted.sum()) + spreads,
        rank + spreads,
        confounded_sets(list(named), gradients, flat),
        [name for name, lacking in zip(named, blank, strict=True) if lacking],
    )
