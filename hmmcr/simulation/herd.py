"""Simulating animals one by one, from the graph alone."""

import numpy as np

from hmmcr.graph.declaration import Pairs
from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.records.record_table import first_of_season
from hmmcr.parameters.moments import memory_of
from hmmcr.simulation.chances import Chances
from hmmcr.simulation.random_counts import choose
from hmmcr.simulation.repeat_visits import events_by_visit
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array

NOBODY = -1
IMPOSSIBLE_AT_NUMBERS = (
    "a rate that depends on numbers is impossible at a number that was simulated. Write it so that it is possible at "
    "any number, as exp(-x) and 1 / (1 + x) are, or bound it with max."
)
LITTER_DECIMALS = 12  # so that expected young of 0.999..., a rounding error short of one, are one for certain


def _equal_if_all_zero(weights: Array) -> Array:
    """Weights from which every row can be drawn, even one for a case that cannot arise."""
    return np.where(weights.any(axis=1, keepdims=True), weights, 1)


def _in_year(rates: Array, year: int) -> Array:
    """From (profile, year, class, ...), whose years may be one for all, to (profile, class, ...)."""
    return rates[:, min(year, rates.shape[1] - 1)]


def _exits_by_stage(sources: Array, stages: int) -> Array:
    """(stage, exit): each stage's edges, then at least one NOBODY, which stands for death."""
    most_edges = np.bincount(sources, minlength=1).max()
    exits = np.full((stages, most_edges + 1), NOBODY)
    for stage in range(stages):
        edges = np.flatnonzero(sources == stage)
        exits[stage, : len(edges)] = edges
    return exits


class Herd:
    """The living animals, advanced a year at a time. It is a table, with an array (animals,) for each of `COLUMNS`.

    Several independent `copies` of a small population take little longer than one.
    """

    COLUMNS = ("number", "profile", "hidden_class", "stage", "mark", "mother", "copy", "was_seen", "entry")
    number: Array
    """Hers for life, in order of entry."""
    profile: Array
    hidden_class: Array
    stage: Array
    mark: Array
    """NOBODY until she is seen, and again if she loses it."""
    mother: Array
    """Her mother's row in the year of her birth; otherwise NOBODY."""
    copy: Array
    """Which copy of the population she is in."""
    was_seen: Array
    """One if she was seen in the latest survey, and otherwise zero."""
    entry: Array
    """The year and the stage in which she entered, as year * stages + stage."""

    def __init__(self, dynamics: Dynamics, chances: Chances, rng: np.random.Generator, copies: int = 1) -> None:
        self.chances = chances
        self.rng = rng
        self.copies = copies
        self.ever_alive = 0
        self.year = 0
        """The position of the year that the animals are in."""
        self.by_visit = np.zeros((0, 0), int)
        """(animals, visits): the events of the latest season. It has no columns without repeat visits."""
        self._graph = dynamics.graph
        self._has_visits = dynamics.frame.visits is not None
        self._steps_remember = dynamics.frame.moments.steps_remember
        self._birth_edges = dynamics.rates.birth_edges
        sources, targets = dynamics.rates.edges
        self._exits = _exits_by_stage(sources, len(self._graph.stages))
        self._stage_after_exit = np.append(targets, NOBODY)[self._exits]  # as an index, NOBODY picks the last
        for name in self.COLUMNS:
            setattr(self, name, np.zeros(0, int))

    def __len__(self) -> int:
        return len(self.number)

    def add(
        self,
        profile: Array,
        hidden_class: Array,
        stage: Array,
        *,
        mark: Array | int = NOBODY,
        mother: Array | int = NOBODY,
        copy: Array | int = 0,
    ) -> None:
        """Put new animals at the end of the table."""
        number = self.ever_alive + np.arange(len(stage))
        was_seen = 0
        entry = self.year * len(self._graph.stages) + stage
        columns = np.broadcast_arrays(number, profile, hidden_class, stage, mark, mother, copy, was_seen, entry)
        for name, values in zip(self.COLUMNS, columns, strict=True):
            setattr(self, name, np.concatenate([getattr(self, name), values]))
        self.ever_alive += len(stage)
        limits.check("the simulation", "animals", self.ever_alive, limits.ANIMALS)

    def keep(self, is_kept: Array) -> None:
        """Drop all the other animals."""
        for name in self.COLUMNS:
            setattr(self, name, getattr(self, name)[is_kept])

    # Looking up rates. An axis of length one holds the rate of every profile, or of every class.

    def _by_class(self, rates: Array, year: int, rows: Array) -> Array:
        """From (profile, year, class, ...) to (rows, class, ...), for some animals' profiles."""
        profile = np.minimum(self.profile[rows], len(rates) - 1)
        return _in_year(rates, year)[profile]

    def _of_own_class(self, rates: Array, year: int, rows: Array) -> Array:
        """From (profile, year, class, ...) to (rows, ...), for some animals' profiles and classes."""
        profile = np.minimum(self.profile[rows], len(rates) - 1)
        hidden_class = np.minimum(self.hidden_class[rows], rates.shape[2] - 1)
        return _in_year(rates, year)[profile, hidden_class]

    def _of_own_stage(self, rates: Array) -> Array:
        """From one year's (profile, class, stage, ...) to (animals, ...). One flat index is quicker than three."""
        profiles, classes, stages = rates.shape[:3]
        profile = np.minimum(self.profile, profiles - 1)
        hidden_class = np.minimum(self.hidden_class, classes - 1)
        cells = (profile * classes + hidden_class) * stages + self.stage
        return rates.reshape(-1, *rates.shape[3:]).take(cells, axis=0)

    # The steps of a year

    def move(self, year: int) -> Array:
        """From this year to the next, each animal dies or takes one of her stage's edges, and may lose her mark.

        This gives the marks of those that die and are found.
        """
        chances = self.chances
        marks_before = self.mark
        keeps_mark = self._after_survey(_in_year(chances.keeps_mark, year), _in_year(chances.keeps_mark_if_seen, year))
        loses_mark = self.rng.random(len(self)) >= keeps_mark
        self.mark = np.where(loses_mark, NOBODY, self.mark)
        self.mother = np.full(len(self), NOBODY)

        flow = self._after_survey(self._by_exit(chances.flow, year), self._by_exit(chances.flow_if_seen, year))
        death = self._exits.shape[1] - 1
        exit_taken = choose(flow, self.rng, total=1.0).clip(max=death)
        next_stage = self._stage_after_exit[self.stage, exit_taken]
        is_found = (next_stage == NOBODY) & self._would_be_found(year, chance_of_death=1 - flow.sum(axis=1))
        self.stage = next_stage
        self.year = year + 1
        self.keep(self.stage != NOBODY)
        return marks_before[is_found & (marks_before != NOBODY)]

    def found_after_last_year(self, year: int) -> Array:
        """The marks of the animals that die after the last survey, and are found."""
        is_found = self._would_be_found(year, chance_of_death=np.ones(len(self)))  # no deaths have been drawn
        return self.mark[is_found & (self.mark != NOBODY)]

    def _would_be_found(self, year: int, chance_of_death: Array) -> Array:
        """(animals,): a draw of whether each is found, given a death that has this chance."""
        if not self._graph.found:
            return np.zeros(len(self), bool)
        if_missed = _in_year(self.chances.found_dead, year)
        found_dead = self._after_survey(if_missed, _in_year(self.chances.found_dead_if_seen, year))
        return self.rng.random(len(self)) * chance_of_death < found_dead

    def _by_exit(self, flow: Array, year: int) -> Array:
        """From (profile, year, class, edge) to one year's (profile, class, stage, exit)."""
        return np.where(self._exits != NOBODY, _in_year(flow, year)[..., self._exits], 0)

    def _after_survey(self, if_missed: Array, if_seen: Array) -> Array:
        """As `_of_own_stage`, from whichever rates go with what became of each animal in the latest survey."""
        rates = self._of_own_stage(if_missed)
        if self._steps_remember:
            was_seen = self.was_seen > 0
            rates[was_seen] = self._of_own_stage(if_seen)[was_seen]
        return rates

    def arrive(self, year: int) -> None:
        """Add immigrants and births; in the first year, the whole population."""
        expected = self.chances.arrivals[:, year]  # (profile, class, stage)
        share_born = np.ones_like(expected[:, 0])
        if year == 0 and self._graph.births:
            expected, share_born = self._leave_young_to_mothers(expected)
        if not expected.sum() <= limits.ANIMALS:
            raise HmmcrError(f"The simulation needs {expected.sum():.3g} animals; the limit is {limits.ANIMALS:,}.")

        arrivals = self.rng.poisson(expected, (self.copies, *expected.shape))
        if arrivals.any():
            cell_of_animal = np.repeat(np.arange(arrivals.size), arrivals.ravel())
            copy, profile, hidden_class, stage = np.unravel_index(cell_of_animal, arrivals.shape)
            self.add(profile, hidden_class, stage, copy=copy)
        if self._graph.births:
            self._give_birth(year, share_born)

    def _leave_young_to_mothers(self, expected: Array) -> tuple[Array, Array]:
        """The first year's young are among its numbers already. As far as they can, they get real mothers.

        This gives the animals (profile, class, stage) that are left to arrive without one, and the share
        (profile, stage) of the mothers' births for which the declared numbers have room.
        """
        mothers, young = self._birth_edges
        declared = expected.sum(axis=1)  # (profile, stage)
        births_by_edge = (expected[..., mothers] * self.chances.births[:, 0]).sum(axis=1)
        births = np.zeros_like(declared)
        np.add.at(births.T, young, births_by_edge.T)
        share_born = np.divide(declared, births, out=np.ones_like(births), where=births > declared)
        none = 0 * births  # births that are not a number stay so, and are refused
        share_motherless = np.divide(declared - births, declared, out=none, where=declared > births)
        return expected * share_motherless[:, None], share_born

    def _give_birth(self, year: int, share_born: Array) -> None:
        """Add the year's young. `share_born` (profile, young's stage) scales the births."""
        mothers_stages, young_stages = self._birth_edges
        mothers = np.flatnonzero(np.isin(self.stage, mothers_stages))
        is_her_edge = mothers_stages == self.stage[mothers, None]  # (mothers, birth edge)
        expected_young = self._of_own_class(self.chances.births, year, mothers) * is_her_edge
        expected_young = expected_young * share_born[self.profile[mothers]][:, young_stages]

        # A mother has the whole part of her expected young for certain, and one more with the chance that is left.
        mean_litters = expected_young.sum(axis=1).round(LITTER_DECIMALS)
        litters = np.floor(mean_litters + self.rng.random(len(mothers))).astype(int)
        limits.check("the simulation", "animals", int(litters.sum()), limits.ANIMALS)

        mother = mothers.repeat(litters)  # (young,)
        hidden_class = choose(self._by_class(self.chances.shares, year, mother), self.rng)
        birth_edge = choose(expected_young.repeat(litters, axis=0), self.rng)
        self.add(self.profile[mother], hidden_class, young_stages[birth_edge], mother=mother, copy=self.copy[mother])

    def sight(self, year: int) -> Array:
        """(animals,): each one's event in the year's survey. With repeat visits, it is that of her first sighting."""
        if self._has_visits:
            self.by_visit = events_by_visit(self._looks(year), self.rng)
            return first_of_season(self.by_visit)
        if self.chances.looks.size:
            memory = memory_of(has_been_seen=self.mark != NOBODY, was_just_seen=self.was_seen > 0)
            event_chances = self._looks(year)[np.arange(len(self)), 0, memory]
        else:
            emission = _in_year(self.chances.emission, year).swapaxes(2, 3)  # (profile, class, stage, event)
            event_chances = self._of_own_stage(emission)
        events = choose(event_chances, self.rng)
        pairs = self._graph.model.pairs
        if pairs and (self.mother != NOBODY).any():
            self._sight_pairs(pairs, year, event_chances, events)
        return events

    def visit_released(self, year: int, first_events: Array) -> None:
        """Draw any repeat visits of the animals that have just been added, given their first sightings' events."""
        if self._has_visits:
            looks = self._looks(year)[len(self.by_visit) :]
            self.by_visit = np.vstack([self.by_visit, events_by_visit(looks, self.rng, first_events)])

    def _looks(self, year: int) -> Array:
        """(animals, visit, memory, event)."""
        return self._of_own_stage(_in_year(self.chances.looks, year))

    def _sight_pairs(self, pairs: Pairs, year: int, event_chances: Array, events: Array) -> None:
        """Draw the events of mothers and young again, in pairs.

        A pair has one of three fates: seen together, missed together, or apart and so seen as two animals.
        The young's class is drawn given that fate, so each animal alone still follows the model.
        """
        as_mother = self._graph.events.index(pairs.mother)
        as_young = self._graph.events.index(pairs.young)
        young = np.flatnonzero(self.mother != NOBODY)
        mothers = self.mother[young]
        pair = np.arange(len(young))

        apart = self._of_own_class(self.chances.apart, year, mothers)[pair, self.stage[mothers]]
        mothers_chances = event_chances[mothers]  # (pair, event)
        seen_together = mothers_chances[:, as_mother]
        missed_together = (1 - apart - seen_together).clip(0)
        fate = choose(np.stack([seen_together, missed_together, apart], axis=1), self.rng)

        shares = self._by_class(self.chances.shares, year, young)  # (pair, class)
        by_class = self._by_class(self.chances.emission, year, young)[pair, :, :, self.stage[young]]
        by_class = np.broadcast_to(by_class, (*shares.shape, by_class.shape[-1]))  # (pair, class, event)
        young_seen = by_class[..., as_young]
        young_missed = (1 - apart[:, None] - young_seen).clip(0)
        chance_of_fate = np.choose(fate[:, None], [young_seen, young_missed, 1])  # (pair, class)
        self.hidden_class[young] = choose(shares * _equal_if_all_zero(chance_of_fate), self.rng)
        youngs_chances = by_class[pair, self.hidden_class[young]]

        mother_if_apart = self._event_if_apart(mothers_chances, as_mother, apart)
        young_if_apart = self._event_if_apart(youngs_chances, as_young, apart)
        events[mothers] = np.choose(fate, [as_mother, NOT_SEEN, mother_if_apart])
        events[young] = np.choose(fate, [as_young, NOT_SEEN, young_if_apart])

    def _event_if_apart(self, event_chances: Array, paired_event: int, apart: Array) -> Array:
        """(pair,): an event other than that of a pair. The other sightings all fall within the chance `apart`."""
        weights = event_chances.copy()  # (pair, event)
        weights[:, paired_event] = 0
        seen_alone = weights[:, NOT_SEEN + 1 :].sum(axis=1)
        weights[:, NOT_SEEN] = (apart - seen_alone).clip(0)
        return choose(_equal_if_all_zero(weights), self.rng)
