from collections import Counter

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit

import hmmcr
from hmmcr import HmmcrError, plots
from hmmcr.cli.commands.plot_command import PLOTS
from hmmcr.plots import figure_files
from hmmcr.support.errors import collecting_warnings
from tests.helpers import run
from tests.report.awkward import LABEL


def lines(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def yearly(fit, name, column="estimate"):
    return fit.estimates[column].sel(name=[f"{name}[{year}]" for year in fit.catalogue.years]).values


def gaps_and_ends(fit):
    mothers = fit.catalogue.events == fit.catalogue.codes.index("1")
    years = [fit.catalogue.years[row] for row in mothers]
    return np.concatenate([np.diff(each) for each in years]), np.concatenate([each[1:] for each in years])


def test_numbers_by_stage_have_their_bands(whales, ax):
    assert plots.abundance(whales, ax=ax) is ax
    assert list(lines(ax)) == ["calf", "immature", "receptive", "calving", "resting"]
    calving = whales.realised.sel(name="calving")
    assert_array_equal(lines(ax)["calving"], [calving["year"], calving["estimate"]])
    assert set(ax.collections[3].get_paths()[0].vertices[:, 1]) == {*calving["lower"].values, *calving["upper"].values}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Year", "Number of animals")


def test_fits_of_different_models_and_years_are_overlaid(whales, small, ax):
    plots.abundance({"a": whales, "b": small}, ax=ax)
    for label, fit in {"a": whales, "b": small}.items():
        assert_array_equal(lines(ax)[label], [fit.catalogue.years, fit.realised["estimate"].sel(name="total")])
    ax.clear()
    plots.abundance({"a": whales, "b": small}, expected=True, ax=ax)
    assert_array_equal(lines(ax)["a"][1], whales.abundance["estimate"].sel(name="total"))
    assert ax.get_ylabel().endswith("(expected)")


def test_sighting_leaves_out_a_year_without_a_survey(small, ax):
    years, values = plots.sighting(small, ax=ax).lines[0].get_xydata().T
    assert years[np.isnan(values)].tolist() == [2004]
    assert_array_equal(values[years != 2004], yearly(small, "p")[years != 2004])


def test_rates_are_the_yearly_values_with_their_intervals(small, ax):
    (line,) = plots.rates(small, ax=ax).lines
    assert_array_equal(line.get_ydata(), yearly(small, "phi"))
    limits = np.array(ax.collections[0].get_segments())[..., 1].T
    assert_array_equal(limits, [yearly(small, "phi", "lower"), yearly(small, "phi", "upper")])
    assert ax.get_ylabel() == "phi: apparent survival"


def test_year_factors_are_the_standardised_effects(small, ax):
    centre, spread = small.estimates["estimate"].sel(name=["phi", "sd(phi)"]).values
    assert spread > 0.3
    drawn = plots.year_factors(small, ax=ax).lines[-1].get_ydata()
    assert_allclose(drawn, (logit(yearly(small, "phi")) - logit(centre)) / spread, atol=1e-9)


def test_a_derived_year_factor_takes_the_place_of_its_effect(small, ax):
    model = small.model.changed(derived={"good_year": "2 * factor(phi)"})
    fit = hmmcr.fit(model, small.catalogue, yearly=small.settings.yearly, starts=1)
    _, line = plots.year_factors(fit, ax=ax).lines
    assert_array_equal(line.get_ydata(), yearly(fit, "good_year"))


def test_the_ogive_is_by_age(whales, ax):
    ages, chances = plots.ogive(whales, ax=ax).lines[0].get_xydata().T
    middle, width = whales.estimates["estimate"].sel(name=["a_m", "omega"]).values
    assert ages.tolist() == list(range(1, 15))
    assert_allclose(chances[3:13], 1 / (1 + np.exp((middle - ages[3:13]) / width)))


def test_states_that_are_numbers_are_not_taken_for_years(tmp_path, ax):
    (tmp_path / "states.csv").write_text("ch,freq\n1120,9\n1201,8\n2200,7\n2012,9\n0110,6\n1000,20\n2000,9\n0221,4\n")
    with collecting_warnings():
        fit = hmmcr.fit("multistate", tmp_path / "states.csv", starts=1)
    plots.rates(fit, "phi", ax=ax)
    assert_array_equal(lines(ax)["phi[2]"], [[1, 4], [float(fit.estimates["estimate"].sel(name="phi[2]"))] * 2])
    with pytest.raises(HmmcrError, match="no rate that varies by year"):
        plots.rates(fit, ax=ax)
    with pytest.raises(HmmcrError, match="only a fit by the population likelihood"):
        plots.abundance(fit, ax=ax)


def test_confounded_values_are_not_drawn(small, ax):
    with collecting_warnings():
        fit = hmmcr.fit("cjs", small.catalogue, formulas={"phi": "year", "p": "year"}, starts=1)
    years, values = plots.rates(fit, ax=ax).lines[0].get_xydata().T
    assert np.isfinite(fit.estimates["estimate"].sel(name="phi[2008]"))
    assert years[np.isnan(values)].tolist() == [2003, 2004, 2008, 2009]
    assert "Confounded" in ax.texts[0].get_text()


def test_estimates_stand_fit_beside_fit(whales, ax):
    plots.estimates({"a": whales, "b": whales}, ["beta", "S"], ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["beta", "S"]
    assert_array_equal(lines(ax)["b"][0], whales.estimates["estimate"].sel(name=["beta", "S"]))


def test_observed_counts_are_the_catalogues(whales, ax):
    plots.counts(whales, "calf", ax=ax)
    assert_array_equal(lines(ax)["calf: observed"][1], (whales.catalogue.events == 2).sum(axis=0))
    assert_allclose(lines(ax)["calf: expected"][1].sum(), (whales.catalogue.events == 2).sum(), rtol=0.02)


def test_intervals_pool_the_tail_and_lose_none(whales, ax):
    gaps, _ = gaps_and_ends(whales)
    heights = [bar.get_height() for bar in plots.intervals(whales, ax=ax).patches]
    assert heights == np.bincount(gaps.clip(max=len(heights)))[1:].tolist()
    assert f"{len(heights)}+" in [label.get_text() for label in ax.get_xticklabels()]


def test_mean_intervals_are_by_the_year_in_which_they_end(whales, ax):
    gaps, ends = gaps_and_ends(whales)
    means = dict(lines(plots.mean_intervals(whales, ax=ax))["observed"].T)
    assert_allclose([means[2000], means[2020]], [gaps[ends == 2000].mean(), gaps[ends == 2020].mean()])


def test_the_shares_of_intervals_by_year(whales, ax):
    gaps, ends = gaps_and_ends(whales)
    bars = {each.get_label(): each for each in plots.intervals_by_year(whales, ax=ax).containers}
    assert bars["3 years"][-1].get_height() == pytest.approx((gaps[ends == 2020] == 3).mean())
    assert bars["7+ years"][-1].get_height() == pytest.approx((gaps[ends == 2020] >= 7).mean())


def test_an_animals_stages_add_up_under_her_sightings(whales, ax):
    plots.animal(whales, "A1500", ax=ax)
    totals = Counter()
    for bar in ax.patches:
        totals[round(bar.get_center()[0])] += bar.get_height()
    assert_allclose([totals[year] for year in whales.catalogue.years], 1)
    seen = whales.catalogue.years[whales.catalogue.events[whales.catalogue.ids == "A1500"][0] > 0]
    assert sorted(year for years, _ in lines(ax).values() for year in years) == seen.tolist()


def test_forecasts_show_each_scenario(small, ax):
    result = hmmcr.forecast(small, 2015, scenarios={"bad": {"fix": {"phi": 0.3}}}, draws=100)
    plots.forecast(result, "alive", ax=ax)
    bad = result.sel(scenario="bad", name="alive", year=slice(2009, None))
    assert_array_equal(lines(ax)["bad"], [bad["year"], bad["estimate"]])
    ax.clear()
    plots.trajectories(result, "alive", count=3, ax=ax)
    assert_array_equal(ax.lines[4].get_ydata(), bad["trajectories"][0])


def test_a_posterior_is_drawn_like_a_fit(small, ax):
    with collecting_warnings():
        posterior = hmmcr.sample(small, seed=1, chains=1, draws=100, warmup=100)
    plots.abundance({"fit": small, "posterior": posterior}, ax=ax)
    assert_array_equal(lines(ax)["posterior"][1], posterior.realised["estimate"].sel(name="total"))
    ax.clear()
    assert len(plots.trajectories(posterior, "alive", count=5, ax=ax).lines) == 6
    assert_array_equal(ax.lines[0].get_ydata(), posterior.draws["realised_abundance"].sel(series="alive")[0, 0])
    with pytest.raises(HmmcrError, match="of one fit, not of a posterior"):
        plots.counts(posterior, ax=ax)


def test_users_text_is_shown_as_typed(whales):
    legend = figure_files.svg(lambda ax: plots.ogive({LABEL: whales, "b": whales}, ax=ax)).decode()
    assert r"_&lt;img src=x onerror=document.title='ran'&gt; $\no$</text>" in legend
    assert rb"Stage probability of $\frac$</text>" in figure_files.svg(
        lambda ax: plots.animal(whales, r"$\frac$", ax=ax)
    )


def test_without_axes_a_plot_makes_its_own_figure(whales):
    ax = plots.ogive(whales)
    assert (ax.figure is pyplot.gcf(), len(ax.lines)) == (True, 1)
    pyplot.close(ax.figure)


def test_the_command_offers_every_plot():
    assert sorted(name.replace("-", "_") for name in PLOTS) == plots.__all__


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("abundance small whales --name total", "whales"),
        ("counts small --new", "Animals seen for the first time"),
        ("animal small --id A7", "Stage probability of A7"),
        ("forecast small --to 2012 --fix phi=0.2 --name alive", "scenario"),
    ],
)
def test_the_command_saves_a_plot(saved, tmp_path, words, text):
    ran = run("plot", *(saved.get(word, word) for word in words.split()), "--out", tmp_path / "a.svg", "--json")
    assert ran.json == {"figure": str(tmp_path / "a.svg")}
    assert f"{text}</text>" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("abundance small --name totl", "Did you mean 'total'?"),
        ("abundance small --id A1", "--id does not apply"),
        ("counts small whales", "give one fit"),
        ("counts small --event calf", "unknown event 'calf'"),
        ("animal small", "give --id"),
        ("animal small --id nobody", "unknown id 'nobody'"),
        ("ogive small", "no ogive"),
        ("forecast small", "give --to"),
        ("trajectories small", "give a posterior"),
    ],
)
def test_the_command_refuses_plainly_and_writes_nothing(saved, tmp_path, words, message):
    ran = run("plot", *(saved.get(word, word) for word in words.split()), "--out", tmp_path / "a.png")
    assert (ran.status, list(tmp_path.iterdir())) == (2, [])
    assert message in ran.err
