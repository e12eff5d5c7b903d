"""The meaning of cells: missing values, labels, and numbers in either decimal convention."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.common.text import label

MISSING = {"", "na", "n/a", "n.a.", "n.a", "nan", "nat", "null", "<na>", "#n/a", "#na", "#nv", "#null!", ".", "?"}
MISSING |= {"-", "--", "\N{EN DASH}", "\N{EM DASH}"}
# What a spreadsheet shows in place of a value. The last two are for formulas that found nothing, or never ran.
FAILED_LOOKUP, UNCOMPUTED = "#N/A from a formula", "a formula with no value saved"
ERRORS = {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#spill!", "#calc!", FAILED_LOOKUP.casefold(), UNCOMPUTED}
MISSING |= ERRORS
MISSING_NUMBER = MISSING | {"none", "nd", "n.d.", "missing", "unknown", "unk"}  # these words can be real categories
NUMBER = {
    mark: re.compile(rf"[+-]?(\d+|[1-9]\d{{0,2}}([{other} ']\d{{3}})+)?(\{mark}\d*)?(e[+-]?\d+)?", re.IGNORECASE)
    for mark, other in (".,", ",.")
}


def tidy(cell: Any) -> str:
    """A cell as text, without stray spaces or the apostrophe that keeps a spreadsheet from running it."""
    text = label(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text))
    text = " ".join(text.split()).strip("\0\x1a")
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


def folded(cell: Any) -> str:
    text = tidy(cell)
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).casefold()


def is_number(text: str) -> bool:
    return any(NUMBER[mark].fullmatch(text) for mark in ".,") and any(map(str.isdigit, text))


def factorized(cells: pd.Series) -> tuple[Array, pd.Index]:
    try:
        return pd.factorize(cells)
    except TypeError:
        raise InputError(f"Column {cells.name!r} holds lists or other objects, where single values belong.") from None


def distinct(cells: pd.Series, meaning: Callable[[Any], str] = tidy) -> tuple[Array, list[str]]:
    """Each cell's position in a list of texts, or -1 where it is missing."""
    codes, values = factorized(cells)
    if values.dtype.kind in "iu":
        return codes, values.astype(str).tolist()
    texts = [None if text.casefold() in MISSING else text for text in map(meaning, values)]
    merged, kept = pd.factorize(np.array(texts, dtype=object))
    return np.append(merged, -1)[codes], kept.tolist()


def code_text(cell: Any) -> str:
    """A state or a fate, for which 2, 2.0 and "2.0" are one label."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", tidy(cell))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some text can only be using as its decimal mark."""
    marks = set()
    for text in texts:
        readings = [mark for mark in ".," if NUMBER[mark].fullmatch(text)]
        if len(readings) == 1 and any(map(str.isdigit, text)):
            marks.add(readings[0])
    return marks


def as_numbers(cells: pd.Series, decimal: str | None, usual: str | None) -> tuple[Array, Array]:
    """Values, NaN where there is none, and a mask of the cells that are filled with something else.

    `decimal` is the mark that the user declared, and `usual` the one that the rest of the sheet suggests.
    """
    if cells.dtype.kind in "biuf":
        return cells.to_numpy(float, na_value=np.nan, copy=True), np.zeros(len(cells), bool)
    codes, values = factorized(cells.astype(object))
    numbers = np.array(pd.to_numeric(pd.Series(values, dtype=object), errors="coerce"), dtype=float)
    plain = "," not in (decimal, usual) and not any(isinstance(v, str) and "," in v for v in values[np.isnan(numbers)])
    doubtful = np.isnan(numbers) if plain else np.isnan(numbers) | [isinstance(value, str) for value in values]
    texts = [folded(value).replace("\N{MINUS SIGN}", "-") for value in values[doubtful]]
    mark = decimal or ("." if plain else _column_mark(cells.name, texts, usual))
    numbers[doubtful] = [_number(text, mark) for text in texts]
    unreadable = np.isnan(numbers)
    unreadable[doubtful] &= np.array([text not in MISSING_NUMBER for text in texts], dtype=bool)
    return np.append(numbers, np.nan)[codes], np.append(unreadable, False)[codes]


def _column_mark(name: Any, texts: list[str], usual: str | None) -> str:
    """The decimal mark; or both, where a column mixes them and no cell could mean thousands."""
    marks = decimal_marks(texts)
    either = next(
        (text for text in texts if all(NUMBER[m].fullmatch(text) for m in ".,") and re.search("[.,]", text)), None
    )
    if either is None:
        return "".join(sorted(marks)) or "."
    if len(marks) == 1:
        return marks.pop()
    if not marks and usual and (usual in either or usual == "."):
        return usual
    raise InputError(
        f"In column {name!r}, {either!r} could be a decimal or a number of thousands. "
        "Settle it with decimal=',' or decimal='.'."
    )


def _number(text: str, marks: str) -> float:
    if text.lstrip("+") in ("inf", "infinity", "\N{INFINITY}"):
        return np.inf
    for mark in marks:
        if NUMBER[mark].fullmatch(text) and any(map(str.isdigit, text.partition("e")[0])):
            return float(re.sub(rf"[^\de+\-{mark}]", "", text).replace(",", "."))
    return np.nan
