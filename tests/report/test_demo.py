import shlex

import pytest

from hmmcr.cli import parser
from tests.helpers import run


def test_the_demo_recovers_its_truth_and_its_advice_repeats_its_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = run("demo", "--json")
    assert (ran.json["simulated"], ran.err) == (True, "")
    for estimates in ran.json["estimates"].values():
        assert all(abs(each["estimate"] - each["truth"]) < 3 * each["se"] for each in estimates.values())
    assert ran.json["comparison"]["difference_upper"]["S"]["west"] < 0
    files = sorted(path.name for path in (tmp_path / "hmmcr-demo").iterdir())
    assert files == ["east.csv", "east.nc", "report.html", "west.csv", "west.nc"]
    assert "Two simulated populations" in (tmp_path / ran.json["report"]).read_text()
    advice = {words[0]: words for _, *words in map(shlex.split, ran.json["next"])}
    assert len([parser().parse_args(words) for words in advice.values()]) == 6
    again = run(*advice["fit"], "--starts", 1, "--json").json["estimates"]["S"]["estimate"]
    assert again == pytest.approx(ran.json["estimates"]["east"]["S"]["estimate"])


def test_the_demo_refuses_a_file_as_its_folder(tmp_path):
    (tmp_path / "taken").write_text("mine")
    ran = run("demo", "--out", tmp_path / "taken")
    assert (ran.status, (tmp_path / "taken").read_text()) == (2, "mine")
