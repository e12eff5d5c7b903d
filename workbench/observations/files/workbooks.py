"""A workbook (xlsx, xls or ods) to a grid of cells. Calamine reads it; rows and columns count from 0."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple
from xml.etree.ElementTree import ParseError

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, unknown
from workbench.observations.files.cells import folded
from workbench.observations.files.grids import HEAD_ROWS, Grid, HeaderRow, column_letters, find_header, require_size
from workbench.observations.files.xlsx_cells import Survey, sheet_paths, survey_sheet, without_cells

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

ZIP_SIGNATURE = b"PK\x03\x04"  # xlsx and ods
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
MOST_EXPANDED_BYTES = 2 * 10**9
NO_SURVEY = Survey(rows=0, columns=0, strays=[], errors={})
# Calamine passes these cells of an ods file on as blanks, and does not say where they are.
LOST_IN_ODS = {"merged cells": rb'rows-spanned="(?!1")', "errors such as #REF!": rb'value-type="error"'}


class Worksheet(NamedTuple):
    name: str
    cells: CalamineSheet
    visible: bool
    header: HeaderRow


class Workbook(NamedTuple):
    content: bytes  # without far strays, which would take memory for every cell up to them
    surveys: Mapping[str, Survey]  # by the sheet's name; only xlsx has them
    warnings: list[str]


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP_SIGNATURE, XLS_SIGNATURE))


def read_workbook(content: bytes, expected_headers: Sequence[str], sheet: str | int | None) -> Grid:
    """The user's `sheet`, or else the one with the most of the expected headers."""
    from python_calamine import CalamineError

    try:
        workbook = _surveyed(content)
        worksheets = _worksheets(workbook, expected_headers, sheet)
    except (CalamineError, zipfile.BadZipFile, zlib.error, ParseError, EOFError, RuntimeError) as error:
        raise InputError(f"The file is not a workbook that can be read ({error}). Save it as xlsx or CSV.") from None

    chosen = max(worksheets, key=_merit)
    warnings = list(workbook.warnings)
    equally_good = [other for other in worksheets if other.header.matches == chosen.header.matches]
    rivals = [other.name for other in equally_good if other.visible and other is not chosen]
    if rivals:
        warnings.append(f"Sheet {chosen.name!r} was read, but {listed(rivals)} would fit as well. Choose with sheet=.")
    if sheet is None and not chosen.visible:
        warnings.append(f"Sheet {chosen.name!r} was read, though it is hidden, as no other fits. Choose with sheet=.")
    return _grid(chosen, workbook.surveys.get(chosen.name, NO_SURVEY), warnings)


def _merit(worksheet: Worksheet) -> tuple[int, bool]:
    return worksheet.header.matches, worksheet.visible


def _grid(worksheet: Worksheet, survey: Survey, warnings: list[str]) -> Grid:
    notes = [f"Sheet {worksheet.name!r}."]
    header_row = worksheet.header.position
    cells = np.array(worksheet.cells.to_python(skip_empty_area=False), dtype=object)

    for (row, column), error in survey.errors.items():
        if header_row < row < len(cells) and column < cells.shape[1]:
            cells[row, column] = error

    if merged := _fill_merged(cells, worksheet):
        notes.append(f"A merged cell was read as the same value in each cell that it covers ({listed(merged, 5)}).")

    if survey.strays:
        could_be_a_row = len({row for row, _ in survey.strays}) < len(survey.strays)
        messages = warnings if could_be_a_row else notes
        addresses = [_address(row, column) for row, column in survey.strays]
        messages.append(f"Cells far from the table were passed over ({listed(addresses, 5)}).")

    columns = list(cells[header_row + 1 :].T)
    return Grid(list(cells[header_row]), columns, header_row + 2, notes=notes, warnings=warnings)


def _surveyed(content: bytes) -> Workbook:
    if not content.startswith(ZIP_SIGNATURE):
        return Workbook(content, {}, [])

    archive = zipfile.ZipFile(io.BytesIO(content))
    expanded = sum(member.file_size for member in archive.infolist())
    if expanded > MOST_EXPANDED_BYTES:
        raise InputError(f"The workbook expands to {expanded:,} bytes; the limit is {MOST_EXPANDED_BYTES:,}. Use CSV.")

    paths = sheet_paths(archive)
    surveys = {name: survey_sheet(archive.read(path)) for name, path in paths.items()}
    if any(survey.strays for survey in surveys.values()):
        content = without_cells(archive, {paths[name]: survey.strays for name, survey in surveys.items()})
    return Workbook(content, surveys, _warnings_of_ods(archive))


def _warnings_of_ods(archive: zipfile.ZipFile) -> list[str]:
    if "content.xml" not in archive.namelist():
        return []
    xml = archive.read("content.xml")
    return [
        f"The workbook has {cells}, which in ods are read as blanks, so such a fate looks censored. Save it as xlsx."
        for cells, sign in LOST_IN_ODS.items()
        if re.search(sign, xml)
    ]


def _worksheets(workbook: Workbook, expected_headers: Sequence[str], sheet: str | int | None) -> list[Worksheet]:
    """The sheets that have something in them. One that is too large is refused if it could be the one meant."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(workbook.content))
    asked_for = None if sheet is None else _sheet_name(book.sheet_names, sheet)
    worksheets = []
    too_large = {}
    for metadata in book.sheets_metadata:
        name = metadata.name
        if asked_for not in (None, name) or metadata.typ != SheetTypeEnum.WorkSheet:
            continue

        survey = workbook.surveys.get(name, NO_SURVEY)
        try:
            require_size(survey.rows, survey.columns)
        except InputError as error:
            too_large[name] = error
            if not survey.strays:  # with its strays gone, its header can still be looked at
                continue

        cells = book.get_sheet_by_name(name)
        if header := _header_row(cells, expected_headers):
            worksheets.append(Worksheet(name, cells, metadata.visible == SheetVisibleEnum.Visible, header))

    best = max(worksheets, key=_merit, default=None)
    for name, refusal in too_large.items():
        if best is None or best.name == name or not best.header.matches:
            raise refusal
    if not worksheets:
        raise InputError("The sheet is empty. It needs a header row, and a row for each spell.")
    return worksheets


def _header_row(cells: CalamineSheet, expected_headers: Sequence[str]) -> HeaderRow | None:
    """None for an empty sheet."""
    if not cells.height:
        return None
    first_filled = cells.start[0] if cells.start else 0
    head = cells.to_python(skip_empty_area=False, nrows=first_filled + HEAD_ROWS)[first_filled:]
    if not any(str(cell).strip() for row in head for cell in row):
        return None
    header = find_header(head, expected_headers)
    return header._replace(position=first_filled + header.position)


def _fill_merged(cells: Array, worksheet: Worksheet) -> list[str]:
    """Spread each merged cell below the header over those that it covers, and return their addresses."""
    header_row = worksheet.header.position
    addresses = []
    for (top, left), (bottom, right) in worksheet.cells.merged_cell_ranges or ():
        if top >= len(cells) or left >= cells.shape[1]:
            continue
        if top > header_row and cells[top, left] != "":
            cells[top : bottom + 1, left : right + 1] = cells[top, left]
            addresses.append(f"{_address(top, left)}:{_address(bottom, right)}")
        elif top < header_row <= bottom:  # a name in a header of two rows
            cells[header_row, left] = cells[top, left]
    return addresses


def _address(row: int, column: int) -> str:
    return f"{column_letters(column)}{row + 1}"


def _sheet_name(names: list[str], sheet: str | int) -> str:
    """`sheet` is a name, or a position from 0."""
    for name in names:
        if isinstance(sheet, str) and folded(name) == folded(sheet):
            return name
    if str(sheet).isdecimal() and int(sheet) < len(names):
        return names[int(sheet)]
    raise unknown("sheet", sheet, names)
