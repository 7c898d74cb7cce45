import pandas as pd
import pytest

from hmmcr.data.yearly_covariates import read_yearly
from hmmcr.support.errors import HmmcrError

WANTED = {"sst": {2001: 1.5, 2002: -0.25}, "krill": {2002: 30.0}}
COLUMNS = {"year": [2001, 2002], "sst": [1.5, -0.25], "krill": [None, 30]}


@pytest.mark.parametrize(
    "text",
    [
        "year,sst,krill\n2001,1.5,\n2002,-0.25,30\n",
        "Ocean indices\n\nsst;Year;krill\n-0,25;2002;30\n1,5;2001;NA\n",
        "Place,Values,,\nyear,sst,krill,remarks\n2001,1.5,,calm\n2002,-0.25,30,\n",
        "year sst krill\n2001 1.5 NA\n2002 '-0.25 3e1\n",
    ],
)
def test_files(tmp_path, text):
    (path := tmp_path / "ocean.csv").write_text(text, encoding="utf-16")
    assert read_yearly(path) == WANTED


@pytest.mark.parametrize("source", [WANTED, COLUMNS, pd.DataFrame(COLUMNS), pd.DataFrame(COLUMNS).set_index("year")])
def test_objects(source):
    assert read_yearly(source) == WANTED


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"year": [1, 1], "sst": [2, 3]}, "earlier row"),
        ({"year": [1, 2], "sst": [2, "warm"]}, "row 2: sst 'warm'"),
        ({"year": [1.5], "sst": [2]}, "not a year"),
        ({"sst": [2]}, "named year"),
        ({"year": [1, 2], "sst": [2]}, "one length"),
    ],
)
def test_refusals(source, words):
    with pytest.raises(HmmcrError, match=words):
        read_yearly(source)
