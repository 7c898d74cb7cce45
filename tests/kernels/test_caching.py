"""A cache that is damaged, full or read-only, tried on one tiny kernel."""

import errno
import os
import runpy
import sys
import tempfile

import pytest
from numba.core import caching as numba_caching
from numba.core import config

from hmmcr.kernels import caching

KERNEL = """
from hmmcr.kernels.compiling import kernel

@kernel("float64(float64)")
def scaled(number):
    return 1234.5 * number
"""


@pytest.fixture
def load(tmp_path, monkeypatch, capsys):
    """Defines the kernel afresh and checks its answer. Gives whether it was cached, and the lines about the cache."""
    (tmp_path / "tiny.py").write_text(KERNEL)
    monkeypatch.setattr(config, "CACHE_DIR", "")

    def load():
        caching._say_once.cache_clear()
        scaled = runpy.run_path(str(tmp_path / "tiny.py"), run_name="__main__")["scaled"]
        assert scaled(2) == 2469
        return bool(scaled.ready().stats.cache_hits), capsys.readouterr().err.splitlines()

    return load


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The folder of temporary files, when numba's own places are barred. A file in the way stops even root."""
    if sys.platform != "linux":
        pytest.skip("other systems keep the user's cache elsewhere")
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return tmp_path / "tmp"


def one_byte_changed(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda content: b""),
        ("nbi", lambda content: content[:-20]),
        ("nbc", lambda content: b"no pickle"),
        ("nbc", one_byte_changed),
    ],
)
def test_a_damaged_cache_is_made_again(load, tmp_path, suffix, damage):
    assert load() == (False, [])
    [file] = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    was_cached, [line] = load()
    assert not was_cached
    assert "damaged" in line
    assert "NUMBA_CACHE_DIR" in line
    assert load() == (True, [])


def test_a_full_disk_costs_only_the_cache(load, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba_caching.IndexDataCacheFile, "save", full)
    _, [line] = load()
    assert "NUMBA_CACHE_DIR" in line


def test_a_read_only_install_and_home_use_a_private_folder(load, temporary):
    was_cached, [line] = load()
    [folder] = temporary.iterdir()
    assert not was_cached
    assert str(folder) in line
    assert "NUMBA_CACHE_DIR" in line
    assert folder.stat().st_mode & 0o777 == 0o700
    assert load() == (True, [line])
    assert config.CACHE_DIR == ""


def test_a_folder_that_others_can_write_to_is_not_used(load, temporary):
    folder = temporary / f"hmmcr-kernels-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o777)
    _, [line] = load()
    assert "nowhere" in line
    assert "NUMBA_CACHE_DIR" in line
    assert list(folder.iterdir()) == []


def test_the_folder_that_the_user_names_is_used_in_silence(load, temporary, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(temporary / "mine"))
    assert load() == (False, [])
    assert load() == (True, [])
