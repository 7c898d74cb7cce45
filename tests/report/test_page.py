import base64
import csv
import html
import io
import json
import re
import shlex
from urllib.parse import unquote

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hmmcr
from hmmcr.report import animal_lookup
from hmmcr.support.errors import collecting_warnings
from hmmcr.support.files import csv_cell
from tests.helpers import run
from tests.report.awkward import IDS, LABEL
from tests.report.browser import CHROMIUM, opened


def downloads(text):
    found = re.findall(r'download="([^"]+)" href="data:[^,]+,([^"]*)"', text)
    return {name: base64.b64decode(content).decode() for name, content in found}


def records(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(scope="module")
def report(whales, small, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    with collecting_warnings():
        hmmcr.write_report({LABEL: whales, "=small": small}, path, title="</title><b>A & B")
    return path


@pytest.fixture(scope="module")
def page(report, tmp_path_factory):
    if not CHROMIUM:
        pytest.skip("Chromium is not installed; .ci/browser installs it")
    with opened(report, tmp_path_factory.mktemp("profile")) as page:
        yield page


def look_up(page, text, fit=0):
    """Type as a user does, and give what the page then shows."""
    return page.evaluate(f"""(async () => {{
        part("fit").selectedIndex = {fit};
        part("id").value = {json.dumps(text)};
        part("id").dispatchEvent(new Event("input"));
        await animalsOf(part("fit").selectedOptions[0]);
        const [name, status] = [part("name").textContent, part("status").textContent];
        const choices = part("matches").children.length;
        return {{ name, status, csv: part("csv").href, hidden: part("animal").hidden, choices }};
    }})()""")


def test_a_report_of_three_thousand_whales_is_small(report):
    assert report.stat().st_size < 2_000_000


def test_its_tables_hold_the_fit_in_full_precision(report, whales):
    files = downloads(report.read_text())
    estimates = records(next(text for name, text in files.items() if name.endswith("-estimates.csv")))
    assert [row["name"] for row in estimates] == whales.estimates["name"].values.tolist()
    assert [float(row["estimate"]) for row in estimates] == whales.estimates["estimate"].values.tolist()
    assert [row["fit"] for row in records(files["fits.csv"])] == [LABEL, "'=small"]
    *parts, total = (float(row["value"]) for row in records(files["small-parts.csv"]))
    assert sum(parts) == pytest.approx(total)


def last_recipe(report, folder):
    """Save the report's files in the folder, and give what it says to run on those of its last fit."""
    for name, text in downloads(report.read_text()).items():
        (folder / name).write_text(text)
    return html.unescape(re.findall("<pre>(.*?)</pre>", report.read_text(), re.DOTALL)[-1])


def test_a_report_from_python_has_python_that_makes_the_same_fit(report, small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {}
    exec(last_recipe(report, tmp_path), variables)
    again = variables["fit"]
    assert again.objective == pytest.approx(small.objective, abs=1e-8)
    spreads = [fit.estimates["estimate"].sel(name="sd(phi)").item() for fit in (again, small)]
    assert spreads[0] == pytest.approx(spreads[1])
    assert "<code>fit.stages(id)</code>" in report.read_text()


def test_a_report_from_the_command_has_a_command_that_makes_the_same_fit(saved, small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("report", saved["small"], "--out", "a.html").status == 0
    _, *words = shlex.split(last_recipe(tmp_path / "a.html", tmp_path))
    again = run(*words, "--json").json
    assert again["objective"] == pytest.approx(small.objective, abs=1e-8)
    assert again["estimates"]["sd(phi)"]["estimate"] == pytest.approx(small.estimates["estimate"].sel(name="sd(phi)"))


def test_the_command_writes_the_report_and_the_same_tables(saved, tmp_path):
    words = ["--out", tmp_path / "a.html", "--tables", tmp_path / "tables", "--forecast-to", 2012, "--json"]
    written = run("report", saved["small"], *words).json["tables"]
    inside = downloads((tmp_path / "a.html").read_text())
    assert len(written) == 14
    assert {path.name: path.read_text() for path in (tmp_path / "tables").iterdir()}.items() <= inside.items()
    assert records(inside["small-forecast.csv"])[-1]["year"] == "2012"


def test_a_conditional_fit_of_a_tiny_catalogue_shows_its_warnings(tmp_path):
    (tmp_path / "tiny.csv").write_text("ch,freq\n100,5\n010,3\n")
    with collecting_warnings():
        fit = hmmcr.fit("cjs", tmp_path / "tiny.csv")
        hmmcr.write_report(fit, tmp_path / "a.html")
    text = html.unescape((tmp_path / "a.html").read_text())
    assert fit.warnings
    assert all(message in text for message in fit.warnings)
    assert "Numbers of animals" not in text


def test_the_look_up_says_when_it_is_cut_short(small, monkeypatch):
    monkeypatch.setattr(animal_lookup, "MOST_LOOKED_UP", 10)
    with pytest.warns(hmmcr.HmmcrWarning, match=r"first 10 of .* `fit\.stages\(id\)` gives any other"):
        animal_lookup.packed_lookup(small)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("small", "Give --out"),
        ("small --out small.nc", "saved as .html"),
        ("small small --out a.html", "given twice"),
        ("small --out no/a.html", "does not exist"),
        ("small --out a.html --forecast-to 2001", "a year after"),
        ("absent.nc --out a.html", "no such file"),
    ],
)
def test_the_command_refuses_plainly_and_writes_nothing(saved, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    ran = run("report", *(saved.get(word, word) for word in words.split()))
    assert (ran.status, list(tmp_path.iterdir())) == (2, [])
    assert message in ran.err


def test_the_page_loads_alone_without_errors(page, report):
    assert page.evaluate("[...document.images].filter((image) => image.naturalWidth > 0).length") >= 20
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    asked = {each["request"]["url"] for each in page.heard("Network.requestWillBeSent")}
    assert {url for url in asked if not url.startswith("data:")} == {report.as_uri()}
    assert page.heard("Runtime.exceptionThrown") + page.heard("Log.entryAdded") == []
    assert page.evaluate("[...document.querySelectorAll('nav a')].every((a) => document.querySelector(a.hash))")


def test_labels_and_titles_stay_text(page):
    assert page.evaluate("[document.title, document.querySelector('#fit-1').textContent]") == [
        "</title><b>A & B",
        LABEL,
    ]


@pytest.mark.parametrize("animal", [*IDS, "A2999"])
def test_the_look_up_gives_an_animals_stages(page, whales, animal):
    shown = look_up(page, animal)
    assert (shown["name"], shown["hidden"]) == (animal, False)
    assert page.evaluate("document.title") != "ran"
    rows, stages = records(unquote(shown["csv"].partition(",")[2])), whales.stages(animal)[0]
    assert {row["id"] for row in rows} == {csv_cell(animal)}
    for name in ("immature", "resting", "unborn", "dead"):
        exact = stages.sel(stage=stages["stage"].str.startswith(name)).sum("stage")
        assert_allclose([float(row[name]) for row in rows], exact, atol=0.0005 + 1e-12, rtol=0)
    events = whales.catalogue.events[whales.catalogue.ids == animal][0]
    assert [row["sighting"] for row in rows] == np.array(["", "adult", "calf"])[events].tolist()


def test_the_look_up_searches_each_fit_and_lists_few(page, small):
    assert look_up(page, "a1")["choices"] == 16
    assert look_up(page, "toString")["hidden"]
    shown = look_up(page, "A7", fit=1)
    assert shown["status"].endswith(f"of {small.catalogue.animals} ids match")
    assert "A7,2004,nobody looked," in unquote(shown["csv"])


def test_a_figure_saves_as_png(page):
    assert page.evaluate("png(document.images[0])").startswith("data:image/png;base64,iVBOR")


def test_the_page_fits_a_phone(page):
    page.call("Emulation.setDeviceMetricsOverride", width=390, height=800, deviceScaleFactor=1, mobile=False)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
