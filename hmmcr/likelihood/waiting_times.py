"""How long an animal takes to get from one stage to another, if she survives.

The mean waits w solve w = t + P w, where P holds the chances of moving, a goal has no moves, and t is one year in each
stage but a goal. The tape has no solver, so stages are eliminated one at a time. An animal that enters stage k stays
for 1 / (1 - P[k, k]) steps; that time, and her moves out of k, are credited to the stage from which she came.
"""

import numpy as np

from hmmcr.kernels.operations import ZERO
from hmmcr.likelihood.rates import Rates
from hmmcr.tape.terms import Term


def mean_waits(rates: Rates, branches: Term, origin: int, goals: tuple[int, ...]) -> Term:
    """(class,): the mean years from the origin to any goal. `branches` (class, edge) are chances, given survival."""
    tape = rates.tape
    stages = np.arange(len(rates.stages))
    sources, targets = rates.edges
    moves = tape.zeros(branches.shape[0], len(stages), len(stages))  # (class, from, to)
    moves.slots[:, sources, targets] = branches.slots
    moves.slots[:, list(goals)] = ZERO
    years_per_step = tape.constant(~np.isin(stages, goals))[None]  # (class, from)

    for stage in rates.stages:
        if stage == origin:
            continue
        entering = moves[:, :, stage]
        leaving = 1 - moves[:, stage, stage, None]
        steps_there = tape.where(entering.slots == ZERO, 0, entering / leaving)  # (class, from)
        years_per_step = years_per_step + steps_there * years_per_step[:, stage, None]
        passing_through = steps_there[:, :, None] * moves[:, None, stage]
        moves = tape.where(stages == stage, 0, moves + passing_through)
    return years_per_step[:, origin] / (1 - moves[:, origin, origin])
