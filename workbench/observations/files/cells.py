"""Cells as text: one spelling for each, and the marks for a missing value."""

import re
import unicodedata
from collections.abc import Callable, Hashable
from typing import TypeAlias

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.common.text import label

Header: TypeAlias = Hashable  # a column's name: text in a file, but a frame may use numbers too

BLANK = -1  # the code of a missing cell, as in pandas

# What a spreadsheet shows in place of a value. The first two are ours, for formulas that found nothing or never ran.
FAILED_LOOKUP = "#N/A from a formula"
UNCOMPUTED = "a formula with no value saved"
ERRORS = {FAILED_LOOKUP.casefold(), UNCOMPUTED, "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#spill!", "#calc!"}

NOT_AVAILABLE = {"na", "n/a", "n.a.", "n.a", "nan", "nat", "null", "<na>", "#n/a", "#na", "#nv", "#null!"}
PLACEHOLDERS = {"", ".", "?", "-", "--", "\N{EN DASH}", "\N{EM DASH}"}
MISSING = NOT_AVAILABLE | PLACEHOLDERS | ERRORS
MISSING_NUMBER = MISSING | {"none", "nd", "n.d.", "missing", "unknown", "unk"}  # as labels, these can be real

INVISIBLE = re.compile("[\ufeff\u200b]")  # the byte-order mark and the space of no width
END_OF_FILE = "\0\x1a"  # left by old programs
ESCAPED_FORMULAS = ("'=", "'+", "'-", "'@")


def tidy(cell: object) -> str:
    """A cell as text, without stray spaces or the apostrophe that keeps a spreadsheet from running it."""
    text = label(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", INVISIBLE.sub("", text))
    text = " ".join(text.split()).strip(END_OF_FILE)
    return text[1:] if text.startswith(ESCAPED_FORMULAS) else text


def folded(cell: object) -> str:
    """The tidy text in lower case, for comparing."""
    text = tidy(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    return text.casefold()


def label_text(cell: object) -> str:
    """A state or a fate, for which 2, 2.0 and "2.0" are one label."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", tidy(cell))


def factorized(cells: pd.Series) -> tuple[Array, pd.Index]:
    """Each cell's code, and the distinct values that the codes stand for."""
    try:
        return pd.factorize(cells)
    except TypeError:
        raise InputError(f"Column {cells.name!r} holds lists or other objects, where single values belong.") from None


def for_each_cell(values: Array, codes: Array, if_blank: float | None) -> Array:
    """From a value for each code to a value for each cell."""
    return np.append(values, np.array([if_blank]))[codes]  # BLANK is the last position


def labelled(cells: pd.Series) -> Array:
    """The `label` of each, or None for a blank. No text is taken for a mark of a missing value."""
    codes, levels = pd.factorize(cells)
    return for_each_cell(np.array([*map(label, levels)], dtype=object), codes, None)


def distinct_texts(cells: pd.Series, as_text: Callable[[object], str] = tidy) -> tuple[Array, list[str]]:
    """Each cell's position in a list of texts, or `BLANK` where it is missing."""
    codes, values = factorized(cells)
    if values.dtype.kind in "iu":
        return codes, values.astype(str).tolist()

    texts = [None if text.casefold() in MISSING else text for text in map(as_text, values)]
    merged_codes, merged_texts = pd.factorize(np.array(texts, dtype=object))
    return for_each_cell(merged_codes, codes, BLANK), merged_texts.tolist()
