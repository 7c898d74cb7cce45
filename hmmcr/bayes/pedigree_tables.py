"""The simulated population's chances, recorded as the tables that `kernels.pedigree` reads.

The states are each class's stages, then handovers, then dead. An animal that loses her mark passes through a handover
state, in which she 'gives birth' to her unmarked self: so two records of one animal are joined as mother and young are.
"""

from typing import NamedTuple

import numpy as np

from hmmcr.likelihood.binding import Binding
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array, Term

NOISE = 1e-10  # a remainder below this is rounding
TINY = 1e-100


class ChanceTerms(NamedTuple):
    """Those of the simulation, for one population: each is (year, class, ...)."""

    flow: Term
    keeps_mark: Term
    emission: Term
    births: Term
    apart: Term
    shares: Term
    arrivals: Term


class Way(NamedTuple):
    """One way of being born. Its chance is the mother's part times the young's; each is (year, event, state)."""

    mother: Term
    young: Term


def _positive(term: Term) -> Term:
    return term.apply("max", term, 0)


def _ratio(top: Term, bottom: Term) -> Term:
    return top.tape.where(top.slots == 0, 0, top / (bottom + TINY))


class Lineages:
    def __init__(self, binding: Binding, chances: ChanceTerms, events: Array) -> None:
        """events (animals, years) tell in which years a pair lacks a partner."""
        self.binding, self.tape, self.chances = binding, binding.tape, chances
        self.years, self.classes, self.events, self.stages = chances.emission.shape
        self.living = self.classes * self.stages
        self._lay_edges()
        self.emission = self._by_state(chances.emission)
        self.arrivals, births = self._first_year()
        self.mothers = np.isin(np.arange(self.stages), binding.rates.birth_edges[0])
        self.childless = self._by_state(chances.emission * _positive(1 - NOISE - births.sum(3))[:, :, None])
        self.childless.slots[:, 0, self.dead] = self.tape.one.slots
        self.lone_mothers, self.lone_young = self._unpartnered(events)
        ways = [way for parts in self._factored(births) for way in self._ways(*parts)]
        ways = [way for way in ways if (way.mother.slots.any(axis=(1, 2)) & way.young.slots.any(axis=(1, 2))).any()]
        self.first_handover = 1 + len(ways)
        self.ways = ways + [self._handover(k) for k in range(len(self.handed))]
        self.free, self.expected_seen = self._never_seen()

    def _lay_edges(self) -> None:
        tape, flow, keeps = self.tape, self.chances.flow, self.chances.keeps_mark
        source, target = self.binding.rates.edges
        sources, targets = (
            (np.arange(self.classes)[:, None] * self.stages + side).ravel() for side in (source, target)
        )
        dying = _positive(1 - NOISE - (flow[..., None] * (source[:, None] == np.arange(self.stages))).sum(2))
        flow, keeps = flow.reshape(self.years, -1), keeps[..., source].reshape(self.years, -1)
        losing = np.flatnonzero((keeps.slots != tape.one.slots).any(axis=0))
        self.handed, handover = np.unique(targets[losing], return_inverse=True)
        self.dead = self.living + len(self.handed)
        everyone, gone = np.arange(self.dead + 1), tape.one.spread(self.years, len(self.handed) + 1)
        ends = [dying.reshape(self.years, -1), gone]
        unmarked = [flow, tape.zeros(self.years, len(losing)), *ends]
        marked = [flow * keeps, (flow * (1 - keeps))[:, losing], *ends]
        move = np.array([np.hstack([part.slots for part in parts]) for parts in (unmarked, marked)])
        sources = np.concatenate([sources, sources[losing], everyone])
        targets = np.concatenate([targets, self.living + handover, 0 * everyone + self.dead])
        order = np.argsort(sources, kind="stable")
        self.sources, self.targets, self.move = sources[order], targets[order], Term(tape, move[..., order])

    def _by_state(self, term: Term) -> Term:
        """From (year, class, event, stage) to (year, event, state)."""
        slots = term.spread(*self.chances.emission.shape).slots.swapaxes(1, 2).reshape(self.years, self.events, -1)
        return Term(self.tape, np.pad(slots, ((0, 0), (0, 0), (0, self.dead + 1 - self.living))))

    def _first_year(self) -> tuple[Term, Term]:
        """The arrivals that have no mother, and the births (year, class, mother's stage, young's stage).

        The first year's young get mothers as far as they can.
        """
        tape, arrivals, births = self.tape, self.chances.arrivals, self.chances.births
        mothers, young = self.binding.rates.birth_edges
        born = tape.products(arrivals[0][:, mothers], births[0], young, tape.zeros(self.stages))
        declared, is_first = arrivals[0].sum(0), (np.arange(self.years) == 0)[:, None, None]
        motherless = tape.where(born.slots == 0, 1, _positive(1 - NOISE - _ratio(born, declared)))
        thinning = declared.apply("min", _ratio(declared, born), 1)
        arrivals = arrivals * tape.where(is_first, motherless, 1)
        by_stages = tape.zeros(self.years, self.classes, self.stages, self.stages)
        by_stages.slots[..., mothers, young] = (births * tape.where(is_first, thinning[young], 1)).slots
        return self._by_state(arrivals[:, :, None]), by_stages

    def _unpartnered(self, events: Array) -> tuple[Array, Array]:
        """The years with more mothers than young seen in pairs, and the reverse, where the model rules that out."""
        graph, pairs = self.binding.graph, self.binding.graph.model.pairs
        if not pairs:
            return np.zeros(self.years, bool), np.zeros(self.years, bool)
        as_mother, as_young = graph.events.index(pairs.mother), graph.events.index(pairs.young)
        surplus = (events == as_mother).sum(axis=0) - (events == as_young).sum(axis=0)
        not_newborn = self.arrivals[:, 0] + np.isin(np.arange(self.dead + 1), self.targets)
        alone = self.tape.stack([self.childless[:, as_mother], not_newborn * self.emission[:, as_young]], 0).sum(2)
        ruled_out = self.binding.function(alone)(self.binding.start) == 0
        return (surplus > 0) & ruled_out[0], (surplus < 0) & ruled_out[1]

    def _factored(self, births: Term) -> list[tuple[Term, Term]]:
        """The births as a sum of products: the mother's part (year, class, stage) times the young's (year, stage).

        No way may fix a mother's class or stage: with two young she could then never leave it.
        """
        rows, everyone = births[:, :, self.mothers], self.tape.one.spread(self.years, self.classes, self.stages)
        if rows.slots.size and (rows.slots == rows.slots[:, :1, :1]).all():
            return [(everyone * self.mothers, rows[:, 0, 0])]
        young = np.unique(self.binding.rates.birth_edges[1])
        return [(births[..., stage], everyone[:, 0] * (np.arange(self.stages) == stage)) for stage in young]

    def _ways(self, bearing: Term, born: Term) -> list[Way]:
        graph, pairs, emission = self.binding.graph, self.binding.graph.model.pairs, self.chances.emission
        shares = self.chances.shares[..., None, None]

        def way(mother: Term, newborn: Term) -> Way:
            return Way(self._by_state(mother * bearing[:, :, None]), self._by_state(newborn * born[:, None, None]))

        if not pairs:
            return [way(emission, shares * emission)]
        apart, event = self.chances.apart[:, :, self.mothers], np.arange(self.events)[:, None]
        if (apart.slots != apart.slots[:, :1, :1]).any():
            raise HmmcrError(
                f"{graph.place('pairs', 'apart')}: the individual-based posterior needs it to be the same for all "
                "the mothers of a year, whatever their stage or stratum."
            )
        apart = apart[:, :1, :1, None]
        as_mother, as_young = graph.events.index(pairs.mother), graph.events.index(pairs.young)

        def alone(paired: int) -> Term:
            seen = emission * ((event != 0) & (event != paired))
            chances = seen + _positive(apart - seen.sum(2)[:, :, None]) * (event == 0)
            return _ratio(chances, chances.sum(2)[:, :, None])

        def kind_given(chance: Term) -> Term:
            weights = shares * (chance + TINY)
            return weights / weights.sum(1)[:, None]

        seen, young_seen = emission[:, :, [as_mother]], emission[:, :, [as_young]]
        missed = _positive(1 - apart - seen)
        seen, missed, parted = (_ratio(each, seen + missed + apart) for each in (seen, missed, apart))
        with_mother, unseen = kind_given(young_seen), event == 0
        lone_mothers, lone_young = (years.reshape(-1, 1, 1, 1) for years in (self.lone_mothers, self.lone_young))
        return [
            way(seen * (event == as_mother), with_mother * (event == as_young)),
            way(missed * unseen, kind_given(_positive(1 - apart - young_seen)) * unseen),
            way(parted * alone(as_mother), shares * alone(as_young)),
            # Seen together, with one of the two records missing.
            way(seen * (lone_mothers & (event == as_mother)), with_mother * (lone_mothers & unseen)),
            way(seen * (lone_young & unseen), with_mother * (lone_young & (event == as_young))),
        ]

    def _handover(self, number: int) -> Way:
        stage = self.handed[number] % self.stages
        if stage in self.binding.rates.birth_edges[0]:
            raise HmmcrError(
                f"{self.binding.graph.model.name}: the individual-based posterior cannot follow an animal that loses "
                f"her mark on entering {self.binding.graph.stages.names[stage]}, a stage that gives birth."
            )
        old_self = self.tape.zeros(*self.emission.shape)
        old_self.slots[:, 0, self.living + number] = self.tape.one.slots
        return Way(old_self, self.emission * (np.arange(self.dead + 1) == self.handed[number]))

    def _never_seen(self) -> tuple[Term, Term]:
        """The chance of each event with no young whose line is ever seen; and the expected arrivals whose line is."""
        tape, unseen, free, seen = self.tape, self.tape.one.spread(self.dead + 1), [], []
        for year in range(self.years - 1, -1, -1):
            chances = self.childless[year]
            for way in self.ways:
                chances = chances + way.mother[year] * (way.young[year, 0] * unseen).sum()
            free.append(chances)
            onward = chances[0] * unseen
            seen.append(self.arrivals[year, 0] * (1 - onward))
            unseen = tape.products(
                self.move[0, year - 1], onward[self.targets], self.sources, tape.zeros(self.dead + 1)
            )
        return tape.stack(free[::-1], 0), tape.joined(seen).sum()

    def weights(self, slack: float = 0.0) -> Term:
        """With `slack`, any animal may also arrive from nowhere, and any mother go without her young.

        One more event, after the graph's, stands for an animal that nobody looked for.
        """
        tape = self.tape
        own = tape.stack([self.free + slack * self.emission, *(way.mother for way in self.ways)], 2)
        arrivals = self.arrivals + slack * (np.arange(self.dead + 1) < self.living)
        table = tape.stack([own, tape.stack([arrivals, *(way.young for way in self.ways)], 2)], 2)
        return Term(tape, np.concatenate([table.slots, table.sum(1).slots[:, None]], axis=1))
