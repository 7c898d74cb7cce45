"""A graph laid over a frame of years: its parameters, rates and population, recorded on one tape."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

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
    """A model over some years, without a catalogue.

    After `settle`, a point is a vector over `coordinates`: the `active` ones first, then the idle ones.
    If `grouped`, each profile is a population with its own numbers.
    `removals` (profile, year, event) counts the animals lost on capture.
    """

    coordinates: list[Coordinate]
    inputs: Term
    active: int

    def __init__(self, graph: Graph, frame: Frame, grouped: bool = False, removals: Array | None = None) -> None:
        self.graph = graph
        self.frame = frame
        self.tape = Tape()
        self._removals = removals
        self.parameters = Parameters(self.tape, graph, frame, list(frame.covariates) if grouped else [])
        self.rates = Rates(self.parameters, Effects(), self._new_counts(self.tape.placeholders))
        if graph.numbers_read:
            # Each year's numbers follow from earlier rates alone, so this closes no circle.
            self.tape.define(self.counts, self.population.counts())

    def _new_counts(self, new_terms: Callable[[int], Term]) -> Term:
        """(year, set): terms to stand for the numbers that the rates read."""
        years = len(self.frame.years)
        sets = len(self.graph.numbers_read)
        return new_terms(years * sets).reshape(years, sets)

    @property
    def counts(self) -> Term:
        """(year, set): the numbers in each set of stages that a rate depends on."""
        assert self.rates.counts is not None
        return self.rates.counts

    def with_rates(self, parameters: Parameters, driven: bool = False) -> Self:
        """A copy that runs on other parameters. If `driven`, its rates read numbers that are its last inputs."""
        counts = self._new_counts(self.tape.inputs if driven else self.tape.placeholders)
        other = copy(self)
        other.parameters = parameters
        with collecting_warnings():  # they have been given
            other.rates = Rates(parameters, Effects(), counts)
            other.population = Population(other.rates, self.typical, self._removals)
        if driven:
            other.inputs = self.tape.joined([self.inputs, counts])
        elif self.graph.numbers_read:
            self.tape.define(counts, other.population.counts())
        return other

    def counted(self, numbers: Array) -> Array:
        """From numbers (..., stage) to (..., set), as the rates read them."""
        by_set = [numbers[..., list(stages)].sum(axis=-1) for stages in self.graph.numbers_read]
        return np.stack(by_set, axis=-1)

    @property
    def living_states(self) -> int:
        """The number of pairs of a class and a stage."""
        return self.parameters.class_count * len(self.graph.stages)

    @cached_property
    def typical(self) -> Rates:
        """The rates with random effects at zero."""
        if any(predictor.random for predictor in self.parameters.predictors.values()):
            return Rates(self.parameters, Effects(random=False), self.counts)
        return self.rates

    @cached_property
    def central(self) -> Rates:
        """The rates with random effects at zero and no shift between strata."""
        return Rates(self.parameters, Effects(random=False, strata=False), self.counts)

    @cached_property
    def population(self) -> Population:
        """The expected numbers of animals."""
        if not self.graph.has_population:
            raise HmmcrError(f"{self.graph.model.name} declares no population: it has no [initial] or [immigrants].")
        return Population(self.rates, self.typical, self._removals)

    def settle(self, *roots: Term) -> None:
        """Choose the coordinates. The active ones are those that the roots depend on."""
        active, idle = self.parameters.settle(self.tape.joined(roots))  # each from a slot to its coordinate
        self.coordinates = [*active.values(), *idle.values()]
        self.active = len(active)
        self.inputs = Term(self.tape, np.array([*active, *idle], np.int32))

    def function(self, term: Term) -> Program:
        """From a point, or a matrix of points, to the term's values."""
        return Program(self.inputs, term)

    def functions(self, terms: Fields) -> Callable[[Array], Fields]:
        """From a point, or a matrix of points, to the same tuple, with numbers in place of each term."""
        recorded = {name: field for name, field in terms._asdict().items() if isinstance(field, Term)}
        program = self.function(self.tape.joined(list(recorded.values())))
        ends = np.cumsum([term.slots.size for term in recorded.values()])

        def at(point: Array) -> Fields:
            flat_parts = np.split(program(point), ends[:-1], axis=-1)
            points_shape = np.shape(point)[:-1]
            numbers = {}
            for (name, term), flat in zip(recorded.items(), flat_parts, strict=True):
                numbers[name] = flat.reshape(points_shape + term.shape)
            return terms._replace(**numbers)

        return at
