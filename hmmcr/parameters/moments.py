"""The moments at which a parameter is read within a year: which visit it is, and what the animal remembers.

With one survey a year, `seen_last` says that she was seen on the previous occasion, and `seen_before` on any earlier
one. With repeat visits, a chance of being seen remembers the earlier visits of the same season, as MARK's c does.
Survival and moves remember the occasion, or the season, that their step leaves.

Only what some formula reads tells moments apart. So most models have one moment, and pay for no more.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.graph import Graph, Site
from hmmcr.tape.terms import Array

VISIT = "visit"
SEEN_LAST = "seen_last"
SEEN_BEFORE = "seen_before"
OF_A_MOMENT = (VISIT, SEEN_LAST, SEEN_BEFORE)


class Moment(NamedTuple):
    """The default is the first visit to an animal that has never been seen. Visits count from zero."""

    visit: int = 0
    seen_last: bool = False
    seen_before: bool = False

    def level(self, variable: str) -> int:
        """A variable's level as formulas and labels have it, where visits count from one."""
        if variable == VISIT:
            return self.visit + 1
        return int(self.seen_last if variable == SEEN_LAST else self.seen_before)


# What an animal can remember: nothing; a sighting before the last occasion; or one on it.
NEW = Moment()
MISSED_LAST = Moment(seen_before=True)
JUST_SEEN = Moment(seen_last=True, seen_before=True)
MEMORIES = (NEW, MISSED_LAST, JUST_SEEN)


def memory_of(has_been_seen: Array, was_just_seen: Array) -> Array:
    """Each animal's position in `MEMORIES`."""
    if_seen_before = np.where(was_just_seen, MEMORIES.index(JUST_SEEN), MEMORIES.index(MISSED_LAST))
    return np.where(has_been_seen, if_seen_before, MEMORIES.index(NEW)).astype(np.int8)


@attrs.frozen(kw_only=True)
class Moments:
    """The moments that a model tells apart."""

    variables: tuple[str, ...] = ()
    """Those of `OF_A_MOMENT` that some formula or label reads."""
    most_visits: int = 1
    surveys_remember: bool = False
    """Whether a chance of being seen may depend on an earlier year's survey."""
    steps_remember: bool = False
    """Whether survival or a move may depend on a survey."""
    _sighting_sites: frozenset[Site] = frozenset()
    _moving_sites: frozenset[Site] = frozenset()

    def as_read(self, moment: Moment) -> Moment:
        """The moment that stands for all those which the formulas cannot tell from this one."""
        return Moment(
            visit=moment.visit if VISIT in self.variables else 0,
            seen_last=moment.seen_last and SEEN_LAST in self.variables,
            seen_before=moment.seen_before and SEEN_BEFORE in self.variables,
        )

    def at(self, sites: Iterable[Site]) -> list[Moment]:
        """The distinct moments at which some sites of one row are read."""
        if not self.variables:
            return [NEW]
        sites = set(sites)
        moments = [NEW]
        if sites & self._moving_sites:
            moments += MEMORIES
        if sites & self._sighting_sites:
            for visit in range(self.most_visits):
                moments += [memory._replace(visit=visit) for memory in MEMORIES]
        return list(dict.fromkeys(map(self.as_read, moments)))


def moments_of(graph: Graph, variables: Sequence[str], most_visits: int | None) -> Moments:
    """The moments of a model whose formulas read these variables. `most_visits` is None without repeat visits."""
    if not variables:
        return Moments(most_visits=most_visits or 1)
    remembering = set()
    for name, parameter in graph.model.parameters.items():
        read = set(parse_formula(parameter.formula or "1", name).variables)
        labels = " ".join(parameter.fixed) if isinstance(parameter.fixed, dict) else ""
        for variable in {SEEN_LAST, SEEN_BEFORE} & set(variables):
            if variable in read or variable in labels:
                remembering.add(name)
    return Moments(
        variables=tuple(variables),
        most_visits=most_visits or 1,
        surveys_remember=most_visits is None and bool(remembering & graph.sighting_parameters),
        steps_remember=bool(remembering - graph.sighting_parameters)
        or bool(remembering & graph.parameters_in(graph.moving_sites)),
        sighting_sites=frozenset(graph.sighting_sites),
        moving_sites=frozenset(graph.moving_sites),
    )
