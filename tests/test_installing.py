"""What an install meets: a full disk, a signal to end, a home that cannot be written, and the advice on extras."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import hmmcr
from hmmcr.bayes.nuts import from_extra
from hmmcr.cli.commands import show_command
from hmmcr.support.files import replacing
from hmmcr.support.spreadsheets import write_table
from tests.helpers import ROOT, SAMPLES, run

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="signals, limits and devices")


@on_linux
@pytest.mark.parametrize("name", ["fit.nc", "table.csv", "table.xlsx"])
def test_a_save_that_runs_out_of_room_leaves_the_old_file_and_no_draft(tmp_path, name):
    import resource

    fit = hmmcr.fit("cjs", hmmcr.read(SAMPLES / "small" / "east.csv"))
    path = tmp_path / name
    save = fit.save if name == "fit.nc" else lambda path: write_table(path, ["n"], [[n] for n in range(2000)])
    save(path)
    before = path.read_bytes()

    # A limit on the size of files makes a write fail part of the way through, as a full disk does.
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with pytest.raises(hmmcr.HmmcrError, match=f"{name}: cannot be written"):
            save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before


@on_linux
def test_output_to_a_full_disk_ends_in_a_message():
    program = "import sys, hmmcr.cli; sys.exit(hmmcr.cli.main(['models']))"
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "error: The output cannot be written: No space left on device.\n")


def test_a_read_only_folder_is_refused_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions would not stop root
    ran = run("fit", "cjs", "never-read.csv", "--out", tmp_path / "fit.nc")
    assert ran.status == 2
    assert "is read-only" in ran.err


@on_linux
def test_a_terminated_command_removes_its_draft(tmp_path, monkeypatch):
    def terminated_while_saving(_):
        with replacing(tmp_path / "table.csv") as draft:
            draft.write_text("half")
            assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL  # which would end the tests themselves
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(show_command, "run_models", terminated_while_saving)
    assert run("models") == (143, "", "Terminated.\n")
    assert list(tmp_path.iterdir()) == []
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_an_extra_that_writes_in_the_users_cache_loads_without_one(tmp_path, monkeypatch):
    stamping = "import os, pathlib; pathlib.Path(os.environ['XDG_CACHE_HOME'], 'stamp').touch(); LOADED = True"
    (tmp_path / "stamping.py").write_text(stamping)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "absent"))
    assert from_extra("stamping").LOADED
    assert os.environ["XDG_CACHE_HOME"] == str(tmp_path / "absent")


def test_no_advice_installs_hmmcr_by_its_name():
    by_name = re.compile(r"""(?:install|pip\w*|uv add)(?: +-\S+)* +['"`]*hmmcr\b(?!\S* @)|hmmcr\[\w[\w,]*\](?! @)""")
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    files = [*pages, *ROOT.glob("hmmcr/**/*.py"), *ROOT.glob("validation/*.py")]
    assert [file.name for file in files if by_name.search(file.read_text("utf-8"))] == []
