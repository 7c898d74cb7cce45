"""How surprising each history is, on a scale that does not depend on its length.

A plain likelihood would single out the oldest animals. Instead, each year's event has a chance p given her earlier
ones, and the model is set against a vaguer one in which those chances are flattened to p^(1 - f) / Σ p^(1 - f). Her
score is the root of twice the log likelihood ratio at the best f. Under the model it is about a standard normal cut off
at zero, however long the history.
"""

from typing import NamedTuple

import numpy as np

from hmmcr.checking.marked_chain import MarkedChain, events_by_year
from hmmcr.kernels import paths
from hmmcr.likelihood.binding import Binding
from hmmcr.tape.terms import Array

# The values of f that are tried: 0 leaves the model's chances, and 1 makes all possible events equally likely. A finer
# grid would take longer, for a score that serves only to put animals in order.
FLATTENINGS = np.linspace(0, 1, 41)
# Rows are scored in batches, which bounds the memory that a large catalogue takes.
ROWS_AT_ONCE = 4096


class HistoryScores(NamedTuple):
    """For rows of a catalogue."""

    scores: Array
    """(row)."""
    chances: Array
    """(row, year): the chance of what was recorded, given her earlier years; 1 where she was not being watched."""


def history_scores(binding: Binding, point: Array) -> HistoryScores:
    """Of every row of the catalogue, at one point."""
    chain = MarkedChain(binding, point)
    rows = np.arange(len(binding.catalogue.ids))
    batches = [_scores_of(chain, rows[start : start + ROWS_AT_ONCE]) for start in rows[::ROWS_AT_ONCE]]
    return HistoryScores(
        scores=np.concatenate([batch.scores for batch in batches]),
        chances=np.concatenate([batch.chances for batch in batches]),
    )


def _scores_of(chain: MarkedChain, rows: Array) -> HistoryScores:
    """By the forward filter, from each animal's first sighting."""
    binding = chain.binding
    events = events_by_year(binding)[rows]
    facts = binding.animals.facts[rows]
    profiles = facts[:, paths.PROFILE]
    first = facts[:, paths.FIRST] - binding.frame.first
    last = facts[:, paths.LAST] - binding.frame.first
    every_row = np.arange(len(rows))

    at_first_sighting = chain.at_first_sighting(rows).sum(axis=1).T  # (state, row)
    filtered = at_first_sighting
    chances = np.ones(events.shape)
    log_ratios = np.zeros((len(rows), len(FLATTENINGS)))
    for year in range(1, events.shape[1]):
        watched = (first < year) & (year <= last) & (events[:, year] >= 0)
        recorded = np.where(watched, events[:, year], 0)

        last_year = np.where(first == year - 1, at_first_sighting, filtered)
        predicted = chain.moved(last_year, profiles, year - 1)  # (state, row)
        joint = chain.emissions(profiles, year, watched) * predicted.T[:, None]  # (row, event, state)
        forecast = joint.sum(axis=2)  # (row, event)

        chances[watched, year] = forecast[every_row, recorded][watched]
        filtered = joint[every_row, recorded].T / chances[:, year]
        log_ratios[watched] += _gains_from_flattening(forecast[watched], chances[watched, year])

    best = log_ratios[:, 1:].max(axis=1).clip(min=0)  # no flattening gains exactly nothing
    return HistoryScores(np.sqrt(2 * best), chances)


# Rounding can leave a trace of chance on an impossible event, which flattening would magnify. Less than this is such a
# trace, unless the event that was recorded is about as rare.
TRACE_OF_CHANCE = 1e-9


def _gains_from_flattening(forecast: Array, chance: Array) -> Array:
    """(row, flattening): the rise in the log `chance` (row) of the recorded event, with the `forecast` (row, event)."""
    least_possible = np.minimum(TRACE_OF_CHANCE, chance / 2)
    is_possible = forecast > least_possible[:, None]
    flattened = forecast[:, :, None].clip(min=0) ** (1 - FLATTENINGS)  # (row, event, flattening)
    total = (is_possible[:, :, None] * flattened).sum(axis=1)
    return -(np.log(total) + FLATTENINGS * np.log(chance)[:, None])
