"""Observed against expected: sightings by year, apparent intervals, and the least probable histories."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from hmmcr.checking.expected_passages import Expectation
from hmmcr.checking.history_scores import history_scores
from hmmcr.checking.marked_chain import events_by_year
from hmmcr.checking.resightings import Passages, observed_passages, sighting_events
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.likelihood.binding import Binding
from hmmcr.support import limits
from hmmcr.support.errors import unknown
from hmmcr.tape.terms import Array


def _observed_and_expected(fit: Fit, events: Sequence[int]) -> dict[str, Passages]:
    """The passages between sightings with these events, by the name of their column in a table."""
    uncertainty = uncertainty_of(fit)
    return {
        "observed": observed_passages(uncertainty.binding, events),
        "expected": Expectation(uncertainty.binding, events)(uncertainty.point),
    }


def yearly_counts(fit: Fit) -> xr.Dataset:
    """By event and year: `observed` and `expected` sightings, and the first sightings among them (`..._new`)."""
    binding = uncertainty_of(fit).binding
    catalogue = binding.catalogue
    both = _observed_and_expected(fit, sighting_events(binding))

    counts = {}  # each (year, event)
    for name, passages in both.items():
        seen_again = passages.returned.sum(axis=(0, 1, 2))  # wherever they were released
        counts[name] = passages.new + seen_again
    for name, passages in both.items():
        counts[f"{name}_new"] = passages.new

    variables = {}
    for name, by_year in counts.items():
        variables[name] = (("event", "year"), np.where(catalogue.surveyed, by_year.T, np.nan))
    return xr.Dataset(variables, coords={"event": list(binding.graph.events[1:]), "year": catalogue.years})


def event_intervals(fit: Fit, event: str | None = None) -> xr.Dataset | None:
    """The gaps between an animal's successive sightings with one event: their numbers, and their mean by end year."""
    binding = uncertainty_of(fit).binding
    chosen = interval_event(binding, event)
    if chosen is None:
        return None

    variables = {}
    for name, passages in _observed_and_expected(fit, [chosen]).items():
        counts, gaps = _counts_and_gaps(passages)
        by_gap = np.bincount(gaps.ravel(), weights=counts.ravel())
        variables[name] = ("gap", by_gap[1:])  # there is no gap of zero
        with np.errstate(invalid="ignore"):  # no interval may end in a year
            variables[f"{name}_mean"] = ("year", (counts * gaps).sum(axis=0) / counts.sum(axis=0))
    years = binding.catalogue.years
    coords = {"gap": np.arange(1, len(years)), "year": years}
    return xr.Dataset(variables, coords=coords, attrs={"event": binding.graph.events[chosen]})


def interval_event(binding: Binding, event: str | None = None) -> int | None:
    """The number of the named event, or else of the first that the model marks for intervals, if it marks any."""
    model = binding.graph.model
    if not event:
        marked = [name for name, declared in model.events.items() if declared.intervals]
        if not marked:
            return None
        event = marked[0]
    if event not in model.events:
        raise unknown(model.name, "event", event, model.events)
    return binding.graph.events.index(event)


def mean_intervals(binding: Binding, event: int) -> tuple[float, Callable[[Array], float]]:
    """The mean gap over all years: as observed, and as expected, which is a function of the point."""
    expectation = Expectation(binding, [event])

    def expected_at(point: Array) -> float:
        return _mean_gap(expectation(point))

    return _mean_gap(observed_passages(binding, [event])), expected_at


def _mean_gap(passages: Passages) -> float:
    counts, gaps = _counts_and_gaps(passages)
    if not counts.any():
        return np.nan
    return float((counts * gaps).sum() / counts.sum())


def _counts_and_gaps(passages: Passages) -> tuple[Array, Array]:
    """Both (year, next year): the passages of any kind and event, and the occasions from the one year to the other."""
    counts = passages.returned.sum(axis=(1, 2, 4))
    years = np.arange(len(counts))
    gaps = (years - years[:, None]).clip(min=0)
    return counts, gaps


def least_probable(fit: Fit, count: int = 20) -> xr.Dataset:
    """By id, worst first: the `history`, its `score`, and its most surprising `year` with that year's `chance`.

    `history_scores.py` defines the score.
    """
    limits.check_count("count", count, 1)
    uncertainty = uncertainty_of(fit)
    binding = uncertainty.binding
    catalogue = binding.catalogue
    scores, chances = history_scores(binding, uncertainty.point)
    worst = np.argsort(-scores, kind="stable")[:count]
    # A history with no surprise at all is given the year of her first sighting.
    worst_year = np.maximum(chances[worst].argmin(axis=1), catalogue.first[worst])
    columns = {
        "history": _histories_as_text(binding, worst),
        "score": scores[worst],
        "year": catalogue.years[worst_year],
        "chance": chances[worst].min(axis=1),
    }
    return xr.Dataset({name: ("id", values) for name, values in columns.items()}, coords={"id": catalogue.ids[worst]})


def _histories_as_text(binding: Binding, rows: Array) -> Array:
    """In the model's codes, with a dot where nobody looked, and with spaces if any code is longer than a letter."""
    event_codes = [event.code or name for name, event in binding.graph.model.events.items()]
    codes = np.array(["0", *event_codes, "."])  # nobody looking is -1, which picks the last
    separator = "" if max(map(len, codes)) == 1 else " "
    histories = codes[events_by_year(binding)[rows]]  # (row, year)
    return np.array([separator.join(history) for history in histories])
