"""Every reported number of animals, from given counts of them.

The model's series and derived numbers are written in terms of its expected numbers. Here the same expressions are
recorded again, with counts in their place.
"""

from copy import copy
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from hmmcr.estimates.quantities import abundance_terms, derived_terms, needs_population
from hmmcr.graph.expressions import Expression
from hmmcr.graph.graph import Graph
from hmmcr.graph.series_expressions import names_behind
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.natural_values import Effects, Parameters
from hmmcr.support.errors import collecting_warnings
from hmmcr.tape.program import Program
from hmmcr.tape.terms import Array, Term

WITHOUT_STRATA = Effects(strata=False)  # as derived quantities read a parameter


class ReplacedParameters(Parameters):
    """The same parameters, with the values of some replaced. The others keep theirs, so remainders take up a change."""

    def __init__(self, base: Parameters, replaced: dict[tuple[str, Effects], Term]) -> None:
        self.__dict__.update(base.__dict__)
        self._base = base
        self._replaced = replaced

    def values(self, name: str, effects: Effects) -> Term:
        """The replacement, if there is one."""
        if (name, effects) in self._replaced:
            return self._replaced[name, effects]
        return self._base.values(name, effects)


class Tallied(NamedTuple):
    """The values of a tally's `series` and `single` numbers."""

    series: Array  # (draw, series, year from the catalogue's first)
    single: Array  # (draw, number)


class Tally:
    """Every series of abundance, and each derived number that reads one. `series` and `single` hold their names."""

    def __init__(self, dynamics: Dynamics, inputs: Term, with_entries: bool = False) -> None:
        """`inputs` are all else that the dynamics' rates read.

        `with_entries`, a parameter that is a number of entering animals stands for those that really entered.
        """
        tape = dynamics.tape
        shape = dynamics.population.shape
        kinds_of_count = 2 if with_entries else 1  # the animals alive, then those that entered
        counts = tape.inputs(kinds_of_count * int(np.prod(shape))).reshape(-1, *shape)
        real_entries = _real_entries(dynamics, counts[1]) if with_entries else {}
        counted = _with_counts(dynamics, counts[0], real_entries)
        with collecting_warnings():  # the fit has given them
            derived = derived_terms(counted, population=True)

        series = abundance_terms(counted, derived)
        single = {}
        for name, term in derived.items():
            if not term.shape and _reads_counts(dynamics.graph, name, real_entries):
                single[name] = term
        self.series = list(series)
        self.single = list(single)

        after_lead_in = [term[dynamics.frame.first :] for term in series.values()]
        outputs = tape.joined([*single.values(), *after_lead_in])
        self._program = Program(tape.joined([inputs, counts]), outputs)

    def __call__(self, inputs: Array, *counts: Array) -> Tallied:
        """From the numbers alive and, `with_entries`, those that entered; each (draw, profile, year, class, stage)."""
        draws = len(inputs)
        flat_counts = [numbers.reshape(draws, -1) for numbers in counts]
        values = self._program(np.hstack([inputs, *flat_counts]))
        series_start = len(self.single)
        series = values[:, series_start:].reshape(draws, len(self.series), -1)
        return Tallied(series=series, single=values[:, :series_start])


def _with_counts(dynamics: Dynamics, alive: Term, real_entries: dict[str, Term]) -> Dynamics:
    """A copy in which derived quantities read these counts in place of the expected numbers."""
    counted: Any = copy(dynamics)
    counted.population = SimpleNamespace(numbers=alive)
    replaced = {(name, WITHOUT_STRATA): entered for name, entered in real_entries.items()}
    counted.parameters = ReplacedParameters(dynamics.parameters, replaced)
    return counted


def _reads_counts(graph: Graph, name: str, real_entries: dict[str, Term]) -> bool:
    """Whether a derived number depends on the animals alive, or on those that entered."""
    names_read = names_behind(graph, Expression("name", name.partition("[")[0]))
    return needs_population(graph, name) or not names_read.isdisjoint(real_entries)


def _real_entries(dynamics: Dynamics, entered: Term) -> dict[str, Term]:
    """Realised values for each parameter that is, on its own, all of one stage's starting number or immigrants."""
    graph = dynamics.graph
    real_entries = {}
    for name in graph.model.parameters:
        stage = _stage_entered_by(graph, name)
        if stage is None:
            continue
        is_starting_number = any(name in site.expression.names for site in graph.initial.values())
        is_immigrants = any(name in site.expression.names for site in graph.immigrants.values())
        by_profile_and_year = entered[..., stage].sum(2)
        real = by_profile_and_year[None, :, :, None]  # on a parameter's four axes
        if is_immigrants:
            # The first year's animals are the starting number, which may belong to another parameter.
            keeps_expected = np.zeros((len(dynamics.frame.years), 1), bool)
            keeps_expected[0] = not is_starting_number
            expected = dynamics.parameters.values(name, WITHOUT_STRATA)
            real_entries[name] = dynamics.tape.where(keeps_expected, expected, real)
        elif is_starting_number:
            real_entries[name] = real[:, :, :1]
    return real_entries


def _stage_entered_by(graph: Graph, name: str) -> int | None:
    """The one stage for which a number of animals is read, always on its own. None if births enter that stage too."""
    if graph.model.parameters[name].kind != "number":
        return None
    readers = [site for site in graph.sites if name in site.expression.names]
    if any(site.expression != Expression("name", name) for site in readers):
        return None
    stages = {site.stage for site in readers}
    born_into = {site.to for site in graph.births}
    if len(stages) != 1 or stages & born_into:
        return None
    return stages.pop()
