"""Telling a slip of the keyboard from a name that is meant to differ."""

import difflib
import re
from collections.abc import Iterable


def misspelt(name: str, known: Iterable[str]) -> str | None:
    """The known name that differs only in case, or by about one letter. "x1" and "x2", or "k_a" and "k_b", are two."""
    for other in sorted(known):
        one, two = name.casefold(), other.casefold()
        if one == two and name != other:
            return other
        if _stem(one) != _stem(two) and abs(len(one) - len(two)) <= 1 and _one_slip_apart(one, two):
            return other
    return None


def _stem(name: str) -> str:
    return re.sub(r"\d+|_[a-z]$", "", name)


def _one_slip_apart(one: str, two: str) -> bool:
    """Short words that differ by a changed letter, such as "mate" and "rate", are most often two words."""
    longest = max(len(one), len(two))
    matched = sum(block.size for block in difflib.SequenceMatcher(None, one, two).get_matching_blocks())
    changed_letter = len(one) == len(two) and sorted(one) != sorted(two)
    return matched == longest - 1 and longest >= (6 if changed_letter else 4)
