"""Field studies simulated animal by animal from the models' descriptions. Nothing here uses hmmcr.

Each function gives a table of histories, and the true numbers that the model estimates, by year.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit


def histories(characters, **columns):
    """A row for each animal with any sighting, from a mask (animals, characters)."""
    table = pd.DataFrame({"ch": ["".join(row) for row in np.where(characters, "1", "0")], **columns})
    return table[characters.any(axis=1)]


def own_chances(values, animals, rng):
    return expit(logit(values["p"]) + values.get("sd(p)", 0) * rng.normal(size=animals))


def closed(values, rng, animals=300, visits=8):
    return histories(rng.random((animals, visits)) < own_chances(values, animals, rng)[:, None]), {1: animals}


def robust(values, rng, seasons=6, visits=4, starting=200, entries=30):
    entry = np.repeat(np.arange(seasons), [starting] + [entries] * (seasons - 1))
    p = own_chances(values, len(entry), rng)
    is_alive = np.ones(len(entry), bool)
    is_away = rng.random(len(entry)) < values["leave"]
    seen, present = [], {}
    for season in range(seasons):
        is_present = is_alive & ~is_away & (entry <= season)
        present[season + 1] = is_present.sum()
        seen.append(is_present[:, None] & (rng.random((len(entry), visits)) < p[:, None]))
        is_alive &= (entry > season) | (rng.random(len(entry)) < values["S"])
        is_away = rng.random(len(entry)) < np.where(is_away, values["stay_away"], values["leave"])
    return histories(np.hstack(seen)), present


def live_dead(values, rng, years=8, releases=150):
    marked = np.repeat(np.arange(years), releases)
    is_alive = np.ones(len(marked), bool)
    has_stayed = np.ones(len(marked), bool)
    pairs = []
    for year in range(years):
        is_seen = is_alive & has_stayed & (marked < year) & (rng.random(len(marked)) < values.get("p", 0))
        dies = is_alive & (marked <= year) & (rng.random(len(marked)) > values["S"])
        pairs += [is_seen | (marked == year), dies & (rng.random(len(marked)) < values["r"])]
        is_alive &= ~dies
        has_stayed &= (marked > year) | (rng.random(len(marked)) < values.get("F", 1))
    return histories(np.column_stack(pairs)), {}


def cjs(values, rng, years=12, releases=40):
    """With an effect for each animal, or with trap dependence."""
    marked = np.repeat(np.arange(years - 1), releases)
    is_alive = np.ones(len(marked), bool)
    own = own_chances(values, len(marked), rng) if "p" in values else None
    seen = [marked == 0]
    for year in range(1, years):
        is_alive &= (marked >= year) | (rng.random(len(marked)) < values["phi"])
        p = np.where(seen[-1], values["p[seen_last=1]"], values["p[seen_last=0]"]) if own is None else own
        seen.append((marked == year) | (is_alive & (marked < year) & (rng.random(len(marked)) < p)))
    return histories(np.column_stack(seen)), {}


WHALE_YEARS = np.arange(2001, 2021)
CALVES = dict(
    zip(WHALE_YEARS.tolist(), [9, 14, 6, 12, 3, 15, 10, 8, 16, 9, 11, 4, 10, 6, 8, 7, 3, 1, 5, 6], strict=True)
)
STARTING_AGES = [8, 8, 8, 8, 8, 110]


def north_atlantic(values, rng):
    """Half the real population, over twenty years. Four whales in five are sexed, and as many are aged."""
    years = WHALE_YEARS
    entries = [rng.poisson(CALVES[year] * values["entering"]) for year in years[1:]]
    born = np.repeat([*(years[0] - np.arange(6)), *years[1:]], [*rng.poisson(STARTING_AGES), *entries])
    count = len(born)
    is_female = rng.random(count) < values["female_share"]
    own = logit(values["p[female]"]) + 0.3 * ~is_female + values["sd(p|id)"] * rng.normal(size=count)
    is_alive = np.ones(count, bool)
    died = np.full(count, np.nan)
    seen, alive = [], {}
    for year in years:
        is_there = is_alive & (born <= year)
        alive[year] = is_there.sum()
        p = expit(own + values["sd(p)"] * rng.normal()) * (born < years[-1])
        seen.append(is_there & (rng.random(count) < p))

        age = np.minimum(year - born, 5)
        on_link = values["S:Intercept"] + values["S:age"] * age + values["S:stage[others]"] * ~(is_female & (age == 5))
        on_link = on_link + values["S:I(year >= 2010)"] * (year >= 2010) + values["sd(S)"] * rng.normal()
        dies = is_there & (rng.random(count) > expit(on_link))
        died[dies & (rng.random(count) < values["r"])] = year
        is_alive &= ~dies
    sex = np.where(rng.random(count) < 0.8, np.where(is_female, "F", "M"), "")
    born = np.where(rng.random(count) < 0.8, born, np.nan)
    return histories(np.column_stack(seen), sex=sex, born=born, died=died, alive_from=np.nan, alive_to=np.nan), alive
