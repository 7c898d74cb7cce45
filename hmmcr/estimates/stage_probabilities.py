"""Each animal's stages, traits and year of birth, given her sightings."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmcr.graph.stages import DEAD, UNBORN
from hmmcr.kernels import paths
from hmmcr.likelihood.animals import Animals
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.chain import gone_states
from hmmcr.support import limits
from hmmcr.support.arithmetic import ratio
from hmmcr.support.errors import unknown
from hmmcr.support.progress import tracked
from hmmcr.tape.terms import Array

Ids = str | Iterable[str] | None
CELLS_AT_ONCE = 4_000_000


class Past(NamedTuple):
    """What the population says of an animal before her first sighting; each is (profile, year, class, ...)."""

    never_seen: Any
    missed: Any
    marked: Any
    entries: Any
    flow: Any
    counted: Any


def rows_of(binding: Binding, ids: Ids) -> Array:
    known = binding.catalogue.ids.tolist()
    if ids is None:
        return np.arange(len(known))
    positions = {name: row for row, name in enumerate(known)}
    wanted = [str(name) for name in ([ids] if isinstance(ids, str | int) else ids)]
    for name in wanted:
        if name not in positions:
            raise unknown(binding.catalogue.source, "id", name, known[:100_000])
    return np.array([positions[name] for name in dict.fromkeys(wanted)], int)


def _to_the_end(binding: Binding, rows: Array) -> Animals:
    """These animals, followed to the catalogue's last year unless they were lost on capture."""
    animals = binding.animals.take(rows)
    animals.facts[~binding.catalogue.removed[rows], paths.LAST] = binding.frame.last
    return animals


def _smoothed(binding: Binding, points: Array, rows: Array) -> Iterator[tuple[slice, Array, Array]]:
    """For each point and batch of rows: the states (rows, years, states), and the state and year of entry."""
    years, states = len(binding.frame.years), binding.chain.masks.shape[1]
    batch, past_at = max(1, CELLS_AT_ONCE // (years * states)), None
    if binding.counts_population:
        population, rates = binding.population, binding.rates
        terms = (
            population.never_seen,
            population.missed,
            population.marked,
            population.entries,
            rates.flow,
            rates.counted_as_marked,
        )
        past_at = binding.functions(Past(*map(population.full, terms)))
    for point in tracked(points, "Averaging over parameter values", len(points)):
        chain, past = tuple(binding.chain_at(point)), past_at(point) if past_at else None
        for first in range(0, len(rows), batch):
            animals = _to_the_end(binding, rows[first : first + batch])
            smoothed = np.zeros((len(animals.events), years, states))
            paths.smooth(chain, animals.events, animals.facts, smoothed)
            entry = np.zeros((*smoothed.shape[:2], binding.chain.gone))
            for profile in np.unique(animals.facts[:, paths.PROFILE]) if past else ():
                own = animals.facts[:, paths.PROFILE] == profile
                living = smoothed[own, :, : binding.chain.gone]
                entry[own] = _trace_back(
                    binding, Past(*(each[profile] for each in past or ())), living, animals.facts[own, paths.FIRST]
                )
                smoothed[own, :, : binding.chain.gone] = living
            smoothed[np.arange(years) > animals.facts[:, [paths.LAST]], binding.state_names.index(DEAD)] = 1
            yield slice(first, first + batch), smoothed, entry


def _trace_back(binding: Binding, past: Past, states: Array, first: Array) -> Array:
    """Fill in the years before each first sighting, by running the population backwards. Give where each entered.

    An animal that looks new was either never seen, or was marked and has lost her mark; each has its own history.
    """
    classes, stages = past.entries.shape[1:]
    source, target = (np.arange(classes)[:, None] * stages + side for side in binding.rates.edges)
    never_seen, missed, marked, entries, _, counted = (each.reshape(len(each), -1) for each in past)
    entry, (new, known) = np.zeros_like(states), np.zeros((2, len(states), classes * stages))

    for year in range(int(first.max()), -1, -1):
        new[first == year] = states[first == year, year]
        new = ratio(new, never_seen[year])
        entry[:, year] = new * entries[year]
        if year:
            before, flow = year - 1, np.zeros((classes * stages,) * 2)
            flow[source, target] = past.flow[before]
            kept = marked[before] * counted[before]
            unseen = new @ flow.T * (never_seen[before] * missed[before])
            known = new @ flow.T * (marked[before] - kept) + ratio(known, kept @ flow) @ flow.T * kept
            states[first > before, before] = (unseen + known)[first > before]
            just_marked = ratio(never_seen[before] * (1 - missed[before]), marked[before]).clip(max=1)
            new, known = unseen + known * just_marked, known * (1 - just_marked)
    return entry


def stage_probabilities(binding: Binding, points: Array, ids: Ids = None) -> xr.DataArray:
    """(id, year, stage), averaged over `points`. With no population, years before the first sighting are NaN."""
    rows, frame, stages = rows_of(binding, ids), binding.frame, binding.graph.stages.names
    names = [*stages, *gone_states(binding), *[UNBORN] * binding.counts_population]
    limits.check(
        "stage probabilities; choose some ids",
        "cells",
        len(rows) * binding.catalogue.occasions * len(names),
        limits.HISTORY_CELLS,
    )
    result, gone = np.zeros((len(rows), binding.catalogue.occasions, len(names))), binding.chain.gone
    for batch, smoothed, entry in _smoothed(binding, points, rows):
        parts = [smoothed[..., :gone].reshape(*smoothed.shape[:2], -1, len(stages)).sum(axis=2), smoothed[..., gone:]]
        if binding.counts_population:
            entering = entry.sum(axis=2, keepdims=True)
            parts.append(np.concatenate([entering[:, :0:-1].cumsum(axis=1)[:, ::-1], 0 * entering[:, :1]], axis=1))
        result[batch] += np.concatenate(parts, axis=2)[:, frame.covered] / len(points)
    if not binding.counts_population:
        result[np.arange(binding.catalogue.occasions) < binding.catalogue.first[rows, None]] = np.nan
    coords = {"id": binding.catalogue.ids[rows].tolist(), "year": binding.catalogue.years, "stage": names}
    return xr.DataArray(result.clip(max=1, out=result), coords, list(coords), name="probability")


def lifelong_probabilities(binding: Binding, points: Array, ids: Ids = None) -> xr.Dataset:
    """By id: each trait's and stratum's levels and, where stages have ages, the year of birth."""
    rows, graph, frame = rows_of(binding, ids), binding.graph, binding.frame
    classes, stages = binding.parameters.class_count, len(graph.stages)
    oldest = max((age for age in graph.stages.ages if age is not None), default=0)
    at_first, born = np.zeros((len(rows), classes, stages)), np.zeros((len(rows), oldest + frame.last + 1))
    for batch, smoothed, entry in _smoothed(binding, points, rows):
        first = binding.animals.facts[rows[batch], paths.FIRST]
        at_first[batch] += smoothed[np.arange(len(first)), first, : classes * stages].reshape(
            -1, classes, stages
        ) / len(points)
        entry = entry[:, : frame.last + 1].reshape(len(first), -1, classes, stages).sum(axis=2) / len(points)
        for stage, age in enumerate(graph.stages.ages):
            if age is not None:
                born[batch, oldest - age : oldest - age + frame.last + 1] += entry[..., stage]
    found = xr.Dataset(coords={"id": binding.catalogue.ids[rows].tolist()})

    def add(name: str, levels: Iterable[Any], columns: Array) -> None:
        found[name] = xr.DataArray(columns, {f"{name}_level": list(levels)}, ("id", f"{name}_level"))

    for trait, levels in graph.traits.items():
        add(trait, levels, np.stack([at_first[..., list(members)].sum(axis=(1, 2)) for members in levels.values()], 1))
    for name, level_of in binding.parameters.classes.items():
        labels = graph.model.strata[name].levels
        add(name, labels, at_first.sum(axis=2) @ (level_of[:, None] == np.arange(len(labels))))
    if binding.counts_population and any(age is not None for age in graph.stages.ages):
        add("birth_year", range(frame.years[0] - oldest, frame.years[frame.last] + 1), born)
        found["entered_at_unknown_age"] = ("id", (1 - born.sum(axis=1)).clip(0))
    return found


def stage_paths(binding: Binding, point: Array, ids: Ids, draws: int | None, seed: int) -> xr.DataArray:
    """Stage names from the first sighting on: the most likely path of stages and strata, or sampled paths."""
    if draws is not None:
        limits.check_count("draws", draws, 1)
    rows, frame = rows_of(binding, ids), binding.frame
    animals, shape = _to_the_end(binding, rows), (len(rows), draws or 1, len(frame.years))
    limits.check("paths; choose some ids", "cells", int(np.prod(shape, dtype=float)), limits.HISTORY_CELLS)
    traced = np.full(shape, -1, np.int32)
    uniforms = np.random.default_rng(seed).random(shape)
    paths.trace_paths(tuple(binding.chain_at(point)), animals.events, animals.facts, draws is None, uniforms, traced)
    after = np.arange(shape[2]) > animals.facts[:, paths.LAST, None, None]
    names = np.array([*binding.state_names, ""], object)[np.where(after, binding.state_names.index(DEAD), traced)]
    coords = {"id": binding.catalogue.ids[rows].tolist(), "year": binding.catalogue.years}
    found = xr.DataArray(names[..., frame.covered], coords, ("id", "draw", "year"), name="stage")
    return found.isel(draw=0) if draws is None else found
