"""Whole commands against figures from the papers, from other programs and from independent likelihoods.

A case runs any commands `before`, and then `run`. It `expect`s a value and a tolerance at each path into the JSON, or
it `refuses` with some words. `warns` lists words that standard error must hold. With `or_says`, a message that
holds those words will do instead. TMP/ is a scratch folder.
"""

import json

import pytest

from tests.helpers import OTHERS_DATA, SAMPLES, needs_real_data, run

CASES = json.loads((SAMPLES / "cases.json").read_text(encoding="utf-8"))
OTHERS_FOLDERS = ("real/", "files/")


def commands_of(case):
    return [*case.get("before", []), case["run"]]


def as_parameter(case):
    is_others = any(word.startswith(OTHERS_FOLDERS) for words in commands_of(case) for word in words)
    return pytest.param(case, id=case["name"], marks=[needs_real_data] if is_others else [])


def located(word, scratch):
    return OTHERS_DATA / word if word.startswith(OTHERS_FOLDERS) else word.replace("TMP/", f"{scratch}/")


def at_path(found, path):
    for key in path.split("/"):
        found = found[int(key)] if isinstance(found, list) else found[key]
    return found


@pytest.mark.parametrize("case", [as_parameter(case) for case in CASES])
def test_case(case, monkeypatch, tmp_path):
    monkeypatch.chdir(SAMPLES)
    for words in commands_of(case):
        ran = run(*(located(word, tmp_path) for word in words), "--json")
        if ran.status:
            break
    if "or_says" in case and all(word in ran.err for word in case["or_says"]):
        assert ran.status in (0, 2)
        return
    assert ran.status == (2 if "refuses" in case else 0), ran.err
    assert [word for word in (*case.get("refuses", []), *case.get("warns", [])) if word not in ran.err] == []
    for path, (wanted, tolerance) in case.get("expect", {}).items():
        assert at_path(ran.json, path) == pytest.approx(wanted, abs=tolerance), path
