import csv
import json
import re
import subprocess
import sys

import pytest

import hmmcr
from hmmcr.cli import parser
from tests.helpers import SAMPLES, run

WHALES = [SAMPLES / "simulated/three_stage.csv", "--years", "1979:2012"]
VALUES = SAMPLES / "simulated/three_stage.json"
BIRDS = SAMPLES / "small/boundary.csv"


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_help_imports_nothing_heavy():
    code = "import sys, hmmcr.cli; hmmcr.cli.parser().format_help(); print(*sys.modules)"
    assert not {"numba", "numpy", "pandas", "xarray", "matplotlib"} & set(python(code).stdout.split())


def test_a_new_variant_compiles_nothing(tmp_path):
    hmmcr.fit("jolly_seber", BIRDS).paths()
    (tmp_path / "new.toml").write_text('extends = "three_stage"\ntransitions.resting.calving = 0.01')
    code = f"""
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    import hmmcr
    hmmcr.fit({str(tmp_path / "new.toml")!r}, hmmcr.read({str(WHALES[0])!r}), starts=1).paths()
print(len(compiled.buffer))"""
    done = python(code)
    assert done.stdout.strip() == "0" and "compiling" not in done.stderr


def test_a_small_fit_imports_neither_scipy_s_algebra_nor_dask():
    hmmcr.fit("cjs", BIRDS)  # compiling does import them
    code = f"""
import sys, hmmcr.cli
sys.argv = ["hmmcr", "fit", "cjs", {str(BIRDS)!r}]
hmmcr.cli.main()
print(*(name for name, module in sys.modules.items() if module))"""
    imported = set(python(code).stdout.split())
    assert "hmmcr.api" in imported
    assert not imported & {"scipy.linalg", "scipy.special", "scipy.sparse", "scipy.optimize", "dask", "matplotlib"}


def test_the_help_lists_every_command_once_under_a_task():
    listed = re.findall(r"^  ([a-z]+)  +[A-Z]", parser().format_help(), re.MULTILINE)
    assert sorted(listed) == sorted(parser()._subparsers._group_actions[0].choices)


def test_compiling_is_announced(tmp_path):
    code = f"""
import os
os.environ["NUMBA_CACHE_DIR"] = {str(tmp_path)!r}
from hmmcr.kernels import compiling, operations
compiling.kernel("i8(i8)")(operations.operand_count.py_func)(3)"""
    assert python(code).stderr.count("compiling its kernels") == 1


def test_every_public_name_exists():
    assert [name for name in hmmcr.__all__ if getattr(hmmcr, name) is None] == []


def test_a_fit_is_saved_and_gives_tidy_stages(tmp_path):
    fitted = run("fit", "three_stage", *WHALES, "--starts", 1, "--out", tmp_path / "fit.nc", "--json").json
    assert fitted["aic"] == pytest.approx(2 * (fitted["n_parameters"] - fitted["loglik"]))
    assert fitted["estimates"]["female_ratio"] == {
        "estimate": 0.5,
        "se": None,
        "lower": None,
        "upper": None,
        "note": "fixed",
    }
    assert fitted["abundance_lower"]["parous"]["2012"] < fitted["abundance"]["parous"]["2012"]
    assert run("stages", tmp_path / "fit.nc", "--id", "W12", "--out", tmp_path / "stages.csv").status == 0
    rows = list(csv.DictReader((tmp_path / "stages.csv").read_text().splitlines()))
    assert list(rows[0]) == ["id", "year", "stage", "probability"]
    assert sum(float(row["probability"]) for row in rows) == pytest.approx(34)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.nc", "stages.csv"]


def test_ids_stay_text_in_csv(tmp_path):
    (tmp_path / "odd.csv").write_text("id,ch\n=1+1,110\n007,101\n")
    (tmp_path / "values.json").write_text('{"phi": 0.9, "p": 0.5}')
    out = run("stages", "cjs", tmp_path / "odd.csv", "--params", tmp_path / "values.json").out
    assert {line.split(",")[0] for line in out.splitlines()} == {"id", "'=1+1", "007"}


def test_a_simulation_depends_on_its_seed_and_reads_back(tmp_path):
    simulate = ["simulate", "three_stage", "--params", VALUES, "--years", "1979:2012", "--seed"]
    assert run(*simulate, 1).out == run(*simulate, 1).out != run(*simulate, 2).out
    made = run(*simulate, 1, "--out", tmp_path / "made.csv", "--json").json
    assert run("data", tmp_path / "made.csv", "--json").json["animals"] == made["animals"] > 1000


def test_a_command_asks_only_for_the_values_that_it_needs(tmp_path):
    values = {name: value for name, value in json.loads(VALUES.read_text()).items() if name not in ("rho", "p_calf")}
    (tmp_path / "some.json").write_text(json.dumps(values))
    assert run("project", "three_stage", "--params", tmp_path / "some.json", "--years", "1979:2012").status == 0
    assert (
        "needs a value for rho, p_calf" in run("loglik", "three_stage", *WHALES, "--params", tmp_path / "some.json").err
    )


def test_models_are_listed_and_drawn():
    assert "south_africa_2012" in run("models", "--json").json["models"]["three_stage"]["presets"]
    assert "+--> receptive: delta" in run("show", "delta_loop").out
    assert len(run("show", "gray_whale:J", "--json").json["stages"]) == 24


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "cjs", "absent.csv"], "absent.csv"),
        (["fit", "cjs", BIRDS, "--fix", "phi"], "NAME=VALUE"),
        (["fit", "cjs", BIRDS, "--fix", "phi=high"], "a number"),
        (["fit", "cjs", BIRDS, "--fix", "phi=nan"], "a number"),
        (["fit", "cjs", BIRDS, "--fix", "phi=2"], "from 0 to 1"),
        (["fit", "cjs", BIRDS, "--fix", "phi=0"], "impossible"),
        (["fit", "cjs", BIRDS, "--fix", "Phi=0.5"], "Did you mean 'phi'"),
        (["fit", "cjs", BIRDS, "--fix", "p[1990]=0.5"], "1990"),
        (["fit", "cjs", BIRDS, "--formula", "phi"], "NAME ~ TERMS"),
        (["fit", "cjs", BIRDS, "--free", "phi=1:2"], "also fix it"),
        (["fit", "cjs", BIRDS, "--prior", "phi=0.5,0"], "more than zero"),
        (["fit", "cjs", BIRDS, "--profile", "psi"], "unknown estimate"),
        (["fit", "cjs", BIRDS, "--reml"], "has none"),
        (["fit", "cjs", BIRDS, "--starts", "0"], "at least 1"),
        (["fit", "cjs", BIRDS, "--seed", "-1"], "seed"),
        (["fit", "cjs", BIRDS, "--likelihood", "population"], "no population"),
        (["fit", "cjs", BIRDS, "--out", "no/such/folder/fit.nc"], "does not exist"),
        (["fit", "three_stage", BIRDS, "--intervals", "1,2"], "--no-survey"),
        (["fit", "delta_loop:south_africa_2020", *WHALES], "none of these years"),
        (["loglik", "cjs", BIRDS, "--params", BIRDS], "not valid JSON"),
        (["project", "three_stage", "--params", VALUES, "--years", "2012:1979"], "in that order"),
        (["simulate", "three_stage", "--params", VALUES, "--years", "1979:2013", "--seed", 1], "p_adult[2013]"),
        (["stages", BIRDS], "not a result saved by hmmcr"),
        (["stages", "three_stage", *WHALES, "--params", VALUES, "--id", "nobody"], "unknown id"),
    ],
)
def test_bad_input_exits_with_status_two_and_a_plain_message(arguments, words):
    ran = run(*arguments)
    assert (ran.status, ran.out) == (2, "") and words in ran.err


def test_an_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(path, _content):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr("pathlib.Path.write_bytes", interrupted)
    assert run("fit", "cjs", BIRDS, "--out", tmp_path / "fit.nc").status == 130
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("fit.nc", "old")]
