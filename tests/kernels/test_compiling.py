"""The cache of compiled code, tried on a folder with a copy of `compiling.py` and one tiny kernel."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hmmcr.kernels import compiling

KERNEL = """
import numba
from compiling import kernel
from records import EXAMPLE, FACTOR

@kernel((numba.typeof(EXAMPLE),))
def scaled(record):
    return FACTOR * record.size
"""
RECORDS = """
from typing import NamedTuple

class {name}(NamedTuple):
    size: int

EXAMPLE = {name}(10)
FACTOR = {factor}
"""
CALL = """
from tiny import EXAMPLE, scaled
print(scaled(EXAMPLE), "cached" if scaled.ready().stats.cache_hits else "compiled")
"""


@pytest.fixture
def run_with(tmp_path):
    """Runs the kernel in a new process, after writing the other file that it reads. Its own file never changes."""
    shutil.copy(compiling.__file__, tmp_path)
    (tmp_path / "tiny.py").write_text(KERNEL)

    def run(name, factor):
        (tmp_path / "records.py").write_text(RECORDS.format(name=name, factor=factor))
        # Without -B, Python's own cache would miss an edit that keeps the file's size within the same second.
        done = subprocess.run([sys.executable, "-B", "-c", CALL], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


def test_the_cache_is_used_until_any_file_of_the_folder_changes(run_with):
    assert run_with("Record", factor=2) == "20 compiled"
    assert run_with("Record", factor=2) == "20 cached"
    assert run_with("Record", factor=3) == "30 compiled"


def test_a_cache_that_names_a_class_since_renamed_is_ignored(run_with):
    assert run_with("Record", factor=2) == "20 compiled"
    assert run_with("Renamed", factor=2) == "20 compiled"


def test_every_kernel_is_compiled_in_the_one_way_that_keys_its_cache():
    files = Path(compiling.__file__).parent.parent.rglob("*.py")
    compilers = [file.name for file in files if re.search(r"\b(n?jit|vectorize|cfunc)\b", file.read_text("utf-8"))]
    assert compilers == ["compiling.py"]


def test_kernels_import_nothing_that_the_key_leaves_out():
    for file in Path(compiling.__file__).parent.glob("*.py"):
        assert re.findall(r"(?:from|import) hmmcr\b(?!\.kernels)", file.read_text("utf-8")) == []
