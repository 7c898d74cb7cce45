"""The fixtures that the tests of plots and of reports share."""

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure

import hmmcr
from hmmcr.graph.changes import read_params
from hmmcr.support.errors import collecting_warnings
from tests.helpers import SAMPLES
from tests.report.awkward import IDS


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="session")
def whales():
    """3,000 simulated right whales over 42 years, the first of which have awkward ids."""
    values = read_params(SAMPLES / "published" / "south_africa_2012.json")
    values = {**values, "N_calving": 75, "N_receptive": 85, "N_resting": 110, "p_adult": 0.7, "p_calf": 0.1}
    catalogue = hmmcr.simulate("three_stage", values, (1979, 2020), seed=1)
    assert catalogue.animals >= 3000
    catalogue = attrs.evolve(catalogue, ids=np.array([*IDS, *catalogue.ids[len(IDS) :]]))
    with collecting_warnings():
        return hmmcr.fit("three_stage", catalogue, formulas={"p_calf": "1"}, starts=1)


@pytest.fixture(scope="session")
def small():
    """A population with a random year effect, a yearly covariate, and no survey in 2004."""
    survival = dict(
        zip(map(str, range(2000, 2010)), [0.9, 0.6, 0.85, 0.5, 0.9, 0.7, 0.95, 0.55, 0.8, 0.8], strict=True)
    )
    values = {"phi": survival, "p": 0.6, "entries": 60}
    catalogue = hmmcr.simulate("jolly_seber", values, (2000, 2009), seed=1, no_survey=[2004])
    formulas = {"phi": "(1|year)", "p": "effort", "entries": "1"}
    yearly = {"effort": {year: year % 3 + 0.5 for year in range(2000, 2010)}}
    with collecting_warnings():
        return hmmcr.fit("jolly_seber", catalogue, formulas=formulas, yearly=yearly, starts=1, reml=True)


@pytest.fixture(scope="session")
def saved(small, whales, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    small.save(folder / "small.nc")
    whales.save(folder / "whales.nc")
    return {name: folder / f"{name}.nc" for name in ("small", "whales")}
