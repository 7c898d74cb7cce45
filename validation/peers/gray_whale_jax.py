"""Cooke's gray whale likelihood with dense matrices in JAX, as a general HMM library would run it.

A peer to check and time against: it shares no code or graph with the library.
Usage: python gray_whale_jax.py SIGHTINGS.csv PARAMS.json
"""

import csv
import json
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit

jax.config.update("jax_enable_x64", True)

START = 1980
EVENTS = ["unseen", "mother", "accompanied_calf", "unaccompanied_calf", "other"]
# Males are 0 (calf) to 8 (adult); females 9 (calf) to 20 (age 11), then the three adult stages.
FEMALE_CALF, PREGNANT, LACTATING, RESTING, DEAD = 9, 21, 22, 23, 24
SEX = {"M": np.r_[np.ones(9), np.zeros(15), 1], "F": np.r_[np.zeros(9), np.ones(16)], "": np.ones(25)}


def read(path, last_year):
    with Path(path).open(newline="") as file:
        rows = list(csv.DictReader(file))
    sex = {row["id"]: row["sex"] for row in rows}
    index = {whale: i for i, whale in enumerate(sex)}
    events = np.zeros((len(sex), last_year - START + 1), int)
    for row in rows:
        events[index[row["id"]], int(row["year"]) - START] = EVENTS.index(row["event"])
    return events, np.array([SEX[s] for s in sex.values()])


def read_params(path):
    with Path(path).open() as file:
        par = json.load(file)
    surveys = {int(year): p for year, p in par.pop("p").items()}
    years = range(START, max(surveys) + 1)
    par = {name: float(value) for name, value in par.items()}
    return par | {"p": np.array([surveys.get(y, 0.5) for y in years])}, np.array([y in surveys for y in years])


def transitions(par):
    S = par["S"]
    edges = [(0, 1, par["S_calf"]), (FEMALE_CALF, FEMALE_CALF + 1, par["S_calf"]), (PREGNANT, LACTATING, S)]
    edges += [(age, min(age + 1, 8), S) for age in range(1, 9)]
    for age in range(1, 12):
        conceive = jax.nn.sigmoid(logit(par["preg_first"]) + par["preg_slope"] * (age - 6)) * (age >= 6)
        older = FEMALE_CALF + age + 1 if age < 11 else RESTING
        edges += [(FEMALE_CALF + age, PREGNANT, S * conceive), (FEMALE_CALF + age, older, S * (1 - conceive))]
    for stage, conceive in ((LACTATING, par["preg_lactating"]), (RESTING, par["preg_resting"])):
        edges += [(stage, PREGNANT, S * conceive), (stage, RESTING, S * (1 - conceive))]
    source, target, probability = zip(*edges, strict=False)
    move = jnp.zeros((25, 25)).at[np.array(source), np.array(target)].add(jnp.array(probability))
    return move.at[:, DEAD].set(1 - move.sum(1))


def emissions(p, weaned):
    """Event by stage, for one year's sampling probability."""
    calves = np.array([0, FEMALE_CALF])
    seen = jnp.zeros((5, 25)).at[4, :DEAD].set(p).at[4, calves].set(0)
    seen = seen.at[1, LACTATING].set((1 - weaned) * p).at[4, LACTATING].set(weaned * p)
    seen = seen.at[2, calves].set((1 - weaned) * p).at[3, calves].set(weaned * p)
    return seen.at[0].set(1 - seen.sum(0))


def project(par, years):
    """Expected numbers by year and stage, from the stable distribution."""
    newborn = jnp.zeros(25).at[0].set(1 - par["female_ratio"]).at[FEMALE_CALF].set(par["female_ratio"])
    move = transitions(par).at[:, DEAD].set(0)
    grow = move + jnp.outer(move[:, LACTATING], newborn)
    power = grow
    for _ in range(12):
        power = power @ power
        power = power / power.sum()
    stable = power.sum(0) * par["N_initial"]
    return jax.lax.scan(lambda n, _: (n @ grow, n), stable, length=years)[1]


def loglik(par, surveyed, events, sex):
    move, numbers = transitions(par), project(par, events.shape[1])
    entries = (numbers * np.isin(np.arange(25), [0, FEMALE_CALF])).at[0].set(numbers[0])
    with_null, possible = np.vstack([events, np.zeros_like(events[0])]), np.vstack([sex, np.ones(25)])
    not_yet_seen = np.cumsum(with_null, axis=1) == with_null

    def stratum(offset):
        def step(forward, year):
            entering, p, event, may_enter = year
            forward = forward @ move + entering * possible * may_enter[:, None]
            return forward * emissions(p, par["weaned"])[event], None

        p = jax.nn.sigmoid(logit(par["p"]) + offset) * surveyed
        return jax.lax.scan(step, jnp.zeros(possible.shape), (entries, p, with_null.T, not_yet_seen.T))[0].sum(1)

    offsets = par["availability_spread"] * jnp.array([-1.0, 0, 1]) if "availability_spread" in par else jnp.zeros(1)
    expected = jax.vmap(stratum)(offsets).mean(0)
    return jnp.log(expected[:-1]).sum() - (entries.sum() - expected[-1])


if __name__ == "__main__":
    par, surveyed = read_params(sys.argv[2])
    events, sex = read(sys.argv[1], START + len(surveyed) - 1)
    both = jax.jit(jax.value_and_grad(lambda par: loglik(par, surveyed, events, sex)))
    print("loglik", float(both(par)[0]))
    times = []
    for _ in range(50):
        began = time.perf_counter()
        jax.block_until_ready(both(par))
        times.append(time.perf_counter() - began)
    print("value_and_gradient_us", np.median(times) * 1e6)
