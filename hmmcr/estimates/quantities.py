"""Everything that is reported, by name: parameter values, coefficients, derived quantities and abundance."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.estimates.value_rows import value_rows
from hmmcr.graph.graph import Graph
from hmmcr.graph.identities import Identity, Level, short_texts
from hmmcr.graph.series_expressions import by_age, derived_source, never_negative
from hmmcr.likelihood.derived_series import NotOneSeries, Series
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.fixed_effects import Regression
from hmmcr.parameters.frame import Frame
from hmmcr.parameters.model_matrix import INTERCEPT, Heading
from hmmcr.parameters.predictors import Predictor
from hmmcr.parameters.variables import is_text
from hmmcr.support.errors import warn
from hmmcr.tape.terms import Term

PARAMETER, DERIVED = "parameter", "derived"
BESIDE = "beside"  # the dimension of a coefficient's identity that lists the terms on which its meaning depends


class Quantity(NamedTuple):
    slot: int
    link: str
    """The scale on which its interval is symmetric."""
    kind: str
    identity: Identity = Identity("")
    held: Mapping[str, float] = {}
    """The covariates that are at their means."""
    is_beyond_data: bool = False
    """Whether it is for a year in which it affects no observation, as survival after the last occasion is."""


def terms_of(dynamics: Dynamics, quantities: Iterable[Quantity]) -> Term:
    return Term(dynamics.tape, np.array([each.slot for each in quantities], np.int32))


def needs_population(graph: Graph, name: str) -> bool:
    """Whether a derived quantity, or one group's part of it, reads numbers of animals."""
    name = name.partition("[")[0]
    expression = graph.written_out(derived_source(graph, name), graph.place("derived", name))

    def reads_numbers(part: tuple) -> bool:
        kind, value, operands = part
        if kind == "call":
            return value == "moving" or (value != "years_until" and any(map(reads_numbers, operands)))
        return value in graph.stages.sets or (value in graph.model.derived and needs_population(graph, value))

    return not by_age(graph, name) and reads_numbers(expression)


def counts_animals(graph: Graph, name: str) -> bool:
    """Whether a derived quantity reads numbers of animals or of entries, so that a group has only a part of it."""
    for read in graph.written_out(derived_source(graph, name), graph.place("derived", name)).names:
        is_number = read in graph.model.parameters and graph.model.parameters[read].kind == "number"
        if is_number or (read in graph.model.derived and counts_animals(graph, read)):
            return True
    return needs_population(graph, name)


def groups_in(frame: Frame) -> dict[str, dict[str, Level]]:
    """Each profile's label and levels, if the profiles are lifelong groups."""
    lifelong = all(values.shape[1] == 1 for values in frame.covariates.values())
    if not frame.covariates or frame.continuous or not lifelong:
        return {}
    levels = {frame.dimension(name): values[:, 0] for name, values in frame.covariates.items()}
    texts = []
    for values in levels.values():
        printed = {} if is_text(values) else short_texts(values.tolist())
        texts.append([printed.get(level, str(level)) for level in values.tolist()])
    return {
        ",".join(label): {dimension: values[group].item() for dimension, values in levels.items()}
        for group, label in enumerate(zip(*texts, strict=True))
    }


def series_identities(dynamics: Dynamics) -> dict[str, Identity]:
    """For each name that a group's numbers or derived quantities can have. Any other name is its own identity."""
    stems = (*dynamics.graph.stages.names, *dynamics.graph.model.derived)
    groups = groups_in(dynamics.frame)
    return {f"{stem}[{label}]": Identity(stem, at) for stem in stems for label, at in groups.items()}


def derived_terms(dynamics: Dynamics, population: bool) -> dict[str, Term]:
    """The derived quantities that are one number or one series: of all animals, and of each group that differs."""
    graph, terms = dynamics.graph, {}
    whole = Series(dynamics)
    by_group = {label: Series(dynamics, group) for group, label in enumerate(groups_in(dynamics.frame))}
    for name in graph.model.derived:
        if by_age(graph, name) or (needs_population(graph, name) and not population):
            continue
        found, fault = {}, None
        for label, series in {name: whole, **{f"{name}[{label}]": each for label, each in by_group.items()}}.items():
            try:
                found[label] = series.derived(name)
            except NotOneSeries as error:
                fault = error
        if not found:
            warn(f"{fault} It is left out.")
        elif name in found and all(np.array_equal(term.slots, found[name].slots) for term in found.values()):
            terms[name] = found[name]
        else:
            terms |= found
    return terms


def abundance_terms(dynamics: Dynamics, derived: dict[str, Term]) -> dict[str, Term]:
    """Each stage, each group's stages, and each derived number of animals, over all the frame's years."""
    graph = dynamics.graph
    by_group = dynamics.population.numbers.sum(2)
    numbers = by_group.sum(0)
    terms = {name: numbers[:, stage] for stage, name in enumerate(graph.stages.names)}
    terms |= {name: numbers[:, list(stages)].sum(1) for name, stages in graph.stages.ladders.items()}
    for group, label in enumerate(groups_in(dynamics.frame)):
        terms |= {f"{name}[{label}]": by_group[group, :, stage] for stage, name in enumerate(graph.stages.names)}
    return terms | {name: term for name, term in derived.items() if term.shape and needs_population(graph, name)}


def abundance_quantities(dynamics: Dynamics, series: dict[str, Term]) -> dict[str, Quantity]:
    """Each series in each of the catalogue's years, named as `total[2012]`."""
    frame = dynamics.frame
    return {
        f"{name}[{year}]": Quantity(slot, "log", DERIVED)
        for name, term in series.items()
        for year, slot in zip(frame.years[frame.covered].tolist(), term.slots[frame.covered].tolist(), strict=True)
    }


def derived_quantities(dynamics: Dynamics, derived: dict[str, Term]) -> dict[str, Quantity]:
    graph, frame, found = dynamics.graph, dynamics.frame, {}
    of_groups = series_identities(dynamics)
    for name, term in derived.items():
        identity = of_groups.get(name, Identity(name))
        link = "log" if never_negative(graph, identity.name) else "identity"
        if not term.shape:
            found[name] = Quantity(int(term.slots), link, DERIVED, identity)
        elif not needs_population(graph, name):
            opening = f"{name[:-1]}," if identity.at else f"{name}["
            for year, slot in zip(frame.years[frame.covered].tolist(), term.slots[frame.covered].tolist(), strict=True):
                found[f"{opening}{year}]"] = Quantity(slot, link, DERIVED, identity.with_levels({"year": year}))
    for name in graph.model.derived:
        for stage in graph.stages.ladders.get(by_age(graph, name) or "", ()):
            found |= _at_an_age(dynamics, name, stage)
    return found


def _at_an_age(dynamics: Dynamics, name: str, stage: int) -> dict[str, Quantity]:
    """In the last year; for each group, if they differ."""
    graph, frame = dynamics.graph, dynamics.frame
    term = dynamics.central.value(graph.site(derived_source(graph, name), graph.place("derived", name), stage))
    slots = term.slots[:, min(frame.last, term.shape[1] - 1), 0].tolist()
    age = graph.stages.ages[stage]
    assert age is not None
    if len(set(slots)) == 1:
        return {f"{name}[{age}]": Quantity(slots[0], "logit", DERIVED, Identity(name, {"age": age}))}
    groups = groups_in(frame)
    if not groups:
        warn(f"{graph.place('derived', name)}: it differs between animals, so it is left out.")
    return {
        f"{name}[{label},{age}]": Quantity(slot, "logit", DERIVED, Identity(name, {**at, "age": age}))
        for (label, at), slot in zip(groups.items(), slots, strict=False)
    }


def parameter_quantities(dynamics: Dynamics) -> dict[str, Quantity]:
    parameters = dynamics.parameters
    found: dict[str, Quantity] = {}
    for name in dynamics.graph.model.parameters:
        predictor = parameters.predictors[dynamics.graph.tied_to(name)]
        if predictor.random and not predictor.is_empty:
            found |= _values(dynamics, predictor, name, random=False)
        if name == predictor.name:
            for term, effect in predictor.random.items():
                found[effect.name] = Quantity(
                    int(effect.spread.slots), "log", PARAMETER, predictor.spread_identity(term)
                )
            for label, value in predictor.coefficients.items():
                found[label] = Quantity(
                    int(value.slots), "identity", PARAMETER, _coefficient_identity(predictor, label)
                )
        found |= _values(dynamics, predictor, name, random=True)
    return found


def _coefficient_identity(predictor: Predictor, label: str) -> Identity:
    """A coefficient means what it does only beside the terms that share a variable with it: `sex` is a difference at
    every mass in `sex + mass`, but at mass zero in `sex * mass`. Every term changes the meaning of an intercept.
    """
    assert isinstance(predictor.design, Regression)
    own = predictor.headings[label]
    reads = {atom.text.replace(" ", ""): atom.expression.names for atom in predictor.formula.atoms.values()}

    def variables(heading: Heading) -> set[str]:
        return {variable for part in heading.term for variable in reads.get(part, ())}

    beside = set()
    for other in predictor.design.headings:
        is_baseline = other.name == INTERCEPT and own.factors != own.term
        if other.term != own.term and (own.name == INTERCEPT or is_baseline or variables(own) & variables(other)):
            beside.add(":".join(sorted(other.term)))
    name = f"{predictor.name}:{':'.join(sorted(own.factors))}"
    return Identity(name, {BESIDE: "+".join(sorted(beside))} if beside else {})


def reported_quantities(dynamics: Dynamics, population: bool) -> dict[str, Quantity]:
    """Every row of the estimates."""
    return parameter_quantities(dynamics) | derived_quantities(dynamics, derived_terms(dynamics, population))


def _values(dynamics: Dynamics, predictor: Predictor, name: str, random: bool) -> dict[str, Quantity]:
    idle_years = years_beyond_data(dynamics, predictor.name)
    return {
        row.name: Quantity(
            row.slot, predictor.link, PARAMETER, row.identity, row.held, row.identity.at.get("year") in idle_years
        )
        for row in value_rows(dynamics.parameters, predictor, name, random)
    }


def years_beyond_data(dynamics: Dynamics, name: str) -> set[int]:
    """The catalogue's years in which a parameter affects no observation."""
    graph, frame = dynamics.graph, dynamics.frame
    years = frame.years[frame.covered]
    if graph.is_read_only_by(graph.moving_sites, name):
        return {int(years[-1])}
    if graph.is_read_only_by(graph.sighting_sites, name):
        return set(years[~frame.surveyed[frame.covered]].tolist())
    return set()
