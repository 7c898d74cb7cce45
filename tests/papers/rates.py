"""Reads one year's values from a dict shaped like a parameter file. The references import nothing from hmmcr."""

import math
from types import SimpleNamespace

OLDEST_IMMATURE = 14
WHEN_ABSENT = {"delta": 0, "lambda": 0, "beta_star": 0, "N_unsuccessful": 0, "female_ratio": 0.5}


def logistic(x):
    return 1 / (1 + math.exp(-x))


def in_year(value, year):
    return value[year] if isinstance(value, dict) else value


def right_whale_rates(params, years):
    """One namespace for each year. `lambda` is reserved in Python, so it is `lam` here."""
    values = WHEN_ABSENT | params
    values["lam"] = values.pop("lambda")
    return [SimpleNamespace(**{name: in_year(value, year) for name, value in values.items()}) for year in years]


def ogive(r, age):
    """Equation A2 of the 2024 paper: the curve itself, which is still below 1 at the last age."""
    return logistic((age - r.a_m) / r.omega) if age >= 4 else 0


def maturing(r, age):
    """The chance of becoming receptive as the population equations apply it: certain at the last age."""
    return 1 if age == OLDEST_IMMATURE else ogive(r, age)
