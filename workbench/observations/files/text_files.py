"""Delimited text to a grid of cells: the encoding, the separator and the header row are found from the content."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed
from workbench.observations.files.encodings import guess_encoding
from workbench.observations.files.grids import HEAD_ROWS, Grid, find_header, require_size

Row: TypeAlias = list[str]

SEPARATORS = (",", ";", "\t", "|", " ")
CHUNK_ROWS = 20_000


def read_text(
    content: bytes, expected_headers: Sequence[str], expected_labels: Sequence[str], encoding: str | None
) -> Grid:
    notes: list[str] = []
    warnings: list[str] = []
    if encoding is None:
        encoding, is_sure = guess_encoding(content, [*expected_headers, *expected_labels])
        if not encoding.startswith("utf"):
            messages = notes if is_sure else warnings
            messages.append(f"The text was taken to be {encoding}. If letters look wrong, give encoding=.")

    try:
        grid = _grid(content, encoding, expected_headers)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"The file is not {encoding} text ({error}). Give encoding=, or save it as UTF-8.") from None
    except csv.Error as error:
        raise InputError(f"The file is not a readable table ({error}). A quotation mark may be left open.") from None
    return grid._replace(notes=notes, warnings=[*warnings, *grid.warnings])


def _grid(content: bytes, encoding: str, expected_headers: Sequence[str]) -> Grid:
    heads = {mark: list(itertools.islice(_rows(content, encoding, mark), HEAD_ROWS)) for mark in SEPARATORS}
    separator = max(SEPARATORS, key=lambda mark: _merit_of_separator(mark, heads[mark], expected_headers))

    head = heads[separator]
    header_row = find_header(head, expected_headers).position
    headers = head[header_row]
    if separator != "," and _has_row_names(headers, head[header_row + 1 :]):
        headers = ["", *headers]

    body = itertools.islice(_rows(content, encoding, separator), header_row + 1, None)
    return _read_body(body, headers, header_row + 2, separator)


def _rows(content: bytes, encoding: str, separator: str) -> Iterator[Row]:
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _merit_of_separator(
    separator: str, head: list[Row], expected_headers: Sequence[str]
) -> tuple[int, bool, bool, float]:
    """The best is the one under which the named columns appear, and under which the rows are most alike."""
    header = find_header(head, expected_headers)
    widths = [len(row) for row in head[header.position :] if row]
    splits_header = widths[0] > 1
    splits_at_spaces = splits_header and separator == " "  # a last resort, since labels have spaces too

    evenness = widths.count(widths[0]) / len(widths)
    if separator == ";" and not splits_header:  # in a file of one column, commas are decimal marks
        evenness += 1
    return header.matches, splits_header, not splits_at_spaces, evenness


def _has_row_names(headers: Row, below: list[Row]) -> bool:
    """R's write.table starts each row with a name of its own, and gives that column no header."""
    rows = [row for row in below if row]
    one_cell_more = all(len(row) == len(headers) + 1 for row in rows) and any(row[-1] for row in rows)
    return one_cell_more and len({row[0] for row in rows}) == len(rows)


def _read_body(rows: Iterator[Row], headers: Row, first_row: int, separator: str) -> Grid:
    """It is read in chunks, so that a long file is never held as lists of cells."""
    width = len(headers)
    pieces_of_columns: list[list[Array]] = [[np.zeros(0, object)] for _ in headers]
    long_rows: list[int] = []
    short_rows: list[int] = []

    chunk_start = first_row
    while chunk := list(itertools.islice(rows, CHUNK_ROWS)):
        require_size(chunk_start + len(chunk), width)
        if set(map(len, chunk)) != {width}:
            too_long, too_short = _fit_to_width(chunk, chunk_start, width)
            long_rows += too_long
            short_rows += too_short
        for pieces, cells in zip(pieces_of_columns, zip(*chunk)):
            codes, texts = pd.factorize(np.array(cells, dtype=object))  # repeated text is stored once
            _require_closed_quotes(texts, cells, chunk_start, separator, width)
            pieces.append(texts[codes])
        chunk_start += len(chunk)

    warnings = []
    if short_rows:
        warnings.append(f"Rows {listed(short_rows, 5)} have fewer cells than the header; the rest were read as blank.")
    columns = [np.concatenate(pieces) for pieces in pieces_of_columns]
    likely_mark = "," if separator == ";" else None
    return Grid(headers, columns, first_row, long_rows, warnings=warnings, likely_mark=likely_mark)


def _fit_to_width(rows: list[Row], first_row: int, width: int) -> tuple[list[int], list[int]]:
    """Cut or pad the rows in place. Returns the numbers of those that lost text, and of those that were short."""
    too_long = []
    too_short = []
    for number, row in enumerate(rows, first_row):
        if "".join(row[width:]).strip():
            too_long.append(number)
        elif len(row) < width and "".join(row).strip():
            too_short.append(number)
        row[:] = row[:width] + [""] * (width - len(row))
    return too_long, too_short


def _require_closed_quotes(texts: Array, cells: Sequence[str], first_row: int, separator: str, width: int) -> None:
    """A quotation mark left open swallows the rows below it into one cell. `texts` are the distinct `cells`."""
    if "\n" not in "".join(texts):
        return
    for text in texts:
        later_lines = text.split("\n")[1:]
        if any(line.count(separator) >= width - 1 for line in later_lines if line):
            raise InputError(
                f"Row {first_row + cells.index(text)} opens a quotation mark that swallows the rows below it. "
                "Close the mark or remove it."
            )
