"""The cases in the `shared` folder beside the checkout, where there is one."""

import json
from functools import reduce

import pytest

from tests.support import REAL, run

CASES = REAL.parent / "cases.json"


@pytest.mark.parametrize(
    "case", json.loads(CASES.read_text()) if CASES.is_file() else [], ids=lambda case: case["name"]
)
def test_case(case, monkeypatch):
    monkeypatch.chdir(CASES.parent)
    ran = run(*case["run"], "--json")
    if "refuses" in case:
        assert ran.status == 2 and [word for word in case["refuses"] if word not in ran.err] == []
    for path, (wanted, tolerance) in case.get("expect", {}).items():
        assert reduce(dict.get, path.split("/"), ran.json) == pytest.approx(wanted, abs=tolerance), path
