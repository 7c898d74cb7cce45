"""Default and asked-for limits against brute-force profiles, on sparse catalogues.

The brute force shares only the objective with the fit. It holds a probability at each point of a grid and minimises
the rest with SciPy from several random starts. Run: python validation/profile_limits.py [CATALOGUES PER MODEL]
"""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.optimize import minimize
from scipy.special import logit

import hmmcr

RISE = 1.9207
GRID = np.concatenate([[0.001, 0.01], np.linspace(0.04, 0.96, 24), [0.98, 0.99, 0.999]])
STARTS = 5
CLEARLY = 0.1  # of the objective: a grid point counts only if it is this far inside or outside the limit
MOST_MISSED = 0.02  # the pass mark, as a share of the intervals

AWAY = ["nesting", "away1", "away2", "away3"]
REMIGRATION = hmmcr.Model(
    name="remigration",
    parameters={"S": hmmcr.Parameter(start=0.9), "back": hmmcr.Parameter(formula="stage"), "p": hmmcr.Parameter()},
    stages={name: hmmcr.Stage(survival="S", sighting="p" if name == "nesting" else None) for name in AWAY},
    events={"nested": hmmcr.Event(code="1", default=True)},
    transitions={name: {"nesting": "back", AWAY[min(k + 1, 3)]: "remainder"} for k, name in enumerate(AWAY)},
)
RETURNS = {f"back[{name}]": value for name, value in zip(AWAY, (0.02, 0.55, 0.6, 0.5), strict=True)}
# For each: the model, its true values, the years, the animals marked each year, and the formulas.
DESIGNS = {
    "remigration": (REMIGRATION, {"S": 0.89, "p": 0.45, **RETURNS}, 15, 15, {}),
    "cjs": ("cjs", {"phi": 0.85, "p": 0.25}, 5, 8, {}),
    "two classes": ("cjs:two_class", {"phi": 0.85, "p[a]": 0.2, "p[b]": 0.7, "mixture": 0.6}, 7, 15, {}),
    "two states": (
        "multistate",
        {"phi": 0.9, "p": 0.45, "psi[A,B]": 0.6, "psi[B,A]": 0.7},
        7,
        6,
        {"phi": "1", "p": "1"},
    ),
}


def brute_force(objective, coordinate, rng):
    """The lowest objective at each point of the grid."""
    others = np.arange(len(objective.start)) != coordinate

    def held(rest, value):
        point = np.full(len(others), value)
        point[others] = rest
        found, gradient = objective.value_and_gradient(point)
        return (found, gradient[others]) if np.isfinite(found + gradient.sum()) else (1e9, 0 * rest)

    lowest, previous = [], objective.start[others]
    for value in logit(GRID):
        starts = [previous.clip(-4, 4), *rng.normal(0, 2, (STARTS - 1, others.sum()))]
        bounds = [(-15, 15)] * others.sum()
        best = min(
            (minimize(held, start, (value,), "L-BFGS-B", True, bounds=bounds) for start in starts), key=lambda m: m.fun
        )
        lowest.append(best.fun)
        previous = best.x
    return np.array(lowest)


def compared(task):
    """Tallies for one catalogue, over its probabilities that have a single value."""
    design, seed = task
    model, values, years, releases, formulas = DESIGNS[design]
    warnings.simplefilter("ignore")
    catalogue = hmmcr.simulate(model, values, (1, years), seed=seed, releases=releases)
    fit, objective = (
        hmmcr.fit(model, catalogue, formulas=formulas),
        hmmcr.objective(model, catalogue, formulas=formulas),
    )
    # The share of a hidden class has a mirror image, which the brute force would count as a second valley.
    names = [name for name in objective.names if name in ("S", "phi", "p", "psi[A,B]")]
    asked, tally = hmmcr.fit(model, catalogue, formulas=formulas, profile=names), Counter()
    for name in names:
        usual, profiled = (each.estimates.sel(name=name) for each in (fit, asked))
        if usual["note"] not in ("", "boundary"):
            continue
        rises = brute_force(objective, objective.names.index(name), np.random.default_rng(seed)) - fit.objective
        supported = GRID[rises < RISE - CLEARLY]
        tally["intervals"] += 1
        tally["better optimum"] += rises.min() < -CLEARLY

        lower, upper = float(profiled["lower"]), float(profiled["upper"])
        tally["asked: too narrow"] += not ((lower <= supported) & (supported <= upper)).all()
        within = rises[(lower < GRID) & (upper > GRID)]
        tally["asked: too wide"] += len(within) > 2 and min(within[:2].min(), within[-2:].min()) > RISE + CLEARLY

        # A usual interval is symmetric on the link scale, so it may differ from the profile by skew alone.
        with np.errstate(all="ignore"):
            low, centre, high = logit([float(usual[key]) for key in ("lower", "estimate", "upper")])
            wide = np.where(
                np.isfinite([2 * low - centre, 2 * high - centre]), [2 * low - centre, 2 * high - centre], [low, high]
            )
        tally["default: short of the profile"] += not ((low <= logit(supported)) & (logit(supported) <= high)).all()
        tally["default: misses a ridge"] += not ((wide[0] <= logit(supported)) & (logit(supported) <= wide[1])).all()
    return tally


def main():
    count, total = int(sys.argv[1]) if len(sys.argv) > 1 else 75, Counter()
    with ProcessPoolExecutor() as executor:
        for design in DESIGNS:
            tally = sum(executor.map(compared, [(design, seed) for seed in range(count)]), Counter())
            print(design, {key: int(value) for key, value in tally.items()}, flush=True)
            total += tally
    missed = total["default: misses a ridge"] + total["asked: too narrow"] + total["asked: too wide"]
    print("all", {key: int(value) for key, value in total.items()})
    sys.exit(bool(missed > MOST_MISSED * total["intervals"]))


if __name__ == "__main__":
    main()
