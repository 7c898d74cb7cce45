"""Observed against expected: sightings by year, apparent intervals, and the least probable histories."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from hmmcr.checking.resightings import Expectation, Marked, Passages, events_by_year, observed_passages
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.kernels import paths
from hmmcr.likelihood.binding import Binding
from hmmcr.support import limits
from hmmcr.support.errors import unknown
from hmmcr.tape.terms import Array

FLATTENINGS = np.linspace(0, 1, 41)
ROWS_AT_ONCE = 4096


def yearly_counts(fit: Fit) -> xr.Dataset:
    """By event and year: `observed` and `expected` sightings, and the first sightings among them (`..._new`)."""
    uncertainty = uncertainty_of(fit)
    binding, variables = uncertainty.binding, {}
    events = range(1, len(binding.graph.events))
    both = {"observed": observed_passages(binding, events), "expected": Expectation(binding, events)(uncertainty.point)}
    for name, passages in both.items():
        variables[name] = passages.new + passages.returned.sum(axis=(0, 1, 2))
    variables |= {f"{name}_new": passages.new for name, passages in both.items()}
    surveyed = binding.catalogue.surveyed
    return xr.Dataset(
        {name: (("event", "year"), np.where(surveyed, values.T, np.nan)) for name, values in variables.items()},
        {"event": list(binding.graph.events[1:]), "year": binding.catalogue.years},
    )


def event_intervals(fit: Fit, event: str | None = None) -> xr.Dataset | None:
    """The gaps between an animal's successive sightings with one event: their numbers, and their mean by end year."""
    uncertainty = uncertainty_of(fit)
    binding = uncertainty.binding
    if (chosen := interval_event(binding, event)) is None:
        return None
    years, variables = binding.catalogue.years, {}
    both = {
        "observed": observed_passages(binding, [chosen]),
        "expected": Expectation(binding, [chosen])(uncertainty.point),
    }
    for name, passages in both.items():
        counts, gaps = _gaps(passages)
        variables[name] = ("gap", np.bincount(gaps.ravel(), counts.ravel())[1:])
        with np.errstate(invalid="ignore"):
            variables[f"{name}_mean"] = ("year", (counts * gaps).sum(axis=0) / counts.sum(axis=0))
    return xr.Dataset(
        variables, {"gap": np.arange(1, len(years)), "year": years}, {"event": binding.graph.events[chosen]}
    )


def interval_event(binding: Binding, event: str | None = None) -> int | None:
    """The number of the named event, or else of the first that the model marks."""
    graph = binding.graph
    event = event or next((name for name, declared in graph.model.events.items() if declared.intervals), None)
    if event is not None and event not in graph.model.events:
        raise unknown(graph.model.name, "event", event, graph.model.events)
    return None if event is None else graph.events.index(event)


def mean_intervals(binding: Binding, event: int) -> tuple[float, Callable[[Array], float]]:
    """The mean gap over all years: as observed, and as a function of the point."""

    def mean(passages: Passages) -> float:
        counts, gaps = _gaps(passages)
        return float((counts * gaps).sum() / counts.sum()) if counts.any() else np.nan

    expectation = Expectation(binding, [event])
    return mean(observed_passages(binding, [event])), lambda point: mean(expectation(point))


def _gaps(passages: Passages) -> tuple[Array, Array]:
    """Both (year, next year)."""
    years = np.arange(len(passages.new))
    return passages.returned.sum(axis=(1, 2, 4)), (years - years[:, None]).clip(min=0)


def least_probable(fit: Fit, count: int = 20) -> xr.Dataset:
    """By id, worst first: the `history`, its `score`, and its most surprising `year` with that year's `chance`.

    Each year's event has a chance given her earlier ones. The score is the root of twice the log likelihood ratio that
    her history gains when all those chances are flattened by the best power. Under the model it is about a standard
    normal cut off at zero, however long the history.
    """
    limits.check_count("count", count, 1)
    uncertainty = uncertainty_of(fit)
    binding, catalogue = uncertainty.binding, uncertainty.binding.catalogue
    marked, rows = Marked(binding, uncertainty.point), np.arange(len(catalogue.ids))
    parts = [_surprises(marked, rows[start : start + ROWS_AT_ONCE]) for start in rows[::ROWS_AT_ONCE]]
    scores, chances = (np.concatenate(each) for each in zip(*parts, strict=True))
    worst = np.argsort(-scores, kind="stable")[:count]
    codes = np.array(["0", *(each.code or name for name, each in binding.graph.model.events.items()), "."])
    between = "" if max(map(len, codes)) == 1 else " "
    columns = {
        "history": np.array([between.join(row) for row in codes[events_by_year(binding)[worst]]]),
        "score": scores[worst],
        "year": catalogue.years[np.maximum(chances.argmin(axis=1), catalogue.first)[worst]],
        "chance": chances[worst].min(axis=1),
    }
    return xr.Dataset({name: ("id", values) for name, values in columns.items()}, {"id": catalogue.ids[worst]})


def _surprises(marked: Marked, rows: Array) -> tuple[Array, Array]:
    """Each row's score, and (row, year) the chance of what was recorded."""
    binding, index = marked.binding, np.arange(len(rows))
    events, facts = events_by_year(binding)[rows], binding.animals.facts[rows]
    first, last = (facts[:, column] - binding.frame.first for column in (paths.FIRST, paths.LAST))
    profiles, start = facts[:, paths.PROFILE], marked.at_first_sighting(rows).sum(axis=1).T
    state, chances, gains = start, np.ones(events.shape), np.zeros((len(rows), len(FLATTENINGS)))
    for year in range(1, events.shape[1]):
        watched = (first < year) & (year <= last) & (events[:, year] >= 0)
        state = marked.moved(np.where(first == year - 1, start, state), profiles, year - 1)
        joint = marked.emissions(profiles, year, watched) * state.T[:, None]
        forecast, event = joint.sum(axis=2), np.where(watched, events[:, year], 0)
        chances[watched, year] = chance = forecast[index, event][watched]
        state = joint[index, event].T / chances[:, year]
        # Rounding can leave a trace of chance on an impossible event, which flattening would magnify.
        possible = forecast[watched, :, None] > np.minimum(1e-9, chance / 2)[:, None, None]
        flattened = (possible * forecast[watched, :, None].clip(min=0) ** (1 - FLATTENINGS)).sum(axis=1)
        gains[watched] -= np.log(flattened) + FLATTENINGS * np.log(chance)[:, None]
    return np.sqrt(2 * gains[:, 1:].max(axis=1).clip(min=0)), chances
