"""Checking the catalogue's mother links against its sightings."""

import numpy as np

from hmmcr.kernels import paths
from hmmcr.likelihood.binding import Binding
from hmmcr.support.errors import warn


def check_mother_links(binding: Binding) -> dict[int, int]:
    """Warn of each link that the model rules out. Give the others, from the row of the young to that of the mother."""
    catalogue, graph = binding.catalogue, binding.graph
    if catalogue.mothers is None or not graph.births:
        return {}
    rows = {name: row for row, name in enumerate(catalogue.ids.tolist())}
    check, links, faults = _Check(binding), {}, []
    for young in np.flatnonzero(catalogue.mothers != "").tolist():
        name = str(catalogue.mothers[young])
        if fault := check.fault(young, rows[name]) if name in rows else "is not in the catalogue":
            faults.append(f"\n  {catalogue.place(young)}: the mother, {name}, {fault}.")
        else:
            links[young] = rows[name]
    if faults:
        warn(f"{len(faults)} mother link(s) contradict the sightings, and are not used:{''.join(faults)}")
    return links


class _Check:
    def __init__(self, binding: Binding) -> None:
        self.binding, self.graph, self.animals = binding, binding.graph, binding.animals
        possible = binding.rates.possible_events
        mothers, young = binding.rates.birth_edges
        self.mothers = np.isin(np.arange(len(self.graph.stages)), mothers)
        self.only_newborn = np.delete(possible, young, axis=1).sum(axis=1) == 0
        pairs = self.graph.model.pairs
        self.paired = (
            (self.graph.events.index(pairs.mother), self.graph.events.index(pairs.young)) if pairs else (-2, -2)
        )
        self.taken: dict[tuple[int, int], int] = {}
        self.chain = tuple(binding.chain_at(binding.start))

    def fault(self, young: int, mother: int) -> str | None:
        events, facts = self.animals.events, self.animals.facts
        if young == mother:
            return "is the animal itself"
        if not (self.animals.masks[facts[mother, paths.MASK]] & self.mothers).any():
            return "is of a sex or kind that does not give birth"
        born = int(facts[young, paths.FIRST])
        if not self.only_newborn[events[young, born]]:
            too_young = (
                self.only_newborn[events[mother, facts[mother, paths.FIRST]]] and facts[mother, paths.FIRST] >= born
            )
            return "was born later" if too_young else None
        year = self.binding.frame.years[born]
        if (events[young, born] == self.paired[1]) != (events[mother, born] == self.paired[0]):
            seen = self.graph.events[events[mother, born]] if events[mother, born] > 0 else "not seen"
            return f"was '{seen}' in {year}, when her young was '{self.graph.events[events[young, born]]}'"
        if not self._could_give_birth(mother, born):
            return f"cannot have given birth in {year}, given her other sightings"
        other = self.taken.setdefault((mother, born), young)
        if other != young and self.graph.model.pairs:
            return f"already has {self.binding.catalogue.ids[other]} as her young of {year}"
        return None

    def _could_give_birth(self, mother: int, year: int) -> bool:
        animal = self.animals.take(np.array([mother]))
        first = animal.facts[0, paths.FIRST]
        if year < first:
            return not self.only_newborn[animal.events[0, first]]
        if year > animal.facts[0, paths.LAST]:
            return not self.binding.catalogue.removed[mother]
        smoothed = np.zeros((1, animal.events.shape[1], self.binding.chain.masks.shape[1]))
        paths.smooth(self.chain, animal.events, animal.facts, smoothed)
        return bool(smoothed[0, year, : self.binding.chain.gone].reshape(-1, len(self.mothers))[:, self.mothers].any())
