"""Reports and plots of repeat visits, and of catalogues whose occasions are numbered."""

import pytest

import hmmcr
from hmmcr.plots.labelled_fits import labelled
from hmmcr.report.opening import sentences

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.HmmcrWarning")


@pytest.fixture(scope="module")
def closed():
    return hmmcr.fit("closed", hmmcr.simulate("closed", {"p": 0.3}, (1, 1), visits=[5], seed=1))


def opening_of(fit):
    (only,) = labelled(fit).values()
    return " ".join(sentences(only, None))


def test_numbered_seasons_are_named_and_the_total_says_that_it_holds_the_unmarked(ax):
    catalogue = hmmcr.simulate("robust:no_movement", {"S": 0.8, "p": 0.3}, (1, 3), visits=[4, 4, 4], seed=1)
    fit = hmmcr.fit(hmmcr.model("robust:no_movement", {"unmarked": 0.2}), catalogue)
    opening = opening_of(fit)
    assert opening.startswith("In season 3 there were about")
    assert "includes the 20% of animals that are taken to have no marks" in opening
    assert "Survival from one season to the next" in opening
    assert hmmcr.plots.abundance(fit, "total", ax=ax).get_xlabel() == "Occasion"


@pytest.mark.parametrize(
    ("about", "words"), [("whales alive", " whales alive, with"), ("both sexes", " animals (both sexes), with")]
)
def test_a_number_is_followed_by_what_the_model_says_that_it_counts(about, words):
    model = hmmcr.model("jolly_seber:constant_entry").changed(derived={"total": {"value": "alive", "about": about}})
    catalogue = hmmcr.simulate(model, {"phi": 0.8, "p": 0.6, "starting": 50, "entries": 10}, (2001, 2004), seed=1)
    first_sentence = opening_of(hmmcr.fit(model, catalogue, starts=1)).partition(". ")[0]
    assert words in first_sentence
    assert first_sentence.count("animals") == words.count("animals")


@pytest.mark.parametrize(
    ("plot", "table", "name"), [("abundance", "realised", "present"), ("sighting", "estimates", "p")]
)
def test_one_season_is_drawn_as_a_point_with_its_interval(closed, ax, plot, table, name):
    getattr(hmmcr.plots, plot)(closed, ax=ax)
    row = getattr(closed, table).sel(name=name)
    bar = ax.collections[0].get_segments()[0]
    assert bar[:, 1].tolist() == [row["lower"].item(), row["upper"].item()]
    assert all(line.get_marker() != "None" for line in ax.lines)


def test_the_report_of_one_season_has_no_checks_between_seasons(closed, tmp_path):
    hmmcr.write_report(closed, tmp_path / "closed.html")
    page = (tmp_path / "closed.html").read_text(encoding="utf-8")
    assert "<strong>There were about" in page
    assert "this catalogue has one" in page
    assert "least probable histories" not in page
    assert "All 1 rows" not in page
