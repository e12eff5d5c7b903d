"""What an xlsx file says of its cells that calamine does not pass on: errors, uncomputed formulas, and far strays."""

import io
import posixpath
import re
import zipfile
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree

import numpy as np

from workbench.common.arrays import Array
from workbench.observations.files.cells import FAILED_LOOKUP, UNCOMPUTED

Position: TypeAlias = tuple[int, int]  # a row and a column, from 0

WORKBOOK_PATH = "xl/workbook.xml"
LINKS_PATH = "xl/_rels/workbook.xml.rels"

# A cell is written as <c r="B7" t="e"><f>formula</f><v>value</v></c>. Each tag may have a prefix, as in <x:c>.
CELL_START = rb'<(?:\w+:)?c\b(?=[^>]*?\br="(?P<column>[A-Z]{1,3})(?P<row>\d{1,7})")'
FILLED_CELL = re.compile(CELL_START + rb"[^>]*(?<!/)>")
WHOLE_CELL = re.compile(CELL_START + rb"(?P<attributes>[^>]*)(?<!/)>(?P<inside>.*?)</(?:\w+:)?c>", re.DOTALL)
FORMULA = re.compile(rb"<(?:\w+:)?f\b")
VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)\b[^>]*(?<!/)>(?P<text>[^<]+)<")
IS_ERROR = b't="e"'
IS_TEXT = b't="str"'

# A stray lies beyond so many empty rows or columns.
FAR_ROWS = 1000
FAR_COLUMNS = 200
MOST_STRAYS = 20


class Survey(NamedTuple):
    """Of one sheet."""

    rows: int
    columns: int
    strays: list[Position]  # a few cells far beyond all the others
    errors: dict[Position, str]


def sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's file in the archive; none if it is not xlsx."""
    files = set(archive.namelist())
    if not {WORKBOOK_PATH, LINKS_PATH} <= files:
        return {}

    links = ElementTree.fromstring(archive.read(LINKS_PATH))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/") for link in links}

    paths = {}
    for sheet in ElementTree.fromstring(archive.read(WORKBOOK_PATH)).iterfind(".//{*}sheet"):
        for attribute, link_id in sheet.attrib.items():
            if attribute.endswith("}id") and targets.get(link_id) in files:
                paths[sheet.attrib["name"]] = targets[link_id]
    return paths


def survey_sheet(xml: bytes) -> Survey:
    positions = np.fromiter(map(_position, FILLED_CELL.finditer(xml)), np.dtype((np.int32, 2)))
    rows, columns = positions.T

    far = _beyond_a_gap(rows, FAR_ROWS) | _beyond_a_gap(columns, FAR_COLUMNS)
    strays = []
    if far.sum() <= MOST_STRAYS:
        strays = [(row, column) for row, column in positions[far].tolist()]
    return Survey(int(rows.max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1, strays, _errors(xml))


def without_cells(archive: zipfile.ZipFile, unwanted: Mapping[str, list[Position]]) -> bytes:
    """A copy of the workbook without the cells listed for each of its files."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as target:
        for path in dict.fromkeys(archive.namelist()):
            content = archive.read(path)
            if unwanted.get(path):
                content = _xml_without(content, unwanted[path])
            target.writestr(path, content)
    return copy.getvalue()


def _xml_without(xml: bytes, unwanted: list[Position]) -> bytes:
    return WHOLE_CELL.sub(lambda cell: b"" if _position(cell) in unwanted else cell[0], xml)


def _position(cell: re.Match[bytes]) -> Position:
    column = 0
    for letter in cell["column"]:
        column = 26 * column + letter - ord("A") + 1
    return int(cell["row"]) - 1, column - 1


def _beyond_a_gap(positions: Array, gap: int) -> Array:
    """True past the first such gap that has most of the cells before it."""
    used = np.unique(positions)
    if not len(used):
        return np.zeros(0, bool)
    before_gaps = used[:-1][np.diff(used) > gap]
    table_end = before_gaps[before_gaps >= np.median(positions)].min(initial=used[-1])
    return positions > table_end


def _errors(xml: bytes) -> dict[Position, str]:
    errors: dict[Position, str] = {}
    if IS_ERROR not in xml and not FORMULA.search(xml):
        return errors

    for cell in WHOLE_CELL.finditer(xml):
        value = VALUE.search(cell["inside"])
        formula = FORMULA.search(cell["inside"])
        if value and IS_ERROR in cell["attributes"]:
            text = value["text"].decode(errors="replace")
            errors[_position(cell)] = FAILED_LOOKUP if formula and text == "#N/A" else text
        elif formula and not value and IS_TEXT not in cell["attributes"]:  # a formula may give empty text
            errors[_position(cell)] = UNCOMPUTED
    return errors
