"""What an xlsx file says of its cells that calamine does not pass on: errors, uncomputed formulas, and far strays."""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from workbench.common.arrays import Array
from workbench.observations.files.cells import FAILED_LOOKUP, UNCOMPUTED

ADDRESS = rb'<(?:\w+:)?c\b(?=[^>]*?\br="([A-Z]{1,3})(\d{1,7})")'
FILLED_CELL = re.compile(ADDRESS + rb"[^>]*(?<!/)>")
WHOLE_CELL = re.compile(ADDRESS + rb"([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
FORMULA, VALUE = re.compile(rb"<(?:\w+:)?f\b"), re.compile(rb"<(?:\w+:)?(?:v|t)\b[^>]*(?<!/)>([^<]+)<")
FAR_ROWS, FAR_COLUMNS, MOST_STRAYS = 1000, 200, 20


class Survey(NamedTuple):
    """Of one sheet. Rows and columns count from 0."""

    rows: int
    columns: int
    strays: list[tuple[int, int]]  # a few cells far beyond all the others
    errors: dict[tuple[int, int], str]


def sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's file in the archive; none if it is not xlsx."""
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/") for link in links}
    return {
        sheet.attrib["name"]: targets[link]
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, link in sheet.attrib.items()
        if key.endswith("}id") and targets.get(link) in archive.namelist()
    }


def survey(xml: bytes) -> Survey:
    cells = np.fromiter(map(_position, FILLED_CELL.finditer(xml)), np.dtype((np.int32, 2)))
    rows, columns = cells[:, 0], cells[:, 1]
    far = _beyond_a_gap(rows, FAR_ROWS) | _beyond_a_gap(columns, FAR_COLUMNS)
    strays = [(row, column) for row, column in cells[far].tolist()] if far.sum() <= MOST_STRAYS else []
    return Survey(int(rows.max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1, strays, _errors(xml))


def without_cells(archive: zipfile.ZipFile, unwanted: dict[str, list[tuple[int, int]]]) -> bytes:
    """A copy of the workbook without the cells listed for each of its files."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as target:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            for cell in reversed(list(WHOLE_CELL.finditer(content))) if unwanted.get(name) else ():
                if _position(cell) in unwanted[name]:
                    content = content[: cell.start()] + content[cell.end() :]
            target.writestr(name, content)
    return copy.getvalue()


def _position(cell: re.Match[bytes]) -> tuple[int, int]:
    column = 0
    for letter in cell[1]:
        column = 26 * column + letter - ord("A") + 1
    return int(cell[2]) - 1, column - 1


def _beyond_a_gap(positions: Array, gap: int) -> Array:
    """True past the first such gap that has most of the cells before it."""
    used = np.unique(positions)
    if not len(used):
        return np.zeros(0, bool)
    edges = used[:-1][(np.diff(used) > gap) & (used[:-1] >= np.median(positions))]
    return positions > edges.min(initial=used[-1])


def _errors(xml: bytes) -> dict[tuple[int, int], str]:
    errors: dict[tuple[int, int], str] = {}
    if b't="e"' not in xml and not FORMULA.search(xml):
        return errors
    for cell in WHOLE_CELL.finditer(xml):
        attributes, inside = cell[3], cell[4]
        value, computed = VALUE.search(inside), FORMULA.search(inside)
        if value and b't="e"' in attributes:
            text = value[1].decode(errors="replace")
            errors[_position(cell)] = FAILED_LOOKUP if computed and text == "#N/A" else text
        elif computed and not value and b't="str"' not in attributes:  # a formula may give empty text
            errors[_position(cell)] = UNCOMPUTED
    return errors
