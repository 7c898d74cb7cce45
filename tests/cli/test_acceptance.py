"""The cases in the `shared` folder beside the checkout, where there is one."""

import json

import pytest

from tests.helpers import REAL, run

CASES = REAL.parent / "cases.json"
NOT_BUILT = {"north-atlantic", "field", "misread"}
EVERY_CASE = json.loads(CASES.read_text()) if CASES.is_file() else []


def at_path(found, path):
    for key in path.split("/"):
        found = found[int(key)] if isinstance(found, list) else found[key]
    return found


@pytest.mark.parametrize(
    "case", [case for case in EVERY_CASE if case["topic"] not in NOT_BUILT], ids=lambda case: case["name"]
)
def test_case(case, monkeypatch, tmp_path):
    monkeypatch.chdir(CASES.parent)
    for words in [*case.get("before", []), case["run"]]:
        ran = run(*(word.replace("TMP/", f"{tmp_path}/") for word in words), "--json")
        if ran.status:
            break
    assert ran.status == (2 if "refuses" in case else 0), ran.err
    assert [word for word in (*case.get("refuses", []), *case.get("warns", [])) if word not in ran.err] == []
    for path, (wanted, tolerance) in case.get("expect", {}).items():
        assert at_path(ran.json, path) == pytest.approx(wanted, abs=tolerance), path
