"""What a catalogue says of each animal's life besides her sightings: when she was born, was alive and died."""

from typing import NamedTuple

import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.graph.facts import ALIVE_FROM, ALIVE_TO, BORN, DIED, FACTS, MIN_AGE, Ages
from hmmcr.graph.graph import Graph
from hmmcr.parameters.frame import column_named
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.support.spelling import keyword
from hmmcr.tape.terms import Array

NO_DEATH = np.iinfo(np.int32).max
OLDEST = 1000  # no animal lives so long, so a greater age is a mistyped year, or a code for 'unknown'


class Lives(NamedTuple):
    """Each is (animals,). Occasions count from the catalogue's first, and are negative before it."""

    present_from: Array
    """The first occasion on which she is known to have been in the population."""
    alive_to: Array
    """The last on which she is known to have been alive."""
    died: Array
    """The occasion after which she was dead, or NO_DEATH."""
    latest_birth: Array
    """The last calendar year in which she can have been born, or NaN."""
    is_birth_exact: Array


def reads_lives(graph: Graph) -> bool:
    """Whether the model reads anything of an animal's life besides her sightings."""
    return bool(graph.model.facts or graph.found)


def reads_deaths(graph: Graph) -> bool:
    """Whether the model reads known deaths, either as given or as found by chance."""
    return bool(DIED in graph.model.facts or graph.found)


def lives_of(graph: Graph, catalogue: Catalogue) -> Lives:
    """The facts that the model reads, checked against each other and against the sightings."""
    facts = {fact: _column(graph, catalogue, fact) for fact in FACTS}
    facts[DIED] = _years_of_death(graph, catalogue, facts[DIED])
    _refuse_contradictions(catalogue, facts)

    first_seen = catalogue.years[catalogue.first]
    latest_birth = np.fmin(facts[BORN], first_seen - facts[MIN_AGE])
    # A life has no gaps, so she was there from the earliest of these years to the latest.
    present_from = np.fmin(first_seen, np.fmin(facts[ALIVE_FROM], facts[ALIVE_TO]))
    alive_to = np.fmax(catalogue.years[catalogue.last], np.fmax(facts[ALIVE_FROM], facts[ALIVE_TO]))
    if np.isfinite(latest_birth).any():
        ages = Ages(graph)
        present_from = np.fmin(first_seen, np.fmax(present_from, facts[BORN] + ages.youngest))
        if ages.all_enter_youngest:
            present_from = np.fmin(present_from, latest_birth + ages.youngest)

    # A death after the last year says nothing of the years that are covered.
    has_died = facts[DIED] <= catalogue.years[-1]
    died = np.full(len(catalogue.ids), NO_DEATH)
    died[has_died] = _occasion_by(catalogue, facts[DIED][has_died])
    last_alive = _occasion_by(catalogue, alive_to)
    if graph.found:
        last_alive[has_died] = died[has_died]  # she died in that very step, so she lived until it
    return Lives(
        present_from=_occasion_from(catalogue, present_from),
        alive_to=last_alive,
        died=died,
        latest_birth=latest_birth,
        is_birth_exact=np.isfinite(facts[BORN]),
    )


def _occasion_from(catalogue: Catalogue, years: Array) -> Array:
    """The first occasion in or after each year. Before the catalogue, every year counts as one."""
    years_too_early = np.minimum(years - catalogue.years[0], 0).astype(int)
    return np.searchsorted(catalogue.years, years) + years_too_early


def _occasion_by(catalogue: Catalogue, years: Array) -> Array:
    """The last occasion in or before each year."""
    return np.searchsorted(catalogue.years, years, side="right") - 1


def _column(graph: Graph, catalogue: Catalogue, fact: str) -> Array:
    """(animals,): a fact's whole numbers, with NaN where it is not known."""
    unknown = np.full(len(catalogue.ids), np.nan)
    name = graph.model.facts.get(fact)
    if name is None:
        return unknown
    column = column_named(catalogue, name)
    if column is None:
        if fact != DIED or catalogue.found_dead is None:
            warn(f"{graph.model.name} reads the column '{name}', which {catalogue.source} lacks. It is taken as blank.")
        return unknown
    if column in catalogue.conflicts:
        raise HmmcrError(catalogue.conflicts[column])

    values = catalogue.covariates[column]
    if values.ndim > 1:
        raise HmmcrError(f"{catalogue.source}: {column} changes over time, but it is a fact of the whole life.")
    spellings, first_rows, spelling_of_row = np.unique(values, return_index=True, return_inverse=True)
    numbers = []
    for spelling, row in zip(spellings.tolist(), first_rows, strict=True):
        numbers.append(_whole_number(spelling, f"{catalogue.place(row)}: {column}"))
    return np.array(numbers)[spelling_of_row]


def _whole_number(value: str | float, place: str) -> float:
    """A cell's number, or NaN if it is blank."""
    try:
        number = np.nan if value == "" else float(value)
    except ValueError:
        raise HmmcrError(f"{place} is '{value}'. Give a whole number, or leave it blank.") from None
    if not np.isnan(number) and not number.is_integer():
        raise HmmcrError(f"{place} is {value}. Give a whole number, or leave it blank.")
    return number


def _years_of_death(graph: Graph, catalogue: Catalogue, in_column: Array) -> Array:
    """(animals,): from the model's column, or from the deaths that the histories record."""
    if not reads_deaths(graph):
        return in_column
    if catalogue.found_dead is None:
        has_column = DIED in graph.model.facts and column_named(catalogue, graph.model.facts[DIED]) is not None
        if graph.found and not has_column:
            raise HmmcrError(
                f"{graph.model.name} has deaths that are found, but {catalogue.source} records none. Read it with "
                f"{keyword('histories', 'live_dead')}, or name a column of the years of death in the model's [facts]."
            )
        return in_column
    in_histories = np.where(catalogue.found_dead >= 0, catalogue.years[catalogue.found_dead], np.nan)
    differs = np.isfinite(in_column) & np.isfinite(in_histories) & (in_column != in_histories)
    _refuse(catalogue, differs, in_histories, "she was found dead, but her column of deaths says {:g}", in_column)
    return np.fmin(in_column, in_histories)


def _refuse_contradictions(catalogue: Catalogue, facts: dict[str, Array]) -> None:
    """A comparison with NaN is false, so a fact that is not known contradicts nothing."""
    first_seen = catalogue.years[catalogue.first]
    last_seen = catalogue.years[catalogue.last]
    born, min_age, alive_from, alive_to, died = (facts[fact] for fact in FACTS)
    earliest_alive = np.fmin(alive_from, alive_to)
    latest_alive = np.fmax(alive_from, alive_to)
    lost = np.where(catalogue.removed, last_seen, np.nan)

    _refuse(catalogue, first_seen < born, first_seen, "she is seen, but was born in {:g}", born)
    _refuse(catalogue, last_seen > died, last_seen, "she is seen, but died in {:g}", died)
    _refuse(catalogue, earliest_alive < born, earliest_alive, "she is known alive, but was born in {:g}", born)
    _refuse(catalogue, latest_alive > died, latest_alive, "she is known alive, but died in {:g}", died)
    _refuse(catalogue, alive_from > alive_to, alive_from, "she is alive from then, but only to {:g}", alive_to)
    _refuse(catalogue, latest_alive > lost, latest_alive, "she is known alive, but was lost on capture in {:g}", lost)
    _refuse(catalogue, died > lost, died, "she died, but was lost on capture in {:g}", lost)
    _refuse(catalogue, first_seen - born < min_age, first_seen, "her least age is too great for birth in {:g}", born)
    _refuse(catalogue, first_seen - born > OLDEST, first_seen, "she is seen, but was born in {:g}", born)
    _refuse(catalogue, (min_age < 0) | (min_age > OLDEST), first_seen, "her least age cannot be {:g}", min_age)


def _refuse(catalogue: Catalogue, is_wrong: Array, years: Array, fault: str, values: Array) -> None:
    """Name the first animal at fault, with her year and her value in the `fault`, and list the others."""
    rows = np.flatnonzero(is_wrong)
    if not len(rows):
        return
    row = rows[0]
    message = f"{catalogue.place(row)}, year {years[row]:g}: {fault.format(values[row])}."
    if len(rows) > 1:
        message += f" Likewise: {listed(catalogue.ids[rows[1:]])}."
    raise HmmcrError(message)


def stages_at_age(graph: Graph, lives: Lives, years: Array) -> tuple[Array, Array]:
    """The distinct sets (sets, stages) that the animals' ages allow in these calendar years, and each one's set."""
    every_stage = np.ones((1, len(graph.stages)), bool)
    has_age = np.isfinite(lives.latest_birth)
    set_of_animal = np.zeros(len(years), int)
    if not has_age.any():
        return every_stage, set_of_animal

    ages = Ages(graph)
    least_age = (years - lives.latest_birth)[has_age].astype(int)
    kinds, kind_of_animal = np.unique([least_age, lives.is_birth_exact[has_age]], axis=1, return_inverse=True)
    sets = [ages.exactly(age) if is_exact else ages.at_least(age) for age, is_exact in kinds.T]
    set_of_animal[has_age] = 1 + kind_of_animal.ravel()
    return np.vstack([every_stage, *sets]), set_of_animal
