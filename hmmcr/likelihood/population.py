"""Expected numbers by stage, and beside them the numbers never yet seen.

Each year has a survey, with any losses on capture. Then the animals survive and move, immigrants join them, and all
give birth in the stages that they have reached. The never-seen take the same steps, less those that the survey found.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.likelihood.arrivals import Arrivals
from hmmcr.likelihood.rates import Rates, share_of
from hmmcr.tape.terms import Array, Term

# The whole population and its never-seen part are stacked on a first axis, so that both move in one call.
WHOLE, NEVER_SEEN = 0, 1


class _Projection(NamedTuple):
    """Each (profile, class, stage) for one year, or (profile, year, class, stage) for all."""

    numbers: Term
    never_seen: Term
    entries: Term
    marked: Term


class Population:
    """The projection, as terms (profile, year, class, stage).

    numbers     the animals alive at the year's survey
    never_seen  those of them that no earlier survey has marked
    arrivals    the first year's animals, and later the immigrants
    entries     the arrivals and the newborn
    marked      the marked animals that are left after the survey
    missed      the chance that the survey does not see an animal

    `typical` are the rates with random effects at zero. `removals` (profile, year, event) are the losses on capture.
    """

    def __init__(self, rates: Rates, typical: Rates, removals: Array | None) -> None:
        self.rates = rates
        self.removals = removals
        self.tape = rates.tape
        self.graph = rates.graph
        self.frame = rates.frame
        self.shape = (self.frame.profiles, len(self.frame.years), rates.parameters.class_count, len(rates.stages))
        self.arrivals = Arrivals(rates, typical).by_year()
        is_surveyed = self.frame.surveyed[:, None, None]
        self.missed = self.full(self.tape.where(is_surveyed, rates.emission[:, :, :, NOT_SEEN], 1))
        self.numbers, self.never_seen, self.entries, self.marked = self._project()

    def counts(self) -> Term:
        """(year, set): the whole population's numbers in each set of stages that a rate reads."""
        by_stage = self.numbers.sum(2).sum(0)  # (year, stage)
        return self.tape.stack([by_stage[:, list(stages)].sum(1) for stages in self.graph.numbers_read])

    def full(self, term: Term) -> Term:
        """A term (profile, year, class, ...) with those three axes at their full length."""
        return self.rates.in_full(term)

    def _project(self) -> _Projection:
        tape, rates = self.tape, self.rates
        profiles, years, classes, stages = self.shape
        sources, targets = rates.edges
        flow = self.full(rates.flow)
        births = self.full(rates.births)
        shares = self.full(rates.shares)
        loses_mark = self.full(1 - rates.counted_as_marked)
        stacked_shape = (2, profiles, classes, stages)
        cell_reached = np.arange(np.prod(stacked_shape)).reshape(stacked_shape)[..., targets]

        entries = self.arrivals[:, 0]
        stacked = entries.spread(*stacked_shape)
        by_year = []
        for year in range(years):
            remaining = self._after_removals(stacked[WHOLE], year)
            unmarked = stacked[NEVER_SEEN] * self.missed[:, year]
            marked = remaining - unmarked
            by_year.append(_Projection(stacked[WHOLE], stacked[NEVER_SEEN], entries, marked))
            if year + 1 == years:
                break

            if loses_mark.slots[:, year].any():
                unmarked = unmarked + marked * loses_mark[:, year]
            leaving = Term(tape, np.array([remaining.slots, unmarked.slots]))
            entries = self.arrivals[:, year + 1]
            stacked = tape.products(leaving[..., sources], flow[:, year], cell_reached, entries.spread(*stacked_shape))
            if self.graph.births:
                born = self._newborn(stacked[WHOLE], births[:, year + 1], shares[:, year + 1])
                stacked = stacked + born
                entries = entries + born
        return _Projection(*(tape.stack(series, axis=1) for series in zip(*by_year, strict=True)))

    def _newborn(self, numbers: Term, births: Term, class_shares: Term) -> Term:
        """(profile, class, stage), from one year's numbers and rates. The class owes nothing to the mother's."""
        profiles, _, stages = numbers.shape
        mothers, young = self.rates.birth_edges
        cell_born_into = np.arange(profiles)[:, None, None] * stages + young
        pooled = self.tape.products(numbers[..., mothers], births, cell_born_into, self.tape.zeros(profiles, 1, stages))
        return pooled * class_shares[:, :, None]

    def _after_removals(self, numbers: Term, year: int) -> Term:
        """(profile, class, stage). The losses with each event are shared out as its expected sightings are."""
        if self.removals is None or not self.removals[:, year].any():
            return numbers
        seen = numbers[:, :, None] * self.full(self.rates.emission)[:, year]  # (profile, class, event, stage)
        seen_by_event = seen.sum(3).sum(1)
        shares = share_of(seen, seen_by_event[:, None, :, None])
        removed = shares * self.removals[:, year, None, :, None]
        return numbers - removed.sum(2)

    @cached_property
    def first_sightings(self) -> Term:
        """(profile, year, class, event, stage): the expected animals that are seen for the first time."""
        is_sighting = np.arange(len(self.graph.events)) != NOT_SEEN
        can_happen = self.frame.surveyed[:, None, None, None] & is_sighting[:, None]
        return self.never_seen[:, :, :, None] * self.tape.where(can_happen, self.rates.emission, 0)
