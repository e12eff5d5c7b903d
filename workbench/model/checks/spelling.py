"""Telling a slip of the keyboard from a name that is meant to differ."""

import difflib
import re
from collections.abc import Iterable

# Short words that differ by a letter, such as "mate" and "rate", are most often two words.
SHORTEST_WITH_A_SLIP = 4  # a letter added, dropped or swapped
SHORTEST_WITH_A_WRONG_LETTER = 6


def misspelt(name: str, known: Iterable[str]) -> str | None:
    """The known name that differs only in case, or by about one letter. "x1" and "x2", or "k_a" and "k_b", are two."""
    for other in sorted(known):
        differs_in_case = name != other and name.casefold() == other.casefold()
        if differs_in_case or _one_slip_apart(name.casefold(), other.casefold()):
            return other
    return None


def _one_slip_apart(one: str, other: str) -> bool:
    if abs(len(one) - len(other)) > 1 or _without_index(one) == _without_index(other):
        return False
    longest = max(len(one), len(other))
    matched = sum(block.size for block in difflib.SequenceMatcher(None, one, other).get_matching_blocks())
    has_wrong_letter = len(one) == len(other) and sorted(one) != sorted(other)
    shortest_allowed = SHORTEST_WITH_A_WRONG_LETTER if has_wrong_letter else SHORTEST_WITH_A_SLIP
    return matched == longest - 1 and longest >= shortest_allowed


def _without_index(name: str) -> str:
    return re.sub(r"\d+|_[a-z]$", "", name)
