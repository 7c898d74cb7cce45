"""Expected numbers by stage, and beside them the numbers never yet seen."""

from functools import cached_property

import numpy as np

from hmmcr.graph.expressions import Expression
from hmmcr.graph.graph import INFLOW, NEWBORN
from hmmcr.likelihood.rates import Rates
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array, Term


class Population:
    """Arrays are (profile, year, class, stage). `typical` are the rates with random effects at zero."""

    def __init__(self, rates: Rates, typical: Rates, removals: Array | None) -> None:
        """removals (profile, year, event) counts the animals lost on capture."""
        self.rates, self.typical, self.removals = rates, typical, removals
        self.tape, self.graph, self.frame = rates.tape, rates.graph, rates.frame
        self.shape = (self.frame.profiles, len(self.frame.years), rates.parameters.class_count, len(rates.stages))
        self._initial: dict[int, Term | None] = {}
        self.arrivals = self._arrivals()
        self.missed = self.full(self.tape.where(self.frame.surveyed[:, None, None], rates.emission[:, :, :, 0], 1))
        self.numbers, self.never_seen, self.entries, self.marked = self._project()

    def counts(self) -> Term:
        """(year, set): the whole population's numbers in each set of stages that a rate reads."""
        by_stage = self.numbers.sum(2).sum(0)
        return self.tape.stack([by_stage[:, list(stages)].sum(1) for stages in self.graph.numbers_read])

    def full(self, term: Term) -> Term:
        return term.spread(*self.shape[:3], *term.shape[3:])

    @cached_property
    def stable(self) -> Term:
        """(profile, 1, class, stage): the stable distribution of the first year, over each class's share of births."""
        rates = self.typical.at_start
        flow, births, shares = (self.full(term)[:, 0] for term in (rates.flow, rates.births, rates.shares))
        return self.tape.stack([self._stable(flow[p], births[p], shares[p]) for p in range(self.shape[0])], 0)[:, None]

    def _stable(self, flow: Term, births: Term, shares: Term) -> Term:
        tape, stages = self.tape, self.shape[3]
        (source, target), (mother, young) = self.rates.edges, self.rates.birth_edges
        # Classes with the same life cycle are solved as one.
        _, kinds, kind_of = np.unique(
            np.hstack([flow.slots, births.slots]), axis=0, return_index=True, return_inverse=True
        )
        count, kind_of = len(kinds), kind_of.ravel()
        shares = tape.products(shares, tape.one, kind_of, tape.zeros(count)) if count > 1 else tape.one[None]
        order, offsets = count * stages, np.arange(count)[:, None] * stages
        matrix = tape.products(
            flow[kinds], tape.one, (offsets + target) * order + offsets + source, tape.zeros(order, order)
        )
        for birth in range(len(mother)):
            into = np.flatnonzero(target == mother[birth])
            born = flow[kinds][:, into] * births[kinds, birth][:, None]
            cells = (offsets[:, :, None] + young[birth]) * order + offsets + source[into]
            matrix = tape.products(shares[:, None, None], born, cells, matrix)
        # A stage that nothing enters holds nobody, exactly.
        stable = tape.where(matrix.slots.any(axis=1), tape.stable_distribution(matrix), 0)
        return (stable.reshape(count, stages) / shares[:, None])[kind_of]

    def _stable_share(self, part: Expression, stage: int, place: str) -> Term:
        stages = self.graph.stages.counted_by(part.operands[0], place) if part.operands else (stage,)
        return self.stable[..., list(stages)].sum(-1)

    def _first_year(self, stage: int) -> Term:
        """(profile, 1, class), as if each class were the whole population."""
        if stage not in self.graph.initial:
            return self.tape.zeros(1, 1, 1)
        site, rates = self.graph.initial[stage], self.rates.at_start

        def special(part: Expression) -> Term:
            if part.value not in (INFLOW, NEWBORN):
                return self._stable_share(part, stage, site.place)
            edges, values = (rates.edges, rates.flow) if part.value == INFLOW else (rates.birth_edges, rates.births)
            into = np.flatnonzero(edges[1] == stage)
            total = rates.stacked(self._first_year(edges[0, k]) * values[:, :1, :, k] for k in into).sum(-1)
            return total if part.value == INFLOW else (total * rates.shares[:, :1]).sum(2)[..., None]

        if stage not in self._initial:
            self._initial[stage] = None
            self._initial[stage] = rates.non_negative(rates.value(site, special)[:, :1], site.place)
        if (number := self._initial[stage]) is None:
            raise HmmcrError(
                f"{site.place}: circular: the number of {self.graph.stages.names[stage]} depends on itself."
            )
        return number

    def _immigrants(self, stage: int) -> Term:
        if stage not in self.graph.immigrants:
            return self.tape.zeros(1, 1, 1)
        site = self.graph.immigrants[stage]
        return self.rates.non_negative(
            self.rates.value(site, lambda part: self._stable_share(part, stage, site.place), is_arrival=True),
            site.place,
        )

    def _arrivals(self) -> Term:
        """The first year's animals, then each year's immigrants."""
        first, later = (
            self.rates.stacked(map(number, self.rates.stages)) for number in (self._first_year, self._immigrants)
        )
        is_first = (np.arange(self.shape[1]) == 0)[:, None, None]
        return self.full(self.tape.where(is_first, first, later) * self.rates.shares[..., None])

    def _project(self) -> tuple[Term, ...]:
        """Numbers, those never seen before the year's survey, the year's entries, and those marked after its survey."""
        tape, rates = self.tape, self.rates
        profiles, years, classes, stages = self.shape
        (source, target), (mother, young) = rates.edges, rates.birth_edges
        flow, births, shares = self.full(rates.flow), self.full(rates.births), self.full(rates.shares)
        unmarked = self.full(1 - rates.counted_as_marked)
        # The first axis holds the whole population and then its never-seen part, so that both move in one call.
        into = np.arange(2 * profiles * classes).reshape(2, profiles, classes, 1) * stages + target
        born_as = np.arange(profiles).reshape(profiles, 1, 1) * stages + young
        both, entries = self.arrivals[:, 0].spread(2, profiles, classes, stages), self.arrivals[:, 0]
        results: list[tuple[Term, ...]] = []
        for year in range(years):
            present, unseen = self._after_removals(both[0], year), both[1] * self.missed[:, year]
            marked = present - unseen
            results.append((both[0], both[1], entries, marked))
            if year + 1 == years:
                break
            if unmarked.slots[:, year].any():
                unseen = unseen + marked * unmarked[:, year]
            entries = self.arrivals[:, year + 1]
            leaving = Term(tape, np.array([present.slots, unseen.slots]))
            both = tape.products(leaving[..., source], flow[:, year], into, entries.spread(*both.shape))
            if len(mother):
                born = tape.products(
                    both[0][..., mother], births[:, year + 1], born_as, tape.zeros(profiles, 1, stages)
                )
                born = born * shares[:, year + 1, :, None]
                both, entries = both + born, entries + born
        return tuple(Term(tape, np.stack([term.slots for term in series], 1)) for series in zip(*results, strict=True))

    def _after_removals(self, numbers: Term, year: int) -> Term:
        if self.removals is None or not self.removals[:, year].any():
            return numbers
        seen = numbers[:, :, None] * self.full(self.rates.emission)[:, year]
        total = seen.sum(3).sum(1)[:, None, :, None]
        shares = self.tape.where(seen.slots == total.slots, seen.slots != 0, seen / total)
        return numbers - (shares * self.removals[:, year, None, :, None]).sum(2)

    @cached_property
    def first_sightings(self) -> Term:
        """(profile, year, class, event, stage): the expected animals that are seen for the first time."""
        seen = self.frame.surveyed[:, None, None, None] & (np.arange(len(self.graph.events)) > 0)[:, None]
        return self.never_seen[:, :, :, None] * self.tape.where(seen, self.rates.emission, 0)
