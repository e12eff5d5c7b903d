"""Delimited text to a grid of cells: the encoding, the separator and the header row are found from the content."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, listed
from workbench.observations.files.cells import folded
from workbench.observations.files.grids import HEAD_ROWS, Grid, find_header, require_size

SEPARATORS = (",", ";", "\t", "|", " ")
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949"]
# These are chosen only where the user's own words are found under them.
RARE_CODE_PAGES = ["mac_roman", "iso8859_2", "cp850", "cp852", "mac_latin2", "iso8859_15", "iso8859_13", "cp1255"]
RARE_CODE_PAGES += ["cp1256", "cp874", "koi8_r", "cp866", "mac_cyrillic", "mac_turkish", "cp950", "euc_jp"]
MOST_SEARCHED = 2_000_000  # bytes
FOREIGN_WORD = rb"[\x80-\xff]{3}|([\x81-\x9f].){3}"  # of a script whose code page only a guess can tell
CHUNK_ROWS = 20_000
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(content: bytes, wanted: Sequence[str], labels: Sequence[str], encoding: str | None) -> Grid:
    notes, doubts = list[str](), list[str]()
    if encoding is None:
        accented = [folded(word) for word in (*wanted, *labels) if not word.isascii()]
        encoding = _encoding(content, accented)
        if not encoding.startswith("utf"):
            sure = not re.search(FOREIGN_WORD, content) or _words_found(content, encoding, accented)
            (notes if sure else doubts).append(
                f"The text was taken to be {encoding}. If letters look wrong, give encoding=."
            )
    try:
        separator, head = _dialect(content, encoding, wanted)
        top = find_header(head, wanted)[0]
        grid = _body(itertools.islice(_rows(content, encoding, separator), top + 1, None), head, top, separator)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"The file is not {encoding} text ({error}). Give encoding=, or save it as UTF-8.") from None
    except csv.Error as error:
        raise InputError(f"The file is not a readable table ({error}). A quotation mark may be left open.") from None
    return grid._replace(
        notes=notes, warnings=[*doubts, *grid.warnings], decimal_hint="," if separator == ";" else None
    )


def _encoding(content: bytes, accented: Sequence[str]) -> str:
    """`accented` holds those of the user's own words that would be written differently in another encoding."""
    for mark, name in MARKS.items():
        if content.startswith(mark):
            return name
    start = content[:4000]
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start.rstrip(b"\0"))) > max(len(start) / 50, 2):
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < max(len(start) / 8, 10 * min(even, odd)):
            raise InputError("This is not a text file or a workbook. Save the sheet as CSV or xlsx.")
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(content, "utf-8"):
        return "utf-8"
    from charset_normalizer import from_bytes

    foreign = b"\n".join(line[0] for line in itertools.islice(re.finditer(rb".{0,20}[\x80-\xff].*", content), 500))
    as_utf8 = foreign.decode("utf-8", "replace")
    found = {page: _words_found(content, page, accented) for page in (*CODE_PAGES, *RARE_CODE_PAGES)}
    mostly_utf8 = sum(not letter.isascii() for letter in as_utf8) >= 3 * as_utf8.count("\ufffd")
    if mostly_utf8 and max(found.values()) <= _words_found(content, "utf-8", accented):
        line = content.decode("utf-8", "replace").partition("\ufffd")[0].count("\n") + 1
        raise InputError(
            f"The file is UTF-8, but line {line} has a byte from another encoding. Correct it, or give encoding=."
        )
    disorder = {match.encoding: match.chaos for match in from_bytes(foreign, cp_isolation=CODE_PAGES, threshold=1.0)}
    # On a few words the guess is weak, so the commonest code page wins wherever accents stand among plain letters.
    western = not re.search(FOREIGN_WORD, foreign)
    pages = [*CODE_PAGES, *filter(found.get, RARE_CODE_PAGES)]
    plausible = [page for page in pages if _decodes(content, page)] or ["latin-1"]

    def merit(page: str) -> tuple[int, bool, float]:
        return (
            found.get(page, 0),
            western and page == "cp1252",
            -disorder.get(page, 1.0),
        )

    return max(plausible, key=merit)


def _words_found(content: bytes, encoding: str, words: Sequence[str]) -> int:
    if not words:
        return 0
    pieces = set(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", content[:MOST_SEARCHED]))
    text = folded(b" ".join(pieces).decode(encoding, "replace"))
    return sum(all(part in text for part in re.split("[,;]", word) if not part.isascii()) for word in words)


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _rows(content: bytes, encoding: str, separator: str) -> Iterator[list[str]]:
    lines: Any = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _dialect(content: bytes, encoding: str, wanted: Sequence[str]) -> tuple[str, list[list[str]]]:
    """The separator under which the named columns appear, and under which the rows are most alike."""
    heads = {mark: list(itertools.islice(_rows(content, encoding, mark), HEAD_ROWS)) for mark in SEPARATORS}

    def merit(mark: str) -> tuple[int, bool, bool, float]:
        top, found = find_header(heads[mark], wanted)
        widths = [len(row) for row in heads[mark][top:] if row]
        return (
            found,
            widths[0] > 1,
            mark != " " or widths[0] == 1,
            widths.count(widths[0]) / len(widths) + (mark == ";" and widths[0] == 1),
        )

    best = max(SEPARATORS, key=merit)
    return best, heads[best]


def _body(rows: Iterator[list[str]], head: list[list[str]], top: int, separator: str) -> Grid:
    names = head[top]
    below = [row for row in head[top + 1 :] if row]
    has_row_names = below and all(len(row) == len(names) + 1 for row in below) and any(row[-1] for row in below)
    if has_row_names and separator != "," and len({row[0] for row in below}) == len(below):
        names = ["", *names]  # as R's write.table saves them
    width, first = len(names), top + 2
    pieces: list[list[Any]] = [[np.zeros(0, object)] for _ in names]
    long, short = [], []
    while chunk := list(itertools.islice(rows, CHUNK_ROWS)):
        require_size(first + len(chunk), width)
        for number, row in enumerate(chunk, first) if set(map(len, chunk)) != {width} else ():
            if "".join(row[width:]).strip():
                long.append(number)
            elif len(row) < width and "".join(row).strip():
                short.append(number)
            row[:] = row[:width] + [""] * (width - len(row))
        for piece, cells in zip(pieces, zip(*chunk)):
            codes, distinct = pd.factorize(np.array(cells, dtype=object))  # repeated text is stored once
            _require_closed_quotes(distinct, cells, first, separator * bool(width > 1), width)
            piece.append(distinct[codes])
        first += len(chunk)
    warnings = [f"Rows {listed(short, 5)} have fewer cells than the header; the rest were read as blank."] * bool(short)
    return Grid(names, [np.concatenate(piece) for piece in pieces], top + 2, overlong=long, warnings=warnings)


def _require_closed_quotes(distinct: Any, cells: Sequence[str], first: int, separator: str, width: int) -> None:
    """A quotation mark left open swallows the rows below it into one cell."""
    if "\n" not in "".join(distinct):
        return
    for cell in distinct:
        if Counter(line.count(separator) >= width - 1 for line in cell.split("\n")[1:] if line)[True]:
            raise InputError(
                f"Row {first + cells.index(cell)} opens a quotation mark that swallows the rows below it. "
                "Close the mark or remove it."
            )
