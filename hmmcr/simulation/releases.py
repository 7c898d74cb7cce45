"""The first captures of a simulation that is conditional on them."""

from typing import NamedTuple

import numpy as np

from hmmcr.simulation.herd import Herd
from hmmcr.simulation.random_counts import choose
from hmmcr.tape.terms import Array

ANY_EVENT = -1


class Releases(NamedTuple):
    """Animals to be marked, each array (animals,). An animal's mark is her position here."""

    year: Array
    profile: Array
    event: Array
    """ANY_EVENT where it is to be drawn."""
    masks: Array
    """(animals, stages): the stages that each can be in."""


def release(herd: Herd, releases: Releases, start: Array, year: int) -> Array:
    """Add the animals first caught this year, and give their events.

    `start` (profile, year, class, event, stage) weighs the states at first capture.
    """
    profiles, years, classes, events, stages = start.shape
    marks = np.flatnonzero(releases.year == year)
    profile = releases.profile[marks]
    weights = start[profile.clip(max=profiles - 1), min(year, years - 1)]  # (animals, class, event, stage)

    wanted_event = releases.event[marks, None]
    is_allowed_event = (wanted_event == ANY_EVENT) | (wanted_event == np.arange(events))  # (animals, event)
    is_allowed = is_allowed_event[:, None, :, None] & releases.masks[marks, None, None]
    weights = np.where(is_allowed, weights, 0)

    chosen = choose(weights.reshape(len(marks), classes * events * stages), herd.rng)
    hidden_class, event, stage = np.unravel_index(chosen, (classes, events, stages))
    herd.add(profile, hidden_class, stage, mark=marks)
    herd.visit_released(year, event)
    return event
