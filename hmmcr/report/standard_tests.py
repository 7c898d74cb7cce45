"""Those tests of `gof` that apply to a fit's model, and what they suggest in that model's own terms."""

from typing import NamedTuple

import attrs

from hmmcr.checking.contingency.animal_groups import can_group, grouping_columns
from hmmcr.checking.contingency.catalogue_tests import tests_of
from hmmcr.checking.contingency.findings import MOVEMENT, SIGHTING, SURVIVAL, Finding
from hmmcr.checking.contingency.occasion_tables import SIGHTING_TESTS, STATE_TESTS
from hmmcr.checking.contingency.table_sums import OVERALL
from hmmcr.estimates.result_tables import Rows
from hmmcr.fitting.fitted_model import Fit
from hmmcr.graph.formulas import parse_formula
from hmmcr.graph.graph import NOT_SEEN, Graph
from hmmcr.likelihood.animals import events_of
from hmmcr.parameters.frame import COHORT, SINCE_MARKING, column_named
from hmmcr.parameters.natural_values import with_animal_effects
from hmmcr.plots.labelled_fits import graph_of
from hmmcr.support.errors import HmmcrError, listed


class StandardTests(NamedTuple):
    """What a report shows of the tests."""

    paragraphs: list[str]
    tables: dict[str, Rows]
    """Empty where no test applies."""
    doubts: list[str]
    """For the top of the page: what the tests found and the model does not allow for."""


def standard_tests(fit: Fit) -> StandardTests:
    """The tests of the fit's catalogue, or the reason why there are none.

    They take a missed animal to be like a seen one, and animals with one code to be alike. A model that says otherwise,
    such as one in which only breeders are seen, would fail them however well it fitted.
    """
    if fit.catalogue.occasions == 1:
        return _not_made("they compare seasons, and this catalogue has one. Compare formulas for p by AIC instead.")
    graph = graph_of(fit)
    stages_by_event = _stages_by_event(graph)
    states = [event for event, stages in stages_by_event.items() if len(stages) == 1]
    told_apart = {stages_by_event[state][0] for state in states}
    if len(told_apart) < len(graph.stages):
        return _not_made("this model has stages that cannot be seen, or that sightings do not tell apart.")

    names = [*SIGHTING_TESTS, OVERALL] if len(graph.stages) == 1 else list(STATE_TESTS)
    unknown_codes = [event for event in stages_by_event if event not in states]
    # In the model's own events, since a catalogue may write one event in several ways.
    events = events_of(graph, fit.catalogue)
    catalogue = attrs.evolve(fit.catalogue, events=events, codes=tuple(graph.events), visits=None, visit_events=None)
    try:
        result = tests_of(catalogue, _groups_of(fit, graph), unknown_codes, only=names)
    except HmmcrError as error:  # too few occasions
        return _not_made(str(error).removeprefix(f"{catalogue.source}: "))

    paragraphs = [_introduction(names, result.within_groups is not None)]
    paragraphs += [f"{finding.explanation} {_remedy(finding, fit, graph)}".rstrip() for finding in result.findings]
    if not result.findings and result.tests["df"].any():
        paragraphs.append("None is significant at 5%.")
    paragraphs += [*result.notes, *result.warnings]
    return StandardTests(paragraphs, result.tables(), _doubts(result.findings, graph))


def _not_made(reason: str) -> StandardTests:
    return StandardTests([f"The standard tests of transients and trap dependence do not apply: {reason}"], {}, [])


def _stages_by_event(graph: Graph) -> dict[str, list[int]]:
    """The stages that can give each kind of sighting."""
    stages_by_event: dict[str, list[int]] = {}
    for stage, row in graph.emissions.items():
        for event in row.targets:
            if event != NOT_SEEN:
                stages_by_event.setdefault(graph.events[event], []).append(stage)
    return stages_by_event


def _variables_of(graph: Graph, parameter: str) -> list[str]:
    formula = graph.model.parameters[parameter].formula
    return parse_formula(formula, parameter).variables if formula else []


def _groups_of(fit: Fit, graph: Graph) -> list[str]:
    """The groups that the formulas tell apart or, if there are none, those that `gof` takes by default."""
    columns = []
    for parameter in graph.model.parameters:
        for variable in _variables_of(graph, parameter):
            column = column_named(fit.catalogue, variable)
            if column is not None and can_group(fit.catalogue, column):
                columns.append(column)
    return grouping_columns(fit.catalogue, columns or None)


def _introduction(names: list[str], has_groups: bool) -> str:
    subject = "transients and trap dependence" if OVERALL in names else "transients and memory"
    rates = "occasion and group" if has_groups else "occasion"
    return (
        f"The standard tests look for {subject} in the catalogue itself. They let every rate vary by {rates}, so they "
        "do not test whether this fit's formulas are too simple in those ways."
    )


def _own_parameter(finding: Finding, graph: Graph) -> str | None:
    """The model's parameter that has the part of the finding's, if it has just one."""
    moves = [site for row in graph.transitions.values() for site in row.branches.values()]
    sites = {SURVIVAL: list(graph.survival.values()), SIGHTING: list(graph.sighting.values()), MOVEMENT: moves}
    parameters = graph.parameters_in(sites.get(finding.parameter or "", []))
    return parameters.pop() if len(parameters) == 1 else None


# Each of these lets a rate differ with the time since marking, as a finding's term would.
_TIME_SINCE_MARKING = (SINCE_MARKING, "age", COHORT)


def _may_be_allowed_for(finding: Finding, graph: Graph) -> bool:
    """Whether the model has the finding's variable already, or lifelong differences, which can fail any test."""
    if graph.model.strata or with_animal_effects(graph):
        return True
    parameter = _own_parameter(finding, graph)
    if parameter is None or finding.term is None:
        return False
    variables = parse_formula(finding.term, finding.test).variables
    if not variables:
        return False  # the term is (1|id)
    wanted = variables[-1]  # any before it is the year
    alike = _TIME_SINCE_MARKING if wanted == SINCE_MARKING else (wanted,)
    return any(variable in alike for variable in _variables_of(graph, parameter))


def _remedy(finding: Finding, fit: Fit, graph: Graph) -> str:
    """The fit's own formula with the finding's term added."""
    if finding.term is None:
        return ""
    if _may_be_allowed_for(finding, graph):
        return "This model has terms that may allow for it already."
    parameter = _own_parameter(finding, graph)
    if parameter is None:
        return f"To allow for it, add {finding.term} to the formula of that rate."
    terms = finding.term
    if graph.model.parameters[parameter].formula not in (None, "1"):
        present = str(graph.model.parameters[parameter].formula).strip().removeprefix("~").strip()
        terms = f"{present} + {terms}"
    remedy = f"To allow for it: {parameter} ~ {terms}"
    if SINCE_MARKING in terms and fit.settings.likelihood == "population":
        remedy += ", which needs the conditional likelihood"
    return remedy + "."


def _doubts(findings: list[Finding], graph: Graph) -> list[str]:
    causes = [finding for finding in findings if finding.test != OVERALL] or findings
    unmet = [finding.test for finding in causes if not _may_be_allowed_for(finding, graph)]
    unmet = [test for test in dict.fromkeys(unmet) if test in (*SIGHTING_TESTS, *STATE_TESTS, OVERALL)]
    if not unmet:
        return []
    return [
        f"The catalogue fails some of the standard tests ({listed(unmet)}) in ways that this model does not allow for, "
        "so the estimates may be biased and the intervals too narrow. The fit's checks below say what to try."
    ]
