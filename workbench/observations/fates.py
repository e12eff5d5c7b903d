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
from workbench.observations.cells import code_text, distinct, folded
from workbench.observations.sheets import Sheet
from workbench.observations.spells import CENSORED

MOST_LABELS = 1000
TRUE, FALSE = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n")
LIKE_CENSORING = re.compile(
    r"^(0|no|false|none|unk|ok|active)$|\b(alive|living|surviv(ed|ing|or)|cens\w*|lost|missing|unknown|ongoing"
    r"|withdr[ae]wn?|drop(ped)? ?(out|off)|(end of study|study end\w*)|ltfu"
    r"|(collar|tag|radio|transmitter|battery|signal|equipment) (fail|loss|drop|malf|remov|died|dead|shed|slip)\w*"
    r"|(slipped|shed|dropped|failed) (collar|tag))\b"
)


class Labels:
    """The one list of labels that states and outcomes share."""

    def __init__(self, sheet: Sheet, censored: Any, renamed: Mapping[Any, Any] | None) -> None:
        self.sheet, self.names = sheet, list[str]()
        self._censored = {_key(fate): fate for fate in as_list(censored)}
        if renamed is not None and not isinstance(renamed, Mapping):
            raise InputError(f"Give fates as a dictionary such as {{'shot': 'harvest'}}, not {renamed!r}.")
        self._renamed = {_key(old): code_text(new) for old, new in (renamed or {}).items()}
        self._codes: dict[str, int] = {}
        self._spellings: dict[str, set[str]] = {}

    def code(self, name: Any) -> int:
        """A label's position; `CENSORED` for one declared so, before or after renaming."""
        self._spellings.setdefault(_key(name), set()).add(code_text(name))
        new = self._renamed.get(_key(name), code_text(name))
        return CENSORED if {_key(name), _key(new)} & self._censored.keys() else self.state(new)

    def state(self, name: Any) -> int:
        """The position of a label that is somewhere to be, even if as an outcome it means censoring."""
        if _key(name) not in self._codes:
            self._codes[_key(name)] = len(self.names)
            self.names.append(code_text(name))
        return self._codes[_key(name)]

    def column(self, name: Any, states: bool = False) -> Array:
        codes, texts = distinct(self.sheet.column(name), code_text)
        if len(texts) > MOST_LABELS:
            raise InputError(
                f"Column {name!r} has {len(texts):,} different values, and the limit on states and fates is "
                f"{MOST_LABELS:,}. Is it the right column?"
            )
        counts, found = np.bincount(codes[codes >= 0], minlength=len(texts)), np.full(len(texts) + 1, CENSORED)
        for index in np.argsort(-counts, kind="stable"):  # so that the commonest spelling is the one kept
            found[index] = self.code(texts[index])
            if states and found[index] == CENSORED:
                found[index] = self.state(self._renamed.get(_key(texts[index]), texts[index]))
        return found[codes]

    def review(self, states: Array, outcomes: Array) -> None:
        """Say what looks like a slip."""
        ledger, keys = self.sheet.ledger, [_key(name) for name in self.names]
        for spellings in self._spellings.values():
            if len(spellings) > 1:
                ledger.notes.append(f"{listed(sorted(spellings))} were read as one.")
        # An outcome that is also a state is a move, unless it is the one state of an ordinary survival sheet.
        moves = pd.unique(states) if len(pd.unique(states)) > 1 else []
        fates = [code for code in np.setdiff1d(pd.unique(outcomes), moves) if code != CENSORED]
        doubtful = [self.names[code] for code in fates if LIKE_CENSORING.search(re.sub("[_-]", " ", keys[code]))]
        if doubtful:
            ledger.warnings.append(
                f"The fate {listed(doubtful)} looks like censoring, but was counted as an event. "
                f"If watching merely ended there, add it to censored."
            )
        used = sorted({keys[code] for code in [*pd.unique(states), *pd.unique(outcomes)] if code != CENSORED})
        declared = [*self._censored, *self._renamed]
        pairs = [*itertools.combinations(used[:100], 2), *itertools.product(used, declared)]
        shown = {**self._censored, **dict(zip(keys, self.names))}
        targets = {_key(new) for new in self._renamed.values()}
        for one, other in pairs:
            if one != other and not (one in targets and other in self._renamed) and _near(one, other):
                ledger.warnings.append(
                    f"{shown[one]!r} and {shown.get(other, other)!r} may be two spellings of one fate, but were kept "
                    "apart. To pool them, give fates={old: new}."
                )
        for key in self._censored.keys() - self._spellings.keys():
            if "," in key and {_key(part) for part in key.split(",")} & self._spellings.keys():
                raise InputError(
                    f"No row has the fate {shown[key]!r}. Give each fate apart: in a list, or by its own flag."
                )
        if unseen := [shown.get(key, key) for key in declared if key not in self._spellings and key not in targets]:
            ledger.notes.append(f"No row has the fate {listed(unseen)}.")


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
