"""Where the sample data are, and the command line run in this process."""

import contextlib
import io
import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest

from hmmcr.cli import main

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
# Other people's data are not in the repository. Tests read them from `real` and `files` in this folder, if it is there.
OTHERS_DATA = Path(os.environ.get("HMMCR_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()
REAL = OTHERS_DATA / "real"
needs_real_data = pytest.mark.skipif(not REAL.is_dir(), reason="other people's data are not in the repository")


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return Ran(status, out.getvalue(), err.getvalue())
