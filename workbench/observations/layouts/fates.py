"""States and fates as codes: one spelling for each, renamed and pooled as asked, with censoring marked."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed
from workbench.observations.arguments import Label
from workbench.observations.files.cells import BLANK, Header, distinct_texts, folded, for_each_cell, label_text
from workbench.observations.files.sheets import Sheet
from workbench.observations.spells import CENSORED

MOST_LABELS = 1000
YES = ("1", "true", "t", "yes", "y")
NO = ("0", "false", "f", "no", "n")


def key_of(label: Label) -> str:
    """Labels that differ only in case or spacing have one key."""
    return folded(label_text(label))


class Labels:
    """The one list of labels that states and outcomes share. It grows as they are read; a code is a position in it."""

    def __init__(
        self, censored: Sequence[Label], renamed: Mapping[Label, Label] | None, final: Sequence[Label]
    ) -> None:
        if renamed is not None and not isinstance(renamed, Mapping):
            raise InputError(f"Give fates as a dictionary such as {{'shot': 'harvest'}}, not {renamed!r}.")

        # What the user declared. The dictionaries are by key.
        self.censored = {key_of(fate): fate for fate in censored}
        self.renamed = {key_of(old): label_text(new) for old, new in (renamed or {}).items()}
        self.new_keys = {key_of(new) for new in self.renamed.values()}
        self.final = final

        # What has been read.
        self.names: list[str] = []
        self.codes: dict[str, int] = {}
        self.spellings: dict[str, set[str]] = {}  # before renaming
        self.only_after_final: set[int] = set()  # these are in the results, with nobody in them

    def add(self, label: Label) -> int:
        """The code of a label under this very name."""
        key = key_of(label)
        if key not in self.codes:
            self.codes[key] = len(self.names)
            self.names.append(label_text(label))
        return self.codes[key]

    def outcome_code(self, label: Label) -> int:
        """The code of a label after renaming; `CENSORED` for one declared so, under its old name or its new."""
        self._note_spelling(label)
        return CENSORED if self.is_censored(label) else self.add(self._new_name(label))

    def state_code(self, label: Label) -> int:
        """The same for a label that is somewhere to be, even if as an outcome it means censoring."""
        self._note_spelling(label)
        return self.add(self._new_name(label))

    def read_column(self, sheet: Sheet, name: Header, as_states: bool = False) -> Array:
        """Each row's code. A blank is `CENSORED`."""
        positions, texts = label_texts(sheet, name)
        code_of = self.state_code if as_states else self.outcome_code
        counts = np.bincount(positions - BLANK, minlength=len(texts) + 1)[1:]  # without that of the blanks

        codes = np.full(len(texts), CENSORED)
        for position in np.argsort(-counts, kind="stable"):  # so that the commonest spelling is the one kept
            codes[position] = code_of(texts[position])
        return for_each_cell(codes, positions, CENSORED)

    def is_censored(self, label: Label) -> bool:
        return key_of(label) in self.censored or key_of(self._new_name(label)) in self.censored

    def was_read(self, label: Label) -> bool:
        return key_of(label) in self.spellings

    def final_codes(self) -> list[int]:
        """Of the states that are never left, among the labels read so far."""
        keys = [key_of(label) for label in (*self.final, *map(self._new_name, self.final))]
        return [self.codes[key] for key in keys if key in self.codes]

    def closing_codes(self) -> list[int]:
        """After these nobody is at risk: censoring, and the final states."""
        return [CENSORED, *self.final_codes()]

    def pooled_codes(self) -> list[int]:
        """Of the labels that others were renamed to."""
        return [self.codes[key] for key in self.new_keys if key in self.codes]

    def _new_name(self, label: Label) -> str:
        return self.renamed.get(key_of(label), label_text(label))

    def _note_spelling(self, label: Label) -> None:
        self.spellings.setdefault(key_of(label), set()).add(label_text(label))


def label_texts(sheet: Sheet, name: Header) -> tuple[Array, list[str]]:
    """For a column of states or fates, each row's position in a list of texts, or `BLANK`."""
    positions, texts = distinct_texts(sheet.column(name), label_text)
    if len(texts) > MOST_LABELS:
        raise InputError(
            f"Column {name!r} has {len(texts):,} different values, and the limit on states and fates is "
            f"{MOST_LABELS:,}. Is it the right column?"
        )
    return positions, texts


def event_flags(sheet: Sheet, name: Header) -> Array:
    """An event column as 1, 0, or NaN where it is blank."""
    cells = sheet.column(name)
    if cells.dtype == bool:
        return cells.to_numpy(float)

    positions, texts = distinct_texts(cells, label_text)
    meanings = dict.fromkeys(YES, 1.0) | dict.fromkeys(NO, 0.0)
    flags = for_each_cell(np.array([meanings.get(folded(text), np.nan) for text in texts]), positions, np.nan)

    meaningless = np.isnan(flags) & (positions != BLANK) & sheet.ledger.usable
    if meaningless.any():
        examples = [texts[position] for position in pd.unique(positions[meaningless])]
        raise InputError(
            f"Column {name!r} must be 1 where the event happened and 0 where it did not, but it holds "
            f"{listed(examples, 5)} ({sheet.ledger.cite(meaningless, most=3)}). For other codes, name it as outcome, "
            "and list in censored those that mean no event."
        )
    return flags
