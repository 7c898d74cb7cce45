import pytest

from hmmcr.data.reading import read


@pytest.fixture
def load(tmp_path):
    """Read a catalogue from the given text or bytes."""

    def load(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return load


@pytest.fixture(scope="session")
def strings():
    """A catalogue's histories as text."""

    def strings(catalogue, separator=""):
        return [separator.join((*catalogue.codes, ".")[event] for event in row) for row in catalogue.events]

    return strings
