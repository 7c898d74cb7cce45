"""Small simulated populations."""

from functools import cache

import hmmcr

WHALES = {"S": 0.97, "Sj": 0.85, "alpha": 0.05, "beta": 0.2, "gamma": 0.1, "rho": 0.8, "a_m": 6, "omega": 1, "tau": 1}
WHALES |= {"N_calving": 60, "N_receptive": 60, "N_resting": 70, "p_adult": 0.7, "p_calf": 0.4}
STEADY = {"p_adult": "1", "p_calf": "1"}


@cache
def birds(seed, phi=0.8, p=0.5, years=(2001, 2010), releases=100):
    return hmmcr.simulate("cjs", {"phi": phi, "p": p}, years, seed=seed, releases=releases)


def bird_fit(seed, formulas=None, fixed=None, **design):
    return hmmcr.fit("cjs", birds(seed, **design), formulas=formulas, fixed=fixed, starts=1)


@cache
def whale_fit(seed, model="three_stage", years=(1990, 2012), **values):
    catalogue = hmmcr.simulate(model, WHALES | values, years, seed=seed)
    return hmmcr.fit(model, catalogue, formulas=STEADY, fixed={"tau": 1}, starts=1, errors="hessian")
