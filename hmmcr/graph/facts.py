"""The facts that a model reads of an animal besides her sightings, and the stages that an age allows."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hmmcr.graph.graph import Graph
from hmmcr.support.errors import HmmcrError, unknown

BORN = "born"
MIN_AGE = "min_age"
ALIVE_FROM = "alive_from"
ALIVE_TO = "alive_to"
DIED = "died"
FACTS = (BORN, MIN_AGE, ALIVE_FROM, ALIVE_TO, DIED)

StageSet = NDArray[np.bool_]
"""(stages,): whether each is in the set."""


def check_facts(graph: Graph) -> None:
    """Refuse a fact that does not exist, and an age in a model that has none."""
    has_ages = any(age is not None for age in graph.stages.ages)
    for fact in graph.model.facts:
        if fact not in FACTS:
            raise unknown(graph.place("facts"), "fact", fact, FACTS)
        if fact in (BORN, MIN_AGE) and not has_ages:
            raise HmmcrError(
                f"{graph.place('facts', fact)}: no stage has `age` or `ages`. "
                f"To say only that she was there by some year, use {ALIVE_FROM}."
            )


class Ages:
    """The stages that an animal of some age can be in.

    They are those that declare that age, and those that a year younger animal can move to. So a stage without an age,
    or the top of a ladder, holds every age at which it can be reached.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._declared = np.array([np.nan if age is None else age for age in graph.stages.ages])
        self.youngest = int(np.nanmin(self._declared))
        self._leads_to = np.zeros((len(graph.stages), len(graph.stages)), bool)  # [from, to]
        for stage, row in graph.transitions.items():
            self._leads_to[stage, row.targets] = True
        self._by_age = [self._declared == 0]

    def exactly(self, age: int) -> StageSet:
        """The stages at this age. There are none before birth."""
        if age < 0:
            return np.zeros(len(self._declared), bool)
        while len(self._by_age) <= age:
            next_age = len(self._by_age)
            self._by_age.append(self._a_year_later(self._by_age[-1]) | (self._declared == next_age))
        return self._by_age[age]

    def at_least(self, age: int) -> StageSet:
        """The stages at this age or any greater one, with those whose animals' ages the model does not follow."""
        is_unfollowed = ~self._ever_after(~np.isnan(self._declared))
        return self._ever_after(self.exactly(age) | (self._declared >= age) | is_unfollowed)

    def _a_year_later(self, stages: StageSet) -> StageSet:
        return np.asarray(self._leads_to[stages].any(axis=0))

    def _ever_after(self, stages: StageSet) -> StageSet:
        """These stages, and all that they lead to."""
        while True:
            wider = stages | self._a_year_later(stages)
            if (wider == stages).all():
                return stages
            stages = wider

    @cached_property
    def told_by_stage(self) -> NDArray[np.float64]:
        """(stages,): the one age that a stage's animals can have, or NaN."""
        ages = self._declared.copy()
        for stage in np.flatnonzero(~np.isnan(ages)):
            age = int(ages[stage])
            is_reached_younger = any(self.exactly(younger)[stage] for younger in range(age))
            if is_reached_younger or self.at_least(age + 1)[stage]:
                ages[stage] = np.nan
        return ages

    @property
    def all_enter_youngest(self) -> bool:
        """Whether, after the first year, animals join only at the youngest age. An age then says when she joined."""
        graph = self._graph
        entered = [*graph.immigrants, *(birth.to for birth in graph.births)]
        return all(stage is not None and self._declared[stage] == self.youngest for stage in entered)
