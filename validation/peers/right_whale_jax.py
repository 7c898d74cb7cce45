"""The right whale likelihood written straight from the papers' equations, in JAX.

A peer to check and time against: it shares no code or graph with the library.
Usage: python right_whale_jax.py HISTORIES.csv [--fit]
"""

import csv
import sys
import time
from collections import Counter
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

jax.config.update("jax_enable_x64", True)

DEFAULTS = {"delta": 0.0, "lambda": 0.0, "beta_star": 0.0, "N_unsuccessful": 0.0, "female_ratio": 0.5}
CYCLE = ("alpha", "beta", "gamma", "delta", "lambda", "beta_star")
PROBABILITIES = ("S", "Sj", "alpha", "beta", "gamma", "rho")
POSITIVES = ("a_m", "omega", "tau", "N_calving", "N_receptive", "N_resting")


def read(path):
    """Distinct histories (0 unseen, 1 with calf, 2 catalogued calf) and their counts."""
    with Path(path).open(newline="") as file:
        counts = Counter(row["ch"] for row in csv.DictReader(file))
    events = np.array([["01C".index(code) for code in ch] for ch in counts])
    return events, np.array(list(counts.values()), float)


def ogive(par):
    age = jnp.arange(15)
    phi = jax.nn.sigmoid((age - par["a_m"]) / par["omega"])
    return jnp.where(age < 4, 0.0, jnp.where(age == 14, 1.0, phi))


def cycle(par, years):
    """Per year, moves of survivors among successful, unsuccessful, receptive and resting."""
    a, b, g, d, lam, bs = (jnp.broadcast_to(jnp.asarray(par[k], float), (years,)) for k in CYCLE)
    o = jnp.zeros(years)
    rows = [[o, o, a, 1 - a], [o, o, 1 - bs, bs], [1 - g - d - lam, lam, d, g], [o, o, 1 - b, b]]
    return jnp.moveaxis(jnp.array(rows), 2, 0) * par["S"]


def project(par, years):
    """Per year: immatures by age, all matures, never-seen matures."""
    par = DEFAULTS | par
    phi, S, f = ogive(par), par["S"], par["female_ratio"]
    stay = jnp.concatenate([jnp.array([par["Sj"]]), S * (1 - phi[1:14])])
    mature = jnp.array([par[k] for k in ("N_calving", "N_unsuccessful", "N_receptive", "N_resting")], float)
    young = f * mature[:2].sum() * jnp.concatenate([jnp.ones(1), jnp.cumprod(par["tau"] * stay)])

    def step(carry, year):
        young, marked, mature, unseen = carry
        move, p_adult, p_calf = year
        marked = marked.at[0].set(p_calf * par["rho"])
        missed = unseen * jnp.array([1 - p_adult, 1 - p_adult, 1, 1])
        next_mature = (mature @ move).at[2].add(S * young @ phi)
        next_unseen = (missed @ move).at[2].add(S * (young * (1 - marked)) @ phi)
        next_young = jnp.concatenate([f * next_mature[:2].sum()[None], young[:14] * stay])
        return (next_young, jnp.roll(marked, 1), next_mature, next_unseen), (young, mature, unseen)

    yearly = (cycle(par, years), *(jnp.broadcast_to(jnp.asarray(par[k]), (years,)) for k in ("p_adult", "p_calf")))
    return jax.lax.scan(step, (young, jnp.zeros(15), mature, mature), yearly)[1]


def log_expected(par, events):
    """Log expected count of each history, and the expected first sightings of adults and calves."""
    par = DEFAULTS | par
    n, years = events.shape
    young, _, unseen = project(par, years)
    p_adult, p_calf = (jnp.broadcast_to(jnp.asarray(par[k]), (years,)) for k in ("p_adult", "p_calf"))
    phi, S = ogive(par), par["S"]
    first = (events > 0).argmax(1)
    age = np.clip(np.arange(years)[:, None] - first, 0, 14)

    def step(carry, year):
        immature, mature, gone = carry
        t, seen, age, move, p, new_mothers, new_calves = year
        new = first == t
        immature = immature + (new & (seen == 2)) * new_calves
        mature = mature + (new & (seen == 1))[:, None] * new_mothers * jnp.array([1.0, 1, 0, 0])
        with_calf = seen == 1
        mature = mature * jnp.where(with_calf[:, None], jnp.array([p, p, 0, 0]), jnp.array([1 - p, 1 - p, 1, 1]))
        immature, gone = immature * ~with_calf, gone * ~with_calf
        total = immature + mature.sum(1) + gone
        kept = immature * jnp.where(age == 0, par["Sj"] * par["rho"], S)
        mature = (mature @ move).at[:, 2].add(kept * phi[age])
        immature = kept * (1 - phi[age])
        return (immature, mature, total - immature - mature.sum(1)), total

    yearly = (jnp.arange(years), events.T, age, cycle(par, years), p_adult, unseen, young[:, 0] * p_calf)
    totals = jax.lax.scan(step, (jnp.zeros(n), jnp.zeros((n, 4)), jnp.zeros(n)), yearly)[1]
    return jnp.log(totals[-1]), unseen[:, :2].sum(1) @ p_adult, young[:, 0] @ p_calf


def loglik(par, events, counts):
    log_e, adults, calves = log_expected(par, events)
    return counts @ log_e - adults - calves


def start_penalty(p_adult):
    later = p_adult[3:13]
    return ((p_adult[:3] - later.mean()) ** 2).sum() / (2 * later.var(ddof=1))


def unpack(x, years):
    par = dict(zip(PROBABILITIES, jax.nn.sigmoid(x[:6]), strict=False)) | dict(
        zip(POSITIVES, jnp.exp(x[6:12]), strict=False)
    )
    return par | {"p_adult": jax.nn.sigmoid(x[12 : 12 + years]), "p_calf": jax.nn.sigmoid(x[12 + years :])}


def start(years):
    uneven = 0.5 + 0.2 * np.sin(np.arange(years))  # equal values would make the penalty 0/0
    return np.r_[3, 1, -3, -1.5, -2.5, 1.5, np.log([7, 1.5, 1, 50, 50, 50]), uneven, np.full(years, -3)]


def objective(events, counts):
    """The three-stage model's penalised negative log-likelihood on the link scale."""

    def value(x):
        par = unpack(x, events.shape[1])
        return start_penalty(par["p_adult"]) - loglik(par, events, counts)

    return value


def fit(value, x0):
    both = jax.jit(jax.value_and_grad(value))
    options = {"maxiter": 20000, "maxfun": 40000, "ftol": 1e-15, "gtol": 1e-6, "maxcor": 60}
    return minimize(lambda x: tuple(map(np.asarray, both(x))), x0, jac=True, method="L-BFGS-B", options=options)


if __name__ == "__main__":
    events, counts = read(sys.argv[1])
    value, x0 = objective(events, counts), start(events.shape[1])
    both = jax.jit(jax.value_and_grad(value))
    began = time.perf_counter()
    print("objective at start", float(both(x0)[0]), "compile_s", time.perf_counter() - began)
    times = []
    for _ in range(50):
        began = time.perf_counter()
        jax.block_until_ready(both(x0))
        times.append(time.perf_counter() - began)
    print("value_and_gradient_us", np.median(times) * 1e6)
    if "--fit" in sys.argv:
        began = time.perf_counter()
        best = fit(value, x0)
        print("objective at optimum", best.fun, "fit_s", time.perf_counter() - began)
