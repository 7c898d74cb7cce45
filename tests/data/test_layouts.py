"""Each layout gives the histories that were written by hand."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from hmmcr.data.reading import read
from hmmcr.support.errors import HmmcrError, HmmcrWarning

pytestmark = pytest.mark.filterwarnings("error::hmmcr.support.errors.HmmcrWarning")
HISTORIES = ["101", "011", "110"]
CLEAN = "id,ch,sex,mass\n007,101,F,1.5\nb,011,M,2.25\nc,110,F,3\n"


@pytest.mark.parametrize(
    "text",
    [
        "ch\n101\n011\n110",
        "101\n011\n110\n",
        "a,101\nb,011\nc,110\n",
        "101 1\n011 1\n110 1\n",
        "Capture history\n\nid,Encounter History\na,'101\nb,'011\nc,'110\n",
        'ch\n="101"\n="011"\n="110"\n',
        'ch,sex\n"1,0,1",F\n"0,1,1",F\n"1,1,0",M\n',
        '"ch" "sex"\n"1" "101" "F"\n"2" "011" "F"\n"3" "110" "M"\n',
        '"","ch"\n"1","101"\n"2","011"\n"3","110"\n',
        "ch freq mass\n101 1 2,5\n011 1 3,5\n110 1 1,5\n",
        "1;0;1\n0;1;1\n1;1;0\n",
        "1 0 1\n0  1 1\n 1 1 0\n",
        "1.00E+00,0.00E+00,1.00E+00\n0.0,1.0,1.0\n1,1,0\n",
        "Dippers of 1981\nW1,1,0,1\nW2,0,1,1\nW3,1,1,0\n",
        "tag,2001,2002,2003,total\na,1,0,1,2\nb,0,1,1,2\nc,1,1,0,2\n",
        "id,X2003,X2002,X2001\na,1,0,1\nb,1,1,0\nc,0,1,1\n",
        "id,2001/02,2002/03,2003/04\na,1,,1\nb,,1,1\nc,1,1,\n",
        ",0,1,2\n0,1,0,1\n1,0,1,1\n2,1,1,0\n",
        "toad,1,2,3\nx1,1,0,1\nx2,0,1,1\nx3,1,1,0\n",
        "ch,born,marked\n101,2001,2002\n011,2000,2001\n110,1999,2000\n",
        "Dippers, 1981\n\n101 1;\n011 1;\n110 1;\n",
        "id,1,2,3\na,1,0,1\nb,0,1,1\nc,1,1,0\n",
        "V1,V2,V3\nTRUE,FALSE,TRUE\nFALSE,TRUE,TRUE\nTRUE,TRUE,FALSE\n",
        "ring,year,t1,t2,t3,age1,age2,age3\na,1999,Y,N,Y,1,2,3\nb,1999,N,Y,Y,0,1,2\nc,2000,Y,Y,N,1,2,3\n",
        "name,oct_30,oct_31,nov_01\nAl,1,0,1\nBo,0,1,1\nCy,1,1,0\n",
        "id,May,June,July\na,1,0,1\nb,0,1,1\nc,1,1,0\n",
        "H: S:\n101 1\n011 1\n110 1\n",
        "H:a\tH:b H:c S:\n/* three birds */\n1 0 1\t1 \n0 1 1 1\n1 1 0 1\n",
        "H:;H:;H:;S:\n1;0;1;1\n0;1;1;1\n1;1;0;1\n",
        "101 1;\n011 1;\n110 1",
        "id,year,detected\na,1,yes\na,2,no\na,3,yes\nb,2,yes\nb,3,yes\nc,1,yes\nc,2,yes\n",
    ],
)
def test_every_layout_gives_the_same_histories(load, strings, text):
    catalogue = load(text)
    assert strings(catalogue) == HISTORIES
    assert catalogue.animals == 3


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-32"),
        CLEAN.replace(",", "\t").encode("utf-16-le"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\r\n,,,,\r\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Dippers, by year\nRows,3\nDate,2020-01-01\n\n" + CLEAN,
        "# from the field book\n" + CLEAN,
        CLEAN.replace("id,ch,sex", "ID,CH,Sex").replace("110,F", "110,female"),
    ],
)
def test_a_file_as_people_save_it_equals_the_clean_one(load, strings, content):
    catalogue = load(content)
    assert strings(catalogue) == HISTORIES
    assert catalogue.ids.tolist() == ["007", "b", "c"]
    assert {name: values.tolist() for name, values in catalogue.covariates.items()} == {
        "sex": ["F", "M", "F"],
        "mass": [1.5, 2.25, 3],
    }


@pytest.mark.parametrize(("name", "encoding"), [("Zoé", "cp1252"), ("Белая звезда", "cp1251")])
def test_a_legacy_code_page_is_guessed_with_a_warning(load, name, encoding):
    content = f"id,ch\n{name},11\n".encode(encoding)
    with pytest.warns(HmmcrWarning, match="row 2.*encoding="):
        assert load(content).ids[0] == name
    assert load(content, encoding=encoding).ids[0] == name


def test_histories_and_ids_stay_text(load, strings):
    catalogue = load("id,ch\n110.00,110.00\n110,001.11\n'=1+1,c00.01\n")
    assert catalogue.ids.tolist() == ["110.00", "110", "=1+1"]
    assert strings(catalogue) == ["110.00", "001.11", "C00.01"]
    assert catalogue.codes == ("0", "1", "C")
    assert catalogue.surveyed.tolist() == [True, True, True, False, True, True]


def test_lost_zeros_are_put_back_on_request(load, strings):
    assert strings(load("ch\n101\n11\n1\n", occasions=3)) == ["101", "011", "001"]


def test_own_column_names_and_codes(load, strings):
    text = "Bague,Annee,Statut\na,2001,Nid\na,2003,vu\nb,2002,NID\nb,2003,mort\n"
    columns = {"id": "bague", "year": "Annee", "event": 3}
    assert strings(load(text, columns=columns, codes={"nid": "b", "mort": "0", "*": "N"})) == ["B0N", "0B0"]


def test_columns_chosen_by_number_keep_the_first_row(load):
    catalogue = load("1,2001\n1,2002\n2,2002\n", columns={"id": 1, "year": 2})
    assert catalogue.events.tolist() == [[1, 1], [0, 1]]
    catalogue = load("Al,2001-05-01\nAl,2002-05-01\nBo,2002-05-01\n", columns={"id": 1, "date": 2})
    assert catalogue.events.tolist() == [[1, 1], [0, 1]]
    assert load("Al,2001\nBo,2002\n", columns={"id": 1, "year": 2}).ids.tolist() == ["Al", "Bo"]


def test_numbered_columns_change_with_time(load):
    catalogue = load("ch,td2,td3,td4,site1,site2,site3,site4\n1011,1,2,3,a,b,,a\n0110,4,NA,6,b,b,b,b\n")
    np.testing.assert_array_equal(catalogue.covariates["td"], [[np.nan, 1, 2, 3], [np.nan, 4, np.nan, 6]])
    assert catalogue.covariates["site"][0].tolist() == ["a", "b", "", "a"]
    text = "ch,w1990,w1991\n111,1,2\n"
    assert "years=" in load(text).conflicts["w"]
    np.testing.assert_array_equal(load(text, years=(1990, 1992)).covariates["w"], [[1, 2, np.nan]])


def test_a_doubtful_covariate_is_refused_only_when_used(load):
    rows = "".join(f'11,{mass},"1,{mass}00"\n' for mass in [*range(1, 10), *range(1, 10)])
    text = f'ch,mass,length\n{rows}11,about 3,"2,000"\n'
    conflicts = load(text).conflicts
    assert "row 20: mass 'about 3'" in conflicts["mass"]
    assert "decimal=" in conflicts["length"]
    assert load(text, decimal=".").covariates["length"][0] == 1100
    assert load(text, decimal=",").covariates["length"][0] == 1.1


def test_points_part_thousands_where_commas_mark_decimals(load):
    catalogue = load("ch;mass;length;ratio\n11;1.200,5;1.100;0.125\n11;3.400;900;1.500\n")
    assert [values.tolist() for values in catalogue.covariates.values()] == [[1200.5, 3400], [1100, 900], [0.125, 1.5]]
    assert load("ch;mass\n11;3.400\n").covariates["mass"][0] == 3.4


def test_headed_counts_losses_and_covariates(load):
    catalogue = load("H:2001 H:2002 S: RC: $COV:site COV:mass $COV:Sex\n1 1 4 0 1 2.5 f\n1 0 2 -1 2 3.5 m\n")
    assert catalogue.years.tolist() == [2001, 2002]
    assert (catalogue.counts.tolist(), catalogue.removed.tolist()) == ([4, 2], [False, True])
    assert {name: values.tolist() for name, values in catalogue.covariates.items()} == {
        "site": ["1", "2"],
        "mass": [2.5, 3.5],
        "sex": ["f", "m"],
    }


def test_columns_of_counts(load):
    assert load("1 0 1 158\n0 1 1 7\n", groups=1).counts.tolist() == [158, 7]
    catalogue = load("ch,males,females\n11,3,4\n10,0,2\n", groups=["males", "females"])
    assert catalogue.counts.tolist() == [3, 4, 2]
    assert catalogue.covariates["group"].tolist() == ["males", "females", "females"]


def test_workbooks(tmp_path, strings):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    wide = book.create_sheet("birds")
    for row in (["Dippers"], [], ["id", 2001, 2002, 2003], [7, 1, 0, 1], ["b", 0, 1, 1], ["c", 1, 1, 0]):
        wide.append(row)
    book.save(path := tmp_path / "study.xlsx")
    catalogue = read(path)
    assert (strings(catalogue), catalogue.ids[0], catalogue.rows[0], catalogue.years[0]) == (HISTORIES, "7", 4, 2001)
    long = book.create_sheet("sightings")
    for row in (["id", "date"], ["a", datetime.date(2001, 5, 1)], ["a", datetime.datetime(2002, 5, 1, 9)]):
        long.append(row)
    book.create_sheet("numbers").append(["ch"])
    book["numbers"].append([1010101010101010101])
    book.save(path)
    with pytest.raises(HmmcrError, match=r"birds, sightings, numbers.*sheet="):
        read(path)
    assert read(path, sheet="Sightings").years.tolist() == [2001, 2002]
    with pytest.raises(HmmcrError, match="losing digits"):
        read(path, sheet=4)


GRID = np.array([[1, 0, 1], [0, 1, 1], [1, 1, 0]])
LABELS = {"id": list("abc"), "year": [2001, 2002, 2003]}


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame({"ch": HISTORIES, "mass": [1.0, None, 2.0]}),
        pd.Series(HISTORIES, name="ch"),
        pd.DataFrame(GRID),
        pd.DataFrame(GRID.astype(float), index=LABELS["id"], columns=LABELS["year"]),
        pd.DataFrame(
            {"date": pd.to_datetime([f"200{n}-06-01" for n in "132312"]), "event": 1},
            pd.Index(list("aabbcc"), name="id"),
        ),
        xr.DataArray(GRID, LABELS),
        xr.DataArray(GRID, LABELS).T,
        xr.DataArray(GRID.astype(bool)),
        xr.Dataset({"event": (("id", "year"), GRID), "mass": (("id", "year"), GRID * 1.5)}, LABELS),
        xr.Dataset({"ch": ("id", HISTORIES)}),
    ],
)
def test_pandas_and_xarray(source, strings):
    assert strings(read(source)) == HISTORIES


def test_measurements_with_many_words_are_not_taken_for_a_factor(load):
    catalogue = load("id,ch,mass,age\na,10,54.5,1\nb,11,#DIV/0!,2\nc,01,50.2,3\nd,11,#DIV/0!,4+\n")
    assert "row 3: mass '#DIV/0!'" in catalogue.conflicts["mass"]
    assert catalogue.covariates["age"].tolist() == ["1", "2", "3", "4+"]
