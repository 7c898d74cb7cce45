"""A workbook's cells that hold an error, or a formula with no stored value. The fast reader gives both as empty."""

import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

from hmmcr.support import limits

Faults = dict[tuple[int, int], str]
"""The text to put in place of each, by row and column from 0."""

NO_STORED_VALUE = "#FORMULA_WITH_NO_VALUE!"  # shaped as an error is, so that it is refused wherever one would be

# A cell with something in it. One that is only formatted ends in "/>".
CELL = re.compile(rb"<(?:\w+:)?c (?P<attributes>[^>]*[^>/])>(?P<content>.*?)</(?:\w+:)?c>", re.DOTALL)
PLACE = re.compile(rb'\br="(?P<letters>[A-Z]{1,3})(?P<row>\d{1,9})"')
FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
VALUE = re.compile(rb"<(?:\w+:)?v>(?P<text>[^<]+)<")
# Lower than the limit for text, since the reader holds every cell of a sheet's rectangle, empty or not.
SHEET_CELLS = limits.HISTORY_CELLS // 5
LAST_CELL = re.compile(rb'<dimension ref="\w+:(?P<letters>[A-Z]{1,3})(?P<row>\d{1,9})"')
SHEET_START_BYTES = 4096  # a sheet declares its last cell near its start


def faults_in_zip(content: bytes, source: str) -> dict[str, Faults]:
    """By sheet, for an .xlsx file. It also refuses a small file that would fill the memory when unpacked."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        limits.check(source, "unpacked bytes", unpacked_bytes, limits.DATA_BYTES)
        faults = {}
        for name, member in sheet_members(archive).items():
            sheet = archive.read(member)
            check_sheet_size(sheet, source)
            faults[name] = faults_in_sheet(sheet)
        return faults


def sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """The file that holds each sheet. An .ods file has none, and keeps its errors as text."""
    members = set(archive.namelist())
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= members:
        return {}
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    found = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        relation = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        member = posixpath.normpath(posixpath.join("/xl", targets.get(relation, ""))).lstrip("/")
        if member in members:
            found[sheet.get("name", "")] = member
    return found


def check_sheet_size(sheet: bytes, source: str) -> None:
    """The declared size counts cells that are only formatted, so a large one, or none, is measured afresh."""
    declared = LAST_CELL.search(sheet[:SHEET_START_BYTES])
    if declared is not None and column_number(declared["letters"]) * int(declared["row"]) <= SHEET_CELLS:
        return
    rows = columns = 0
    for cell in CELL.finditer(sheet):
        if place := PLACE.search(cell["attributes"]):
            rows = max(rows, int(place["row"]))
            columns = max(columns, column_number(place["letters"]))
    limits.check(source, "cells in one sheet", rows * columns, SHEET_CELLS)


def faults_in_sheet(sheet: bytes) -> Faults:
    """From its XML."""
    if b't="e"' not in sheet and not FORMULA.search(sheet):
        return {}
    faults = {}
    for cell in CELL.finditer(sheet):
        place = PLACE.search(cell["attributes"])
        value = VALUE.search(cell["content"])
        if place is None:
            continue
        position = int(place["row"]) - 1, column_number(place["letters"]) - 1
        gives_text = b't="str"' in cell["attributes"]  # as ="" does, which rightly has an empty value
        if value and b't="e"' in cell["attributes"]:
            faults[position] = value["text"].decode("utf-8", "replace")
        elif value is None and FORMULA.search(cell["content"]) and not gives_text:
            faults[position] = NO_STORED_VALUE
    return faults


def faults_in_old_excel(content: bytes) -> dict[str, Faults]:
    """By sheet, for an .xls file, whose formulas always have a value."""
    import xlrd

    faults: dict[str, Faults] = {}
    for sheet in xlrd.open_workbook(file_contents=content, logfile=io.StringIO()).sheets():
        faults[sheet.name] = {}
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    faults[sheet.name][row, column] = xlrd.error_text_from_code[sheet.cell_value(row, column)]
    return faults


def column_number(letters: bytes) -> int:
    """A spreadsheet's column as a number: A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + (letter - ord("A") + 1)
    return number
