import json
import subprocess
import sys

import pytest

import hmmcr
from hmmcr.cli import main


def test_options_summary_and_export(tmp_path, capsys):
    (source := tmp_path / "a.csv").write_text("Tier;Jahr;event;sex\na;2001;x;F\na;2003;x;F\nb;2003;C;M\n")
    options = ["--column", "id=Tier", "--column", "year=Jahr", "--code", "x=1", "--no-survey", "2002"]
    assert main(["data", str(source), *options, "--intervals", "1,2.5", "--out", str(tmp_path / "a.inp")]) == 0
    assert "3 (2001 to 2003)" in capsys.readouterr().out
    assert main(["data", str(tmp_path / "a.inp"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {
        "reading": "ids from the comments; histories from column 1; numbers of animals from column 2, column 3",
        "animals": 2,
        "occasions": 3,
        "years": [2001, 2003],
        "no_survey": [2002],
        "intervals": [1, 2.5],
        "events": {"1": 2, "C": 1},
        "seen": {"2001": 1, "2002": 0, "2003": 2},
        "visits": None,
        "found_dead": None,
        "removed": 0,
        "mother_links": 0,
        "covariates": {"sex": "F, M"},
        "conflicts": {},
    }


@pytest.mark.parametrize("option", [["--years", "2001"], ["--column", "id"], ["--groups", "a,a"], ["--out", "a.txt"]])
def test_a_bad_option_exits_with_2(tmp_path, capsys, option):
    (source := tmp_path / "a.csv").write_text("ch\n11\n")
    assert main(["data", str(source), *option]) == 2
    assert option[1] in capsys.readouterr().err


def test_a_clean_csv_needs_no_heavy_import(tmp_path):
    (source := tmp_path / "a.csv").write_text("ch\n11\n")
    script = (
        "import sys, hmmcr.cli; assert 'numpy' not in sys.modules; hmmcr.cli.main(['data', sys.argv[1]]); "
        "assert not {'pandas', 'xarray', 'scipy', 'numba', 'charset_normalizer'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, source], check=False).returncode == 0


def test_html_keeps_text_as_text(tmp_path):
    (source := tmp_path / "a.csv").write_text("ch,site\n11,<script>\n")
    html = hmmcr.read(source)._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html
