"""The simulated population's chances, recorded as the tables that `kernels.pedigree` reads.

A mother and her newborn are not independent: they may be seen as a pair. So the joint chance of a birth and of both
sightings is written as a sum over *ways* of being born, each of which is a mother's part times a young's part.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hmmcr.bayes.pedigree_states import ROUNDING, TINY, StateSpace, positive_part, safe_ratio
from hmmcr.kernels.pedigree import NEVER_MARKED, NOT_SEEN
from hmmcr.likelihood.binding import Binding
from hmmcr.simulation.chances import Chances
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array, Term


class Way(NamedTuple):
    """One way of being born. Its chance is the mother's part times the young's."""

    mother: Term
    young: Term

    def is_possible(self) -> bool:
        """Whether some year has both parts. Each is (year, event, state)."""
        has_mother = self.mother.slots.any(axis=(1, 2))
        has_young = self.young.slots.any(axis=(1, 2))
        return bool((has_mother & has_young).any())


class Lineages:
    """The chances of every birth, sighting and arrival, as terms on the binding's tape.

    Attributes
    ----------
    space : StateSpace
        The states, and the moves between them.
    lone_mothers, lone_young : array (years,)
        Whether the year has a mother, or a young, that was seen in a pair whose other record is missing.
    first_handover : int
        The number of the first way that is a handover rather than a birth.
    expected_seen : Term
        The expected number of arrivals that are seen, or have a descendant that is.
    """

    def __init__(self, binding: Binding, chances: Chances, events: Array) -> None:
        """`chances` are each (year, class, ...). `events` (animals, years) tell when a pair lacks a partner."""
        self.binding = binding
        self.space = space = StateSpace(binding, chances)
        self._tape = binding.tape
        self._chances = chances
        mother_stages, _ = binding.rates.birth_edges
        self._gives_birth = np.isin(np.arange(space.stages), mother_stages)

        # Each of these is (year, event, state).
        self._emission = space.by_state(chances.emission)
        self._arrivals, births = self._arrivals_and_births()
        self._childless = self._without_young(births)

        self.lone_mothers, self.lone_young = self._unpartnered_years(events)
        self._ways = self._ways_of_birth(births)
        self.first_handover = 1 + len(self._ways)  # the kernels number the ways from 1
        self._ways += [self._handover(number) for number in range(len(space.handed_to))]
        self._free, self.expected_seen = self._sum_out_unseen_lines()

    def _arrivals_and_births(self) -> tuple[Term, Term]:
        """The arrivals that have no mother, and the births (year, class, mother's stage, young's stage).

        The first year's young are among its declared numbers, and get mothers as far as they can. If there are too few
        mothers the rest arrive, and if there are too many their births are thinned.
        """
        tape, space = self._tape, self.space
        arrivals, births = self._chances.arrivals, self._chances.births
        mother_stages, young_stages = self.binding.rates.birth_edges

        # In the first year, by the young's stage.
        born = tape.products(arrivals[0][:, mother_stages], births[0], young_stages, tape.zeros(space.stages))
        declared = arrivals[0].sum(0)
        motherless = tape.where(born.slots == 0, 1, positive_part(1 - ROUNDING - safe_ratio(born, declared)))
        thinning = declared.apply("min", safe_ratio(declared, born), 1)

        is_first_year = (np.arange(space.years) == 0)[:, None, None]
        arrivals = arrivals * tape.where(is_first_year, motherless, 1)
        births = births * tape.where(is_first_year, thinning[young_stages], 1)
        by_stages = tape.zeros(space.years, space.classes, space.stages, space.stages)
        by_stages.slots[..., mother_stages, young_stages] = births.slots
        return space.by_state(arrivals[:, :, None]), by_stages

    def _without_young(self, births: Term) -> Term:
        """The chance of each event together with no birth. The dead are never seen."""
        no_birth = positive_part(1 - ROUNDING - births.sum(3))  # (year, class, stage)
        childless = self.space.by_state(self._chances.emission * no_birth[:, :, None])
        childless.slots[:, NOT_SEEN, self.space.dead] = self._tape.one.slots
        return childless

    def _pair_events(self) -> tuple[int, int]:
        """The events of a mother, and of a young, that are seen together."""
        graph = self.binding.graph
        assert graph.model.pairs is not None
        return graph.events.index(graph.model.pairs.mother), graph.events.index(graph.model.pairs.young)

    def _unpartnered_years(self, events: Array) -> tuple[Array, Array]:
        """The years with more mothers than young seen in pairs, and the reverse, where the model rules that out."""
        space = self.space
        if not self.binding.graph.model.pairs:
            return np.zeros(space.years, bool), np.zeros(space.years, bool)
        as_mother, as_young = self._pair_events()
        surplus_of_mothers = (events == as_mother).sum(axis=0) - (events == as_young).sum(axis=0)

        # The model itself may allow a pair's event to a mother with no young, or to a young with no mother.
        not_newborn = self._arrivals[:, NOT_SEEN] + np.isin(np.arange(space.states), space.targets)
        mother_alone = self._childless[:, as_mother]  # (year, state)
        young_alone = not_newborn * self._emission[:, as_young]
        by_year = self._tape.stack([mother_alone, young_alone], 0).sum(2)
        no_lone_mother, no_lone_young = self.binding.function(by_year)(self.binding.start) == 0
        return (surplus_of_mothers > 0) & no_lone_mother, (surplus_of_mothers < 0) & no_lone_young

    def _ways_of_birth(self, births: Term) -> list[Way]:
        """Each term of the births, with each way of being sighted."""
        ways = []
        for bearing, born in self._factored(births):
            for sighted in self._sightings_at_birth():
                mother = self.space.by_state(sighted.mother * bearing[:, :, None])
                young = self.space.by_state(sighted.young * born[:, None, None])
                ways.append(Way(mother, young))
        return [way for way in ways if way.is_possible()]

    def _factored(self, births: Term) -> list[tuple[Term, Term]]:
        """The births as a sum of products: the mother's part (year, class, stage) times the young's (year, stage).

        No way may fix a mother's class or stage: with two young she could then never leave it.
        """
        space = self.space
        of_mothers = births[:, :, self._gives_birth]
        if of_mothers.slots.size and _is_same_for_all_mothers(of_mothers):
            is_mother = self._tape.one.spread(space.years, space.classes, space.stages) * self._gives_birth
            return [(is_mother, of_mothers[:, 0, 0])]
        _, young_stages = self.binding.rates.birth_edges
        products = []
        for stage in np.unique(young_stages):
            is_that_stage = self._tape.one.spread(space.years, space.stages) * (np.arange(space.stages) == stage)
            products.append((births[..., stage], is_that_stage))
        return products

    def _sightings_at_birth(self) -> Iterator[Way]:
        """Given a birth, the chances of the mother's event, and of the young's class and event.

        Each part is (year, class, event, stage). A pair that is together is seen together or not at all, and one that
        is apart is seen as two animals.
        """
        emission = self._chances.emission
        shares = self._chances.shares[..., None, None]
        if not self.binding.graph.model.pairs:
            yield Way(emission, shares * emission)
            return
        apart = self._chance_apart()
        as_mother, as_young = self._pair_events()
        event = np.arange(self.space.events)[:, None]
        not_seen = event == NOT_SEEN

        # What becomes of the pair depends on the mother. The three chances are made to sum to one.
        mother_in_pair = emission[:, :, [as_mother]]
        young_in_pair = emission[:, :, [as_young]]
        mother_missed = positive_part(1 - apart - mother_in_pair)
        total = mother_in_pair + mother_missed + apart
        seen = safe_ratio(mother_in_pair, total)
        missed = safe_ratio(mother_missed, total)
        parted = safe_ratio(apart, total)

        # Seen together, missed together, and apart.
        class_if_seen = _class_given(young_in_pair, shares)
        yield Way(seen * (event == as_mother), class_if_seen * (event == as_young))
        yield Way(
            mother=missed * not_seen,
            young=_class_given(positive_part(1 - apart - young_in_pair), shares) * not_seen,
        )
        yield Way(
            mother=parted * _events_when_apart(emission, apart, as_mother),
            young=shares * _events_when_apart(emission, apart, as_young),
        )

        # Seen together, with the young's record missing, and with the mother's.
        lone_mothers = self.lone_mothers.reshape(-1, 1, 1, 1)
        lone_young = self.lone_young.reshape(-1, 1, 1, 1)
        yield Way(seen * (lone_mothers & (event == as_mother)), class_if_seen * (lone_mothers & not_seen))
        yield Way(seen * (lone_young & not_seen), class_if_seen * (lone_young & (event == as_young)))

    def _chance_apart(self) -> Term:
        """(year, 1, 1, 1). It enters the young's part, which cannot depend on who her mother is."""
        apart = self._chances.apart[:, :, self._gives_birth]
        if not _is_same_for_all_mothers(apart):
            raise HmmcrError(
                f"{self.binding.graph.place('pairs', 'apart')}: the individual-based posterior needs it to be the same "
                "for all the mothers of a year, whatever their stage or stratum."
            )
        return apart[:, :1, :1, None]

    def _handover(self, number: int) -> Way:
        """The marked self is not seen again, and the unmarked one starts where she would have gone."""
        space, graph = self.space, self.binding.graph
        stage = space.handed_to[number] % space.stages
        if self._gives_birth[stage]:
            raise HmmcrError(
                f"{graph.model.name}: the individual-based posterior cannot follow an animal that loses "
                f"her mark on entering {graph.stages.names[stage]}, a stage that gives birth."
            )
        marked_self = self._tape.zeros(*self._emission.shape)
        marked_self.slots[:, NOT_SEEN, space.living + number] = self._tape.one.slots
        unmarked_self = self._emission * (np.arange(space.states) == space.handed_to[number])
        return Way(marked_self, unmarked_self)

    def _sum_out_unseen_lines(self) -> tuple[Term, Term]:
        """The chance of each event with no young whose line is ever seen; and the expected arrivals whose line is.

        The recursion runs backwards. `unseen_later` is, by state, the chance that neither an animal nor any of her
        later young's lines is seen after the year.
        """
        tape, space = self._tape, self.space
        unseen_later = tape.one.spread(space.states)
        free_by_year = []
        seen_by_year = []
        for year in reversed(range(space.years)):
            free = self._childless[year]  # (event, state)
            for way in self._ways:
                line_unseen = (way.young[year, NOT_SEEN] * unseen_later).sum()
                free = free + way.mother[year] * line_unseen
            free_by_year.append(free)
            unseen_from_now = free[NOT_SEEN] * unseen_later
            seen_by_year.append(self._arrivals[year, NOT_SEEN] * (1 - unseen_from_now))
            move = space.move[NEVER_MARKED, year - 1]
            unseen_later = tape.products(move, unseen_from_now[space.targets], space.sources, tape.zeros(space.states))
        return tape.stack(free_by_year[::-1], 0), tape.joined(seen_by_year).sum()

    def weights(self, slack: float = 0.0) -> Term:
        """(years, events + 1, OWN or START, ways, states), as `kernels.pedigree.Tables` describes.

        The last event stands for an animal that nobody looked for, and so is the sum of the others. With `slack`, any
        animal may also arrive from nowhere, and any mother go without her young.
        """
        tape, space = self._tape, self.space
        free = self._free + slack * self._emission
        arrivals = self._arrivals + slack * (np.arange(space.states) < space.living)
        own = tape.stack([free, *(way.mother for way in self._ways)], 2)
        start = tape.stack([arrivals, *(way.young for way in self._ways)], 2)
        by_event = tape.stack([own, start], 2)
        any_event = by_event.sum(1)
        return Term(tape, np.concatenate([by_event.slots, any_event.slots[:, None]], axis=1))


def _is_same_for_all_mothers(term: Term) -> bool:
    """Whether a term (year, class, mother's stage, ...) depends on neither class nor stage."""
    return bool((term.slots == term.slots[:, :1, :1]).all())


def _class_given(chance: Term, shares: Term) -> Term:
    """Bayes' rule for a young's class, given an outcome with this chance. Both are (year, class, ...)."""
    weights = shares * (chance + TINY)
    return weights / weights.sum(1)[:, None]


def _events_when_apart(emission: Term, apart: Term, event_in_pair: int) -> Term:
    """(year, class, event, stage): all her other sightings fall within the chance of being apart."""
    event = np.arange(emission.shape[2])[:, None]
    seen_alone = emission * ((event != NOT_SEEN) & (event != event_in_pair))
    missed_alone = positive_part(apart - seen_alone.sum(2)[:, :, None])
    chances = seen_alone + missed_alone * (event == NOT_SEEN)
    return safe_ratio(chances, chances.sum(2)[:, :, None])
