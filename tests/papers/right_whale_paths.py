"""A right whale's life, one path at a time. It measures what the hand-derived tables leave out.

Every function takes `rates` and `history` from the animal's first sighting on, and conditions on that sighting.
"""

import math
from functools import cache

from tests.papers.rates import maturing


def moves(r, stage):
    """Next year's stages and their chances."""
    if stage in ("dead", "unrecognised"):
        return {stage: 1}
    if stage == "calf":
        return {"immature[1]": r.Sj * r.rho, "unrecognised": r.Sj * (1 - r.rho), "dead": 1 - r.Sj}
    if stage.startswith("immature"):
        age = int(stage[9:-1])
        alive = {"receptive": maturing(r, age), f"immature[{age + 1}]": 1 - maturing(r, age)}
    elif stage == "receptive":
        calving = 1 - r.gamma - r.delta - r.lam
        alive = {"resting": r.gamma, "receptive": r.delta, "unsuccessful": r.lam, "calving": calving}
    else:
        resting = {"calving": 1 - r.alpha, "unsuccessful": r.beta_star, "resting": r.beta}[stage]
        alive = {"resting": resting, "receptive": 1 - resting}
    return {to: r.S * share for to, share in alive.items() if share > 0} | {"dead": 1 - r.S}


def chance_of_code(r, stage, code, unsuccessful_seen=True):
    seen = r.p_adult if stage == "calving" or (stage == "unsuccessful" and unsuccessful_seen) else 0
    return {"0": 1 - seen, "1": seen}[code]


def path_probability(rates, history, path):
    return math.prod(
        moves(rates[t - 1], path[t - 1]).get(path[t], 0) * chance_of_code(rates[t], path[t], history[t])
        for t in range(1, len(history))
    )


def paths(rates, history):
    """Every path that can give the history, with its probability."""
    found = {("calf" if history[0] == "C" else "calving",): 1}
    for t in range(1, len(history)):
        onward = {stage: moves(rates[t - 1], stage) for stage in {path[-1] for path in found}}
        found = {
            (*path, to): weight * step
            for path, weight in found.items()
            for to, move in onward[path[-1]].items()
            if (step := move * chance_of_code(rates[t], to, history[t])) > 0
        }
    return found


def sum_over_paths(rates, history, stage, unsuccessful_seen=True):
    """The total of `paths` from a given first stage, by recursion, for histories too long to list."""

    @cache
    def onward(t, stage):
        if t == len(history) - 1:
            return 1
        return sum(
            step * onward(t + 1, to)
            for to, move in moves(rates[t], stage).items()
            if (step := move * chance_of_code(rates[t + 1], to, history[t + 1], unsuccessful_seen))
        )

    return onward(0, stage)
