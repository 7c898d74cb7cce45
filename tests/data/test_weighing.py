"""Files that are easy to misread give the right catalogue, or a message that names the doubt."""

import gzip
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

import hmmcr
from tests.helpers import run

YEARS = np.arange(2001, 2007)


def random_sightings(rng, animals=25):
    seen = rng.random((animals, len(YEARS))) < rng.uniform(0.3, 0.7)
    seen[np.arange(animals), rng.integers(len(YEARS), size=animals)] = True
    style = rng.choice(["W{}", "{}", "RW {}", "00{}", "{}-B"])
    return np.array([style.format(number) for number in 101 + rng.permutation(animals)]), seen


def long_table(ids, seen):
    animals, occasions = np.nonzero(seen)
    table = pd.DataFrame({"id": ids[animals], "year": YEARS[occasions]})
    return table.sort_values("year", kind="stable", ignore_index=True)


def read_with_messages(source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        catalogue = hmmcr.read(source, **options)
    return catalogue, " ".join(str(warning.message) for warning in caught)


@pytest.fixture
def sightings():
    return long_table(*random_sightings(np.random.default_rng(1)))


def fingerprint(table):
    return hmmcr.read(table).fingerprint


# A random catalogue in every layout, with decoys.


def with_long_decoys(ids, seen, rng):
    table = long_table(ids, seen)
    if rng.random() < 0.3:  # a row for each animal in each year
        table = long_table(ids, np.ones_like(seen))
        flags = rng.choice(["1/0", "yes/no", "present/absent", "TRUE/FALSE"]).split("/")
        table[rng.choice(["present", "status", "obs", "z"])] = np.where(seen.T.ravel(), *flags)
    rows = len(table)
    month = rng.integers(1, 13, rows)
    decoys = {
        "ID": np.arange(1, rows + 1),
        "record_id": table.groupby("year").cumcount() + 1,
        "observer_id": rng.choice(["AB", "CD", "EF"], rows),
        "session": (month + 3) // 4,
        "Frequency": table.groupby("id")["id"].transform("size"),
        "with_calf": rng.integers(0, 2, rows),
        "mass": rng.normal(50, 5, rows).round(1),
    }
    if rng.random() < 0.5:
        table["date"] = [f"{year}-{each:02}-15" for year, each in zip(table.pop("year"), month, strict=True)]
    table = table.rename(columns={"id": rng.choice(["whale", "individual_id", "tag", "Code", "whale_name"])})
    for name in decoys:
        if rng.random() < 0.3:
            table.insert(rng.integers(table.shape[1] + 1), name, decoys[name])
    return table


def with_history_decoys(ids, seen, rng):
    table = pd.DataFrame({rng.choice(["id", "Ring", "Code"]): ids})
    if rng.random() < 0.3:
        table["ch"] = ["".join(row) for row in np.where(seen, "1", "0")]
    else:
        marks = rng.choice(["1/0", "x/", "Y/N", "1/"]).split("/")
        style = rng.choice(["{year}", "y{year}", "t{number}", "S{number}"])
        for number, year in enumerate(YEARS, 1):
            table[style.format(year=year, number=number)] = np.where(seen[:, number - 1], *marks)
    occasions = list(table.columns[1:])
    if rng.random() < 0.5:
        table[rng.choice(["Frequency", "freq", "Total", "n", "count"])] = seen.sum(axis=1)
    if rng.random() < 0.3:
        table.insert(1, "year_ringed", YEARS[seen.argmax(axis=1)])
    if len(occasions) > 1 and rng.random() < 0.4:
        totals = dict(zip(occasions, seen.sum(axis=0), strict=True))
        totals[table.columns[0]] = rng.choice(["Total seen", "", "N", "Summe"])
        table = pd.concat([table.astype(str), pd.DataFrame([totals]).astype(str)], ignore_index=True)
    return table


def on_its_side(ids, seen, rng):
    return pd.DataFrame({rng.choice(["year", "", "Jahr"]): YEARS} | dict(zip(ids, seen.astype(int), strict=True)))


@pytest.mark.parametrize("layout", [with_long_decoys, with_history_decoys, on_its_side])
def test_decoys_give_the_same_catalogue_or_a_refusal(layout, tmp_path):
    refused = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        ids, seen = random_sightings(rng)
        table = layout(ids, seen, rng)
        table.to_csv(tmp_path / "table.csv", index=False, sep=rng.choice([",", ";", "\t"]))
        try:
            catalogue = hmmcr.read(tmp_path / "table.csv")
        except hmmcr.HmmcrError:
            refused += 1
            continue
        found = sorted(map(tuple, (catalogue.events > 0).repeat(catalogue.counts, axis=0).tolist()))
        assert found == sorted(map(tuple, seen.tolist())), f"seed {seed}: {catalogue.reading}\n{table.head()}"
    assert refused < 75  # refusing everything would be no answer


# Each kind of doubt.


def test_two_ids_that_give_different_animals_are_refused_with_both(sightings):
    both = sightings.assign(ring=np.resize(["a", "b", "c", "d", "e"], len(sightings)))
    with pytest.raises(hmmcr.HmmcrError, match=r"'id': 'id'.*'id': 'ring'"):
        hmmcr.read(both)
    assert fingerprint(sightings.assign(ring="R" + sightings["id"])) == fingerprint(sightings)
    retagged = sightings.assign(tag=sightings["id"] + np.where(sightings["year"] > 2003, "b", "a"))
    assert "more than one tag" in read_with_messages(retagged)[1]


def test_a_year_of_marking_is_not_taken_for_the_time(sightings):
    marked = sightings.groupby("id")["year"].transform("min")
    with pytest.raises(hmmcr.HmmcrError, match="'year': 'resighted'"):
        hmmcr.read(sightings.assign(resighted=sightings["year"], year=marked))
    with pytest.raises(hmmcr.HmmcrError, match="They disagree in"):
        hmmcr.read(sightings.assign(date=sightings["year"].astype(str) + "-06-01", year=marked))


def test_years_of_two_digits_pass_the_century(sightings):
    catalogue, messages = read_with_messages(sightings.assign(year=(sightings["year"] - 3) % 100))
    assert catalogue.years.tolist() == list(range(1998, 2004))
    assert "two digits" in messages


@pytest.mark.parametrize("year", [203, 2, 1903, 2030])
def test_a_mistyped_year_is_named_with_its_row(sightings, year, tmp_path):
    sightings.loc[4, "year"] = year
    sightings.to_csv(tmp_path / "whales.csv", index=False)
    assert f"row 6, animal {sightings['id'][4]}: year '{year}' is far" in run("data", tmp_path / "whales.csv").err


@pytest.mark.parametrize("cell", ["NA", "", "unknown", "UNID", "no ID", "?"])
def test_a_sighting_of_nobody_is_left_out_and_accounted_for(sightings, cell):
    table = pd.concat([sightings, pd.DataFrame({"id": cell, "year": [2001, 2004]})], ignore_index=True)
    catalogue, messages = read_with_messages(table)
    assert catalogue.fingerprint == fingerprint(sightings)
    assert f"row {len(table)}" in messages
    assert catalogue.reading == "ids from id; times from year; each row a sighting; left out 2 rows naming no animal"


@pytest.mark.parametrize("between", [" ", ", ", "+", " and "])
def test_several_animals_in_a_cell_are_refused(sightings, between):
    sightings.loc[3, "id"] = between.join(sightings["id"][:2]).replace("RW ", "")
    with pytest.raises(hmmcr.HmmcrError, match=r"row 4: id .* several animals"):
        hmmcr.read(sightings.assign(id=sightings["id"].str.replace("RW ", "")))


def test_names_of_two_words_are_one_animal():
    table = pd.DataFrame({"id": ["Big Mama", "Big Joe", "Mama", "Big Mama"], "year": [2001, 2001, 2002, 2002]})
    assert hmmcr.read(table).animals == 3


def test_every_fit_and_its_report_say_what_was_read(sightings, tmp_path):
    sightings.assign(mass=1.5).to_csv(tmp_path / "whales.csv", index=False)
    line = "ids from id; times from year; each row a sighting; covariates mass"
    assert line in run("data", tmp_path / "whales.csv").out
    assert line in run("fit", "cjs", tmp_path / "whales.csv", "--out", tmp_path / "fit.nc").out
    run("report", tmp_path / "fit.nc", "--out", tmp_path / "page.html")
    assert line in (tmp_path / "page.html").read_text("utf-8")


# Workbooks, and R's files.


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.parametrize(("cell", "words"), [("#DIV/0!", "#DIV/0!"), ("#N/A", "#N/A"), ("=B2", "NO_VALUE")])
def test_an_error_or_an_uncalculated_formula_is_no_blank(tmp_path, cell, words):
    path = workbook(tmp_path / "a.xlsx", [["id", 2001, 2002], ["a", 1, None], ["b", 1, cell]])
    with pytest.raises(hmmcr.HmmcrError, match=f"row 3, animal b.*{words}"):
        hmmcr.read(path)


def test_an_id_merged_over_its_rows_holds_for_each(tmp_path):
    rows = [["id", "year"], ["a", 2001], [None, 2003], ["b", 2002], [None, 2003]]
    catalogue, messages = read_with_messages(workbook(tmp_path / "a.xlsx", rows, merged=["A2:A3", "A4:A5"]))
    assert catalogue.events.tolist() == [[1, 0, 1], [0, 1, 1]]
    assert "rows 2, 4" in messages


def test_data_frames_are_read_from_r_files(sightings, tmp_path):
    sightings = sightings.astype({"id": object})
    rdata.write_rds(tmp_path / "whales.rds", sightings)
    assert fingerprint(tmp_path / "whales.rds") == fingerprint(sightings)
    rdata.write_rda(tmp_path / "all.RData", {"whales": sightings, "effort": sightings[["year"]], "note": "text"})
    with pytest.raises(hmmcr.HmmcrError, match="the tables whales, effort"):
        hmmcr.read(tmp_path / "all.RData")
    assert hmmcr.read(tmp_path / "all.RData", sheet="whales").fingerprint == fingerprint(sightings)

    (tmp_path / "cut.rds").write_bytes(gzip.compress(b"X\n\0\0"))
    with pytest.raises(hmmcr.HmmcrError, match="cannot be opened as a file of R's"):
        hmmcr.read(tmp_path / "cut.rds")
