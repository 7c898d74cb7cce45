"""Checking the catalogue's mother links against its sightings."""

import numpy as np

from hmmcr.kernels import paths
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.walking.smoothing import smoothed_states
from hmmcr.support.errors import warn


def check_mother_links(binding: Binding) -> dict[int, int]:
    """Warn of each link that the model rules out. Give the others, from the row of the young to that of the mother."""
    catalogue = binding.catalogue
    if catalogue.mothers is None or not binding.graph.births:
        return {}
    row_of = {name: row for row, name in enumerate(catalogue.ids.tolist())}
    checker = _LinkChecker(binding)
    links = {}
    faults = []
    for young in np.flatnonzero(catalogue.mothers != "").tolist():
        mother = str(catalogue.mothers[young])
        fault = checker.fault(young, row_of[mother]) if mother in row_of else "is not in the catalogue"
        if fault is None:
            links[young] = row_of[mother]
        else:
            faults.append(f"\n  {catalogue.place(young)}: the mother, {mother}, {fault}.")
    if faults:
        warn(f"{len(faults)} mother link(s) contradict the sightings, and are not used:{''.join(faults)}")
    return links


class _LinkChecker:
    """Checks one link after another. Animals are rows of the catalogue, and years are positions in the frame."""

    def __init__(self, binding: Binding) -> None:
        self._binding = binding
        self._graph = binding.graph
        self._events = binding.animals.events
        self._first_year = binding.animals.facts[:, paths.FIRST]

        possible_events = binding.rates.possible_events  # (event, stage)
        mother_stages, newborn_stages = binding.rates.birth_edges
        self._gives_birth = np.isin(np.arange(len(self._graph.stages)), mother_stages)  # by stage
        of_older_stages = np.delete(possible_events, newborn_stages, axis=1)
        self._is_only_of_newborn = of_older_stages.sum(axis=1) == 0  # by event
        self._chain = binding.chain_at(binding.start)
        self._young_of: dict[tuple[int, int], int] = {}  # by mother and year, from the links so far

    def fault(self, young: int, mother: int) -> str | None:
        """What is wrong with a link, in words that follow the mother's name; or None."""
        if young == mother:
            return "is the animal itself"
        animals = self._binding.animals
        possible_stages = animals.masks[animals.facts[mother, paths.MASK]]
        if not (possible_stages & self._gives_birth).any():
            return "is of a sex or kind that does not give birth"
        if self._was_seen_as_newborn(young):
            return self._fault_in_year_of_birth(young, mother)
        # The year of birth is not known, but it is before the first sighting.
        if self._was_seen_as_newborn(mother) and self._first_year[mother] >= self._first_year[young]:
            return "was born later"
        return None

    def _was_seen_as_newborn(self, animal: int) -> bool:
        first_event = self._events[animal, self._first_year[animal]]
        return bool(self._is_only_of_newborn[first_event])

    def _fault_in_year_of_birth(self, young: int, mother: int) -> str | None:
        born = int(self._first_year[young])
        year = self._binding.frame.years[born]
        pairs = self._graph.model.pairs
        if pairs:
            # Where a mother and her young are recorded as a pair, one cannot be seen so without the other.
            of_young = self._event_name(young, born)
            of_mother = self._event_name(mother, born)
            if (of_young == pairs.young) != (of_mother == pairs.mother):
                return f"was '{of_mother}' in {year}, when her young was '{of_young}'"
        if not self._could_give_birth(mother, born):
            return f"cannot have given birth in {year}, given her other sightings"
        first_linked = self._young_of.setdefault((mother, born), young)
        if pairs and first_linked != young:
            return f"already has {self._binding.catalogue.ids[first_linked]} as her young of {year}"
        return None

    def _event_name(self, animal: int, year: int) -> str:
        event = self._events[animal, year]
        return self._graph.events[event] if event > 0 else "not seen"

    def _could_give_birth(self, mother: int, year: int) -> bool:
        binding = self._binding
        walk = binding.animals.walk.take(np.array([mother]))
        if year < walk.facts[0, paths.FIRST]:
            return not self._was_seen_as_newborn(mother)
        if year > walk.facts[0, paths.LAST]:
            return not walk.is_closed[0]

        of_living_states = smoothed_states(self._chain, walk, binding.living_states)[0, year, : binding.living_states]
        by_class_and_stage = of_living_states.reshape(-1, len(self._graph.stages))
        return bool(by_class_and_stage[:, self._gives_birth].any())
