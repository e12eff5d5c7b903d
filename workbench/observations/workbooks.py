"""A workbook (xlsx, xls or ods) to a grid of cells."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence

import numpy as np

from workbench.common.errors import InputError, listed, unknown
from workbench.observations.cells import folded
from workbench.observations.grids import HEAD_ROWS, Grid, find_header, require_size

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MOST_EXPANDED_BYTES = 2 * 10**9


def read_workbook(content: bytes, wanted: Sequence[str], sheet: str | int | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(SIGNATURES[0]):
            _require_modest(zipfile.ZipFile(io.BytesIO(content)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names if sheet is None else [_named(book.sheet_names, sheet)]
        pages = {name: book.get_sheet_by_name(name) for name in names}
        heads = {name: page.to_python(False, HEAD_ROWS) for name, page in pages.items() if page.height}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"The file is not a workbook that can be read ({error}). Save it as xlsx or CSV.") from None
    if not heads:
        raise InputError("The sheet is empty. It needs a header row, and a row for each spell.")
    headers = {name: find_header(head, wanted) for name, head in heads.items()}
    chosen = max(headers, key=lambda name: headers[name][1])
    top, found = headers[chosen]
    rivals = [name for name in headers if name != chosen and headers[name][1] == found]
    rows = pages[chosen].to_python(False)
    cells = np.array(rows[top + 1 :], dtype=object).reshape(-1, len(rows[top]))
    doubt = f"Sheet {chosen!r} was read, but {listed(rivals)} would fit as well. Choose with sheet=."
    return Grid(rows[top], list(cells.T), top + 2, notes=[f"Sheet {chosen!r}."], warnings=[doubt] * bool(rivals))


def _named(names: list[str], sheet: str | int) -> str:
    for name in names:
        if isinstance(sheet, str) and folded(name) == folded(sheet):
            return name
    if str(sheet).isdecimal() and int(sheet) < len(names):
        return names[int(sheet)]
    raise unknown("sheet", sheet, names)


def _require_modest(archive: zipfile.ZipFile) -> None:
    """A small file can expand to more than memory holds, in bytes or in the span of its cells."""
    expanded = sum(member.file_size for member in archive.infolist())
    if expanded > MOST_EXPANDED_BYTES:
        raise InputError(f"The workbook expands to {expanded:,} bytes; the limit is {MOST_EXPANDED_BYTES:,}. Use CSV.")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            rows = columns = 0
            for letters, number in (
                m.groups() for m in re.finditer(rb'<c r="([A-Z]{1,7})(\d{1,12})"[^>/]*>', archive.read(name))
            ):
                rows = max(rows, int(number))
                columns = max(columns, (letters[0] - 64) * 26 ** (len(letters) - 1))
            require_size(rows, columns)
