"""Fits side by side."""

import csv

import numpy as np
import pytest

import hmmcr
from hmmcr.checking.observed_expected import event_intervals
from tests.helpers import run
from tests.populations.two_populations import bird_fit, birds, whale_fit


@pytest.fixture(scope="module")
def whales():
    return {"west": whale_fit(1), "east": whale_fit(2, "delta_loop", (1995, 2020), delta=0.2, S=0.94)}


@pytest.fixture(scope="module")
def table(whales):
    return hmmcr.compare(whales)


def test_different_models_and_years_are_matched_by_name(whales, table):
    east = table.sel(fit="east")
    assert table["estimate"].dims == ("name", "fit") and not table.attrs["notes"]
    assert east["estimate"].sel(name="parous[last]") == whales["east"].abundance["estimate"].sel(name="parous")[-1]
    assert east["upper"].sel(name="total[first]") == whales["east"].abundance["upper"].sel(name="total", year=1995)
    assert np.isnan(table["estimate"].sel(name="delta", fit="west")) and np.isnan(east["difference"].sel(name="delta"))
    assert east["difference_lower"].sel(name="S") < -0.03 < east["difference_upper"].sel(name="S") < 0
    assert east["difference"].sel(name="tau") == 0 and np.isnan(east["difference_lower"].sel(name="tau"))
    assert np.isnan(table["difference"].sel(fit="west")).all()
    assert not any(name.startswith(("ogive", "immature[1")) for name in table["name"].values.tolist())


def test_symmetric_intervals_give_the_usual_difference(table):
    row = table.sel(name="growth_rate")
    half = float(row["difference_upper"][1] - row["difference"][1])
    assert half == pytest.approx(1.959964 * np.hypot(*row["se"].values))


def test_mean_intervals_are_those_of_the_distribution(whales, table):
    intervals = event_intervals(whales["west"])
    for kind in ("observed", "expected"):
        mean = np.average(intervals["gap"], weights=intervals[kind])
        assert float(table["estimate"].sel(name=f"{kind}_interval", fit="west")) == pytest.approx(mean)


def test_the_error_of_the_mean_interval_by_hand():
    fit = bird_fit(1, fixed={"phi": 0.8}, years=(1, 3))
    p, se = (float(fit.estimates[column].sel(name="p")) for column in ("estimate", "se"))
    long = 0.8 * (1 - p)  # gaps of two years, for every two gaps of one from first sightings
    short = 2 + 0.8 * p
    row = hmmcr.compare([fit]).sel(name="expected_interval")
    assert row["estimate"].item() == pytest.approx(1 + long / (long + short))
    assert row["se"].item() == pytest.approx(se * 0.8 / (long + short), rel=1e-3)


def test_a_fixed_value_differs_by_the_other_interval():
    row = hmmcr.compare([bird_fit(1, fixed={"phi": 0.7}), bird_fit(2)]).sel(name="phi", fit="fit 2")
    for end in ("lower", "upper"):
        assert float(row[f"difference_{end}"]) == pytest.approx(float(row[end]) - 0.7)


def test_years_are_left_out_unless_everything_is_wanted(whales):
    fits = [bird_fit(1, formulas={"p": "year"}), bird_fit(2, formulas={"p": "year"}, years=(2005, 2012))]
    assert "p[2008]" not in hmmcr.compare(fits)["name"]
    assert np.isfinite(hmmcr.compare(fits, everything=True)["difference_lower"].sel(name="p[2008]")[1])
    assert "parous[2000]" in hmmcr.compare([whales["west"]], everything=True)["name"]


@pytest.mark.parametrize("rows", [slice(None), slice(0, None, 2)])
def test_fits_to_the_same_animals_get_no_interval(rows):
    other = hmmcr.fit("cjs", birds(1).take(np.arange(len(birds(1).ids))[rows]), formulas={"p": "year"}, starts=1)
    with pytest.warns(hmmcr.HmmcrWarning, match="same animals, so they are not independent"):
        row = hmmcr.compare([bird_fit(1), other]).sel(name="phi", fit="fit 2")
    assert np.isfinite(row["difference"]) and np.isnan(row["difference_lower"])


def test_the_command(tmp_path):
    paths = [tmp_path / folder / "fit.nc" for folder in ("a", "b")]
    for seed, path in enumerate(paths, 1):
        path.parent.mkdir()
        bird_fit(seed).save(path)
    found = run("compare", *paths, "--json", "--out", tmp_path / "table.csv").json
    assert found["fits"]["2-fit"] == {"model": "cjs", "first_year": 2001, "last_year": 2010}
    saved = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert float(saved[1]["difference_upper"]) == found["estimates"]["phi"]["2-fit"]["difference_upper"]
    assert "2-fit - 1-fit" in run("compare", *paths).out
    assert run("compare", tmp_path / "table.csv").status == 2
    with pytest.raises(hmmcr.HmmcrError, match="list of fits"):
        hmmcr.compare(["fit.nc"])
