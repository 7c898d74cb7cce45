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
from hmmcr.tape.terms import Array


class Animals(NamedTuple):
    events: Array
    """(animals, the frame's years), numbered as in the graph."""
    facts: Array
    """(animals, 4): profile, mask, first sighting, and last year with any information."""
    masks: Array
    """(masks, stages): the stages that agree with the known traits."""

    def take(self, rows: Array | slice) -> "Animals":
        return Animals(self.events[rows], self.facts[rows], self.masks)


def graph_for(model: Model, catalogue: Catalogue) -> Graph:
    """The checked graph. Where the model takes its states from the data, they are the codes that it does not claim."""
    model = with_categories(with_options_applied(model), catalogue)
    if takes_states(model):
        claimed = {(event.code or name).casefold(): name for name, event in model.events.items() if "{" not in name}
        codes = {code.casefold(): code for code in catalogue.codes[1:]}
        for code in claimed.keys() - codes.keys():
            warn(f"{catalogue.source} never has the code '{code.upper()}' of the event {claimed[code]}; see --set.")
        if not (states := [code for folded, code in codes.items() if folded not in claimed]):
            raise HmmcrError(f"{catalogue.source}: no sighting gives a state.")
        model = with_states(model, states)
    return resolve(model)


def with_categories(model: Model, catalogue: Catalogue) -> Model:
    """The model with C(...) around each column of numbers that the catalogue marks as categories."""
    parameters = dict(model.parameters)
    for name, parameter in model.parameters.items():
        if parameter.formula and catalogue.factors:
            formula = with_factors(parameter.formula, catalogue.factors, f"the formula of {name}")
            parameters[name] = attrs.evolve(parameter, formula=formula)
    return attrs.evolve(model, parameters=parameters)


def events_of(graph: Graph, catalogue: Catalogue) -> Array:
    """(animals, occasions)."""
    numbers = {"0": 0}
    for number, (name, event) in enumerate(graph.model.events.items(), 1):
        numbers |= {name.casefold(): number, (event.code or name).casefold(): number}
        if event.default or len(graph.events) == 2:
            numbers.setdefault(SIGHTED, number)
    for position, code in enumerate(catalogue.codes):
        if code.casefold() not in numbers and (found := np.argwhere(catalogue.events == position)).size:
            (animal, year), others = found[0], np.unique(found[:, 0])[1:]
            fault = "the sighting has no event" if code == SIGHTED else f"unknown event code '{code}'"
            known = listed(
                f"{name} ({event.code})" if event.code else name for name, event in graph.model.events.items()
            )
            also = f" Also in: {listed(catalogue.ids[others])}." if len(others) else ""
            raise HmmcrError(
                f"{catalogue.place(animal)}, year {catalogue.years[year]}: {fault}. "
                f"{graph.model.name} knows: {known}; --code can translate.{also}"
            )
    return np.array([*(numbers.get(code.casefold(), 0) for code in catalogue.codes), NOT_LOOKED_FOR], np.int8)[
        catalogue.events
    ]


def animals_of(graph: Graph, frame: Frame, catalogue: Catalogue) -> Animals:
    events = np.ascontiguousarray(frame.padded(events_of(graph, catalogue), NOT_LOOKED_FOR))
    looked = catalogue.occasions - 1 - (catalogue.events[:, ::-1] != NOT_LOOKED_FOR).argmax(axis=1)
    last = np.where(catalogue.removed, catalogue.last, looked)
    mask_of, masks = np.zeros(len(events), int), np.ones((1, len(graph.stages)), bool)
    for trait, levels in graph.traits.items():
        allowed = np.array([np.isin(np.arange(len(graph.stages)), stages) for stages in levels.values()])
        allowed = np.vstack([allowed, allowed.any(axis=0)])
        combined, mask_of = np.unique(
            mask_of * len(allowed) + trait_levels(graph, catalogue, trait) % len(allowed), return_inverse=True
        )
        masks = masks[combined // len(allowed)] & allowed[combined % len(allowed)]
    facts = np.stack([frame.profile, mask_of, frame.first + catalogue.first, frame.first + last], axis=1)
    return Animals(events, facts.astype(np.int64), masks)


def trait_levels(graph: Graph, catalogue: Catalogue, trait: str) -> Array:
    """Each animal's level, or -1 if unknown. A level may be shortened in the data, as F is for female."""
    if trait in catalogue.conflicts:
        raise HmmcrError(catalogue.conflicts[trait])
    if trait not in catalogue.covariates:
        return np.full(len(catalogue.ids), -1)
    levels, values = [level.casefold() for level in graph.traits[trait]], catalogue.covariates[trait]
    if values.ndim > 1:
        raise HmmcrError(f"{catalogue.source}: {trait} changes over time, but in {graph.model.name} it is lifelong.")
    spellings, examples, codes = np.unique(values, return_index=True, return_inverse=True)
    numbers = []
    for spelling, example in zip(spellings.tolist(), examples, strict=True):
        text = spelling.casefold() if isinstance(spelling, str) else "" if np.isnan(spelling) else f"{spelling:g}"
        close = [k for k, level in enumerate(levels) if level == text]
        close = close or [k for k, level in enumerate(levels) if level.startswith(text) or text.startswith(level)]
        if text and len(close) != 1:
            raise HmmcrError(
                f"{catalogue.place(example)}: {trait} is '{spelling}'; expected {listed(levels)} or nothing."
            )
        numbers.append(close[0] if text else -1)
    return np.array(numbers)[codes]
