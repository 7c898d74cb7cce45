"""The first thing that a committee reads."""

import html
import re

import pytest

import hmmcr
from hmmcr.data.published_series import read_published
from tests.helpers import run

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")
STEADY = "jolly_seber:constant_entry"


def fitted(entries, **formulas):
    values = {"phi": 0.85, "p": 0.5, "starting": 3000, "entries": entries}
    return hmmcr.fit(STEADY, hmmcr.simulate(STEADY, values, (2001, 2008), seed=1), formulas=formulas)


def visible(path):
    text = re.sub(r"<(script|style)>.*?</\1>", "", path.read_text(), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", text)).split())


@pytest.mark.parametrize(("entries", "verdict"), [(100, "fell"), (900, "rose")])
def test_it_opens_with_how_many_the_trend_and_survival(entries, verdict, tmp_path):
    fit = fitted(entries)
    hmmcr.write_report(fit, tmp_path / "a.html", forecast_to=2012, check=5)
    text = visible(tmp_path / "a.html")
    opening, latest = text.partition("Figure 1")[0], fit.realised.sel(name="total", year=2008)
    found = re.search(
        r"In 2008 there were about ([\d,]+) animals, with a 95% interval of ([\d,]+) to ([\d,]+)", opening
    )
    numbers = [float(each.replace(",", "")) for each in found.groups()]
    assert numbers == pytest.approx([latest[key].item() for key in ("estimate", "lower", "upper")], abs=5)
    assert f"number of animals {verdict}" in opening and "Survival from year to year was 0.8" in opening
    assert (
        f"{fit.known_alive[-1].item():,} are known to have been alive" in opening
        and "The chance of fewer in 2012" in opening
    )
    assert "These are not real animals" in text and "The test of fit" in text and "AIC" not in opening
    assert not re.findall(r"\b\d{3,}\.\d\d\b", text.partition("Statistics of the fit")[0])


def test_a_number_that_cannot_be_estimated_is_not_given(tmp_path):
    catalogue = hmmcr.simulate(STEADY, {"phi": 0.85, "p": 0.5, "starting": 300, "entries": 50}, (2001, 2005), seed=1)
    hmmcr.write_report(hmmcr.fit("jolly_seber", catalogue, formulas={"phi": "year", "p": "year"}), tmp_path / "a.html")
    text = visible(tmp_path / "a.html")
    assert "In 2004 there were" in text and "cannot give the number for 2005" in text and "trend cannot be" in text


def test_a_posterior_and_a_published_series(tmp_path):
    posterior = hmmcr.sample(fitted(450), seed=1, chains=2, draws=30, warmup=60)
    posterior.save(tmp_path / "posterior.nc")
    (tmp_path / "Earlier.csv").write_text("Year,N,LCL,UCL\n2002,2900,2700,3100\n2005,3050,,\n")
    words = ("--out", tmp_path / "a.html", "--published", tmp_path / "Earlier.csv", "--tables", tmp_path / "tables")
    assert run("report", tmp_path / "posterior.nc", *words).status == 0
    text, median = visible(tmp_path / "a.html"), posterior.realised["estimate"].sel(name="total", year=2008).item()
    assert float(re.search(r"about ([\d,]+) animals", text)[1].replace(",", "")) == pytest.approx(median, abs=5)
    assert "posterior medians" in text and "effective sample size" in text

    lines = {
        line.get_label(): line.get_ydata()
        for line in hmmcr.plots.abundance(posterior, published=tmp_path / "Earlier.csv").lines
    }
    assert list(lines) == ["estimate", "20th percentile", "known to be alive", "Earlier"]
    assert lines["Earlier"].tolist() == [2900, 3050] and (lines["20th percentile"] < lines["estimate"]).all()
    assert lines["known to be alive"].tolist() == posterior.known_alive.values.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,a,b\n2001,1,2", "one column named estimate"),
        ("year,estimate,lower\n2001,2,1", "both lower and upper"),
        ("year,estimate,lower,upper\n2001,5,1,3", "year 2001: the estimate is not between"),
    ],
)
def test_a_published_series_that_is_unclear_is_refused(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(hmmcr.HmmcrError, match=message):
        read_published(tmp_path / "a.csv")
