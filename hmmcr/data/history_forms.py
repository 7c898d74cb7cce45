"""Histories in which a character is not an occasion: repeat visits within seasons, and MARK's live-dead pairs.

A *plain* catalogue has an occasion for each character. Folding it gathers the characters of each true occasion: first
its visits, of which there is one unless more are given, and then, in a live-dead history, one for a death.
"""

import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_LOOKED_FOR, NOT_SEEN, Catalogue
from hmmcr.data.catalogue_fields import NOT_FOUND_DEAD, visit_starts
from hmmcr.data.option_wording import advice, option_advice
from hmmcr.data.parsing.cell_values import is_given
from hmmcr.data.read_options import FIRST_CALENDAR_YEAR, FORMS, LIVE_DEAD, ONE_SEASON, VISITS
from hmmcr.support.errors import HmmcrError, listed, unknown, warn

DEATH_WORD = re.compile(
    r"(found[ _])?dead([ _]recovery)?|died|death|deceased|recover(ed|y)([ _]dead)?|carcass|mortality|shot|killed"
    r"|harvest(ed)?"
)


def in_form(catalogue: Catalogue, histories: str | None) -> Catalogue:
    """A catalogue that has been read, in the form that a model needs. One already in that form is returned as it is."""
    if histories is not None and histories not in FORMS:
        raise unknown("histories", "form", histories, FORMS)
    if histories == LIVE_DEAD and catalogue.found_dead is None:
        refuse_what_cannot_be_pairs(catalogue)
        catalogue = without_unused_codes(folded(catalogue, visits=None, with_deaths=True))
        check_deaths(catalogue)
    if histories == VISITS and catalogue.visits is None:
        raise visits_not_given(catalogue.source)
    if histories == ONE_SEASON:
        if catalogue.visits is None:
            return as_one_season(catalogue)
        if catalogue.occasions > 1:
            raise several_seasons(catalogue.source, catalogue.occasions)
    return catalogue


def visits_not_given(source: str) -> HmmcrError:
    """The error for histories that should have seasons, where nothing says how long they are."""
    by_number = advice(command="--visits a,b,...", python="visits=[a, b, ...]")
    return HmmcrError(
        f"{source}: nothing says which visits belong to which season. Give the number in each with {by_number}. "
        f"A table of sightings with dates or a column visit needs only {option_advice('histories', VISITS)}."
    )


def several_seasons(source: str, seasons: int) -> HmmcrError:
    """The error for a robust design that is given where one closed season is needed."""
    return HmmcrError(f"{source}: has visits in {seasons} seasons, where the visits of one season are needed.")


def refuse_what_cannot_be_pairs(catalogue: Catalogue) -> None:
    """Refuse a catalogue whose occasions are known to be real ones. Its deaths can be had only from the source."""
    has_own_times = catalogue.years[0] >= FIRST_CALENDAR_YEAR or (catalogue.intervals != 1).any()
    if has_own_times or catalogue.visits is not None or any(map(DEATH_WORD.fullmatch, catalogue.codes)):
        raise HmmcrError(
            f"{catalogue.source}: was read as live sightings alone. "
            f"Read its source again with {option_advice('histories', LIVE_DEAD)}."
        )


def folded(plain: Catalogue, visits: Sequence[int] | None, with_deaths: bool) -> Catalogue:
    """The catalogue by true occasions, which are numbered from 1."""
    check_length(plain, visits, with_deaths)
    visit_counts = np.array(visits or [1] * (plain.occasions // 2), np.int64)  # (occasions,)
    is_death_column = np.zeros(plain.occasions, bool)
    found_dead = plain.found_dead
    if with_deaths:
        is_death_column[np.cumsum(visit_counts + 1) - 1] = True
        found_dead = death_occasions(plain, plain.events[:, is_death_column] > NOT_SEEN)
    visit_events = np.ascontiguousarray(plain.events[:, ~is_death_column])
    events = season_events(visit_events, visit_counts)

    covariates = dict(plain.covariates)
    conflicts = dict(plain.conflicts)
    for name, values in plain.covariates.items():
        if values.ndim == 2:
            covariates[name], differs = by_season(values[:, ~is_death_column], visit_counts)
            if differs.any():
                place = plain.place(int(differs.argmax()))
                conflicts[name] = f"{place}: {name} differs between the visits of a season. Keep one value a season."
    return attrs.evolve(
        plain,
        years=np.arange(1, len(visit_counts) + 1),
        events=events,
        surveyed=(events != NOT_LOOKED_FOR).any(axis=0),
        intervals=np.ones(len(visit_counts) - 1),
        visits=visit_counts if visits else None,
        visit_events=visit_events if visits else None,
        found_dead=found_dead,
        covariates=covariates,
        conflicts=conflicts,
    )


def check_length(plain: Catalogue, visits: Sequence[int] | None, with_deaths: bool) -> None:
    """Refuse histories that do not divide into the occasions. All have one length, so the first is named."""
    start = f"{plain.place(0)}: the history has {plain.occasions} characters"
    if visits is None:
        if plain.occasions % 2:
            raise HmmcrError(f"{start}, but a live-dead history has a pair for each occasion: seen, then found dead.")
    elif plain.occasions != sum(visits) + with_deaths * len(visits):
        deaths = ", and each season has one more for a death" if with_deaths else ""
        raise HmmcrError(f"{start}, but the visits {listed(visits)} add up to {sum(visits)}{deaths}.")


def death_occasions(plain: Catalogue, is_death: NDArray[np.bool_]) -> NDArray[np.int64]:
    """(rows,) the occasion after which each was found dead, from a mask of (rows, occasions)."""
    dies_twice = is_death.sum(axis=1) > 1
    if dies_twice.any():
        animal = int(dies_twice.argmax())
        occasions = listed(np.flatnonzero(is_death[animal]) + 1)
        raise HmmcrError(
            f"{plain.place(animal)}: was found dead more than once, after occasions {occasions}. "
            "In a live-dead history, the second character of each pair marks a death."
        )
    return np.where(is_death.any(axis=1), is_death.argmax(axis=1), NOT_FOUND_DEAD)


def check_deaths(catalogue: Catalogue) -> None:
    """Refuse a death that does not end a history of live sightings."""
    if catalogue.found_dead is None:
        return
    is_dead = catalogue.found_dead != NOT_FOUND_DEAD
    is_marked_by_then = (catalogue.events > NOT_SEEN).any(axis=1) & (catalogue.first <= catalogue.found_dead)
    faults = {
        "with no earlier sighting": ~is_marked_by_then,
        "but was seen alive later": catalogue.last > catalogue.found_dead,
        "but was lost on capture, and so never released": catalogue.removed,
    }
    for fault, has_fault in faults.items():
        if (is_dead & has_fault).any():
            animal = int((is_dead & has_fault).argmax())
            year = catalogue.years[catalogue.found_dead[animal]]
            raise HmmcrError(f"{catalogue.place(animal)}: was found dead after occasion {year}, {fault}.")


def season_events(visit_events: NDArray[np.int8], visits: NDArray[np.int64]) -> NDArray[np.int8]:
    """(rows, seasons): each season's first sighting; else not seen, or not looked for if no visit looked."""
    events = np.full((len(visit_events), len(visits)), NOT_LOOKED_FOR, np.int8)
    for visit, season in enumerate(np.repeat(np.arange(len(visits)), visits)):
        so_far = events[:, season]
        events[:, season] = np.where(so_far > NOT_SEEN, so_far, np.maximum(so_far, visit_events[:, visit]))
    return events


def by_season(values: NDArray[Any], visits: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """A (rows, visits) covariate's first value in each season, and the rows in which a later visit has another."""
    firsts = values[:, visit_starts(visits)]  # (rows, seasons)
    differs = np.zeros(len(values), bool)
    for visit, season in enumerate(np.repeat(np.arange(len(visits)), visits)):
        stated = values[:, visit]
        firsts[:, season] = np.where(is_given(firsts[:, season]), firsts[:, season], stated)
        differs |= is_given(stated) & (stated != firsts[:, season])
    return firsts, differs


def as_one_season(catalogue: Catalogue) -> Catalogue:
    """The catalogue with all its visits, or else all its occasions, as the visits of season 1."""
    if catalogue.found_dead is not None:
        raise HmmcrError(f"{catalogue.source}: records deaths, so it cannot be one season of a closed population.")
    # Two calendar years may hold one southern summer, but they may as well be two seasons.
    if catalogue.years[0] >= FIRST_CALENDAR_YEAR and catalogue.occasions > 1:
        warn(
            f"{catalogue.source}: all of {catalogue.years[0]} to {catalogue.years[-1]} is read as one season, "
            "in which no animal arrives, leaves or dies."
        )
    plain = catalogue
    if catalogue.visits is not None and catalogue.visit_events is not None:
        covariates = {}
        for name, values in catalogue.covariates.items():
            covariates[name] = values if values.ndim == 1 else np.repeat(values, catalogue.visits, axis=1)
        years = np.repeat(catalogue.years, catalogue.visits)
        plain = attrs.evolve(catalogue, years=years, events=catalogue.visit_events, covariates=covariates)
    return folded(plain, visits=[plain.occasions], with_deaths=False)


# Among live histories, each telling sighting is about as likely in either place of a pair. So this many, all in the
# place that live-dead histories require, come by chance about once in a thousand files.
FEWEST_TELLING_SIGHTINGS = 10
# A frequency multiplies the evidence of one history, so a few histories with large counts prove nothing.
FEWEST_HISTORIES_FOR_A_PATTERN = 4


def warn_of_pairs(plain: Catalogue) -> None:
    """Warn of histories that obey every rule of live-dead pairs, if chance would hardly make them."""
    if plain.occasions % 2:
        return
    is_seen = plain.events > NOT_SEEN
    ends_in_death = (plain.last % 2 == 1) & is_seen.any(axis=1)
    live_sightings = is_seen[:, ::2].sum(axis=1)
    obeys_rules = (is_seen[:, 1::2].sum(axis=1) == ends_in_death) & (live_sightings >= ends_in_death)
    if not obeys_rules.all() or not ends_in_death.any():
        return
    if len(np.unique(is_seen, axis=0)) < FEWEST_HISTORIES_FOR_A_PATTERN:
        return
    # The first occasion tells nothing, and a last sighting may be in either place, unless all of them are deaths.
    telling = is_seen[:, 2::2].sum(axis=1) - (~ends_in_death & (live_sightings > 1))
    if live_sightings.max() == 1:
        telling += ends_in_death
    if telling @ plain.counts >= FEWEST_TELLING_SIGHTINGS:
        warn(
            f"{plain.source}: the histories look like live-dead pairs (LDLD), since every sighting in an even place "
            f"ends its history. They were read as {plain.occasions} live occasions. If they are pairs, use the model "
            f"live_dead or recovery, or give {option_advice('histories', LIVE_DEAD)}; "
            f"if not, give {option_advice('histories', 'live')}."
        )


def without_unused_codes(catalogue: Catalogue) -> Catalogue:
    """Drop the codes that no history holds, and renumber the events."""
    finest = catalogue.events if catalogue.visit_events is None else catalogue.visit_events
    used_sightings = [event for event in range(1, len(catalogue.codes)) if (finest == event).any()]
    used = [NOT_SEEN, *used_sightings]
    if len(used) == len(catalogue.codes):
        return catalogue
    # NOT_LOOKED_FOR, being -1, picks the spare entry at the end.
    new_event = np.full(len(catalogue.codes) + 1, NOT_LOOKED_FOR, np.int8)
    new_event[used] = range(len(used))
    return attrs.evolve(
        catalogue,
        events=new_event[catalogue.events],
        visit_events=None if catalogue.visit_events is None else new_event[catalogue.visit_events],
        codes=tuple(catalogue.codes[event] for event in used),
    )
