"""The last step of every reader: the years covered, the survey, and rows that hold no animal."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_LOOKED_FOR, NOT_SEEN, Catalogue
from hmmcr.data.parsing.cell_values import blank
from hmmcr.data.read_options import Options
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn

# Labels below this count occasions; they are not calendar years.
FIRST_CALENDAR_YEAR = 1000


def check_size(source: str, animals: int, years: NDArray[np.int64] | range) -> None:
    occasions = int(years[-1] - years[0]) + 1
    limits.check(source, "animals", animals, limits.ANIMALS)
    limits.check(f"{source}, years {years[0]} to {years[-1]}", "occasions", occasions, limits.OCCASIONS)
    limits.check(source, "animal-occasions", animals * occasions, limits.HISTORY_CELLS)


def years_at_intervals(options: Options, first: int, last: int) -> NDArray[np.int64] | None:
    """Each occasion's own year, where the intervals skip years and lead from the first year to the last."""
    if not options.intervals or len(options.intervals) == last - first:
        return None
    elapsed = np.cumsum([0, *options.intervals]).round()
    if elapsed[-1] != last - first or (np.diff(elapsed) == 0).any():
        return None
    return first + elapsed.astype(np.int64)


def label_occasions(source: str, occasions: int, options: Options) -> NDArray[np.int64]:
    """The years of histories that carry none."""
    first, last = options.years or (1, occasions)
    spaced = years_at_intervals(options, first, last)
    if spaced is not None and len(spaced) == occasions:
        return spaced
    if last - first + 1 != occasions:
        fault = f"the histories have {occasions} occasions, but --years {first}:{last} covers {last - first + 1}"
        if options.intervals:
            fault += f", and the intervals lead to {first + sum(options.intervals):g}"
        raise HmmcrError(f"{source}: {fault}.")
    return np.arange(first, last + 1)


def settle(draft: Catalogue, options: Options) -> Catalogue:
    """The catalogue from a draft, whose years may have gaps and whose rows may hold no sighting."""
    draft = without_empty_rows(draft)
    catalogue = with_survey(with_years(draft, options), options)
    seen = np.asarray((catalogue.events > NOT_SEEN).any(axis=1))
    if not seen.any():
        raise HmmcrError(f"{draft.source}: has no sightings in the years given by --years and --no-survey.")
    if not seen.all():
        warn(f"{draft.source}: left out, with no sighting in the years that remain: {named(catalogue, ~seen)}.")
        catalogue = catalogue.take(seen)
    if options.intervals is not None:
        if len(options.intervals) != catalogue.occasions - 1:
            raise HmmcrError(
                f"{draft.source}: {catalogue.occasions} occasions need {catalogue.occasions - 1} intervals, "
                f"but --intervals gives {len(options.intervals)}."
            )
        catalogue = attrs.evolve(catalogue, intervals=np.array(options.intervals, float))
        warn_of_contradicted_years(catalogue)
    empty = catalogue.surveyed & ~(catalogue.events > NOT_SEEN).any(axis=0)
    if empty.any():
        warn(
            f"{draft.source}: no animal was seen in {listed(catalogue.years[empty])}. Such a year counts as surveyed; "
            f"if nobody looked, give --no-survey {catalogue.years[empty][0]}."
        )
    return without_unused_codes(catalogue)


def warn_of_contradicted_years(catalogue: Catalogue) -> None:
    years, intervals = catalogue.years, catalogue.intervals
    implied = years[0] + np.cumsum([0, *intervals])
    if years[0] < FIRST_CALENDAR_YEAR or (intervals != intervals.round()).any() or (implied == years).all():
        return
    warn(
        f"{catalogue.source}: the occasions are labelled {listed(years)}, and yearly covariates are read for those "
        f"years. If the intervals are in years, the occasions are {listed(implied.astype(int))}: "
        f"give --years {years[0]}:{implied[-1]:.0f}."
    )


def named(catalogue: Catalogue, chosen: Any) -> str:
    rows = catalogue.rows
    animals = np.flatnonzero(chosen).tolist()
    return listed(f"animal {catalogue.ids[at]}" + ("" if rows is None else f" (row {rows[at]})") for at in animals)


def without_empty_rows(draft: Catalogue) -> Catalogue:
    unseen, uncounted = ~(draft.events > NOT_SEEN).any(axis=1), draft.counts == 0
    if (unseen | uncounted).all():
        raise HmmcrError(f"{draft.source}: has no sightings.")
    for empty, cause in ((unseen, "an all-zero history"), (uncounted & ~unseen, "a frequency of 0")):
        if empty.any():
            warn(f"{draft.source}: left out, with {cause}: {named(draft, empty)}.")
    return draft.take(~(unseen | uncounted)) if (unseen | uncounted).any() else draft


def warn_of_lost_sightings(catalogue: Catalogue, occasions: NDArray[np.bool_], cause: str) -> None:
    lost = (catalogue.events > NOT_SEEN) & occasions
    if lost.any():
        warn(
            f"{catalogue.source}: {cause} leaves out {lost.sum():,} of the sightings, in "
            f"{listed(catalogue.years[lost.any(axis=0)])}: {named(catalogue, lost.any(axis=1))}."
        )


def with_years(draft: Catalogue, options: Options) -> Catalogue:
    """Cut or extended to a run of consecutive years, unless the intervals span the years that are skipped."""
    own = draft.years
    first, last = options.years or (int(own[0]), int(own[-1]))
    is_spaced = (np.diff(own) > 1).any() and np.array_equal(np.diff(own), draft.intervals.round())
    if is_spaced and not options.intervals:  # a catalogue that has been read before
        kept = own[(own >= first) & (own <= last)]
        if len(kept):
            return moved_to(draft, kept, f"--years {first}:{last}")
    spaced = years_at_intervals(options, first, last)
    if spaced is not None and own[-1] < FIRST_CALENDAR_YEAR <= first and len(own) == len(spaced):
        return attrs.evolve(draft, years=spaced)
    if spaced is not None and np.isin(own, spaced).all():
        return moved_to(draft, spaced, "--intervals")
    if options.intervals and len(options.intervals) + 1 == len(own) < last - first + 1 and not options.years:
        # The intervals are not the gaps between the file's years, so its occasions can only be numbered.
        warn(f"{draft.source}: the intervals are not the gaps between {listed(own)}, so occasions are numbered from 1.")
        return attrs.evolve(draft, years=np.arange(1, len(own) + 1))
    if own[-1] < FIRST_CALENDAR_YEAR <= first and own[-1] - own[0] == last - first:
        draft = attrs.evolve(draft, years=own - own[0] + first)
    check_size(draft.source, len(draft.ids), range(first, last + 1))
    return moved_to(draft, np.arange(first, last + 1), f"--years {first}:{last}")


def moved_to(draft: Catalogue, years: NDArray[np.int64], cause: str) -> Catalogue:
    """The catalogue over other years. Nobody was seen in those that are new."""
    own = draft.years
    if np.array_equal(own, years):
        return attrs.evolve(draft, years=years)
    inside = np.isin(own, years)
    warn_of_lost_sightings(draft, ~inside, cause)

    def moved(values: NDArray[Any], fill: Any) -> NDArray[Any]:
        result = np.full((*values.shape[:-1], len(years)), fill, values.dtype)
        result[..., np.searchsorted(years, own[inside])] = values[..., inside]
        return result

    return attrs.evolve(
        draft,
        years=years,
        events=moved(draft.events, NOT_SEEN),
        removed=draft.removed & inside[draft.last],
        surveyed=moved(draft.surveyed, True),
        intervals=moved(np.append(draft.intervals, 1.0), 1.0)[:-1],
        covariates={
            name: values if values.ndim == 1 else moved(values, blank(values))
            for name, values in draft.covariates.items()
        },
    )


def with_survey(catalogue: Catalogue, options: Options) -> Catalogue:
    years = catalogue.years
    for year in (year for year in options.no_survey if year not in years):
        raise HmmcrError(f"{catalogue.source}: --no-survey {year} is outside the years {years[0]} to {years[-1]}.")
    skipped = np.isin(years, options.no_survey)
    events = catalogue.events
    if skipped.any():
        for animal in np.flatnonzero(catalogue.removed & skipped[catalogue.last])[:1]:
            year = years[catalogue.last[animal]]
            raise HmmcrError(f"{catalogue.place(animal)}: was lost on capture in {year}, a --no-survey year.")
        warn_of_lost_sightings(catalogue, skipped, "--no-survey")
        events = np.where(skipped, np.int8(NOT_LOOKED_FOR), events)
    return attrs.evolve(catalogue, events=events, surveyed=(events != NOT_LOOKED_FOR).any(axis=0))


def without_unused_codes(catalogue: Catalogue) -> Catalogue:
    used = [at for at in range(len(catalogue.codes)) if at == NOT_SEEN or (catalogue.events == at).any()]
    if len(used) == len(catalogue.codes):
        return catalogue
    renumbered = np.full(len(catalogue.codes) + 1, NOT_LOOKED_FOR, np.int8)
    renumbered[used] = range(len(used))
    return attrs.evolve(catalogue, events=renumbered[catalogue.events], codes=tuple(catalogue.codes[at] for at in used))
