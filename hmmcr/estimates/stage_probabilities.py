"""Each animal's stages, traits and year of birth, given her sightings.

From her first sighting on, these come from the forward-backward pass over her history. The years before it come from
the population, if there is one. A living *state* is a pair of a class and a stage, and the *gone* states, such as dead,
come after those.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmcr.graph.formulas import ANIMAL
from hmmcr.graph.stages import DEAD, UNBORN
from hmmcr.kernels import paths
from hmmcr.likelihood.animals import Walk
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.walking.chain import gone_states
from hmmcr.likelihood.walking.smoothing import smoothed_states, traced_states
from hmmcr.support import limits
from hmmcr.support.arithmetic import ratio
from hmmcr.support.errors import unknown
from hmmcr.support.progress import tracked
from hmmcr.tape.terms import Array

Ids = str | Iterable[str] | None
"""One animal, several, or None for all."""

MOST_IDS_SEARCHED = 100_000  # for one that is spelt like an unknown id; more would keep the error waiting


def rows_of(binding: Binding, ids: Ids) -> Array:
    """The catalogue's row for each id, once, in the order given."""
    known = binding.catalogue.ids.tolist()
    if ids is None:
        return np.arange(len(known))
    if isinstance(ids, str | int):
        ids = [ids]
    row_of = {name: row for row, name in enumerate(known)}
    rows = []
    for name in dict.fromkeys(map(str, ids)):
        if name not in row_of:
            raise unknown(binding.catalogue.source, "id", name, known[:MOST_IDS_SEARCHED])
        rows.append(row_of[name])
    return np.array(rows, int)


def stage_probabilities(binding: Binding, points: Array, ids: Ids = None) -> xr.DataArray:
    """(id, year, stage), averaged over `points`. With no population, years before the first sighting are NaN."""
    catalogue = binding.catalogue
    rows = rows_of(binding, ids)
    stages = binding.graph.stages.names
    names = [*stages, *gone_states(binding)]
    if binding.counts_population:
        names.append(UNBORN)
    cells = len(rows) * catalogue.occasions * len(names)
    limits.check("stage probabilities; choose some ids", "cells", cells, limits.HISTORY_CELLS)

    probabilities = np.zeros((len(rows), catalogue.occasions, len(names)))
    for batch in _smoothed(binding, points, rows):
        living, gone = np.split(batch.states, [binding.living_states], axis=2)
        animals, years, _ = living.shape
        by_class = living.reshape(animals, years, -1, len(stages))
        parts = [by_class.sum(axis=2), gone]
        if binding.counts_population:
            parts.append(_not_yet_entered(batch.entry))
        probabilities[batch.rows] += np.concatenate(parts, axis=2)[:, binding.frame.covered] / len(points)

    if not binding.counts_population:
        is_before_first_sighting = np.arange(catalogue.occasions) < catalogue.first[rows, None]
        probabilities[is_before_first_sighting] = np.nan
    probabilities.clip(max=1, out=probabilities)  # rounding may pass it
    coords = {"id": catalogue.ids[rows].tolist(), "year": catalogue.years, "stage": names}
    return xr.DataArray(probabilities, coords, dims=list(coords), name="probability")


def _not_yet_entered(entry: Array) -> Array:
    """(animals, years, 1): the chance of joining the population in some later year."""
    by_year = entry.sum(axis=2, keepdims=True)
    then_or_later = np.flip(np.flip(by_year, axis=1).cumsum(axis=1), axis=1)
    later = np.zeros_like(by_year)
    later[:, :-1] = then_or_later[:, 1:]
    return later


def lifelong_probabilities(binding: Binding, points: Array, ids: Ids = None) -> xr.Dataset:
    """By id: each trait's and stratum's levels, her own effects and, where stages have ages, the year of birth."""
    graph = binding.graph
    rows = rows_of(binding, ids)
    ages = {stage: age for stage, age in enumerate(graph.stages.ages) if age is not None}
    at_first, born = _first_states_and_births(binding, points, rows, ages)
    table = xr.Dataset(coords={"id": binding.catalogue.ids[rows].tolist()})

    def add(name: str, levels: Iterable[Any], probabilities: Array) -> None:
        dimension = f"{name}_level"
        table[name] = xr.DataArray(probabilities, coords={dimension: list(levels)}, dims=("id", dimension))

    for trait, stages_by_level in graph.traits.items():
        by_level = [at_first[..., list(stages)].sum(axis=(1, 2)) for stages in stages_by_level.values()]
        add(trait, stages_by_level, np.stack(by_level, axis=1))
    for strata, level_of_class in binding.parameters.classes.items():
        levels = graph.model.strata[strata].levels
        has_level = level_of_class[:, None] == np.arange(len(levels))  # (classes, levels)
        add(strata, levels, at_first.sum(axis=2) @ has_level)
    table.update(_own_effects(binding, points, rows))
    if binding.counts_population and ages:
        years = binding.frame.years
        add("birth_year", range(years[0] - max(ages.values()), years[binding.frame.last] + 1), born)
        table["entered_at_unknown_age"] = ("id", (1 - born.sum(axis=1)).clip(min=0))
    return table


def _own_effects(binding: Binding, points: Array, rows: Array) -> dict[str, tuple[str, Array]]:
    """For each (1|id): the mean of each animal's effect on the link scale, given her history, and its error."""
    grid = binding.parameters.grid.z
    if not grid:
        return {}
    spreads = binding.tape.joined([binding.parameters.predictors[name].random[ANIMAL].spread for name in grid])
    standardised = np.array(list(grid.values())).T  # (class, parameter)
    means = np.zeros((len(rows), len(grid)))
    mean_squares = np.zeros((len(rows), len(grid)))
    for point in points:
        at_first, _ = _first_states_and_births(binding, point[None], rows, ages={})
        effects = standardised * binding.function(spreads)(point)
        means += at_first.sum(axis=2) @ effects / len(points)
        mean_squares += at_first.sum(axis=2) @ effects**2 / len(points)
    errors = np.sqrt((mean_squares - means**2).clip(min=0))

    columns = {}
    for k, name in enumerate(grid):
        columns[f"effect_on_{name}"] = ("id", means[:, k])
        columns[f"effect_on_{name}_se"] = ("id", errors[:, k])
    return columns


def _first_states_and_births(binding: Binding, points: Array, rows: Array, ages: dict[int, int]) -> tuple[Array, Array]:
    """The chances (animals, classes, stages) at first sighting, and those (animals, years) of each year of birth.

    `ages` are by stage. The years of birth start before the frame's, by the oldest of those.
    """
    classes = binding.parameters.class_count
    stages = len(binding.graph.stages)
    years = binding.frame.last + 1
    oldest = max(ages.values(), default=0)
    at_first = np.zeros((len(rows), classes, stages))
    born = np.zeros((len(rows), oldest + years))
    for batch in _smoothed(binding, points, rows):
        first_years = binding.animals.walk.facts[rows[batch.rows], paths.FIRST]
        animals = len(first_years)
        first_states = batch.states[np.arange(animals), first_years, : classes * stages]
        at_first[batch.rows] += first_states.reshape(animals, classes, stages) / len(points)

        entry_by_class = batch.entry[:, :years].reshape(animals, years, classes, stages)
        entry = entry_by_class.sum(axis=2) / len(points)
        for stage, age in ages.items():
            earliest = oldest - age  # the year of birth of one who has this age in the frame's first year
            born[batch.rows, earliest : earliest + years] += entry[..., stage]
    return at_first, born


def stage_paths(binding: Binding, point: Array, ids: Ids, draws: int | None, seed: int) -> xr.DataArray:
    """Stage names from the first sighting on: the most likely path of stages and strata, or sampled paths."""
    if draws is not None:
        limits.check_count("draws", draws, 1)
    is_most_likely = draws is None
    rows = rows_of(binding, ids)
    animals = _followed_to_the_end(binding, rows)
    years = len(binding.frame.years)
    shape = (len(rows), 1 if draws is None else draws, years)
    limits.check("paths; choose some ids", "cells", int(np.prod(shape, dtype=float)), limits.HISTORY_CELLS)

    uniforms = np.random.default_rng(seed).random(shape)
    states = traced_states(binding.chain_at(point), animals, binding.living_states, uniforms, is_most_likely)
    is_after_last_year = np.arange(years) > animals.facts[:, paths.LAST, None, None]
    states = np.where(is_after_last_year, binding.state_names.index(DEAD), states)

    # As an index, the state of a year in which she is not yet followed picks the empty name.
    names = np.array([*binding.state_names, ""], object)[states[..., binding.frame.covered]]
    coords = {"id": binding.catalogue.ids[rows].tolist(), "year": binding.catalogue.years}
    lives = xr.DataArray(names, coords, dims=("id", "draw", "year"), name="stage")
    return lives.isel(draw=0) if is_most_likely else lives


def _followed_to_the_end(binding: Binding, rows: Array) -> Walk:
    """These animals, followed to the catalogue's last year unless they are known to be gone."""
    return binding.animals.walk.take(rows).run_on(binding.frame.last)


class _Batch(NamedTuple):
    """Some of the animals that were asked for, at one point."""

    rows: slice
    states: Array
    """(animals, years, states): the chance of each state, given all the sightings."""
    entry: Array
    """(animals, years, living states): the chance of having joined the population in that year and state."""


class _Past(NamedTuple):
    """What the population says of an animal before her first sighting: terms, or their values at a point.

    Each is (profile, year, class, stage), but for `flow`, whose last axis is the edges between stages.
    """

    never_seen: Any
    """The expected animals that would look new, before the year's survey."""
    missed: Any
    """The chance of not being seen in it."""
    marked: Any
    """The expected animals that are in the catalogue after it."""
    entries: Any
    """The expected births and arrivals."""
    flow: Any
    """The chance of each move to the next year."""
    keeps_mark: Any
    """The chance that a marked animal still counts as marked in the next year."""


def _past_terms(binding: Binding) -> _Past:
    population = binding.population
    return _Past(
        never_seen=population.full(population.never_seen),
        missed=population.full(population.missed),
        marked=population.full(population.marked),
        entries=population.full(population.entries),
        flow=population.full(binding.rates.flow),
        keeps_mark=population.full(binding.rates.counted_as_marked),
    )


CELLS_AT_ONCE = 4_000_000  # of animals by years by states: 32 MB for each working array


def _smoothed(binding: Binding, points: Array, rows: Array) -> Iterator[_Batch]:
    """The animals in these rows, batch by batch, at each point in turn."""
    years = len(binding.frame.years)
    state_count = binding.chain.masks.shape[1]
    batch_size = max(1, CELLS_AT_ONCE // (years * state_count))
    past_at = binding.functions(_past_terms(binding)) if binding.counts_population else None

    for point in tracked(points, "Averaging over parameter values", len(points)):
        chain = binding.chain_at(point)
        past = None if past_at is None else past_at(point)
        for start in range(0, len(rows), batch_size):
            batch = slice(start, start + batch_size)
            animals = _followed_to_the_end(binding, rows[batch])
            states = smoothed_states(chain, animals, binding.living_states)
            entry = np.zeros((len(states), years, binding.living_states))
            if past is not None:
                _fill_in_the_past(binding, past, animals, states, entry)
            is_after_last_year = np.arange(years) > animals.facts[:, paths.LAST, None]
            states[is_after_last_year, binding.state_names.index(DEAD)] = 1
            yield _Batch(batch, states, entry)


def _fill_in_the_past(binding: Binding, past: _Past, animals: Walk, states: Array, entry: Array) -> None:
    """Write the years before each first sighting into `states`, and fill `entry`. Each profile is a population."""
    living_count = binding.living_states
    profiles = animals.facts[:, paths.PROFILE]
    for profile in np.unique(profiles):
        members = profiles == profile
        of_profile = _Past._make(values[profile] for values in past)
        living = states[members, :, :living_count]  # a copy
        entry[members] = _trace_back(binding, of_profile, living, animals.facts[members, paths.FIRST])
        states[members, :, :living_count] = living


def _trace_back(binding: Binding, past: _Past, states: Array, first_years: Array) -> Array:
    """Fill in `states` (animals, years, living states) before each first sighting. Give where each animal entered.

    At her first sighting an animal is one of those that look new. So she came from each source of such animals in
    proportion to its expected number, and the population can be run backwards. She had just entered; or she looked new
    a year before, and was missed; or she was in the catalogue under another id, and lost her mark.
    """
    years, classes, stages = past.entries.shape
    state_count = classes * stages
    from_stages, to_stages = binding.rates.edges
    class_offsets = np.arange(classes)[:, None] * stages
    never_seen = past.never_seen.reshape(years, state_count)
    missed = past.missed.reshape(years, state_count)
    marked = past.marked.reshape(years, state_count)
    entries = past.entries.reshape(years, state_count)
    keeps_mark = past.keeps_mark.reshape(years, state_count)

    # Each is (animals, states): her chance of being there before the year's survey, looking new or under an old id.
    looks_new = np.zeros((len(states), state_count))
    has_old_id = np.zeros((len(states), state_count))
    entry = np.zeros_like(states)
    for year in range(int(first_years.max()), -1, -1):
        is_first_seen = first_years == year
        looks_new[is_first_seen] = states[is_first_seen, year]
        per_new_animal = ratio(looks_new, never_seen[year])
        entry[:, year] = per_new_animal * entries[year]
        if year == 0:
            break

        before = year - 1
        flow = np.zeros((state_count, state_count))  # [from, to]
        flow[class_offsets + from_stages, class_offsets + to_stages] = past.flow[before]
        still_marked = marked[before] * keeps_mark[before]
        per_source_animal = per_new_animal @ flow.T
        was_missed = per_source_animal * (never_seen[before] * missed[before])
        lost_mark = per_source_animal * (marked[before] - still_marked)
        kept_old_id = (ratio(has_old_id, still_marked @ flow) @ flow.T) * still_marked
        was_marked = lost_mark + kept_old_id
        is_seen_later = first_years > before
        states[is_seen_later, before] = (was_missed + was_marked)[is_seen_later]

        # Those who were first marked in that year's survey looked new before it.
        share_just_marked = ratio(never_seen[before] * (1 - missed[before]), marked[before]).clip(max=1)
        looks_new = was_missed + was_marked * share_just_marked
        has_old_id = was_marked * (1 - share_just_marked)
    return entry
