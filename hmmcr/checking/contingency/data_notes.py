"""What a reader of the tests should know: how the catalogue was used, and what may make the result mislead."""

from collections.abc import Sequence

from hmmcr.checking.contingency.animal_groups import NOT_RECORDED
from hmmcr.checking.contingency.independence_test import FISHER
from hmmcr.checking.contingency.occasion_tables import (
    LASTING_TRAP_DEPENDENCE,
    TIME_TO_RETURN,
    TRANSIENCE,
    TRAP_DEPENDENCE,
)
from hmmcr.checking.contingency.table_sums import OVERALL, Component
from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.data.parsing.cell_values import is_given
from hmmcr.support.errors import listed
from hmmcr.support.spelling import keyword

# A table needs an occasion before its own, and enough after it to give two columns.
LEAST_OCCASIONS = {TRANSIENCE: 3, TIME_TO_RETURN: 4, TRAP_DEPENDENCE: 4, LASTING_TRAP_DEPENDENCE: 5}


def notes_on_catalogue(catalogue: Catalogue) -> list[str]:
    """How each special kind of record was counted."""
    notes = []
    lost = int(catalogue.counts[catalogue.removed].sum())
    if lost:
        notes.append(f"Animals lost on capture ({lost:,}) count as seen then, but not as released.")
    if not catalogue.surveyed.all():
        unsurveyed = listed(catalogue.years[~catalogue.surveyed].tolist())
        notes.append(f"Nobody looked in {unsurveyed}, so 'the next occasion' is the next with a survey.")
    is_marked = catalogue.first[:, None] < range(catalogue.occasions)  # (rows, occasions)
    has_dot = (is_marked & catalogue.surveyed & (catalogue.events == NOT_LOOKED_FOR)).any(axis=1)
    if has_dot.any():
        notes.append(
            f"Some animals ({int(catalogue.counts[has_dot].sum()):,}) were not looked for on every occasion after "
            "marking. Each is compared only with those looked for on the same later occasions, which costs power."
        )
    return notes


def notes_on_states(states: Sequence[str], unknown_codes: Sequence[str], tests: Sequence[str]) -> list[str]:
    """Which codes were taken as states, and which tests tell them apart."""
    notes = []
    if states:
        notes.append(f"3G.SR and WBWA take the codes {listed(states)} as states.")
    if states and OVERALL in tests:
        notes.append("The other tests ask only whether an animal was seen, so c-hat is not that of a multistate model.")
    if unknown_codes:
        notes.append(
            f"A sighting coded {listed(unknown_codes)} counts as seen, but is left out where a state is needed."
        )
    return notes


def notes_on_tables(components: Sequence[Component], tests: Sequence[str], surveys: int) -> list[str]:
    """Why a test has no degrees of freedom."""
    tested = {component.test for component in components}
    notes = []
    for test in tests:
        if test in tested or test == OVERALL:
            continue
        if surveys < LEAST_OCCASIONS.get(test, 0):
            notes.append(f"{test} was not made: it needs {LEAST_OCCASIONS[test]} surveyed occasions.")
        else:
            notes.append(f"{test} was not made: none of its tables has animals in two rows and two columns.")
    return notes


_OFTEN_UNKNOWN = ("U", "u", "?")  # `multievent` takes U for an unknown state by default


def doubts_on_catalogue(catalogue: Catalogue, columns: Sequence[str], states: Sequence[str]) -> list[str]:
    """Warnings of groups and states that may not be what they seem."""
    doubts = []
    for column in columns:
        unrecorded = int(catalogue.counts[~is_given(catalogue.covariates[column])].sum())
        if unrecorded:
            doubts.append(
                f"Animals with no {column} ({unrecorded:,}) are tested as the group {column}={NOT_RECORDED}. If "
                f"{column} is likelier to be known for animals that are seen often, the tests by group will mislead."
            )
    for code in states:
        if code in _OFTEN_UNKNOWN:
            doubts.append(
                f"The code {code} is tested as a state. If it means 'seen, state unknown', give "
                f"{keyword('unknown', code)}."
            )
    return doubts


_MOST_SPARSE_SHARE = 0.5  # of the degrees of freedom; a table under Fisher's test adds well under 1 on average


def doubts_on_tables(components: Sequence[Component], has_groups: bool) -> list[str]:
    """Warnings that the tables are too thin for a large p to mean a good fit."""
    where = " within groups" if has_groups else ""
    if not components:
        return [f"No test could be made{where}: every table has an empty row or column. That does not show a good fit."]
    df = sum(component.result.df for component in components)
    sparse = sum(component.result.method == FISHER for component in components)
    if sparse > _MOST_SPARSE_SHARE * df:
        return [
            f"The data are sparse{where}: {sparse} of the {df} degrees of freedom come from tables that needed "
            "Fisher's exact test. The tests then have little power, and c-hat comes out too low."
        ]
    return []
