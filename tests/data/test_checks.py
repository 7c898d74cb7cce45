"""Nothing is dropped or guessed in silence."""

import openpyxl
import pytest

from hmmcr.data.reading import read
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, HmmcrWarning

LONG = "id,year,event,freq\na,2001,1,-1\na,2003,C,-1\nb,2003,1,1\nc,2002,1,1\n"


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("id,ch\nR17,1001\nR52,010\n", {}, "row 3, animal R52.*3 occasions"),
        ("ch\n1001\n11\n", {}, "zeros.*occasions=4"),
        ("1001\n11\n1\n", {}, "zeros"),
        ("ch\n0101\n0011\n11\n", {}, "zeros"),
        ("ch\n1.01E+17\n", {}, "losing digits"),
        ("ch\n101010101010101000\n11\n", {"occasions": 18}, "rounds numbers"),
        ("id,ch\na,11\na,10\n", {}, "row 3, animal a.*row 2.*columns={'id': None}"),
        ("id,ch\na,11\nb,\n", {}, "animal b.*no history"),
        ("ch,freq\n11,2.5\n", {}, "whole number"),
        ("ch;freq\n11;1.000\n10;12\n", {}, "thousands"),
        ("ch,mass\n11,2\n10,2,5\n", {}, "row 3.*3 cells"),
        ('ch,note\n11,"big\n10,x\n01,y\n', {}, "row 2.*quotation"),
        ("id,2001,2002\na,1,0\nb,1\n", {}, "animal b.*2 cells"),
        ("id,2001,2002\na,1,0\nb,1,#REF!\n", {}, "row 3, animal b.*#REF!"),
        ("y1,y2,t1,t2\n1,0,0,1\n", {}, "y1:y2 or t1:t2"),
        ("V1,V2,V3\n" + "".join(f"1,0,{count}\n" for count in range(1, 20)), {}, "columns={'freq': 'V3'}"),
        ("1 0 1 158\n0 1 1 7\n", {}, "groups=N"),
        ("W10,2001\nW10,2002\nW11,2001\n", {}, "no header"),
        ("name,colour\nAl,red\nBo,blue\n", {}, "no histories.*columns={'ch': 'NAME'}"),
        ("place,year\nx,2001\n", {}, "columns={'id': 'NAME'}"),
        ("id,year\n,2001\n", {}, "row 2.*no animal"),
        ("id,year\na,2001\nb,soon\n", {}, "animal b.*not a year"),
        ("id,date\na,2001-02-30\n", {}, "not a date"),
        ("id,year\na,2001\na,20011\n", {}, "row 3, animal a: year '20011' is far"),
        ("ch\n00\n", {}, "no sightings"),
        ("ch\n", {}, "no rows"),
        ("", {}, "empty"),
        (b"\x89PNG\r\n\x1a\n\x01\x02", {}, "neither text"),
        (b"PK\x03\x04 torn", {}, "workbook"),
        ("ch\n11\n", {"years": (2001, 2005)}, "2 occasions.*covers 5"),
        ("ch\n11\n", {"years": (2002, 2001)}, "^years: expected"),
        ("ch\n11\n", {"no_survey": [1990]}, r"no_survey=\[1990\] is outside"),
        ("ch\n11\n", {"intervals": [1, 2]}, "need 1 intervals"),
        ("ch\n11\n", {"intervals": [-1]}, "positive"),
        ("ch\n11\n", {"encoding": "klingon"}, "^encoding: 'klingon'"),
        ("ch\n11\n", {"columns": {"sx": "a"}}, "Did you mean 'sex'"),
        ("ch,sexe\n11,F\n", {"columns": {"sex": "sexo"}}, "Did you mean 'sexe'"),
        (LONG, {"no_survey": [2003]}, "animal a.*lost on capture in 2003"),
    ],
)
def test_refusals_name_the_place_and_the_cause(load, text, options, words):
    with pytest.raises(HmmcrError, match=words):
        load(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "words", "histories"),
    [
        ("id,ch\na,11\nb,00\n", {}, r"all-zero history: animal b \(row 3\)", ["11"]),
        ("ch,freq\n11,1\n10,0\n", {}, "frequency of 0", ["11"]),
        ("ch\n101\n", {}, r"no_survey=\[2\]", ["101"]),
        ("id,2001,2003\na,1,1\n", {}, r"no_survey=\[2002\]", ["101"]),
        ("ch\n111\n", {"no_survey": [2]}, "leaves out 1 of the sightings, in 2: animal 1", ["1.1"]),
        ("id,2001,2002\na,1,1\nb,1,0\nTotal,2,1\n", {}, "row 4.*totals", ["11", "10"]),
        ("id,2001,2002\na,1,NA\nb,0,1\n", {}, "codes={'NA': '0'}", ["1.", "01"]),
        ("ch,count\n11,5\n", {}, "columns={'freq': 'count'}", ["11"]),
        ("first,second\n1,0\n0,1\n", {}, "read as the occasions", ["10", "01"]),
        ("id,year,event\nw1,1,1\nW1,2,1\n", {}, "letter case", ["10", "01"]),
        ("A,B,C\n1,0,1\n0,1,0\n", {}, "read as the occasions", ["101", "010"]),
        ("1,1,0,F\n0,1,1,M\n1,0,1,M\n", {}, "what follows as covariates", ["110", "011", "101"]),
        ("id,date\na,2001-05-01\na,2001-05-08\na,2001-06-01\n", {}, "one occasion", ["seen"]),
        ("may_9,may_5,may_1\n1,1,1\n", {}, "backwards", ["111"]),
        ("1,1,1\n1,0,1\n1,dead,0\n", {}, "'dead' counts as a sighting", ["111", "101", "1dead0"]),
    ],
)
def test_warnings(load, strings, text, options, words, histories):
    with pytest.warns(HmmcrWarning, match=words):
        assert strings(load(text, **options)) == histories


def test_a_window_reports_what_it_cuts_and_forgets_later_losses(load, strings):
    with pytest.warns(HmmcrWarning) as caught:
        catalogue = load(LONG, years=(2000, 2002), no_survey=[2000])
    assert "leaves out 2 of the sightings, in 2003: animal a (row 2), animal b" in str(caught[0].message)
    assert "remain: animal b" in str(caught[1].message)
    assert (strings(catalogue), catalogue.codes) == ([".10", ".01"], ("0", "1"))
    assert catalogue.removed.tolist() == [False, False]
    assert load(LONG).removed.tolist() == [True, False, False]


def test_intervals_can_span_the_years_that_a_file_skips(load):
    catalogue = load("id,2001,2002,2005\na,1,1,1\n", intervals=[1, 3])
    assert (catalogue.years.tolist(), catalogue.intervals.tolist()) == ([2001, 2002, 2005], [1, 3])


@pytest.mark.parametrize(
    ("limit", "text"),
    [
        ("ANIMALS", "ch\n11\n11\n11\n"),
        ("ANIMALS", "11 1;\n11 1;\n11 1;\n"),
        ("ANIMALS", "id,year\na,1\nb,1\nc,1\n"),
        ("OCCASIONS", "ch\n111\n"),
        ("HISTORY_CELLS", "ch\n11\n11\n"),
        ("EVENT_CODES", "ch\nABC\n"),
        ("DATA_BYTES", "ch\n11\n"),
    ],
)
def test_limits(load, monkeypatch, limit, text):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(HmmcrError, match="past the limit of 2"):
        load(text)


def test_a_vast_sheet_is_refused_before_it_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(HmmcrError, match="cells in one sheet"):
        read(tmp_path / "a.xlsx")


def test_what_is_no_source(tmp_path):
    for source, words in ((tmp_path / "absent.csv", "cannot be read"), (tmp_path, "cannot be read"), (3, "a path")):
        with pytest.raises(HmmcrError, match=words):
            read(source)
