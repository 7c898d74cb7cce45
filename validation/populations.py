"""Populations simulated animal by animal from the models' descriptions. Nothing here uses hmmcr.

Each function gives the sightings as a table, and the truth: `realised` and `expected` series by year.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit


def in_year(value, year):
    return value.get(year, value.get(str(year))) if isinstance(value, dict) else value


def drawn(matrix, rows, rng):
    """For each animal a column of her row; one past the last column is death."""
    return (rng.random(len(rows))[:, None] >= matrix.cumsum(axis=1)[rows]).sum(axis=1)


def jolly_seber(values, years, rng):
    alive, count, rows = np.zeros(0, int), 0, []
    realised, expected, mean = [], [], 0.0
    for year in range(years[0], years[1] + 1):
        arrivals = values["starting"] if year == years[0] else values["entries"]
        new = rng.poisson(arrivals)
        alive = np.append(alive[rng.random(len(alive)) < values["phi"]], count + np.arange(new))
        count, mean = count + new, mean * values["phi"] + arrivals
        rows += [(animal, year) for animal in alive[rng.random(len(alive)) < values["p"]]]
        realised.append(len(alive))
        expected.append(mean)
    return pd.DataFrame(rows, columns=["id", "year"]), {"total": realised}, {"total": expected}


CALF, RECEPTIVE, CALVING, RESTING = 0, 15, 16, 17  # immatures of age a are stage a


def right_whale_moves(values, year, beta):
    """From row to column, survival included."""
    moves, delta = np.zeros((18, 18)), in_year(values.get("delta", 0), year)
    for age in range(1, 15):
        matures = 0 if age < 4 else 1 if age == 14 else expit((age - values["a_m"]) / values["omega"])
        moves[age, min(age + 1, 14)] = 1 - matures
        moves[age, RECEPTIVE] = matures
    moves[RECEPTIVE, [RECEPTIVE, RESTING, CALVING]] = delta, values["gamma"], 1 - delta - values["gamma"]
    moves[CALVING, [RECEPTIVE, RESTING]] = values["alpha"], 1 - values["alpha"]
    moves[RESTING, [RESTING, RECEPTIVE]] = beta, 1 - beta
    moves *= values["S"]
    moves[CALF, 1] = values["Sj"]
    return moves


def right_whales(values, years, rng):
    every = range(years[0], years[1] + 1)
    betas = expit(logit(values["beta"]) + values.get("sd(beta)", 0) * rng.normal(size=len(every)))
    moves = [right_whale_moves(values, year, beta) for year, beta in zip(every, betas, strict=True)]
    mean = np.zeros(18)
    mean[[RECEPTIVE, CALVING, RESTING]] = values["N_receptive"], values["N_calving"], values["N_resting"]
    mean[CALF] = mean[CALVING] / 2
    for age in range(1, 15):
        mean[age] = values["tau"] * mean[age - 1] * moves[0][age - 1, age]

    stage = np.arange(1, 18).repeat(rng.poisson(mean[1:]))
    mark, marks, rows = np.arange(len(stage)), len(stage), []
    # In the first year, those receptive for the first time are defined through tau.
    novices = [
        values["tau"] * each[1:15] @ moves[0][1:15, RECEPTIVE] for each in (np.bincount(stage, minlength=18), mean)
    ]
    realised, expected = {"parous": [], "total": []}, {"parous": [], "total": []}
    for year, step in zip(every, moves, strict=True):
        calves = rng.binomial((stage == CALVING).sum(), 0.5)
        stage, mark = np.append(stage, [CALF] * calves).astype(int), np.append(mark, marks + np.arange(calves))
        marks, mean[CALF] = marks + calves, mean[CALVING] / 2
        for truth, numbers, first_timers in zip(
            (realised, expected), (np.bincount(stage, minlength=18), mean), novices, strict=True
        ):
            truth["parous"].append(numbers[RECEPTIVE:].sum() - first_timers)
            truth["total"].append(2 * numbers.sum())
        for seen_as, name, event in ((CALVING, "p_adult", "1"), (CALF, "p_calf", "C")):
            seen = (stage == seen_as) & (rng.random(len(stage)) < in_year(values[name], year))
            rows += [(animal, year, event) for animal in mark[seen]]

        faded = np.flatnonzero((stage == CALF) & (rng.random(len(stage)) > values["rho"]))
        mark[faded], marks = marks + np.arange(len(faded)), marks + len(faded)
        after = drawn(step, stage, rng)
        novices = [((stage < RECEPTIVE) & (after == RECEPTIVE)).sum(), mean[1:15] @ step[1:15, RECEPTIVE]]
        stage, mark, mean = after[after < 18], mark[after < 18], mean @ step
    return pd.DataFrame(rows, columns=["id", "year", "event"]), realised, expected


# Females of age a, from 0 to 11, are stage a. Males of age a are 15 + a, and adult at 8.
PREGNANT, LACTATING, AT_REST, MALE_CALF, ADULT_MALE = 12, 13, 14, 15, 23
GROUPS = [
    "calves",
    *["immatures"] * 11,
    "other_females",
    "lactating",
    "other_females",
    "calves",
    *["immatures"] * 7,
    "adult_male",
]
LEAD_IN = 14


def gray_whale_moves(values, pregnancy_effect, calf_effect):
    moves = np.zeros((24, 24))
    for stage in (*range(12), *range(MALE_CALF, 24)):
        chance = expit(logit(values["preg_first"]) + values["preg_slope"] * (stage - 6) + pregnancy_effect)
        moves[stage, PREGNANT] = chance if 6 <= stage <= 11 else 0
        moves[stage, AT_REST if stage == 11 else min(stage + 1, ADULT_MALE)] = 1 - moves[stage, PREGNANT]
    for stage, name in ((LACTATING, "preg_lactating"), (AT_REST, "preg_resting")):
        chance = expit(logit(values[name]) + pregnancy_effect)
        moves[stage, [PREGNANT, AT_REST]] = chance, 1 - chance
    moves[PREGNANT, LACTATING] = 1
    survival = np.full(24, values["S"])
    survival[[0, MALE_CALF]] = expit(logit(values["S_calf"]) + calf_effect)
    return moves * survival[:, None]


def gray_whales(values, years, rng, no_survey=(), known_traits=1.0):
    female, spread, weaned = values.get("female_ratio", 0.5), values.get("availability_spread", 0), values["weaned"]
    births = np.eye(24)
    births[LACTATING, [0, MALE_CALF]] = female, 1 - female
    roots, vectors = np.linalg.eig((gray_whale_moves(values, 0, 0) @ births).T)
    mean = vectors[:, roots.real.argmax()].real
    mean = values["N_initial"] * mean / mean.sum()

    is_calf = np.isin(np.arange(24), [0, MALE_CALF])
    stage = np.arange(24).repeat(rng.poisson(mean * ~is_calf))
    name, count, shift, rows = np.arange(len(stage)), len(stage), rng.integers(-1, 2, len(stage)), []
    series = {"aged_1_plus": ~is_calf, "mature_females": np.isin(np.arange(24), [PREGNANT, LACTATING, AT_REST])}
    realised, expected = {key: [] for key in series}, {key: [] for key in series}
    for year in range(years[0] - LEAD_IN, years[1] + 1):
        mothers = np.flatnonzero(stage == LACTATING)
        calves = len(stage) + np.arange(len(mothers))
        stage = np.append(stage, np.where(rng.random(len(mothers)) < female, 0, MALE_CALF))
        name, count = np.append(name, count + np.arange(len(mothers))), count + len(mothers)
        shift = np.append(shift, rng.integers(-1, 2, len(mothers)))
        for key, counted in series.items() if year >= years[0] else ():
            realised[key].append(counted[stage].sum())
            expected[key].append(mean[counted].sum())

        if year >= years[0] and year not in no_survey:
            common = values["sd(p)"] * rng.normal()
            own = {group: values.get("sd(p|stage:year)", 0) * rng.normal() for group in sorted(set(GROUPS))}
            logits = np.array([logit(values.get(f"p[{group}]", values.get("p"))) + own[group] for group in GROUPS])
            seen = rng.random(len(stage)) < expit(logits[stage] + common + spread * shift)
            event = np.where(is_calf[stage], "unaccompanied_calf", "other")
            together = rng.random(len(mothers)) > weaned
            seen[calves[together]] = seen[mothers[together]]
            event[mothers[together]], event[calves[together]] = "mother", "accompanied_calf"
            sexes = np.where(stage < MALE_CALF, "female", "male")
            rows += zip(name[seen], [year] * seen.sum(), event[seen], sexes[seen], strict=True)

        effects = (values.get(key, 0) * rng.normal() for key in ("sd(preg_effect)", "sd(S_calf)"))
        step = gray_whale_moves(values, *effects)
        after = drawn(step, stage, rng)
        stage, name, shift, mean = after[after < 24], name[after < 24], shift[after < 24], mean @ step @ births
    table = pd.DataFrame(rows, columns=["id", "year", "event", "sex"])
    table.loc[(rng.random(count) > known_traits)[table["id"]], "sex"] = ""
    return table, realised, expected
