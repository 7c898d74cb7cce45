"""The Cormack-Jolly-Seber likelihood in a few lines, and a simulator for it. They share nothing with the library."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import hmmcr


def simulated(phi, p, seed=0):
    """Sightings (animals, years) from rates of that shape: phi out of each year, and p in it."""
    rng, (animals, years) = np.random.default_rng(seed), np.broadcast(phi, p).shape
    first = rng.integers(0, years - 1, animals)[:, None]
    survives = (rng.random((animals, years)) < phi) | (np.arange(years) < first)
    alive = np.hstack([np.ones((animals, 1), bool), survives.cumprod(axis=1)[:, :-1] > 0])
    return (np.arange(years) == first) | ((np.arange(years) > first) & alive & (rng.random((animals, years)) < p))


def loglik(seen, phi, p):
    phi, p = np.broadcast_to(phi, seen.shape), np.broadcast_to(p, seen.shape)
    years = np.arange(seen.shape[1])
    first, last = seen.argmax(axis=1)[:, None], years[-1] - seen[:, ::-1].argmax(axis=1)[:, None]
    never_again = np.ones(seen.shape)
    for year in years[-2::-1]:
        never_again[:, year] = 1 - phi[:, year] + phi[:, year] * (1 - p[:, year + 1]) * never_again[:, year + 1]
    survived = np.where((years >= first) & (years < last), phi, 1)
    sighted = np.where((years > first) & (years <= last), np.where(seen, p, 1 - p), 1)
    return np.log(survived * sighted * np.where(years == last, never_again, 1)).sum()


def maximum(function, count):
    best = minimize(lambda x: -function(x), np.zeros(count), method="BFGS", jac="3-point", options={"gtol": 1e-7})
    return -best.fun, best.x


def catalogue_of(seen, years=None, **columns):
    return hmmcr.read(pd.DataFrame({"ch": ["".join(row) for row in np.where(seen, "1", "0")], **columns}), years=years)


def row(fit, name):
    return {key: value.item() for key, value in fit.estimates.sel(name=name).items()}
