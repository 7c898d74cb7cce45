import numpy as np
import pytest

from hmmcr.data.catalogue import SIGHTED
from hmmcr.support.errors import HmmcrError, HmmcrWarning

pytestmark = pytest.mark.filterwarnings("error::hmmcr.support.errors.HmmcrWarning")


def test_repeats_count_once_and_a_named_event_outranks_a_bare_row(load, strings):
    catalogue = load("id,year,event\nb,2002,Other\nb,2002,other.\na,2001,\na,2002,\na,2002,Mother\na,2002,\n")
    assert catalogue.ids.tolist() == ["b", "a"]
    assert strings(catalogue, " ") == ["0 other", f"{SIGHTED} mother"]
    assert catalogue.rows.tolist() == [2, 4]


def test_conflicting_events_need_a_preference(load, strings):
    text = "id,year,event\nR1,2001,other\nR1,2001,mother\nR1,2002,mother\nR1,2002,other\n"
    with pytest.raises(HmmcrError, match=r"row 3, animal R1, year 2001.*'other' and 'mother'.*prefer="):
        load(text)
    assert strings(load(text, prefer=["Mother"]), " ") == ["mother mother"]
    assert strings(load(text, prefer=["other", "mother"]), " ") == ["other other"]


def test_sexes(load):
    text = (
        "id,year,sex\na,1,Female\na,2, female\nb,1,U\nb,2,M\nc,1,F|M\nd,1,F\nd,2,M\nd,2,M\ne,1,NA\nf,1,Male|Unknown\n"
    )
    catalogue = load(text)
    assert catalogue.covariates["sex"].tolist() == ["Female", "M", "", "", "", "M"]
    assert "c, d. Give hmmcr.read(..., sex_conflicts='unknown')" in catalogue.conflicts["sex"]
    assert not load(text, sex_conflicts="unknown").conflicts
    assert load(text, sex_conflicts="commonest").covariates["sex"].tolist() == ["Female", "M", "", "M", "", "M"]


def test_mothers(load):
    catalogue = load("id,year,mother\n7,1,\n8,1,7.0\n8,2,\n9,2,007\n10,1,7\n10,2,8\n")
    assert catalogue.mothers.tolist() == ["", "7", "007", ""]
    assert "more than one mother is recorded for 10" in catalogue.conflicts["mother"]


def test_a_column_that_changes_within_an_animal_changes_with_time(load):
    catalogue = load("id,year,site,mass,hour\na,1,x,5,1\na,1,x,5,2\na,2,,6,1\nb,2,y,7,1\n")
    assert catalogue.covariates["site"].tolist() == ["x", "y"]
    np.testing.assert_array_equal(catalogue.covariates["mass"], [[5, 6], [np.nan, 7]])
    assert list(catalogue.conflicts) == ["hour"]


@pytest.mark.parametrize(
    "date",
    [
        "2002-03-25", "2002/3/25 14:05", "2002-03-25T10:00:00Z", "20020325", "25/03/2002", "3/25/2002 2:05 PM",
        "25.03.2002", "25-Mar-2002", "March 25th, 2002", "25 März 2002", "37340", "2002-03", "2002年3月25日",
    ],
)  # fmt: skip
def test_dates_and_seasons(load, date):
    text = f'id,date\na,"{date}"\n'
    assert load(text).years.tolist() == [2002]
    assert load(text, season_start=3).years.tolist() == [2002]
    assert load(text, season_start=4).years.tolist() == [2001]


def test_day_or_month_first_matters_only_when_it_changes_the_season(load):
    text = "id,date\na,01/09/2002\n"
    assert load(text).years.tolist() == [2002]
    with pytest.raises(HmmcrError, match=r"row 2, animal a.*date_order="):
        load(text, season_start=7)
    assert load(text, season_start=7, date_order="dmy").years.tolist() == [2002]
    assert load(text, season_start=7, date_order="mdy").years.tolist() == [2001]
    assert load(text + "b,30/09/2002\n", season_start=7).years.tolist() == [2002]


def test_years_of_two_digits_are_reported(load):
    with pytest.warns(HmmcrWarning, match="two digits.*1999"):
        assert load("id,date\na,25/03/99\na,25/03/00\n").years.tolist() == [1999, 2000]


def test_seasons_from_a_month_column(load):
    assert load("id,year,month\na,2002,Jan\na,2002,11\n", season_start=10).years.tolist() == [2001, 2002]
    with pytest.raises(HmmcrError, match="no month"):
        load("id,year\na,2002\n", season_start=10)
