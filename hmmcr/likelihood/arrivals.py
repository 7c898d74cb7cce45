"""The animals that are not born within the model's years: those of the first year, and immigrants."""

from functools import cached_property, partial

import numpy as np

from hmmcr.graph.expressions import Expression
from hmmcr.graph.graph import INFLOW, NEWBORN
from hmmcr.likelihood.rates import Rates
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array, Term


class Arrivals:
    """Records [initial] and [immigrants]. The stable distribution is that of the `typical` rates."""

    def __init__(self, rates: Rates, typical: Rates) -> None:
        self._rates = rates
        self._typical = typical
        self._tape = rates.tape
        self._graph = rates.graph
        self._first_year_numbers: dict[int, Term] = {}
        self._stages_begun: set[int] = set()

    def by_year(self) -> Term:
        """(profile, year, class, stage): the first year's animals, then each year's immigrants."""
        rates = self._rates
        first_year = rates.stacked(self._first_year(stage) for stage in rates.stages)
        immigrants = rates.stacked(self._immigrants(stage) for stage in rates.stages)
        is_first_year = np.arange(len(rates.frame.years)) == 0
        over_all_classes = self._tape.where(is_first_year[:, None, None], first_year, immigrants)
        return rates.in_full(over_all_classes * rates.shares[..., None])

    def _first_year(self, stage: int) -> Term:
        """(profile, 1, class), as if each class were the whole population. It may rest on other stages' numbers."""
        if stage not in self._graph.initial:
            return self._tape.zeros(1, 1, 1)
        if stage in self._first_year_numbers:
            return self._first_year_numbers[stage]
        site = self._graph.initial[stage]
        if stage in self._stages_begun:
            name = self._graph.stages.names[stage]
            raise HmmcrError(f"{site.place}: circular: the number of {name} depends on itself.")
        self._stages_begun.add(stage)
        rates = self._rates.at_start
        number = rates.value(site, partial(self._word_of_initial, stage, site.place))
        self._first_year_numbers[stage] = rates.non_negative(number[:, :1], site.place)
        return self._first_year_numbers[stage]

    def _word_of_initial(self, stage: int, place: str, word: Expression) -> Term:
        """What the first year's other stages would send into this one, or bear into it; or its stable share."""
        rates = self._rates.at_start
        if word.value == INFLOW:
            return self._sent_into(stage, rates.edges, rates.flow)
        if word.value == NEWBORN:
            # The young of every class's mothers are pooled, since a young animal's class is drawn afresh.
            by_mothers_class = self._sent_into(stage, rates.birth_edges, rates.births)
            return (by_mothers_class * rates.shares[:, :1]).sum(2)[..., None]
        return self._stable_share(stage, place, word)

    def _sent_into(self, stage: int, edges: Array, per_animal: Term) -> Term:
        """(profile, 1, class): over the edges into a stage, the first year's number at the source times the rate."""
        sources, targets = edges
        by_edge = []
        for edge in np.flatnonzero(targets == stage):
            by_edge.append(self._first_year(sources[edge]) * per_animal[:, :1, :, edge])
        return self._rates.stacked(by_edge).sum(-1)

    def _immigrants(self, stage: int) -> Term:
        """(profile, year, class), as if each class were the whole population."""
        if stage not in self._graph.immigrants:
            return self._tape.zeros(1, 1, 1)
        site = self._graph.immigrants[stage]
        number = self._rates.value(site, partial(self._stable_share, stage, site.place), is_arrival=True)
        return self._rates.non_negative(number, site.place)

    def _stable_share(self, stage: int, place: str, word: Expression) -> Term:
        """(profile, 1, class): `stable` is the share of this stage, and `stable(STAGES)` that of those."""
        stages = self._graph.stages.counted_by(word.operands[0], place) if word.operands else (stage,)
        return self._stable[..., list(stages)].sum(-1)

    @cached_property
    def _stable(self) -> Term:
        """(profile, 1, class, stage): the stable distribution of the first year, over each class's share of births."""
        rates = self._typical.at_start
        flow = rates.in_full(rates.flow)[:, 0]
        births = rates.in_full(rates.births)[:, 0]
        shares = rates.in_full(rates.shares)[:, 0]
        by_profile = []
        for profile in range(rates.frame.profiles):
            by_profile.append(_stable_by_class(rates, flow[profile], births[profile], shares[profile]))
        return self._tape.stack(by_profile, 0)[:, None]


def _stable_by_class(rates: Rates, flow: Term, births: Term, shares: Term) -> Term:
    """(class, stage), from flow (class, edge), births (class, birth edge) and shares (class,).

    Classes with the same life cycle are solved as one.
    """
    tape = rates.tape
    life_cycles = np.hstack([flow.slots, births.slots])
    _, examples, cycle_of_class = np.unique(life_cycles, axis=0, return_index=True, return_inverse=True)
    cycle_of_class = cycle_of_class.ravel()
    cycles = len(examples)
    cycle_shares = tape.one[None]
    if cycles > 1:
        cycle_shares = tape.products(shares, tape.one, cycle_of_class, tape.zeros(cycles))

    matrix = _growth_matrix(rates, flow[examples], births[examples], cycle_shares)
    # A stage that nothing enters holds nobody, exactly.
    is_entered = matrix.slots.any(axis=1)
    stable = tape.where(is_entered, tape.stable_distribution(matrix), 0)
    by_cycle = stable.reshape(cycles, len(rates.stages)) / cycle_shares[:, None]
    return by_cycle[cycle_of_class]


def _growth_matrix(rates: Rates, flow: Term, births: Term, shares: Term) -> Term:
    """[to, from] over each life cycle's stages, from flow (cycle, edge), births (cycle, birth edge) and shares.

    An animal first moves, and then gives birth in the stage that she has reached.
    """
    tape = rates.tape
    sources, targets = rates.edges
    order = shares.shape[0] * len(rates.stages)
    position = np.arange(order).reshape(-1, len(rates.stages))  # (cycle, stage)
    cells = position[:, targets] * order + position[:, sources]
    matrix = tape.products(flow, tape.one, cells, tape.zeros(order, order))
    for birth, (mother, young) in enumerate(rates.birth_edges.T):
        into_mother = np.flatnonzero(targets == mother)
        born = flow[:, into_mother] * births[:, birth, None]  # (mother's cycle, edge)
        cells = position[:, young, None, None] * order + position[:, sources[into_mother]]  # (young's cycle, those)
        matrix = tape.products(shares[:, None, None], born, cells, matrix)
    return matrix
