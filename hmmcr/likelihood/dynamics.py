"""A graph laid over a frame of years: its parameters, rates and population, recorded on one tape."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from hmmcr.graph.graph import Graph
from hmmcr.likelihood.population import Population
from hmmcr.likelihood.rates import Rates
from hmmcr.parameters.coordinates import Coordinate
from hmmcr.parameters.frame import Frame
from hmmcr.parameters.natural_values import Effects, Parameters
from hmmcr.support.errors import HmmcrError, collecting_warnings
from hmmcr.tape.program import Program
from hmmcr.tape.terms import Array, Tape, Term

Fields = TypeVar("Fields", bound=NamedTuple)


class Dynamics:
    """After `settle`, a point is a vector over `coordinates`: the `active` ones first, then the idle ones."""

    coordinates: list[Coordinate]
    inputs: Term
    active: int

    def __init__(self, graph: Graph, frame: Frame, grouped: bool = False, removals: Array | None = None) -> None:
        """If `grouped`, each profile is a population with its own numbers."""
        self.graph, self.frame, self.tape, self._removals = graph, frame, Tape(), removals
        self.parameters = Parameters(self.tape, graph, frame, list(frame.covariates) if grouped else [])
        self.rates = Rates(self.parameters, Effects(), self.new_counts(self.tape.placeholders))
        if graph.numbers_read:
            # Each year's numbers follow from earlier rates alone, so this closes no circle.
            self.tape.define(self.counts, self.population.counts())

    def new_counts(self, make: Callable[[int], Term]) -> Term:
        """(year, set): terms to stand for the numbers that the rates read."""
        shape = len(self.frame.years), len(self.graph.numbers_read)
        return make(shape[0] * shape[1]).reshape(*shape)

    @property
    def counts(self) -> Term:
        assert self.rates.counts is not None
        return self.rates.counts

    def with_rates(self, parameters: Parameters, driven: bool = False) -> Self:
        """A copy that runs on other parameters. If `driven`, its rates read numbers that are its last inputs."""
        other = copy(self)
        counts = self.new_counts(self.tape.inputs if driven else self.tape.placeholders)
        with collecting_warnings():  # they have been given
            other.parameters, other.rates = parameters, Rates(parameters, Effects(), counts)
            other.population = Population(other.rates, self.typical, self._removals)
        if driven:
            other.inputs = self.tape.joined([self.inputs, counts])
        elif self.graph.numbers_read:
            self.tape.define(counts, other.population.counts())
        return other

    def counted(self, numbers: Array) -> Array:
        """From numbers (..., stage) to (..., set), as the rates read them."""
        return np.stack([numbers[..., list(stages)].sum(axis=-1) for stages in self.graph.numbers_read], axis=-1)

    @cached_property
    def typical(self) -> Rates:
        """The rates with random effects at zero."""
        any_random = any(predictor.random for predictor in self.parameters.predictors.values())
        return Rates(self.parameters, Effects(random=False), self.counts) if any_random else self.rates

    @cached_property
    def central(self) -> Rates:
        """The rates with random effects at zero and no shift between strata."""
        return Rates(self.parameters, Effects(random=False, strata=False), self.counts)

    @cached_property
    def population(self) -> Population:
        if not self.graph.has_population:
            raise HmmcrError(f"{self.graph.model.name} declares no population: it has no [initial] or [immigrants].")
        return Population(self.rates, self.typical, self._removals)

    def settle(self, *roots: Term) -> None:
        active, idle = self.parameters.settle(self.tape.joined(roots))
        self.coordinates, self.active = [*active.values(), *idle.values()], len(active)
        self.inputs = Term(self.tape, np.array([*active, *idle], np.int32))

    def function(self, term: Term) -> Program:
        """From a point, or a matrix of points, to the term's values."""
        return Program(self.inputs, term)

    def functions(self, terms: Fields) -> Callable[[Array], Fields]:
        """From a point, or a matrix of points, to the same tuple, with numbers in place of each term."""
        fields: dict[str, Any] = terms._asdict()
        recorded = {name: field for name, field in fields.items() if isinstance(field, Term)}
        program = self.function(self.tape.joined(list(recorded.values())))
        ends = np.cumsum([term.slots.size for term in recorded.values()])

        def at(point: Array) -> Fields:
            parts = zip(recorded.items(), np.split(program(point), ends[:-1], axis=-1), strict=True)
            lead = np.shape(point)[:-1]
            return terms._replace(**{name: values.reshape(lead + term.shape) for (name, term), values in parts})

        return at
