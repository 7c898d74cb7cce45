"""Everything that is reported, by name: parameter values, coefficients, derived quantities and abundance.

Each is a node on the model's tape, so one method gives all their errors and profiles.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.estimates.value_rows import value_rows
from hmmcr.graph.declared_parts import DATA
from hmmcr.graph.expressions import Expression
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
from hmmcr.tape.terms import Array, Term

# The kinds of quantity.
PARAMETER = "parameter"
DERIVED = "derived"


class Quantity(NamedTuple):
    """One number that can be reported."""

    slot: int
    """Its node on the tape."""
    link: str
    """The scale on which its interval is symmetric."""
    kind: str
    identity: Identity = Identity("")
    held: Mapping[str, float] = {}
    """The covariates that are at their means."""
    is_beyond_data: bool = False
    """Whether it is for a year in which it affects no observation, as survival after the last occasion is."""


def terms_of(dynamics: Dynamics, quantities: Iterable[Quantity]) -> Term:
    """The quantities as one vector on the tape."""
    return Term(dynamics.tape, np.array([quantity.slot for quantity in quantities], np.int32))


def reported_quantities(dynamics: Dynamics, population: bool) -> dict[str, Quantity]:
    """Every row of the estimates. Without a `population`, those that need numbers of animals are left out."""
    return parameter_quantities(dynamics) | derived_quantities(dynamics, derived_terms(dynamics, population))


# Parameters.


def parameter_quantities(dynamics: Dynamics) -> dict[str, Quantity]:
    """For each parameter: its values with any random effects at zero, its spreads and coefficients, and its values."""
    quantities: dict[str, Quantity] = {}
    for name in dynamics.graph.model.parameters:
        predictor = dynamics.parameters.predictors[dynamics.graph.tied_to(name)]
        if predictor.declared.kind == DATA:
            continue  # the user's own table is no estimate
        if predictor.random and not predictor.is_empty:
            quantities |= _values(dynamics, predictor, name, random=False)
        is_tied = name != predictor.name
        if not is_tied:
            quantities |= _spreads_and_coefficients(predictor)
        quantities |= _values(dynamics, predictor, name, random=True)
    return quantities


def _values(dynamics: Dynamics, predictor: Predictor, name: str, random: bool) -> dict[str, Quantity]:
    """A parameter's values on the natural scale, with its `random` effects or with them at zero."""
    idle_years = years_beyond_data(dynamics, predictor.name)
    quantities = {}
    for row in value_rows(dynamics.parameters, predictor, name, random):
        is_beyond_data = row.identity.at.get("year") in idle_years
        quantities[row.name] = Quantity(
            row.slot, predictor.link, PARAMETER, identity=row.identity, held=row.held, is_beyond_data=is_beyond_data
        )
    return quantities


def years_beyond_data(dynamics: Dynamics, name: str) -> set[int]:
    """The catalogue's years in which a parameter affects no observation."""
    graph = dynamics.graph
    frame = dynamics.frame
    years = frame.years[frame.covered]
    tells_of_last_step = name in graph.parameters_in([*graph.survival.values(), *graph.found.values()]) and graph.found
    if graph.is_read_only_by(graph.moving_sites, name) and not tells_of_last_step:
        return {int(years[-1])}
    if graph.is_read_only_by(graph.sighting_sites, name):
        return set(years[~frame.surveyed[frame.covered]].tolist())
    return set()


def _spreads_and_coefficients(predictor: Predictor) -> dict[str, Quantity]:
    quantities = {}
    for term, effect in predictor.random.items():
        quantities[effect.name] = Quantity(int(effect.spread.slots), "log", PARAMETER, predictor.spread_identity(term))
    for label, value in predictor.coefficients.items():
        quantities[label] = Quantity(int(value.slots), "identity", PARAMETER, _coefficient_identity(predictor, label))
    return quantities


BESIDE = "beside"  # the dimension of a coefficient's identity that lists the terms on which its meaning depends


def _coefficient_identity(predictor: Predictor, label: str) -> Identity:
    """A coefficient means what it does only beside the terms that share a variable with it.

    `sex` is a difference at every mass in `sex + mass`, but at mass zero in `sex * mass`. Every term changes the
    meaning of an intercept, and an intercept turns a factor's levels into differences from its first.
    """
    assert isinstance(predictor.design, Regression)
    heading = predictor.headings[label]
    is_a_level = heading.factors != heading.term
    variables_in = {atom.text.replace(" ", ""): atom.expression.names for atom in predictor.formula.atoms.values()}

    def variables(column: Heading) -> set[str]:
        return {variable for part in column.term for variable in variables_in.get(part, ())}

    beside = set()
    for other in predictor.design.headings:
        if other.term == heading.term:
            continue
        is_baseline = other.name == INTERCEPT and is_a_level
        if heading.name == INTERCEPT or is_baseline or variables(heading) & variables(other):
            beside.add(":".join(sorted(other.term)))
    name = f"{predictor.name}:{':'.join(sorted(heading.factors))}"
    return Identity(name, {BESIDE: "+".join(sorted(beside))} if beside else {})


# Lifelong groups, such as the sexes, each of which has its own numbers.


def groups_in(frame: Frame) -> dict[str, dict[str, Level]]:
    """Each profile's label and levels, if the profiles are lifelong groups."""
    is_lifelong = all(values.shape[1] == 1 for values in frame.covariates.values())  # each is (profile, year)
    if not frame.covariates or frame.continuous or not is_lifelong:
        return {}
    levels = {frame.dimension(name): values[:, 0] for name, values in frame.covariates.items()}
    texts_by_dimension = [_level_texts(values) for values in levels.values()]
    groups = {}
    for profile, texts in enumerate(zip(*texts_by_dimension, strict=True)):
        groups[",".join(texts)] = {dimension: values[profile].item() for dimension, values in levels.items()}
    return groups


def _level_texts(levels: Array) -> list[str]:
    """Each level as it is printed in a name."""
    shortened = {} if is_text(levels) else short_texts(levels.tolist())
    return [shortened.get(level, str(level)) for level in levels.tolist()]


def series_identities(dynamics: Dynamics) -> dict[str, Identity]:
    """For each name that a group's numbers or derived quantities can have. Any other name is its own identity."""
    groups = groups_in(dynamics.frame)
    identities = {}
    for stem in (*dynamics.graph.stages.names, *dynamics.graph.model.derived):
        for label, levels in groups.items():
            identities[f"{stem}[{label}]"] = Identity(stem, levels)
    return identities


# Derived quantities.


def _derived_expression(graph: Graph, name: str) -> Expression:
    return graph.written_out(derived_source(graph, name), graph.place("derived", name))


def needs_population(graph: Graph, name: str) -> bool:
    """Whether a derived quantity, or one group's part of it, reads numbers of animals."""
    stem, _, _ = name.partition("[")
    expression = _derived_expression(graph, stem)
    return not by_age(graph, stem) and _reads_numbers(graph, expression)


def _reads_numbers(graph: Graph, part: Expression) -> bool:
    if part.kind != "call":
        is_derived = part.value in graph.model.derived
        return part.value in graph.stages.sets or (is_derived and needs_population(graph, part.value))
    if part.value == "moving":  # it counts animals, whatever its operands
        return True
    if part.value == "years_until":  # it names stages, but reads only their rates
        return False
    return any(_reads_numbers(graph, operand) for operand in part.operands)


def counts_animals(graph: Graph, name: str) -> bool:
    """Whether a derived quantity reads numbers of animals or of entries, so that a group has only a part of it."""
    model = graph.model
    for read in _derived_expression(graph, name).names:
        if read in model.parameters and model.parameters[read].kind == "number":
            return True
        if read in model.derived and counts_animals(graph, read):
            return True
    return needs_population(graph, name)


def derived_terms(dynamics: Dynamics, population: bool) -> dict[str, Term]:
    """The derived quantities that are one number or one series: of all animals, and of each group that differs."""
    graph = dynamics.graph
    series_by_suffix = {"": Series(dynamics)}
    for group, label in enumerate(groups_in(dynamics.frame)):
        series_by_suffix[f"[{label}]"] = Series(dynamics, group)

    terms: dict[str, Term] = {}
    for name in graph.model.derived:
        if by_age(graph, name) or (needs_population(graph, name) and not population):
            continue
        terms |= _for_whole_and_groups(name, series_by_suffix)
    return terms


def _for_whole_and_groups(name: str, series_by_suffix: dict[str, Series]) -> dict[str, Term]:
    """One derived quantity wherever it can be had. The groups are left out if they only repeat the whole."""
    terms = {}
    fault = None
    for suffix, series in series_by_suffix.items():
        try:
            terms[name + suffix] = series.derived(name)
        except NotOneSeries as error:
            fault = error
    if not terms:
        warn(f"{fault} It is left out.")
    if name in terms and all(np.array_equal(term.slots, terms[name].slots) for term in terms.values()):
        return {name: terms[name]}
    return terms


def _slots_by_year(frame: Frame, series: Term) -> Iterator[tuple[int, int]]:
    """Each of the catalogue's years, with the series' slot in it."""
    return zip(frame.years[frame.covered].tolist(), series.slots[frame.covered].tolist(), strict=True)


def derived_quantities(dynamics: Dynamics, derived: dict[str, Term]) -> dict[str, Quantity]:
    """The rows for derived quantities. A series that needs a population goes with abundance instead."""
    graph = dynamics.graph
    group_identities = series_identities(dynamics)
    quantities = {}
    for name, term in derived.items():
        identity = group_identities.get(name, Identity(name))
        link = "log" if never_negative(graph, identity.name) else "identity"
        if not term.shape:
            quantities[name] = Quantity(int(term.slots), link, DERIVED, identity)
        elif not needs_population(graph, name):
            for year, slot in _slots_by_year(dynamics.frame, term):
                label = f"{name.removesuffix(']')},{year}]" if identity.at else f"{name}[{year}]"
                quantities[label] = Quantity(slot, link, DERIVED, identity.with_levels({"year": year}))

    for name in graph.model.derived:
        ladder = by_age(graph, name)
        if ladder:
            for stage in graph.stages.ladders.get(ladder, ()):
                quantities |= _at_an_age(dynamics, name, stage)
    return quantities


def _at_an_age(dynamics: Dynamics, name: str, stage: int) -> dict[str, Quantity]:
    """A probability on one rung of an age ladder, in the last year; for each group, if they differ."""
    graph = dynamics.graph
    place = graph.place("derived", name)
    term = dynamics.central.value(graph.site(derived_source(graph, name), place, stage))  # (profile, year, class)
    last_year = min(dynamics.frame.last, term.shape[1] - 1)  # the axis has length one if the years do not differ
    slots = term.slots[:, last_year, 0].tolist()
    age = graph.stages.ages[stage]
    assert age is not None
    if len(set(slots)) == 1:
        return {f"{name}[{age}]": Quantity(slots[0], "logit", DERIVED, Identity(name, {"age": age}))}

    groups = groups_in(dynamics.frame)
    if not groups:
        warn(f"{place}: it differs between animals, so it is left out.")
    quantities = {}
    for (label, levels), slot in zip(groups.items(), slots, strict=False):
        quantities[f"{name}[{label},{age}]"] = Quantity(slot, "logit", DERIVED, Identity(name, {**levels, "age": age}))
    return quantities


# Abundance.


def abundance_terms(dynamics: Dynamics, derived: dict[str, Term]) -> dict[str, Term]:
    """Each stage, each group's stages, and each derived number of animals, over all the frame's years."""
    graph = dynamics.graph
    by_group = dynamics.population.numbers.sum(axis=2)  # (profile, year, stage)
    numbers = by_group.sum(axis=0)  # (year, stage)
    terms = {name: numbers[:, stage] for stage, name in enumerate(graph.stages.names)}
    for name, rungs in graph.stages.ladders.items():
        terms[name] = numbers[:, list(rungs)].sum(axis=1)
    for group, label in enumerate(groups_in(dynamics.frame)):
        for stage, name in enumerate(graph.stages.names):
            terms[f"{name}[{label}]"] = by_group[group, :, stage]
    for name, term in derived.items():
        if term.shape and needs_population(graph, name):
            terms[name] = term
    return terms


def abundance_quantities(dynamics: Dynamics, series: dict[str, Term]) -> dict[str, Quantity]:
    """Each series in each of the catalogue's years, named as `total[2012]`."""
    quantities = {}
    for name, term in series.items():
        for year, slot in _slots_by_year(dynamics.frame, term):
            quantities[f"{name}[{year}]"] = Quantity(slot, "log", DERIVED)
    return quantities
