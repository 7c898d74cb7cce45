"""A posterior saved in format 1 opens for ever. The sample is a short run on a made-up catalogue."""

from pathlib import Path

import pytest

import hmmcr

SAVED = Path(__file__).with_name("posterior_format_1.nc")


def test_a_posterior_of_format_1_opens():
    posterior = hmmcr.load(SAVED)
    assert posterior.estimates["estimate"].sel(name="phi") == pytest.approx(0.8158, abs=1e-4)
    assert posterior.realised["estimate"].sel(name="alive", year=3) == 31
    assert "2 chains of 10 draws" in repr(posterior)
    phi, p = posterior.draws["phi"], posterior.draws["p"]
    alive = posterior.stages().isel(id=1).sel(year=3, stage="alive")  # the history 110
    assert alive == pytest.approx(float((phi * (1 - p) / (1 - phi * p)).mean()))


@pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
def test_it_can_be_forecast():
    result = hmmcr.forecast(hmmcr.load(SAVED), 4, scenarios={"end": {"fix": {"phi": 0, "entries": 0}}}, draws=20)
    assert (result["lower"].sel(name="alive", year=4) > 0).values.tolist() == [True, False]
