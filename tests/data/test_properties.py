"""Any bytes give a catalogue or our own error, and what is saved reads back."""

import contextlib
import json

import attrs
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hmmcr.data.catalogue import SIGHTED, Catalogue
from hmmcr.data.labelled_arrays import from_xarray
from hmmcr.data.reading import read
from hmmcr.data.writing import table
from hmmcr.data.yearly_covariates import read_yearly
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import write_csv

pytestmark = pytest.mark.filterwarnings("ignore::hmmcr.support.errors.HmmcrWarning")
seeded = settings(derandomize=True, database=None, deadline=None)

HEADERS = [
    "", "ch", "id,ch,freq", "ch,sex,mother", "id,year", "id,year,event", "id,date,sex", "id,year,mass,freq,mother",
    "id,2001,2002", "y1,y2,y3", "ch,w1,w2", "H:,H:,S:", "H:,S:,$COV:a", "year,sst", "ch,study_design", "a,b,c",
]  # fmt: skip
CELLS = [
    "0", "1", "1", "2", "-1", "A", ".", "", "NA", "01", "10", "11", "101", "2001", "2002", "1.5", "1,5", "1e99", '"',
    "F|M", "'", "1/2/2001", "99999", "/*", "*/", "/* x */", "²", "ß", "Total", "years 1 to 2", "0 1", "-",
]  # fmt: skip
OPTIONS = {
    "years": [(1, 2), (2001, 2002)],
    "no_survey": [[1], [2002]],
    "intervals": [[2.0], []],
    "layout": ["ch", "wide", "long", "inp"],
    "columns": [{"id": 1}, {"id": None}, {"ch": 2}, {"occasions": "1:2"}, {"id": 1, "date": 2}, {"freq": 1}],
    "codes": [{"1": "0"}, {"*": "x"}, {"0": ""}],
    "groups": [0, 1, 2],
    "covariates": [["sex"], ["w1", "w2"]],
    "occasions": [3],
    "season_start": [6],
    "prefer": [["1"]],
}


@st.composite
def near_tables(draw):
    header = draw(st.sampled_from(HEADERS)).split(",")
    width = len(header) if header[0] else draw(st.integers(1, 5))
    cells = st.sampled_from(["1", "0", "11", *draw(st.lists(st.sampled_from(CELLS), min_size=1, max_size=5))])
    rows = draw(st.lists(st.lists(cells, min_size=width, max_size=width), max_size=10))
    separator, end = draw(st.sampled_from(",,;\t  ")), draw(st.sampled_from(["\n", "\n", ";\n"]))
    return "".join(separator.join(row) + end for row in [header, *rows]).encode()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@settings(seeded, max_examples=600)
@given(
    content=near_tables() | st.binary(max_size=60) | st.text(max_size=40).map(str.encode),
    name=st.sampled_from(["a.csv", "a.csv", "a.inp"]),
    names=st.lists(st.sampled_from(list(OPTIONS)), max_size=2),
    data=st.data(),
)
def test_any_bytes_give_a_sound_catalogue_or_our_error(folder, content, name, names, data):
    (folder / name).write_bytes(content)
    with contextlib.suppress(HmmcrError):
        read_yearly(folder / name)
    try:
        catalogue = read(folder / name, **{name: data.draw(st.sampled_from(OPTIONS[name])) for name in names})
    except HmmcrError:
        return
    n, occasions = catalogue.events.shape
    assert catalogue.events.dtype == np.int8
    assert len(set(catalogue.ids)) == n == len(catalogue.counts) == len(catalogue.removed) == len(catalogue.rows)
    assert catalogue.years.tolist() == list(range(catalogue.years[0], catalogue.years[0] + occasions))
    assert len(catalogue.intervals) == occasions - 1
    assert (catalogue.events > 0).any(axis=1).all()
    assert catalogue.counts.min() > 0
    assert catalogue.codes == ("0", *sorted({catalogue.codes[event] for event in catalogue.events.flat if event > 0}))
    assert catalogue.surveyed.tolist() == (catalogue.events >= 0).any(axis=0).tolist()
    assert all(values.shape in ((n,), (n, occasions)) for values in catalogue.covariates.values())
    assert json.loads(json.dumps(catalogue.summary()))["occasions"] == occasions


@st.composite
def catalogues(draw):
    n, occasions = draw(st.integers(1, 6)), draw(st.integers(1, 5))
    codes = draw(st.sampled_from([("1",), ("1", "C"), ("N", "Y"), ("calf", "mother", SIGHTED)]))
    events = draw(arrays(np.int8, (n, occasions), elements=st.integers(-1, len(codes))))
    events[~(events > 0).any(axis=1), 0] = 1
    used = np.unique(events[events > 0])
    events = np.where(events > 0, np.searchsorted(used, events) + 1, events).astype(np.int8)
    ids = st.sampled_from(["007", "110.00", "=A1", "'=A1", "-5", 'a "b"', "x,y", "x;y", "Zoé", "7", "# b", "2001"])
    numbers = st.floats(allow_infinity=False)
    covariates = {
        "sex": np.array(draw(st.lists(st.sampled_from(["F", "M", ""]), min_size=n, max_size=n))),
        "mass": draw(arrays(float, n, elements=numbers)),
    }
    if occasions > 2:
        covariates["length"] = np.arange(n * occasions, dtype=float).reshape(n, occasions) / 7
    return Catalogue(
        ids=np.array(draw(st.lists(ids, min_size=n, max_size=n, unique=True))),
        years=np.arange(occasions) + draw(st.sampled_from([1, 1979])),
        events=events,
        codes=("0", *(codes[event - 1] for event in used)),
        counts=draw(arrays(np.int64, n, elements=st.sampled_from([1, 1, 2000]))),
        removed=draw(arrays(bool, n)),
        surveyed=(events >= 0).any(axis=0),
        intervals=draw(arrays(float, occasions - 1, elements=st.sampled_from([1, 1, 7 / 6]))),
        covariates={name: values for name, values in covariates.items() if draw(st.booleans())},
    )


def assert_same(
    found, wanted, fields=("ids", "years", "events", "codes", "counts", "removed", "surveyed", "intervals")
):
    for field in fields:
        np.testing.assert_array_equal(getattr(found, field), getattr(wanted, field), field)
    for name, values in wanted.covariates.items():
        np.testing.assert_array_equal(found.covariates[name], values, name)


@settings(seeded, max_examples=150)
@given(catalogue=catalogues())
def test_saved_files_read_back(folder, catalogue):
    for name in ("saved.csv", "saved.inp"):
        catalogue.save(folder / name)
        assert_same(read(folder / name), catalogue)
    for layout in (None, "long"):
        write_csv(folder / "table.csv", *table(catalogue, layout))
        assert_same(read(folder / "table.csv"), catalogue)


@settings(seeded, max_examples=15)
@given(catalogue=catalogues())
def test_netcdf_keeps_every_field(folder, catalogue):
    n = len(catalogue.ids)
    covariates = {**catalogue.covariates, "a/b": np.full(catalogue.events.shape, "x", object)}
    catalogue = attrs.evolve(
        catalogue, mothers=np.full(n, "7"), rows=np.arange(n), conflicts={"sex": "x"}, source="a", covariates=covariates
    )
    catalogue.to_xarray().to_netcdf(folder / "saved.nc", engine="h5netcdf")
    dataset = xr.load_dataset(folder / "saved.nc", engine="h5netcdf")
    fields = [field.name for field in attrs.fields(Catalogue) if field.name != "covariates"]
    assert_same(from_xarray(dataset), catalogue, fields)
    assert_same(read(dataset), catalogue, fields)


@settings(seeded, max_examples=30)
@given(catalogue=catalogues())
def test_the_fingerprint_follows_the_histories_alone(catalogue):
    rows = np.arange(len(catalogue.ids))
    doubled = attrs.evolve(catalogue, counts=2 * catalogue.counts, covariates={})
    assert catalogue.take(np.r_[rows[::-1], rows]).fingerprint == doubled.fingerprint != catalogue.fingerprint
    assert attrs.evolve(catalogue, years=catalogue.years + 1).fingerprint != catalogue.fingerprint
    assert (
        attrs.evolve(catalogue, removed=~catalogue.removed).take(rows[:1]).fingerprint
        != catalogue.take(rows[:1]).fingerprint
    )
