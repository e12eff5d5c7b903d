"""Doubts about states and fates: censoring that was counted as an event, and two spellings of one fate."""

import difflib
import itertools
import re
from collections.abc import Sequence

import pandas as pd

from workbench.common.errors import InputError, listed
from workbench.observations import words
from workbench.observations.files.ledger import Ledger
from workbench.observations.layouts.fates import NO, Labels, key_of
from workbench.observations.layouts.rows import Rows
from workbench.observations.spells import CENSORED, Spells

INITIALS_OF_ALIVE_AND_DEAD = ({"a", "d"}, {"l", "d"})  # l for live
MOST_LABELS_COMPARED = 100  # with each other
NUMBER_OR_SIGN = re.compile(r"[+-]?\d+|[+-]$")
SHORT_SUFFIX = re.compile(r"\W\w{1,3}$")  # as in "stage ii" or "site-b"
ALIKE = 0.84  # by difflib's ratio: one slip in a word of seven letters


def doubt_labels(rows: Rows, spells: Spells) -> None:
    labels = rows.labels
    ledger = rows.ledger
    for spellings in labels.spellings.values():
        if len(spellings) > 1:
            ledger.notes.append(f"{listed(sorted(spellings))} were read as one.")

    states = [labels.names[code] for code in pd.unique(spells.state)]
    outcome_codes = sorted(pd.unique(spells.outcome))
    outcomes = [labels.names[code] for code in outcome_codes if code != CENSORED]
    # An outcome that is also a state is a move, unless it is the one state of an ordinary survival sheet.
    moves = states if len(states) > 1 else []
    fates = [outcome for outcome in outcomes if outcome not in moves]

    _doubt_censoring(rows, fates, states, anyone_censored=CENSORED in outcome_codes)
    _doubt_unseen_states(moves, ledger)
    misspelt = _doubt_misspelt_censoring(labels, fates, ledger)
    _doubt_spellings(labels, [*states, *outcomes], misspelt, ledger)
    _tell_of_absent_labels(labels, ledger, has_column_of_labels=rows.has_any("outcome", "state"))


def _doubt_censoring(rows: Rows, fates: list[str], states: list[str], anyone_censored: bool) -> None:
    labels = rows.labels
    # One who renames an event to its own state, as breeding to alive, means a move back.
    new_names = {key_of(new) for old, new in labels.renamed.items() if not words.says(words.CENSORING, old)}
    moves_back = [state for state in states if key_of(state) in new_names]
    doubtful = [fate for fate in fates if words.says(words.CENSORING, fate) and fate not in moves_back]

    if not anyone_censored:
        doubtful += [fate for fate in _may_end_tracking(labels, fates) if fate not in doubtful]
    elif "event" in rows.roles:  # the sheet says that there was an event, so only its cause is unknown
        doubtful = [fate for fate in doubtful if not words.says(words.UNKNOWN, fate)]

    if doubtful:
        rows.ledger.warnings.append(
            f"The fate {listed(doubtful)} looks like censoring, but was counted as an event. "
            "If watching merely ended there, survival is too low: add it to censored."
        )


def _may_end_tracking(labels: Labels, fates: list[str]) -> list[str]:
    """The fates that can be censoring or real, but for those that the user spoke of as real."""
    if {fate.casefold() for fate in fates} in INITIALS_OF_ALIVE_AND_DEAD:
        candidates = [fate for fate in fates if fate.casefold() != "d"]
    else:
        candidates = [fate for fate in fates if words.says(words.TRACKING, fate)]
    meant = {*labels.final_codes(), *labels.pooled_codes()}
    return [fate for fate in candidates if labels.codes[key_of(fate)] not in meant]


def _doubt_unseen_states(states: Sequence[str], ledger: Ledger) -> None:
    unseen = [state for state in states if words.says(words.NOT_SEEN, state)]
    if unseen:
        ledger.warnings.append(
            f"{listed(unseen)} was read as a state, so what happens there is counted apart, and the other states' "
            "hazards may be far too low. If it only says that nothing was seen, add it to censored, or leave out "
            "those rows."
        )


def _doubt_misspelt_censoring(labels: Labels, fates: list[str], ledger: Ledger) -> set[str]:
    """Warn of the censored fates that no row has, but that nearly match an event. Returns their keys."""
    misspelt = set()
    for key in sorted(labels.censored.keys() - labels.spellings.keys() - labels.new_keys):
        declared = labels.censored[key]
        if "," in key and any(map(labels.was_read, key.split(","))):
            raise InputError(f"No row has the fate {declared!r}. Give each fate apart: in a list, or by its own flag.")

        near = [fate for fate in fates if _differ_by_a_slip(key, key_of(fate)) or _garbled(key, key_of(fate))]
        if near:
            misspelt.add(key)
            ledger.warnings.append(
                f"No row has the censored fate {declared!r}, but {listed(near)} was counted as an event. If they are "
                "two spellings of one fate, survival is too low: correct censored, or give encoding=."
            )
    return misspelt


def _doubt_spellings(labels: Labels, in_use: list[str], already_told: set[str], ledger: Ledger) -> None:
    """Compare the labels in use with each other, and with those that the user declared."""
    names = {key_of(name): name for name in in_use}
    keys = sorted(names)
    declared = [key for key in (*labels.censored, *labels.renamed) if key not in already_told]
    shown = {**labels.censored, **names}

    pairs = [*itertools.combinations(keys[:MOST_LABELS_COMPARED], 2), *itertools.product(keys, declared)]
    for one, other in pairs:
        settled_by_renaming = one in labels.new_keys and other in labels.renamed
        if one != other and not settled_by_renaming and _differ_by_a_slip(one, other):
            ledger.warnings.append(
                f"{shown[one]!r} and {shown.get(other, other)!r} may be two spellings of one fate, but were kept "
                "apart. To pool them, give fates={old: new}."
            )


def _tell_of_absent_labels(labels: Labels, ledger: Ledger, has_column_of_labels: bool) -> None:
    """A list of fates may serve many sheets, so one that this sheet lacks is no slip unless none could match."""
    declared = {"censored": labels.censored.keys() - set(NO), "fates": set(labels.renamed)}
    for argument, keys in declared.items():
        if keys and not has_column_of_labels and keys.isdisjoint(labels.spellings):
            ledger.warnings.append(
                f"{argument} has no effect here: no row has the fate {listed(sorted(keys))}. Name the column of "
                "fates as outcome."
            )

    present = labels.spellings.keys() | labels.new_keys
    absent = [labels.censored.get(key, key) for key in (*labels.censored, *labels.renamed) if key not in present]
    if absent:
        ledger.notes.append(f"No row has the fate {listed(absent)}.")

    unreached = [label for label in labels.final if key_of(label) not in present]
    if unreached:
        ledger.warnings.append(f"final has no effect for {listed(unreached)}, which no row reaches.")


def _garbled(one: str, other: str) -> bool:
    """Alike but for letters outside ASCII, as under a wrong encoding; or one is a word or the start of the other."""
    shorter, longer = sorted(map(words.plain_words, (one, other)), key=len)
    if not (one.isascii() and other.isascii()):
        ascii_parts = {re.sub(r"[^\0-\x7f]+", "?", text) for text in (one, other)}
        if len(ascii_parts) == 1 or shorter == longer:
            return True

    if len(shorter) < 3 or shorter.isdigit():
        return False
    return longer.startswith(shorter) or shorter in longer.split()


def _differ_by_a_slip(one: str, other: str) -> bool:
    """Alike but for punctuation or a slip of the pen. Numbered stages and opposites are meant to differ."""
    if NUMBER_OR_SIGN.findall(one) != NUMBER_OR_SIGN.findall(other):
        return False
    shorter, longer = sorted((re.sub(r"[\W_]", "", text) for text in (one, other)), key=len)
    if shorter == longer:
        return bool(shorter)

    if len(shorter) < 4 or shorter[0] != longer[0]:  # as for "mated" and "unmated"
        return False
    if sorted(shorter) == sorted(longer):  # letters were swapped
        return True
    stem = SHORT_SUFFIX.sub("", one)
    if stem != one and stem == SHORT_SUFFIX.sub("", other):
        return False

    differs_in_ending = longer.removeprefix(shorter) in ("s", "d", "ed")
    return differs_in_ending or difflib.SequenceMatcher(None, shorter, longer).ratio() >= ALIKE
