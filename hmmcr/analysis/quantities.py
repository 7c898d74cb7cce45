"""Everything that is reported, by name: parameter values, coefficients, derived quantities and abundance."""

from typing import NamedTuple

import numpy as np

from hmmcr.graph.graph import Graph
from hmmcr.graph.series import by_age, derived_source, never_negative
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.parameters import Effects
from hmmcr.likelihood.predictors import Predictor
from hmmcr.likelihood.series import NotOneSeries, Series
from hmmcr.likelihood.terms import Array, Term
from hmmcr.likelihood.variables import CLASS, PROFILE, USE, YEAR, combinations, is_missing, picked
from hmmcr.support.errors import warn

PARAMETER, DERIVED = "parameter", "derived"


class Quantity(NamedTuple):
    slot: int
    link: str
    """The scale on which its interval is symmetric."""
    kind: str


def needs_population(graph: Graph, name: str) -> bool:
    """Whether a derived quantity reads numbers of animals."""
    expression = graph.written_out(derived_source(graph, name), graph.place("derived", name))

    def reads_numbers(part: tuple) -> bool:
        kind, value, operands = part
        if kind == "call":
            return value == "moving" or (value != "years_until" and any(map(reads_numbers, operands)))
        return value in graph.stages.sets or (value in graph.model.derived and needs_population(graph, value))

    return not by_age(graph, name) and reads_numbers(expression)


def derived_terms(dynamics: Dynamics, population: bool) -> dict[str, Term]:
    """The derived quantities that are one number or one series."""
    series, graph, terms = Series(dynamics), dynamics.graph, {}
    for name in graph.model.derived:
        if not by_age(graph, name) and (population or not needs_population(graph, name)):
            try:
                terms[name] = series.derived(name)
            except NotOneSeries as error:
                warn(f"{error} It is left out.")
    return terms


def abundance_terms(dynamics: Dynamics, derived: dict[str, Term]) -> dict[str, Term]:
    """Each stage, each group's stages, and each derived number of animals, over all the frame's years."""
    graph, frame = dynamics.graph, dynamics.frame
    by_group = dynamics.population.numbers.sum(2)
    numbers = by_group.sum(0)
    terms = {name: numbers[:, stage] for stage, name in enumerate(graph.stages.names)}
    terms |= {name: numbers[:, list(stages)].sum(1) for name, stages in graph.stages.ladders.items()}
    for group in range(frame.profiles if frame.covariates else 0):
        levels = (values[group, 0].item() for values in frame.covariates.values())
        label = ",".join(level if isinstance(level, str) else f"{level:g}" for level in levels)
        terms |= {f"{name}[{label}]": by_group[group, :, stage] for stage, name in enumerate(graph.stages.names)}
    return terms | {name: term for name, term in derived.items() if term.shape and needs_population(graph, name)}


def derived_quantities(dynamics: Dynamics, derived: dict[str, Term]) -> dict[str, Quantity]:
    graph, frame, found = dynamics.graph, dynamics.frame, {}
    for name, term in derived.items():
        link = "log" if never_negative(graph, name) else "identity"
        if not term.shape:
            found[name] = Quantity(int(term.slots), link, DERIVED)
        elif not needs_population(graph, name):
            by_year = zip(frame.years[frame.covered], term.slots[frame.covered].tolist(), strict=True)
            found |= {f"{name}[{year}]": Quantity(slot, link, DERIVED) for year, slot in by_year}
    for name in graph.model.derived:
        for stage in graph.stages.ladders.get(by_age(graph, name) or "", ()):
            site = graph.site(derived_source(graph, name), graph.place("derived", name), stage)
            term = dynamics.central.value(site)
            slot = term.slots[min(frame.reported[0], term.shape[0] - 1), min(frame.last, term.shape[1] - 1), 0]
            found[f"{name}[{graph.stages.ages[stage]}]"] = Quantity(int(slot), "logit", DERIVED)
    return found


def parameter_quantities(dynamics: Dynamics) -> dict[str, Quantity]:
    parameters = dynamics.parameters
    found: dict[str, Quantity] = {}
    for name in dynamics.graph.model.parameters:
        predictor = parameters.predictors[dynamics.graph.tied_to(name)]
        formula = predictor.formula
        if predictor.random and formula.terms != "0":
            typical = parameters.values(predictor.name, Effects(random=False, strata=False))
            cells = _cells(predictor, name, typical, formula.fixed_variables, predictor.free | predictor.fixed_centre)
            found |= {label: Quantity(slot, predictor.link, PARAMETER) for label, slot in cells.items()}
        if name == predictor.name:
            found |= {
                each.name: Quantity(int(each.spread.slots), "log", PARAMETER) for each in predictor.random.values()
            }
            found |= {
                label: Quantity(int(term.slots), "identity", PARAMETER)
                for label, term in predictor.coefficients.items()
            }
        values = parameters.values(predictor.name, Effects(strata=False))
        for label, slot in _cells(predictor, name, values, formula.variables, np.ones((1, 1, 1, 1), bool)).items():
            found[label] = Quantity(slot, predictor.link, PARAMETER)
    return found


def _cells(predictor: Predictor, name: str, values: Term, wanted: list[str], among: Array) -> dict[str, int]:
    """A name for each distinct value in the catalogue's years, using more variables only where it takes them."""
    variables, frame = predictor.variables, predictor.variables.frame

    def reported(array: Array) -> Array:
        array = array[:, frame.reported] if array.shape[PROFILE] > 1 else array
        return array[:, :, frame.covered] if array.shape[YEAR] > 1 else array

    slots = reported(values.slots)
    extras = {YEAR: ["year"], USE: ["stage", "to"], PROFILE: list(frame.covariates), CLASS: list(variables.classes)}
    spare = [variable for axis, names in extras.items() if slots.shape[axis] > 1 for variable in names]
    while True:
        labelling = [each for each in variables.labelling(wanted) if each not in frame.continuous]
        columns = {variable: reported(variables.column(variable)) for variable in labelling}
        shown = reported(among)
        for column in columns.values():
            shown = shown & ~is_missing(column)
        codes, full_slots, shown = np.broadcast_arrays(combinations(list(columns.values()))[0], slots, shown)
        positions = np.flatnonzero(shown)
        _, firsts, which = np.unique(codes[shown], return_index=True, return_inverse=True)
        positions = positions[np.sort(firsts)]
        if not spare or (full_slots[shown] == full_slots[shown][firsts][which]).all():
            labels = variables.labels(columns, codes.shape, positions, name)
            return dict(zip(labels, picked(slots, codes.shape, positions).tolist(), strict=True))
        wanted = [*wanted, spare.pop(0)]
