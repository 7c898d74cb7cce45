"""The second process of a first fit, with one quick kernel standing for each list."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import sys
from hmmcr.kernels import first_fit, segment_tree, tape_writing

first_fit.HERE = (tape_writing.rehash,)
first_fit.ELSEWHERE = (segment_tree.segment_tree,)
{change}
first_fit.compile_on_two_cores()
print([bool(kernel.ready().stats.cache_hits) for kernel in (*first_fit.HERE, *first_fit.ELSEWHERE)])
"""


@pytest.mark.parametrize(
    ("change", "from_cache"),
    [("", [False, True]), ("sys.executable = 'no such program'", [False, False])],
)
def test_what_the_other_process_leaves_is_loaded_and_the_rest_is_compiled(tmp_path, change, from_cache):
    (tmp_path / "numba.py").write_text("raise SystemExit('a file of the user was imported')")
    done = subprocess.run(
        [sys.executable, "-P", "-c", SCRIPT.format(change=change)],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.stdout.strip() == str(from_cache), done.stderr
