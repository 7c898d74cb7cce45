"""Random cases for the comparisons, and the way that they reach the library."""

from functools import cache

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

import hmmcr

FIRST_YEAR = 1979
TOLERANCE = 1e-12


def examples(count):
    # A case has hundreds of numbers and each try calls the library, so shrinking would take minutes.
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


def by_year(low, high, years):
    """Distinct values, so that using the wrong year's value always shows."""
    values = st.lists(st.floats(low, high), min_size=len(years), max_size=len(years), unique=True)
    return values.map(lambda drawn: dict(zip(years, drawn, strict=True)))


def years_of(count):
    return range(FIRST_YEAR, FIRST_YEAR + count)


def right_whale_params(model, years):
    params = {
        "S": st.floats(0.7, 0.999),
        "Sj": st.floats(0.3, 0.99),
        "rho": st.floats(0.55, 0.99),
        "a_m": st.floats(5, 12),
        "omega": st.floats(1.5, 4),
        "tau": st.floats(0.8, 1.2),
        "female_ratio": st.floats(0.4, 0.6),
        "N_calving": st.floats(5, 200),
        "N_receptive": st.floats(5, 200),
        "N_resting": st.floats(5, 200),
        "alpha": by_year(0.01, 0.6, years),
        "beta": by_year(0.01, 0.8, years),
        "gamma": by_year(0.01, 0.25, years),
        "p_adult": by_year(0.05, 0.9, years),
        "p_calf": by_year(0.01, 0.6, years),
    }
    if model != "three_stage":
        params["delta"] = by_year(0.02, 0.45, years)
    if model == "common":
        params["lambda"] = by_year(0.02, 0.25, years)
        params["beta_star"] = by_year(0.01, 0.9, years)
        params["N_unsuccessful"] = st.floats(1, 50)
    return st.fixed_dictionaries(params)


@st.composite
def right_whale_history(draw, length):
    """Any history that the life cycle allows: calvings at least 2 years apart, the first at 6 or older."""
    history = "0" * draw(st.integers(0, length - 1)) + draw(st.sampled_from("C1"))
    if history.endswith("C"):
        history += "0" * draw(st.integers(5, 20)) + "1"
    for wait in draw(st.lists(st.integers(2, 9), max_size=6)):
        history += "0" * (wait - 1) + "1"
    return history[:length].ljust(length, "0")


@st.composite
def right_whale_case(draw, model, shortest=8, longest=26):
    """Parameters, the years that they cover, and histories."""
    years = years_of(draw(st.integers(shortest, longest)))
    histories = draw(st.lists(right_whale_history(len(years)), min_size=8, max_size=16))
    return draw(right_whale_params(model, years)), years, histories


@cache
def shipped(name, **options):
    return hmmcr.model(name, options=options)


def right_whale_catalogue(histories):
    """Animals are named by their position in `histories`."""
    table = pd.DataFrame({"id": ids(histories), "ch": histories})
    return hmmcr.read(table, years=(FIRST_YEAR, FIRST_YEAR + len(histories[0]) - 1))


def evaluate_right_whales(model, params, histories, likelihood):
    return hmmcr.evaluate(model, right_whale_catalogue(histories), params, likelihood=likelihood)


def ids(histories):
    return [f"W{position}" for position in range(len(histories))]


def history_values(at, histories):
    """Each history's probability or, under the population likelihood, its expected count."""
    return np.exp(at.history_logliks.sel(id=ids(histories)).to_numpy())


def assert_equal(library, reference, what="", atol=0):
    np.testing.assert_allclose(library, reference, rtol=TOLERANCE, atol=atol, equal_nan=False, err_msg=str(what))


def assert_same_series(found, expected, years):
    assert found["year"].to_numpy().tolist() == list(years)
    for name, numbers in expected.items():
        assert_equal(found.variables[name].values, numbers, name)


def assert_same_loglik(library, reference, ever_seen):
    """The two parts of a Poisson log-likelihood can cancel, so the error is measured against their size."""
    assert_equal(library, reference, "loglik", atol=TOLERANCE * ever_seen)
