"""A workbook (xlsx, xls or ods) to a grid of cells."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple
from xml.etree.ElementTree import ParseError

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, unknown
from workbench.observations.files.cells import folded
from workbench.observations.files.grids import HEAD_ROWS, Grid, column_letters, find_header, require_size
from workbench.observations.files.xlsx_cells import Survey, sheet_paths, survey, without_cells

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MOST_EXPANDED_BYTES = 2 * 10**9
UNSURVEYED = Survey(0, 0, [], {})


class Page(NamedTuple):
    name: str
    cells: CalamineSheet
    visible: bool
    top: int  # the header's row, from 0
    found: int  # how many of the wanted names it has


def read_workbook(content: bytes, wanted: Sequence[str], sheet: str | int | None) -> Grid:
    from python_calamine import CalamineError

    try:
        content, surveys, warnings = _surveyed(content) if content.startswith(SIGNATURES[0]) else (content, {}, [])
        pages = _pages(content, surveys, wanted, sheet)
    except (CalamineError, zipfile.BadZipFile, zlib.error, ParseError, EOFError, RuntimeError) as error:
        raise InputError(f"The file is not a workbook that can be read ({error}). Save it as xlsx or CSV.") from None
    page = max(pages, key=lambda page: (page.found, page.visible))
    notes = [f"Sheet {page.name!r}."]
    rivals = [other.name for other in pages if other is not page and other.found == page.found and other.visible]
    if rivals:
        warnings.append(f"Sheet {page.name!r} was read, but {listed(rivals)} would fit as well. Choose with sheet=.")
    if sheet is None and not page.visible:
        warnings.append(f"Sheet {page.name!r} was read, though it is hidden, as no other fits. Choose with sheet=.")

    cells = np.array(page.cells.to_python(False), dtype=object)
    seen = surveys.get(page.name, UNSURVEYED)
    for (row, column), text in seen.errors.items():
        if page.top < row < len(cells) and column < cells.shape[1]:
            cells[row, column] = text
    if merged := _fill_merged(cells, page):
        notes.append(f"A merged cell was read as the same value in each cell that it covers ({listed(merged, 5)}).")
    if seen.strays:
        could_be_a_row = len({row for row, _ in seen.strays}) < len(seen.strays)
        message = f"Cells far from the table were passed over ({listed([_address(*cell) for cell in seen.strays], 5)})."
        (warnings if could_be_a_row else notes).append(message)
    return Grid(list(cells[page.top]), list(cells[page.top + 1 :].T), page.top + 2, notes=notes, warnings=warnings)


def _surveyed(content: bytes) -> tuple[bytes, dict[str, Survey], list[str]]:
    """The workbook without its far strays, which would take memory for every cell up to them; surveys; warnings."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    expanded = sum(member.file_size for member in archive.infolist())
    if expanded > MOST_EXPANDED_BYTES:
        raise InputError(f"The workbook expands to {expanded:,} bytes; the limit is {MOST_EXPANDED_BYTES:,}. Use CSV.")
    paths = sheet_paths(archive)
    surveys = {name: survey(archive.read(path)) for name, path in paths.items()}
    if any(seen.strays for seen in surveys.values()):
        content = without_cells(archive, {paths[name]: seen.strays for name, seen in surveys.items()})
    return content, surveys, _doubts_of_ods(archive.read("content.xml")) if "content.xml" in archive.namelist() else []


def _doubts_of_ods(xml: bytes) -> list[str]:
    """Calamine passes these cells on as blanks, and does not say where they are."""
    signs = {"merged cells": rb'rows-spanned="(?!1")', "errors such as #REF!": rb'value-type="error"'}
    return [
        f"The workbook has {cells}, which in ods are read as blanks, so such a fate looks censored. Save it as xlsx."
        for cells, sign in signs.items()
        if re.search(sign, xml)
    ]


def _pages(content: bytes, surveys: dict[str, Survey], wanted: Sequence[str], sheet: str | int | None) -> list[Page]:
    """The sheets that have something in them. If none can be read, the reason for the first is raised."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    named = None if sheet is None else _named(book.sheet_names, sheet)
    pages, too_large = [], []
    for about in book.sheets_metadata:
        if named not in (None, about.name) or about.typ != SheetTypeEnum.WorkSheet:
            continue
        seen = surveys.get(about.name, UNSURVEYED)
        try:
            require_size(seen.rows, seen.columns)
        except InputError as error:
            too_large.append((about.name, error))
            if not seen.strays:
                continue
        cells = book.get_sheet_by_name(about.name)
        first = cells.start[0] if cells.start else 0
        head = cells.to_python(False, first + HEAD_ROWS)[first:] if cells.height else []
        if any(str(cell).strip() for row in head for cell in row):
            top, found = find_header(head, wanted)
            pages.append(Page(about.name, cells, about.visible == SheetVisibleEnum.Visible, first + top, found))
    best = max(pages, key=lambda page: (page.found, page.visible), default=None)
    for name, refusal in too_large:
        if best is None or best.name == name or not best.found:
            raise refusal
    if not pages:
        raise InputError("The sheet is empty. It needs a header row, and a row for each spell.")
    return pages


def _fill_merged(cells: Array, page: Page) -> list[str]:
    """Spread each merged cell below the header over those that it covers, and return their addresses."""
    addresses = []
    for (top, left), (bottom, right) in page.cells.merged_cell_ranges or ():
        if top >= len(cells) or left >= cells.shape[1]:
            continue
        if top > page.top and cells[top, left] != "":
            cells[top : bottom + 1, left : right + 1] = cells[top, left]
            addresses.append(f"{_address(top, left)}:{_address(bottom, right)}")
        elif top < page.top <= bottom:  # a name in a header of two rows
            cells[page.top, left] = cells[top, left]
    return addresses


def _address(row: int, column: int) -> str:
    return f"{column_letters(column)}{row + 1}"


def _named(names: list[str], sheet: str | int) -> str:
    for name in names:
        if isinstance(sheet, str) and folded(name) == folded(sheet):
            return name
    if str(sheet).isdecimal() and int(sheet) < len(names):
        return names[int(sheet)]
    raise unknown("sheet", sheet, names)
