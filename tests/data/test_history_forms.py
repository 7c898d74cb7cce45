import numpy as np
import pytest

from hmmcr.data.history_forms import in_form
from hmmcr.data.reading import read
from hmmcr.data.yearly_covariates import read_yearly
from hmmcr.support.errors import HmmcrError, HmmcrWarning, collecting_warnings
from tests.helpers import REAL, SAMPLES, needs_real_data, run

pytestmark = pytest.mark.filterwarnings("error::hmmcr.support.errors.HmmcrWarning")

ROBUST = "id,ch\na,0BA10\nb,000.1\nc,1.1..\n"
DATED = "id,date\na,2001-06-09\nb,2001-06-02\na,2001-06-02\na,2002-07-01\nb,2002-07-20\nc,2002-07-05\nc,2002-07-05\n"
PAIRS = "id,ch\na,101100\nb,00A001\nc,100010\nd,000010\n"
DEATHS = "id,year,status\na,2001,alive\na,2002,alive\na,2002,Dead\nb,2002,alive\nb,2003,dead\nc,2003,alive\n"


def test_a_season_holds_its_first_sighting(load, strings):
    catalogue = load(ROBUST, visits=[3, 2], years=(2001, 2002))
    assert strings(catalogue) == ["B1", "01", "1."]
    assert catalogue.codes == ("0", "1", "A", "B")
    assert catalogue.visit_events.tolist() == [[0, 3, 2, 1, 0], [0, 0, 0, -1, 1], [1, -1, 1, -1, -1]]
    assert catalogue.summary()["events"] == {"1": 4, "A": 1, "B": 1}
    assert catalogue.facts()["visits"] == "3, 2"
    assert catalogue.take(np.array([2])).visit_events.tolist() == [[1, -1, 1, -1, -1]]
    assert load(ROBUST, visits=[2, 3], years=(2001, 2002)).fingerprint != catalogue.fingerprint


def test_intervals_of_zero_join_visits(load):
    by_option = load(ROBUST, intervals=[0, 0, 2, 0], years=(2001, 2003))
    by_statement = load("time interval 0 0 2 0;\n0BA10 1;\n000.1 1;\n1.1.. 1;", "a.inp", years=(2001, 2003))
    for catalogue in (by_option, by_statement):
        assert (catalogue.visits.tolist(), catalogue.intervals.tolist()) == ([3, 2], [2])
        assert catalogue.years.tolist() == [2001, 2003]
    assert by_option.fingerprint == by_statement.fingerprint


def test_visits_of_a_long_table_are_read_only_when_asked(load):
    assert load(DATED).visits is None
    catalogue = load(DATED, histories="visits")
    assert catalogue.visits.tolist() == [2, 3]
    assert catalogue.visit_events.tolist() == [[1, 1, 1, 0, 0], [1, 0, 0, 0, 1], [0, 0, 0, 1, 0]]

    numbered = "id,year,visit\na,2001,1\nb,2001,3\na,2002,1\nb,2002,2\n"
    assert "visit" in load(numbered).covariates
    with pytest.warns(HmmcrWarning, match="visit 2 of season 2001"):
        catalogue = load(numbered, histories="visits")
    assert catalogue.visit_events.tolist() == [[1, 0, 0, 1, 0], [0, 0, 1, 0, 1]]
    assert not catalogue.covariates


def test_years_cut_and_skip_whole_seasons(load):
    with collecting_warnings():
        cut = load(DATED, histories="visits", years=(2002, 2003), no_survey=[2003])
    assert cut.visits.tolist() == [3, 1]
    assert cut.visit_events.tolist() == [[1, 0, 0, -1], [0, 0, 1, -1], [0, 1, 0, -1]]


def test_one_season(load):
    catalogue = load(ROBUST, histories="one_season")
    assert (catalogue.years.tolist(), catalogue.visits.tolist()) == ([1], [5])
    assert in_form(load(ROBUST), "one_season").fingerprint == catalogue.fingerprint
    assert in_form(catalogue, "one_season") is catalogue
    dated = load(DATED.replace("2002", "2001"), histories="one_season")
    assert (dated.years.tolist(), dated.visits.tolist()) == ([1], [5])
    assert load("id,night\na,1\nb,2\na,2\n", histories="one_season").visit_events.tolist() == [[1, 1], [0, 1]]


def test_live_dead_pairs(load, strings):
    catalogue = load(PAIRS, histories="live_dead", years=(2001, 2003))
    assert strings(catalogue) == ["110", "0A0", "101", "001"]
    assert catalogue.found_dead.tolist() == [1, 2, -1, -1]
    assert catalogue.summary()["found_dead"] == {"2001": 0, "2002": 1, "2003": 1}
    assert in_form(load(PAIRS, no_survey=[2]), "live_dead").found_dead.tolist() == [1, 2, -1, -1]
    assert in_form(catalogue, "live_dead") is catalogue


def test_a_death_falls_in_the_interval_that_starts_in_its_year(load, strings):
    catalogue = load(DEATHS, histories="live_dead")
    assert catalogue.codes == ("0", "alive")
    assert catalogue.events.tolist() == [[1, 1, 0], [0, 1, 0], [0, 0, 1]]
    assert catalogue.found_dead.tolist() == [1, 2, -1]
    assert load(DEATHS.lower().replace("dead", "x"), death="x").fingerprint == catalogue.fingerprint
    with collecting_warnings() as warned:
        assert load(DEATHS, histories="live_dead", years=(2001, 2002)).found_dead.tolist() == [1, -1]
    assert any("deaths of animal b" in message for message in warned)


def test_recovery_matrices(load):
    text = "recovery matrix group=1;\n2 1 0;\n3 1;\n10 20;\nrecovery matrix group=2;\n1 0 0;\n0 0 2;\n5 2;\n"
    catalogue = load(text, "a.txt", groups=["adult", "young"])
    rows = zip(catalogue.covariates["group"], catalogue.first, catalogue.found_dead, catalogue.counts, strict=True)
    assert list(rows) == [
        *[("adult", 0, 0, 2), ("adult", 0, 1, 1), ("adult", 0, -1, 7)],
        *[("adult", 1, 1, 3), ("adult", 1, 2, 1), ("adult", 1, -1, 16)],
        *[("young", 0, 0, 1), ("young", 0, -1, 4), ("young", 1, 2, 2)],
    ]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (ROBUST, {"visits": [3, 3]}, "row 2, animal a.*5 characters.*add up to 6"),
        (ROBUST, {"histories": "visits"}, r"visits=\[a, b"),
        (ROBUST, {"histories": "live_dead"}, "row 2, animal a.*a pair for each"),
        (ROBUST, {"histories": "one_season", "visits": [3, 2]}, "2 seasons"),
        (ROBUST, {"visits": [2, 3], "intervals": [0, 0, 1, 0]}, "intervals of 0 make 3, 2"),
        (DATED, {"visits": [2, 2]}, "row 6, animal b.*visit 3"),
        (PAIRS + "e,110010\n", {"histories": "live_dead"}, "row 6, animal e.*seen alive later"),
        (PAIRS + "e,110100\n", {"histories": "live_dead"}, "row 6, animal e.*more than once"),
        (PAIRS + "e,000100\n", {"histories": "live_dead"}, "row 6, animal e.*no earlier sighting"),
        (DEATHS + "a,2003,alive\n", {"histories": "live_dead"}, "row 8, animal a.*after being found dead on row 4"),
        (DEATHS + "a,2003,dead\n", {"histories": "live_dead"}, "row 8, animal a.*second time"),
        (DEATHS + "d,2003,dead\n", {"histories": "live_dead"}, "row 8, animal d.*no earlier sighting"),
        (DATED, {"histories": "live_dead"}, "death='CODE'"),
        ("recovery matrix group=1;\n2 1;\n3;\n10 2;\n", {}, "row 3.*3 recoveries.*only 2"),
        ("recovery matrix group=1;\n2 1 0;\n3;\n9 9;", {}, "row 3.*2 were expected"),
    ],
)
def test_refusals(load, text, options, words):
    with pytest.raises(HmmcrError, match=words):
        load(text, **options)


def test_pairs_never_pass_for_live_occasions(load):
    stated = SAMPLES / "misread" / "ldld.inp"
    assert "live_dead" in run("data", stated).err
    assert run("data", stated, "--histories", "live_dead", "--json").json["occasions"] == 4
    records = stated.read_text().split("\n", 1)[1]
    with pytest.warns(HmmcrWarning, match="live_dead"):
        load(records, "a.inp")
    assert load(records, "a.inp", histories="live").occasions == 8


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (ROBUST, {"visits": [3, 2], "intervals": [2], "years": (2001, 2003)}),
        (ROBUST, {"histories": "one_season"}),
        (DATED, {"histories": "visits", "years": (2001, 2003), "no_survey": [2003]}),
        (PAIRS, {"histories": "live_dead", "years": (2001, 2003)}),
        (DEATHS, {"histories": "live_dead"}),
        (DATED.replace("date", "date,event") + "a,2002-12-01,dead\n", {"histories": "visits", "death": "dead"}),
    ],
)
def test_every_form_is_saved_and_read_again(load, tmp_path, text, options):
    catalogue = load(text, **options)
    copies = [read(catalogue.to_xarray())]
    for name in ("copy.csv", "copy.inp"):
        catalogue.save(tmp_path / name)
        copies.append(read(tmp_path / name))
    for copy in copies:
        assert copy.fingerprint == catalogue.fingerprint
        for field in ("events", "intervals", "visits", "visit_events", "found_dead"):
            np.testing.assert_array_equal(getattr(copy, field), getattr(catalogue, field))


def test_effort_by_visit():
    table = {"year": [2001, 2001, 2002], "visit": [2, 1, 1], "hours": [3, 5, 4], "ice": [7, 7, 9]}
    covariates = read_yearly(table)
    assert covariates == {"hours": {2001: [5, 3], 2002: [4]}, "ice": {2001: 7, 2002: 9}}
    assert read_yearly(covariates) == covariates
    with pytest.raises(HmmcrError, match=r"row 2.*earlier row of the same year"):
        read_yearly(table | {"visit": [1, 1, 1]})


@pytest.mark.parametrize(
    "text",
    [
        "id,born,min_age,alive_from,alive_to,died,2001,2002\na,,3,2001,2002,,1,1\nb,2001,,2001,2001,2001,1,0\n",
        "id,born,min_age,alive_from,alive_to,died,year\na,,3,2001,2002,,2001\na,,3,2001,2002,,2002\n"
        "b,2001,,2001,2001,2001,2001\n",
    ],
)
def test_facts_about_an_animal_stay_covariates(load, text):
    catalogue = load(text)
    assert catalogue.events.tolist() == [[1, 1], [1, 0]]
    assert list(catalogue.covariates) == ["born", "min_age", "alive_from", "alive_to", "died"]
    np.testing.assert_array_equal(catalogue.covariates["died"], [np.nan, 2001])


@needs_real_data
def test_the_mallards_have_nine_occasions():
    with collecting_warnings() as warned:
        read(REAL / "san_luis_mallards.csv")
        catalogue = read(REAL / "san_luis_mallards.csv", histories="live_dead")
    assert "live_dead" in warned[0]
    assert (catalogue.occasions, catalogue.animals) == (9, 6835 + 8741)
