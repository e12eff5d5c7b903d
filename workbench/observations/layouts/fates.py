"""States and fates as codes: one spelling for each, renamed and pooled as asked, with censoring marked."""

import difflib
import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, as_list, listed
from workbench.observations import words
from workbench.observations.files.cells import code_text, distinct, folded
from workbench.observations.files.sheets import Sheet
from workbench.observations.spells import CENSORED

MOST_LABELS = 1000
TRUE, FALSE = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n")


class Labels:
    """The one list of labels that states and outcomes share."""

    def __init__(self, sheet: Sheet, censored: Any, renamed: Mapping[Any, Any] | None, final: Any) -> None:
        self.sheet, self.names = sheet, list[str]()
        self._censored = {_key(fate): fate for fate in as_list(censored)}
        if renamed is not None and not isinstance(renamed, Mapping):
            raise InputError(f"Give fates as a dictionary such as {{'shot': 'harvest'}}, not {renamed!r}.")
        self._renamed = {_key(old): code_text(new) for old, new in (renamed or {}).items()}
        self._final = list(as_list(final))
        self.forestalled: set[int] = set()  # reached only after a final state, so in the results with nobody in them
        self._codes: dict[str, int] = {}
        self._spellings: dict[str, set[str]] = {}

    def code(self, name: Any) -> int:
        """A label's position; `CENSORED` for one declared so, before or after renaming."""
        place = self._spelt(name)
        return CENSORED if self.is_censored(name) else self.state(place)

    def place(self, name: Any) -> int:
        """As `code`, for a label that is somewhere to be, even if as an outcome it means censoring."""
        return self.state(self._spelt(name))

    def is_censored(self, name: Any) -> bool:
        return bool({_key(name), _key(self._new_name(name))} & self._censored.keys())

    def seen(self, name: Any) -> bool:
        return _key(name) in self._spellings

    def final(self) -> list[int]:
        """The positions of the states that are never left, among the labels read so far."""
        keys = [_key(label) for name in self._final for label in (name, self._new_name(name))]
        return [self._codes[key] for key in keys if key in self._codes]

    def pools(self) -> list[int]:
        """The positions of the labels that others were renamed to."""
        return [self._codes[key] for key in self._targets if key in self._codes]

    def _new_name(self, name: Any) -> str:
        return self._renamed.get(_key(name), code_text(name))

    def _spelt(self, name: Any) -> str:
        self._spellings.setdefault(_key(name), set()).add(code_text(name))
        return self._new_name(name)

    def state(self, name: Any) -> int:
        """The position of a label, under this very name."""
        if _key(name) not in self._codes:
            self._codes[_key(name)] = len(self.names)
            self.names.append(code_text(name))
        return self._codes[_key(name)]

    def texts(self, name: Any) -> tuple[Array, list[str]]:
        codes, texts = distinct(self.sheet.column(name), code_text)
        if len(texts) > MOST_LABELS:
            raise InputError(
                f"Column {name!r} has {len(texts):,} different values, and the limit on states and fates is "
                f"{MOST_LABELS:,}. Is it the right column?"
            )
        return codes, texts

    def column(self, name: Any, states: bool = False) -> Array:
        codes, texts = self.texts(name)
        counts, found = np.bincount(codes[codes >= 0], minlength=len(texts)), np.full(len(texts) + 1, CENSORED)
        for index in np.argsort(-counts, kind="stable"):  # so that the commonest spelling is the one kept
            found[index] = self.place(texts[index]) if states else self.code(texts[index])
        return found[codes]

    def review(self, states: Array, outcomes: Array, from_a_column: bool, flagged: bool) -> None:
        """Say what looks like a slip.

        `from_a_column`: the sheet has a column of labels that could be censored. `flagged`: a column says which rows
        are events.
        """
        for spellings in self._spellings.values():
            if len(spellings) > 1:
                self.sheet.ledger.notes.append(f"{listed(sorted(spellings))} were read as one.")
        # An outcome that is also a state is a move, unless it is the one state of an ordinary survival sheet.
        moves = pd.unique(states) if len(pd.unique(states)) > 1 else []
        fates = [self.names[code] for code in np.setdiff1d(pd.unique(outcomes), moves) if code != CENSORED]
        used = {
            _key(self.names[code]): self.names[code] for code in {*pd.unique(states), *pd.unique(outcomes)} - {CENSORED}
        }
        watched_in = [self.names[code] for code in pd.unique(states)]
        self._review_censoring(fates, watched_in, flagged, anyone_censored=bool((outcomes == CENSORED).any()))
        if unseen := [self.names[code] for code in moves if words.says(words.NOT_SEEN, self.names[code])]:
            self.sheet.ledger.warnings.append(
                f"{listed(unseen)} was read as a state, so what happens there is counted apart, and the other states' "
                "hazards may be far too low. If it only says that nothing was seen, add it to censored, or leave out "
                "those rows."
            )
        self._review_spellings(used, fates)
        self._review_unseen(from_a_column)

    def _review_censoring(self, fates: list[str], states: list[str], flagged: bool, anyone_censored: bool) -> None:
        doubtful = [fate for fate in fates if words.says(words.CENSORING, fate)]
        # One who renames an event to its own state, as breeding to alive, means a move back.
        moves_back = {_key(new) for old, new in self._renamed.items() if not words.says(words.CENSORING, old)}
        doubtful = [fate for fate in doubtful if not (_key(fate) in moves_back and fate in states)]
        if flagged and anyone_censored:  # the sheet says that there was an event, so only its cause is unknown
            doubtful = [fate for fate in doubtful if not words.says(words.UNKNOWN, fate)]
        if not anyone_censored:
            meant = {*self.final(), *self.pools()}
            tracking = [fate for fate in fates if words.says(words.TRACKING, fate)]
            if {fate.casefold() for fate in fates} in ({"a", "d"}, {"l", "d"}):  # alive or live, and dead
                tracking = [fate for fate in fates if fate.casefold() != "d"]
            doubtful += [fate for fate in tracking if fate not in doubtful and self._codes[_key(fate)] not in meant]
        if doubtful:
            self.sheet.ledger.warnings.append(
                f"The fate {listed(doubtful)} looks like censoring, but was counted as an event. "
                "If watching merely ended there, survival is too low: add it to censored."
            )

    def _review_spellings(self, used: Mapping[str, str], fates: list[str]) -> None:
        warnings = self.sheet.ledger.warnings
        mistaken = set()
        for key in sorted(self._censored.keys() - self._spellings.keys() - self._targets):
            if "," in key and {_key(part) for part in key.split(",")} & self._spellings.keys():
                raise InputError(
                    f"No row has the fate {self._censored[key]!r}. Give each fate apart: in a list, or by its own flag."
                )
            if near := [fate for fate in fates if _near(key, _key(fate)) or _garbled(key, _key(fate))]:
                mistaken.add(key)
                warnings.append(
                    f"No row has the censored fate {self._censored[key]!r}, but {listed(near)} was counted as an "
                    "event. If they are two spellings of one fate, survival is too low: correct censored, or give "
                    "encoding=."
                )
        declared = [key for key in (*self._censored, *self._renamed) if key not in mistaken]
        keys, shown = sorted(used), {**self._censored, **used}
        for one, other in [*itertools.combinations(keys[:100], 2), *itertools.product(keys, declared)]:
            if one != other and not (one in self._targets and other in self._renamed) and _near(one, other):
                warnings.append(
                    f"{shown[one]!r} and {shown.get(other, other)!r} may be two spellings of one fate, but were kept "
                    "apart. To pool them, give fates={old: new}."
                )

    def _review_unseen(self, from_a_column: bool) -> None:
        """A list of fates may serve many sheets, so one that this sheet lacks is no slip unless none could match."""
        ledger, known = self.sheet.ledger, self._spellings.keys() | self._targets
        for argument, keys in (("censored", self._censored.keys() - set(FALSE)), ("fates", self._renamed.keys())):
            if keys and not from_a_column and not keys & self._spellings.keys():
                ledger.warnings.append(
                    f"{argument} has no effect here: no row has the fate {listed(sorted(keys))}. Name the column of "
                    "fates as outcome."
                )
        if unseen := [self._censored.get(key, key) for key in (*self._censored, *self._renamed) if key not in known]:
            ledger.notes.append(f"No row has the fate {listed(unseen)}.")
        if unseen := [name for name in self._final if _key(name) not in known]:
            ledger.warnings.append(f"final has no effect for {listed(unseen)}, which no row reaches.")

    @property
    def _targets(self) -> set[str]:
        return {_key(new) for new in self._renamed.values()}


def happened(sheet: Sheet, name: Any) -> Array:
    """An event column as 1, 0, or NaN where it is blank."""
    codes, texts = distinct(sheet.column(name), code_text)
    meanings = dict.fromkeys(TRUE, 1.0) | dict.fromkeys(FALSE, 0.0)
    flags = np.array([*(meanings.get(folded(text), np.inf) for text in texts), np.nan])[codes]
    odd = np.isinf(flags) & sheet.ledger.usable
    if odd.any():
        values = [texts[code] for code in pd.unique(codes[odd])]
        raise InputError(
            f"Column {name!r} must be 1 where the event happened and 0 where it did not, but it holds "
            f"{listed(values, 5)} (rows {listed(sheet.ledger.rows[odd], 3)}). For other codes, name it as outcome, and "
            "list in censored those that mean no event."
        )
    return np.where(np.isinf(flags), np.nan, flags)


def _key(name: Any) -> str:
    return folded(code_text(name))


def _garbled(one: str, other: str) -> bool:
    """Alike but for letters outside ASCII, as under a wrong encoding; or one is a word or the start of the other."""
    if not (one.isascii() and other.isascii()):
        skeletons = {re.sub(r"[^\0-\x7f]+", "?", text) for text in (one, other)}
        if len(skeletons) == 1 or words.plain_words(one) == words.plain_words(other):
            return True
    short, long = sorted(map(words.plain_words, (one, other)), key=len)
    return len(short) >= 3 and not short.isdigit() and (long.startswith(short) or short in long.split())


def _near(one: str, other: str) -> bool:
    """Alike but for punctuation or a slip of the pen. Numbered stages and opposites are meant to differ."""
    if re.findall(r"[+-]?\d+|[+-]$", one) != re.findall(r"[+-]?\d+|[+-]$", other):
        return False
    letters = [re.sub(r"[\W_]", "", text) for text in (one, other)]
    short, long = sorted(letters, key=len)
    if short == long or (len(short) > 3 and sorted(short) == sorted(long) and short[0] == long[0]):
        return bool(short)
    if (
        len(short) < 4
        or short[0] != long[0]
        or re.sub(r"\W\w{1,3}$", "", one) == re.sub(r"\W\w{1,3}$", "", other) != one
    ):
        return False
    return long.removeprefix(short) in ("s", "d", "ed") or difflib.SequenceMatcher(None, short, long).ratio() >= 0.84
