"""Tables saved as workbooks, read back by another library than the one that writes them."""

import csv
import math

import numpy as np
import openpyxl
import pytest

import hmmcr
from hmmcr.support import spreadsheets
from hmmcr.support.spreadsheets import sheet_names, write_table
from tests.helpers import run

TEXTS = ["007", "=1+1", "{=A1}", "+44", "@x", "1e5", "2001-05-01", "#REF!", "mailto:a", "<r><t>&</t></r>", " é ", "'x"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    histories = ["1010", "1101", "0110", "1111", "1000", "0101", "1100", "0011"]
    rows = [f"{name},{history}" for name, history in zip(TEXTS, histories, strict=False)]
    (folder / "birds.csv").write_text("\n".join(["id,ch", *rows]))
    catalogue = hmmcr.read(folder / "birds.csv")
    hmmcr.fit("cjs", catalogue).save(folder / "a.nc")
    hmmcr.fit("cjs", catalogue, formulas={"p": "trend"}).save(folder / "b.nc")
    return folder


def assert_same_table(sheet, csv_file):
    with csv_file.open(newline="", encoding="utf-8") as file:
        expected = list(csv.reader(file))
    assert sheet.max_row == len(expected)
    for cells, texts in zip(sheet.iter_rows(), expected, strict=True):
        for cell, text in zip(cells, texts, strict=True):
            if cell.value is None:
                assert text == ""
            elif cell.data_type == "n":
                assert cell.value == pytest.approx(float(text), rel=1e-15)
            else:
                assert cell.data_type in ("s", "b")
                assert str(cell.value) == text.removeprefix("'")


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    others = [1, 0.1, np.int64(3), np.float32(0.5), True, None, math.nan, math.inf, -2]
    write_table(tmp_path / "a.XLSX", TEXTS, [TEXTS, others])
    header, texts, numbers = openpyxl.load_workbook(tmp_path / "a.XLSX").active.iter_rows()
    for cells in (header, texts):
        assert [cell.value for cell in cells] == TEXTS
        assert {(cell.data_type, cell.number_format, cell.hyperlink) for cell in cells} == {("s", "@", None)}
    assert [cell.value for cell in numbers[: len(others)]] == [1, 0.1, 3, 0.5, True, None, None, "inf", -2]


@pytest.mark.parametrize("rows", [[[1], [2], [3]], [["x" * 40_000]]])
def test_a_table_that_a_sheet_cannot_hold_is_refused_and_not_cut_short(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(spreadsheets, "SHEET_ROWS", 3)
    with pytest.raises(hmmcr.HmmcrError, match="as CSV"):
        write_table(tmp_path / "a.xlsx", ["n"], rows)
    assert list(tmp_path.iterdir()) == []


def test_any_names_become_distinct_names_of_sheets():
    names = sheet_names(["a/b", "A:b", "History", "x" * 40, "x" * 41])
    assert names == ["a_b", "A_b (2)", "History (2)", "x" * 31, "x" * 27 + " (2)"]


@pytest.mark.parametrize(
    "command",
    ["stages a.nc", "predict a.nc --value phi", "compare a.nc b.nc", "select a.nc b.nc", "select a.nc b.nc --average"],
)
def test_a_command_saves_the_same_table_as_in_csv(folder, monkeypatch, command):
    monkeypatch.chdir(folder)
    for name in ("table.csv", "table.xlsx"):
        assert run(*command.split(), "--out", name).status == 0
    assert_same_table(openpyxl.load_workbook("table.xlsx").active, folder / "table.csv")


@pytest.mark.parametrize("command", ["report a.nc --tables", "check a.nc --replicates 0 --out"])
def test_a_folder_of_tables_becomes_a_workbook_with_a_sheet_for_each(folder, tmp_path, monkeypatch, command):
    monkeypatch.chdir(folder)
    for name in ("tables", "tables.xlsx"):
        assert run(*command.split(), tmp_path / name).status == 0
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    files = list((tmp_path / "tables").iterdir())
    assert len(book.sheetnames) == len(files) > 1
    for file in files:
        assert_same_table(book[file.stem], file)


def test_a_fit_is_not_saved_under_the_name_of_a_workbook(folder):
    ran = run("fit", "cjs", folder / "birds.csv", "--out", folder / "fit.xlsx")
    assert ran.status == 2
    assert "--tables tables.xlsx" in ran.err
    with pytest.raises(hmmcr.HmmcrError, match="netCDF"):
        hmmcr.load(folder / "a.nc").save(folder / "fit.xlsx")
