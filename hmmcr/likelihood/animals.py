"""A catalogue in a graph's terms: its events, and the stages that each animal's traits allow."""

from typing import NamedTuple

import attrs
import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR, SIGHTED, Catalogue
from hmmcr.graph.checks import resolve
from hmmcr.graph.declaration import Model, takes_states, with_options_applied, with_states
from hmmcr.graph.formulas import with_factors
from hmmcr.graph.graph import Graph
from hmmcr.parameters.frame import Frame
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.support.spelling import in_callers_words
from hmmcr.tape.terms import Array

NOT_SEEN = 0  # the number of that event in every graph
UNKNOWN_LEVEL = -1


class Animals(NamedTuple):
    """The rows of a catalogue, as the kernels read them. Years are positions in the frame."""

    events: Array
    """(animals, the frame's years), numbered as in the graph."""
    facts: Array
    """(animals, 4): profile, mask, first sighting, and last year with any information. `kernels.paths` names them."""
    masks: Array
    """(masks, stages): the stages that agree with the known traits."""

    def take(self, rows: Array | slice) -> "Animals":
        """Some of the animals."""
        return Animals(self.events[rows], self.facts[rows], self.masks)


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


def events_of(graph: Graph, catalogue: Catalogue) -> Array:
    """(animals, occasions): the catalogue's events, numbered as in the graph."""
    number_of = _event_numbers(graph)
    for position, code in enumerate(catalogue.codes):
        if code.casefold() not in number_of and (catalogue.events == position).any():
            raise _unknown_event(graph, catalogue, position)
    numbers = [number_of.get(code.casefold(), NOT_SEEN) for code in catalogue.codes]
    numbers.append(NOT_LOOKED_FOR)  # as an index, it picks this last entry
    return np.array(numbers, np.int8)[catalogue.events]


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
    rows, occasions = np.nonzero(catalogue.events == position)
    place = f"{catalogue.place(rows[0])}, year {catalogue.years[occasions[0]]}"
    fault = "the sighting has no event" if code == SIGHTED else f"unknown event code '{code}'"
    known = [f"{name} ({event.code})" if event.code else name for name, event in graph.model.events.items()]
    remedy = in_callers_words(command="--code", python="hmmcr.read(..., codes=)")
    message = f"{place}: {fault}. {graph.model.name} knows: {listed(known)}; {remedy} can translate."
    other_rows = np.unique(rows)[1:]
    if len(other_rows):
        message += f" Also in: {listed(catalogue.ids[other_rows])}."
    return HmmcrError(message)


def animals_of(graph: Graph, frame: Frame, catalogue: Catalogue) -> Animals:
    """The catalogue's rows over the frame's years."""
    events = frame.padded(events_of(graph, catalogue), NOT_LOOKED_FOR)
    is_looked_for = catalogue.events != NOT_LOOKED_FOR
    last_looked_for = catalogue.occasions - 1 - is_looked_for[:, ::-1].argmax(axis=1)
    last = np.where(catalogue.removed, catalogue.last, last_looked_for)
    masks, mask_of_animal = _trait_masks(graph, catalogue)
    facts = np.stack([frame.profile, mask_of_animal, frame.first + catalogue.first, frame.first + last], axis=1)
    return Animals(np.ascontiguousarray(events), facts.astype(np.int64), masks)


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
        # Each pair of an earlier mask and a level becomes a mask.
        pairs, mask_of_animal = np.unique(mask_of_animal * len(allowed) + levels, return_inverse=True)
        earlier_mask, level = np.divmod(pairs, len(allowed))
        masks = masks[earlier_mask] & allowed[level]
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
