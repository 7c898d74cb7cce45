"""A catalogue in a graph's terms: its events, and the stages that each animal's traits and age allow."""

from typing import NamedTuple

import attrs
import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR, SIGHTED, Catalogue
from hmmcr.graph.checks import resolve
from hmmcr.graph.declaration import Model, takes_states, with_options_applied, with_states
from hmmcr.graph.formulas import with_factors
from hmmcr.graph.graph import Graph
from hmmcr.kernels import paths
from hmmcr.likelihood.records.life_facts import NO_DEATH, Lives, lives_of, reads_lives, stages_at_age
from hmmcr.likelihood.records.record_table import RecordTable, Spans, tabulated
from hmmcr.parameters.frame import Frame
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.support.spelling import in_callers_words
from hmmcr.tape.terms import Array

NOT_SEEN = 0  # the number of that event in every graph
UNKNOWN_LEVEL = -1


class Walk(NamedTuple):
    """The rows of a catalogue as the kernels read them. Years are positions in the frame."""

    symbols: Array
    """(animals, the frame's years): the events; or, where a year holds more than an event, the records' symbols."""
    facts: Array
    """(animals, 4): profile, mask, and first and last year with any information. `kernels.paths` names them."""
    is_closed: Array
    """(animals,): whether she is known to be gone after that last year, being lost on capture or found dead."""

    def take(self, rows: Array | slice) -> "Walk":
        """Some of the animals."""
        return Walk(self.symbols[rows], self.facts[rows], self.is_closed[rows])

    def run_on(self, last_year: int) -> "Walk":
        """The same animals, each followed to this year unless she is known to be gone."""
        facts = self.facts.copy()
        facts[~self.is_closed, paths.LAST] = last_year
        return self._replace(facts=facts)


class Animals(NamedTuple):
    """The rows of a catalogue, in a graph's terms."""

    events: Array
    """(animals, the frame's years), numbered as in the graph. With repeat visits, each season's first sighting."""
    facts: Array
    """(animals, 4): as a walk's, but of the sightings alone. So her first year is that of her first sighting."""
    masks: Array
    """(masks, stages): the stages that agree with the known traits and age."""
    walk: Walk
    records: RecordTable | None
    """None if the walk's symbols are the events."""


def graph_for(model: Model, catalogue: Catalogue) -> Graph:
    """The checked graph of a model, completed with what it takes from the data."""
    model = with_categories(with_options_applied(model), catalogue)
    if takes_states(model):
        model = with_states(model, _states_in(catalogue, model))
    return resolve(model)


def _states_in(catalogue: Catalogue, model: Model) -> list[str]:
    """The catalogue's codes, less those that the model claims for events of its own."""
    claimed = {}
    for name, event in model.events.items():
        is_made_for_each_state = "{" in name
        if not is_made_for_each_state:
            claimed[(event.code or name).casefold()] = name
    codes = {code.casefold(): code for code in catalogue.codes[1:]}
    for code in claimed.keys() - codes.keys():
        options = in_callers_words(command="--set", python="hmmcr.model(..., options=)")
        warn(f"{catalogue.source} never has the code '{code.upper()}' of the event {claimed[code]}; see {options}.")
    states = [code for folded, code in codes.items() if folded not in claimed]
    if not states:
        raise HmmcrError(f"{catalogue.source}: no sighting gives a state.")
    return states


def with_categories(model: Model, catalogue: Catalogue) -> Model:
    """The model with C(...) around each column of numbers that the catalogue marks as categories."""
    parameters = dict(model.parameters)
    for name, parameter in model.parameters.items():
        if parameter.formula and catalogue.factors:
            formula = with_factors(parameter.formula, catalogue.factors, f"the formula of {name}")
            parameters[name] = attrs.evolve(parameter, formula=formula)
    return attrs.evolve(model, parameters=parameters)


def events_of(graph: Graph, catalogue: Catalogue, by_visit: bool = False) -> Array:
    """(animals, occasions), or (animals, visits): the catalogue's events, numbered as in the graph."""
    number_of = _event_numbers(graph)
    in_detail = catalogue.events if catalogue.visit_events is None else catalogue.visit_events
    for position, code in enumerate(catalogue.codes):
        if code.casefold() not in number_of and (in_detail == position).any():
            raise _unknown_event(graph, catalogue, position)
    numbers = [number_of.get(code.casefold(), NOT_SEEN) for code in catalogue.codes]
    numbers.append(NOT_LOOKED_FOR)  # as an index, it picks this last entry
    return np.array(numbers, np.int16)[in_detail if by_visit else catalogue.events]


def _event_numbers(graph: Graph) -> dict[str, int]:
    """The number of the event for each name or code that a catalogue may use, in lower case."""
    is_only_event = len(graph.model.events) == 1
    number_of = {"0": NOT_SEEN}
    for number, (name, event) in enumerate(graph.model.events.items(), 1):
        number_of[name.casefold()] = number
        if event.code:
            number_of[event.code.casefold()] = number
        if event.default or is_only_event:
            number_of.setdefault(SIGHTED, number)
    return number_of


def _unknown_event(graph: Graph, catalogue: Catalogue, position: int) -> HmmcrError:
    """The error for the catalogue's code at this position, which the model does not know."""
    code = catalogue.codes[position]
    if catalogue.visits is None or catalogue.visit_events is None:
        rows, occasions = np.nonzero(catalogue.events == position)
    else:
        rows, visits = np.nonzero(catalogue.visit_events == position)
        occasions = np.arange(catalogue.occasions).repeat(catalogue.visits)[visits]
    place = f"{catalogue.place(rows[0])}, year {catalogue.years[occasions[0]]}"
    fault = "the sighting has no event" if code == SIGHTED else f"unknown event code '{code}'"
    known = [f"{name} ({event.code})" if event.code else name for name, event in graph.model.events.items()]
    remedy = in_callers_words(command="--code", python="hmmcr.read(..., codes=)")
    message = f"{place}: {fault}. {graph.model.name} knows: {listed(known)}; {remedy} can translate."
    other_rows = np.unique(rows)[1:]
    if len(other_rows):
        message += f" Also in: {listed(catalogue.ids[other_rows])}."
    return HmmcrError(message)


def animals_of(graph: Graph, frame: Frame, catalogue: Catalogue, population: bool) -> Animals:
    """The catalogue's rows over the frame's years. Without a `population`, each starts at her first sighting."""
    events = np.ascontiguousarray(frame.padded(events_of(graph, catalogue), NOT_LOOKED_FOR))
    is_looked_for = catalogue.events != NOT_LOOKED_FOR
    last_looked_for = catalogue.occasions - 1 - is_looked_for[:, ::-1].argmax(axis=1)
    last = np.where(catalogue.removed, catalogue.last, last_looked_for)
    masks, mask_of_animal = _trait_masks(graph, catalogue)
    facts = np.stack([frame.profile, mask_of_animal, frame.first + catalogue.first, frame.first + last], axis=1)
    facts = facts.astype(np.int64)
    animals = Animals(events, facts, masks, Walk(events, facts, catalogue.removed), records=None)
    if reads_lives(graph) or catalogue.visits is not None:
        return _with_records(animals, graph, frame, catalogue, population)
    return animals


def _with_records(animals: Animals, graph: Graph, frame: Frame, catalogue: Catalogue, population: bool) -> Animals:
    """The animals, walked through all that is known of them and not only their yearly events."""
    lives = lives_of(graph, catalogue)
    spans = _spans(animals, lives, graph, frame, catalogue, population)
    if catalogue.visits is None:
        events_by_year = [events[:, None] for events in animals.events.T]
    else:
        events_by_year = _visits_by_year(graph, frame, catalogue)
    symbols, records = tabulated(events_by_year, spans, has_visits=catalogue.visits is not None)

    # An age restricts her stage where her walk starts. The later stages follow from that.
    years = frame.years[np.concatenate([spans.first_seen, spans.first])]
    by_age, set_of_animal = stages_at_age(graph, Lives._make(np.tile(column, 2) for column in lives), years)
    masks, mask_of_animal = _crossed(animals.masks, np.tile(animals.facts[:, paths.MASK], 2), by_age, set_of_animal)
    at_first_sighting, at_start = np.split(mask_of_animal, 2)

    facts = animals.facts.copy()
    facts[:, paths.MASK] = at_first_sighting
    walk_facts = np.stack([spans.profile, at_start, spans.first, spans.last], axis=1).astype(np.int64)
    return Animals(animals.events, facts, masks, Walk(symbols, walk_facts, spans.is_found | spans.is_lost), records)


def _spans(animals: Animals, lives: Lives, graph: Graph, frame: Frame, catalogue: Catalogue, population: bool) -> Spans:
    """The years of each animal's walk, and what is known of her in them."""
    first_seen = animals.facts[:, paths.FIRST]
    has_died = lives.died != NO_DEATH
    died = np.where(has_died, frame.first + lives.died, NO_DEATH)
    alive_to = frame.first + lives.alive_to
    is_found = has_died & bool(graph.found) & ~catalogue.removed

    last = np.maximum(animals.facts[:, paths.LAST], alive_to)
    if graph.found:
        last = np.where(is_found, died, frame.last)  # a death can be found whether or not anybody looks for her
    else:
        last = np.where(has_died, np.minimum(died + 1, frame.last), last)  # once she is dead, no later year tells more
    return Spans(
        profile=frame.profile,
        first=(frame.first + lives.present_from).clip(min=0) if population else first_seen,
        first_seen=first_seen,
        alive_to=alive_to,
        died=died,
        last=np.where(catalogue.removed, animals.facts[:, paths.LAST], last),
        is_found=is_found,
        is_lost=catalogue.removed,
    )


def _visits_by_year(graph: Graph, frame: Frame, catalogue: Catalogue) -> list[Array]:
    """For each of the frame's years, the events (animals, most visits)."""
    assert frame.visits is not None
    events = events_of(graph, catalogue, by_visit=True)
    last_sighting = events.shape[1] - 1 - (events[:, ::-1] > NOT_SEEN).argmax(axis=1)
    is_after_loss = catalogue.removed[:, None] & (np.arange(events.shape[1]) > last_sighting[:, None])
    events[is_after_loss] = NOT_LOOKED_FOR

    by_year = []
    for season in np.split(events, frame.visits.cumsum()[:-1], axis=1):
        visits_not_made = frame.visits.max() - season.shape[1]
        by_year.append(np.pad(season, ((0, 0), (0, visits_not_made)), constant_values=NOT_LOOKED_FOR))
    return by_year


def _crossed(masks: Array, mask_of_animal: Array, allowed: Array, level_of_animal: Array) -> tuple[Array, Array]:
    """Each pair that occurs, of a mask and of a row of the stages `allowed`, becomes a mask."""
    pairs, mask_of_animal = np.unique(mask_of_animal * len(allowed) + level_of_animal, return_inverse=True)
    earlier_mask, level = np.divmod(pairs, len(allowed))
    return masks[earlier_mask] & allowed[level], mask_of_animal


def _trait_masks(graph: Graph, catalogue: Catalogue) -> tuple[Array, Array]:
    """The stages allowed by each combination of traits that occurs (masks, stages), and each animal's mask."""
    every_stage = np.arange(len(graph.stages))
    masks = np.ones((1, len(every_stage)), bool)
    mask_of_animal = np.zeros(len(catalogue.events), int)
    for trait, stages_by_level in graph.traits.items():
        if_known = np.array([np.isin(every_stage, stages) for stages in stages_by_level.values()])
        allowed = np.vstack([if_known, if_known.any(axis=0)])  # (levels and then 'unknown', stages)
        levels = trait_levels(graph, catalogue, trait)
        levels = np.where(levels == UNKNOWN_LEVEL, len(if_known), levels)
        masks, mask_of_animal = _crossed(masks, mask_of_animal, allowed, levels)
    return masks, mask_of_animal


def trait_levels(graph: Graph, catalogue: Catalogue, trait: str) -> Array:
    """(animals,): each one's level of a trait, or UNKNOWN_LEVEL."""
    if trait in catalogue.conflicts:
        raise HmmcrError(catalogue.conflicts[trait])
    if trait not in catalogue.covariates:
        return np.full(len(catalogue.ids), UNKNOWN_LEVEL)
    values = catalogue.covariates[trait]
    if values.ndim > 1:
        raise HmmcrError(f"{catalogue.source}: {trait} changes over time, but in {graph.model.name} it is lifelong.")

    levels = [level.casefold() for level in graph.traits[trait]]
    spellings, first_rows, spelling_of_animal = np.unique(values, return_index=True, return_inverse=True)
    level_of_spelling = []
    for spelling, row in zip(spellings.tolist(), first_rows, strict=True):
        matches = _matching_levels(_as_text(spelling), levels)
        if len(matches) != 1:
            raise HmmcrError(f"{catalogue.place(row)}: {trait} is '{spelling}'; expected {listed(levels)} or nothing.")
        level_of_spelling.append(matches[0])
    return np.array(level_of_spelling)[spelling_of_animal]


def _as_text(value: str | float) -> str:
    """A covariate's value in lower case; empty if it is missing."""
    if isinstance(value, str):
        return value.casefold()
    return "" if np.isnan(value) else f"{value:g}"


def _matching_levels(text: str, levels: list[str]) -> list[int]:
    """The levels that the text may mean. Either may be a short form of the other, as F is of female."""
    if not text:
        return [UNKNOWN_LEVEL]
    exact = [number for number, level in enumerate(levels) if level == text]
    if exact:
        return exact
    return [number for number, level in enumerate(levels) if level.startswith(text) or text.startswith(level)]
