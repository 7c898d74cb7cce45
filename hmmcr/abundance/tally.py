"""Every reported number of animals, from given counts of them."""

from copy import copy
from types import SimpleNamespace
from typing import Any

import numpy as np

from hmmcr.estimates.quantities import abundance_terms, derived_terms, needs_population
from hmmcr.graph.expressions import Expression
from hmmcr.graph.series_expressions import names_behind
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.natural_values import Effects, Parameters
from hmmcr.support.errors import collecting_warnings
from hmmcr.tape.program import Program
from hmmcr.tape.terms import Array, Term


class Replaced(Parameters):
    """The same parameters, with the values of some replaced. The others keep theirs, so remainders take up a change."""

    def __init__(self, base: Parameters, replaced: dict[tuple[str, Effects], Term]) -> None:
        self.__dict__.update(base.__dict__)
        self._base, self._replaced = base, replaced

    def values(self, name: str, effects: Effects) -> Term:
        return self._replaced.get((name, effects)) or self._base.values(name, effects)


class Tally:
    """Every series of abundance, and each derived number that reads one."""

    def __init__(self, dynamics: Dynamics, inputs: Term, with_entries: bool = False) -> None:
        """`inputs` are all else that the dynamics' rates read.

        `with_entries`, a parameter that is a number of entering animals stands for those that really entered.
        """
        tape, frame, graph, shape = dynamics.tape, dynamics.frame, dynamics.graph, dynamics.population.shape
        counts = tape.inputs((1 + with_entries) * int(np.prod(shape))).reshape(-1, *shape)
        entering = _entering(dynamics, counts[1]) if with_entries else {}
        counted: Any = copy(dynamics)
        counted.population = SimpleNamespace(numbers=counts[0])
        counted.parameters = Replaced(
            dynamics.parameters, {(name, Effects(strata=False)): entering[name] for name in entering}
        )
        with collecting_warnings():  # the fit has given them
            derived = derived_terms(counted, True)

        def reads_counts(name: str) -> bool:
            read = names_behind(graph, Expression("name", name.partition("[")[0]))
            return needs_population(graph, name) or not read.isdisjoint(entering)

        series = abundance_terms(counted, derived)
        single = {name: term for name, term in derived.items() if not term.shape and reads_counts(name)}
        self.series, self.single = list(series), list(single)
        outputs = tape.joined([*single.values(), *(term[frame.first :] for term in series.values())])
        self._program = Program(tape.joined([inputs, counts]), outputs)

    def __call__(self, inputs: Array, *counts: Array) -> tuple[Array, Array]:
        """From the numbers alive and, `with_entries`, those that entered.

        Gives (draws, series, years from the catalogue's first) and (draws, single numbers).
        """
        values = self._program(np.hstack([inputs, *(each.reshape(len(inputs), -1) for each in counts)]))
        return values[:, len(self.single) :].reshape(len(inputs), len(self.series), -1), values[:, : len(self.single)]


def _entering(dynamics: Dynamics, entered: Term) -> dict[str, Term]:
    """Realised values for each parameter that is, on its own, all of one stage's starting number or immigrants."""
    graph, found = dynamics.graph, {}
    is_first = (np.arange(len(dynamics.frame.years)) == 0)[:, None]
    born_into = {site.to for site in graph.births}
    for name, declared in graph.model.parameters.items():
        readers = [site for site in graph.sites if name in site.expression.names]
        stages = {site.stage for site in readers}
        if declared.kind != "number" or len(stages) != 1 or stages & born_into:
            continue
        if all(site.expression == Expression("name", name) for site in readers):
            stage = stages.pop()
            starts, immigrates = (
                any(site in readers for site in table.values()) for table in (graph.initial, graph.immigrants)
            )
            real = entered[..., stage].sum(2)[None, :, :, None]
            if immigrates:
                expected = dynamics.parameters.values(name, Effects(strata=False))
                found[name] = dynamics.tape.where(is_first & (not starts), expected, real)
            elif starts:
                found[name] = real[:, :, :1]
    return found
