"""The last step of every reader: the years covered, the survey, and rows that hold no animal.

A reader gives a *draft*: a catalogue whose years may have gaps, and whose rows may hold no sighting.
"""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_FOUND_DEAD, NOT_LOOKED_FOR, NOT_SEEN, Catalogue
from hmmcr.data.history_forms import check_deaths, folded, in_form, without_unused_codes
from hmmcr.data.option_wording import advice, option_advice, years_option
from hmmcr.data.parsing.account import account, counted
from hmmcr.data.parsing.cell_values import missing_value
from hmmcr.data.read_options import FIRST_CALENDAR_YEAR, LIVE_DEAD, ONE_SEASON, ReadOptions
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.support.spelling import in_callers_words, keyword


def settle(draft: Catalogue, options: ReadOptions) -> Catalogue:
    """The catalogue from a draft. Whatever is left out is warned of."""
    check_deaths(draft)
    catalogue = without_empty_rows(draft)
    catalogue = with_years(catalogue, options)
    catalogue = with_survey(catalogue, options.no_survey)
    catalogue = without_animals_now_unseen(catalogue)
    if options.intervals is not None:
        catalogue = with_intervals(catalogue, options.intervals)
        warn_of_contradicted_years(catalogue)
    warn_of_empty_years(catalogue)
    warn_of_empty_visits(catalogue)
    return without_unused_codes(catalogue)


def in_asked_form(catalogue: Catalogue, options: ReadOptions) -> Catalogue:
    """The draft of a catalogue that has been read before, with the visits or the pairs that the options give it."""
    if options.visits and catalogue.visits is not None and catalogue.visits.tolist() != list(options.visits):
        raise HmmcrError(f"{catalogue.source}: already has the visits {listed(catalogue.visits)}.")
    if options.visits and catalogue.visits is None:
        if catalogue.found_dead is not None:
            raise HmmcrError(f"{catalogue.source}: was read with no visits. Read its source again with them.")
        return folded(catalogue, options.visits, with_deaths=options.histories == LIVE_DEAD)
    if options.histories == ONE_SEASON and catalogue.visits is not None:
        return in_form(catalogue, ONE_SEASON)
    return in_form(catalogue, LIVE_DEAD) if options.reads_deaths else catalogue


def check_size(source: str, animals: int, years: NDArray[np.int64] | range) -> None:
    """Refuse histories that would be past a limit once the gaps between these years are filled."""
    occasions = int(years[-1] - years[0]) + 1
    limits.check(source, "animals", animals, limits.ANIMALS)
    limits.check(f"{source}, years {years[0]} to {years[-1]}", "occasions", occasions, limits.OCCASIONS)
    limits.check(source, "animal-occasions", animals * occasions, limits.HISTORY_CELLS)


def listed_animals(catalogue: Catalogue, is_chosen: NDArray[np.bool_]) -> str:
    """Some animals, with their rows in the source, for a message."""
    names = []
    for animal in np.flatnonzero(is_chosen).tolist():
        row = "" if catalogue.rows is None else f" (row {catalogue.rows[animal]})"
        names.append(f"animal {catalogue.ids[animal]}{row}")
    return listed(names)


def has_sighting(catalogue: Catalogue) -> NDArray[np.bool_]:
    """(rows,) whether each was ever seen."""
    return np.asarray((catalogue.events > NOT_SEEN).any(axis=1))


def without_empty_rows(draft: Catalogue) -> Catalogue:
    """Leave out all-zero histories, and rows with a frequency of 0."""
    is_unseen = ~has_sighting(draft)
    is_uncounted = (draft.counts == 0) & ~is_unseen
    is_empty = is_unseen | is_uncounted
    if is_empty.all():
        raise HmmcrError(f"{draft.source}: has no sightings.")
    if is_unseen.any():
        warn(f"{draft.source}: left out, with an all-zero history: {listed_animals(draft, is_unseen)}.")
        account().left_out.append(f"{counted(int(is_unseen.sum()), 'row')} with no sighting")
    if is_uncounted.any():
        warn(f"{draft.source}: left out, with a frequency of 0: {listed_animals(draft, is_uncounted)}.")
        account().left_out.append(f"{counted(int(is_uncounted.sum()), 'row')} with a frequency of 0")
    return draft.take(~is_empty) if is_empty.any() else draft


def without_animals_now_unseen(catalogue: Catalogue) -> Catalogue:
    """Leave out the animals whose every sighting was in a year that has been cut."""
    is_seen = has_sighting(catalogue)
    if is_seen.all():
        return catalogue
    if not is_seen.any():
        raise HmmcrError(
            f"{catalogue.source}: has no sightings in the years given by {keyword('years')} and {keyword('no_survey')}."
        )
    animals = listed_animals(catalogue, ~is_seen)
    warn(f"{catalogue.source}: left out, with no sighting in the years that remain: {animals}.")
    account().left_out.append(f"{counted(int((~is_seen).sum()), 'animal')} not seen in the years kept")
    return catalogue.take(is_seen)


def years_at_intervals(options: ReadOptions, first: int, last: int) -> NDArray[np.int64] | None:
    """Each occasion's own year, where the intervals skip years and lead from the first year to the last."""
    if not options.intervals or len(options.intervals) == last - first:
        return None
    elapsed = np.cumsum([0, *options.intervals]).round()  # (occasions,)
    two_share_a_year = (np.diff(elapsed) == 0).any()
    if elapsed[-1] != last - first or two_share_a_year:
        return None
    return first + elapsed.astype(np.int64)


def label_occasions(source: str, occasions: int, options: ReadOptions) -> NDArray[np.int64]:
    """The years of histories that carry none."""
    first, last = options.years or (1, occasions)
    spaced_years = years_at_intervals(options, first, last)
    if spaced_years is not None and len(spaced_years) == occasions:
        return spaced_years
    if last - first + 1 != occasions:
        fault = f"the histories have {occasions} occasions, but {years_option(first, last)} covers {last - first + 1}"
        if options.intervals:
            fault += f", and the intervals lead to {first + sum(options.intervals):g}"
        if occasions == 2 * (last - first + 1) and not options.reads_deaths:
            fault += f". If they are live-dead pairs, give {option_advice('histories', LIVE_DEAD)}"
        raise HmmcrError(f"{source}: {fault}.")
    return np.arange(first, last + 1)


def with_years(draft: Catalogue, options: ReadOptions) -> Catalogue:
    """Cut or extended to a run of consecutive years, unless the intervals span the years that are skipped."""
    labels = draft.years
    first, last = options.years or (int(labels[0]), int(labels[-1]))
    needs_calendar_years = labels[-1] < FIRST_CALENDAR_YEAR <= first

    # A catalogue that has been read before may already have intervals that span its gaps.
    gaps = np.diff(labels)
    if not options.intervals and (gaps > 1).any() and np.array_equal(gaps, draft.intervals.round()):
        kept_years = labels[(labels >= first) & (labels <= last)]
        if len(kept_years):
            return moved_to(draft, kept_years, cause=years_option(first, last))

    spaced_years = years_at_intervals(options, first, last)
    if spaced_years is not None:
        if needs_calendar_years and len(labels) == len(spaced_years):
            return attrs.evolve(draft, years=spaced_years)
        # An animal may be found dead in a year between two occasions.
        is_surveyed = (draft.events > NOT_SEEN).any(axis=0) | (draft.found_dead is None)
        if np.isin(labels[is_surveyed], spaced_years).all():
            return moved_to(draft, spaced_years, cause=keyword("intervals"))

    has_interval_for_each_gap = options.intervals is not None and len(options.intervals) == len(gaps)
    skips_years = len(labels) < last - first + 1
    if has_interval_for_each_gap and skips_years and not options.years:
        warn(
            f"{draft.source}: the intervals are not the gaps between {listed(labels)}, "
            "so occasions are numbered from 1."
        )
        return attrs.evolve(draft, years=np.arange(1, len(labels) + 1))

    if needs_calendar_years and labels[-1] - labels[0] == last - first:
        draft = attrs.evolve(draft, years=labels - labels[0] + first)
    check_size(draft.source, len(draft.ids), range(first, last + 1))
    return moved_to(draft, np.arange(first, last + 1), cause=years_option(first, last))


def moved_to(draft: Catalogue, years: NDArray[np.int64], cause: str) -> Catalogue:
    """The catalogue over other years. Nobody was seen in those that are new. `cause` names the option, for warnings."""
    if np.array_equal(draft.years, years):
        return attrs.evolve(draft, years=years)
    is_kept = np.isin(draft.years, years)  # (old occasions,)
    new_positions = np.searchsorted(years, draft.years[is_kept])
    warn_of_lost_sightings(draft, ~is_kept, cause)

    def moved(values: NDArray[Any], fill: object) -> NDArray[Any]:
        """From (..., old occasions) to (..., new occasions)."""
        result = np.full((*values.shape[:-1], len(years)), fill, values.dtype)
        result[..., new_positions] = values[..., is_kept]
        return result

    covariates = {}
    for name, values in draft.covariates.items():
        covariates[name] = values if values.ndim == 1 else moved(values, fill=missing_value(values))
    interval_after = np.append(draft.intervals, 1.0)  # (old occasions,)
    visits, visit_events = draft.visits, draft.visit_events
    if draft.visits is not None and draft.visit_events is not None:
        visits = moved(draft.visits, fill=1)
        is_old_visit = np.repeat(np.isin(years, draft.years), visits)
        visit_events = np.full((len(draft.ids), visits.sum()), NOT_SEEN, np.int8)
        visit_events[:, is_old_visit] = draft.visit_events[:, np.repeat(is_kept, draft.visits)]
    return attrs.evolve(
        draft,
        years=years,
        visits=visits,
        visit_events=visit_events,
        found_dead=moved_deaths(draft, years, cause),
        events=moved(draft.events, fill=NOT_SEEN),
        removed=draft.removed & is_kept[draft.last],  # a loss in a year that is cut is no loss in those that remain
        surveyed=moved(draft.surveyed, fill=True),
        intervals=moved(interval_after, fill=1.0)[:-1],
        covariates=covariates,
    )


def moved_deaths(draft: Catalogue, years: NDArray[np.int64], cause: str) -> NDArray[np.int64] | None:
    """(rows,) each death in the interval that starts at the last of these years not after it. Others are left out."""
    if draft.found_dead is None:
        return None
    is_dead = draft.found_dead != NOT_FOUND_DEAD
    death_years = draft.years[draft.found_dead]
    is_cut = is_dead & ((death_years < years[0]) | (death_years > years[-1]))
    if is_cut.any():
        warn(f"{draft.source}: {cause} leaves out the deaths of {listed_animals(draft, is_cut)}.")
    return np.where(is_dead & ~is_cut, np.searchsorted(years, death_years, side="right") - 1, NOT_FOUND_DEAD)


def warn_of_lost_sightings(catalogue: Catalogue, is_cut: NDArray[np.bool_], cause: str) -> None:
    """Name the sightings on the occasions that are about to be cut."""
    is_lost = (catalogue.events > NOT_SEEN) & is_cut  # (rows, occasions)
    if is_lost.any():
        years = listed(catalogue.years[is_lost.any(axis=0)])
        animals = listed_animals(catalogue, np.asarray(is_lost.any(axis=1)))
        warn(f"{catalogue.source}: {cause} leaves out {is_lost.sum():,} of the sightings, in {years}: {animals}.")
        account().left_out.append(f"{counted(int(is_lost.sum()), 'sighting')} in {years}")


def with_survey(catalogue: Catalogue, no_survey: tuple[int, ...]) -> Catalogue:
    """Mark the years in which nobody looked: those that the user gives, and those with a dot for every animal."""
    years = catalogue.years
    for year in no_survey:
        if year not in years:
            given = in_callers_words(command=f"--no-survey {year}", python=f"no_survey=[{year}]")
            raise HmmcrError(f"{catalogue.source}: {given} is outside the years {years[0]} to {years[-1]}.")
    is_skipped = np.isin(years, no_survey)
    events = catalogue.events
    if is_skipped.any():
        refuse_loss_without_survey(catalogue, is_skipped)
        warn_of_lost_sightings(catalogue, is_skipped, cause=keyword("no_survey"))
        events = np.where(is_skipped, np.int8(NOT_LOOKED_FOR), events)
        if catalogue.visits is not None and catalogue.visit_events is not None:
            is_skipped_visit = np.repeat(is_skipped, catalogue.visits)
            visit_events = np.where(is_skipped_visit, np.int8(NOT_LOOKED_FOR), catalogue.visit_events)
            catalogue = attrs.evolve(catalogue, visit_events=visit_events)
    return attrs.evolve(catalogue, events=events, surveyed=(events != NOT_LOOKED_FOR).any(axis=0))


def refuse_loss_without_survey(catalogue: Catalogue, is_skipped: NDArray[np.bool_]) -> None:
    """Refuse a loss on capture in a year with no survey, since it would move to the sighting before."""
    last = catalogue.last
    is_lost_then = catalogue.removed & is_skipped[last]
    if is_lost_then.any():
        animal = int(is_lost_then.argmax())
        year = catalogue.years[last[animal]]
        raise HmmcrError(f"{catalogue.place(animal)}: was lost on capture in {year}, a {keyword('no_survey')} year.")


def with_intervals(catalogue: Catalogue, intervals: tuple[float, ...]) -> Catalogue:
    """The catalogue with the user's intervals."""
    if catalogue.found_dead is not None and len(intervals) == catalogue.occasions:  # as MARK has them
        if intervals[-1] != 1:
            warn(f"{catalogue.source}: the interval after the last occasion is taken as 1, not {intervals[-1]:g}.")
        intervals = intervals[:-1]
    if len(intervals) != catalogue.occasions - 1:
        raise HmmcrError(
            f"{catalogue.source}: {catalogue.occasions} occasions need {catalogue.occasions - 1} intervals, "
            f"but {keyword('intervals')} gives {len(intervals)}."
        )
    return attrs.evolve(catalogue, intervals=np.array(intervals, float))


def warn_of_contradicted_years(catalogue: Catalogue) -> None:
    """Warn if whole intervals lead to other calendar years than the labels."""
    years = catalogue.years
    intervals = catalogue.intervals
    if years[0] < FIRST_CALENDAR_YEAR or (intervals != intervals.round()).any():
        return
    implied = years[0] + np.cumsum([0, *intervals])
    if (implied == years).all():
        return
    last = f"{implied[-1]:.0f}"
    remedy = advice(command=f"--years {years[0]}:{last}", python=f"years=({years[0]}, {last})")
    warn(
        f"{catalogue.source}: the occasions are labelled {listed(years)}, and yearly covariates are read for those "
        f"years. If the intervals are in years, the occasions are {listed(implied.astype(int))}: give {remedy}."
    )


def warn_of_empty_years(catalogue: Catalogue) -> None:
    """Warn of a survey that saw nothing, which is more often a year with no survey."""
    is_empty = catalogue.surveyed & ~(catalogue.events > NOT_SEEN).any(axis=0)
    # Where animals are only marked and found dead, recoveries often go on after the last release.
    is_recovery_study = catalogue.found_dead is not None and (catalogue.first == catalogue.last).all()
    if is_empty.any() and not is_recovery_study:
        years = catalogue.years[is_empty]
        remedy = advice(command=f"--no-survey {years[0]}", python=f"no_survey=[{years[0]}]")
        warn(
            f"{catalogue.source}: no animal was seen in {listed(years)}. Such a year counts as surveyed; "
            f"if nobody looked, give {remedy}."
        )


def warn_of_empty_visits(catalogue: Catalogue) -> None:
    """Warn of a visit that saw nothing, in a season that saw something."""
    if catalogue.visits is None or catalogue.visit_events is None:
        return
    is_empty = catalogue.visit_events.max(axis=0) == NOT_SEEN
    is_empty &= np.repeat((catalogue.events > NOT_SEEN).any(axis=0), catalogue.visits)
    if is_empty.any():
        names = []
        for year, visits in zip(catalogue.years, catalogue.visits, strict=True):
            names += [f"visit {visit} of season {year}" for visit in range(1, visits + 1)]
        warn(
            f"{catalogue.source}: no animal was seen on {listed(np.array(names)[is_empty])}. Such a visit counts as "
            "made; if nobody looked, give every animal a dot for it."
        )
