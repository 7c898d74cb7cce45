import pytest

import hmmcr

FORMULAS = {"constant": {}, "trend": {"phi": "trend"}, "year": {"phi": "year"}, "random": {"phi": "(1|year)"}}


@pytest.fixture(scope="session")
def catalogue():
    return hmmcr.simulate("cjs", {"phi": 0.7, "sd(phi)": 0.35, "p": 0.6}, (1, 8), seed=2)


@pytest.fixture(scope="session")
def fits(catalogue):
    return hmmcr.fit_all({name: ("cjs", {"formulas": each}) for name, each in FORMULAS.items()}, catalogue, starts=1)
