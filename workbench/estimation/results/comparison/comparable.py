"""Whether two fits' likelihoods are chances of the same thing. If not, a difference in AIC means nothing.

A full likelihood is the chance of how long each spell lasted from its entry, and of how it ended. That is the same
whatever the clock read at entry, so a model of age compares with a model of the date. Cox's likelihood is only the
chance of who had each event among those at risk, so it needs the same risk sets.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed
from workbench.common.text import arrow, counted
from workbench.estimation.families.family import COX, EMPIRICAL
from workbench.estimation.predictors.missing import left_out_for_blanks
from workbench.estimation.results.model import FittedModel
from workbench.observations.dataset import Dataset, Transition
from workbench.observations.spells import Spells

SAME_TIME = 1e-9  # of the latest time
KINDS = {COX: "Cox's partial likelihood", EMPIRICAL: "the empirical family, with no likelihood"}


class Named(NamedTuple):
    name: str
    model: FittedModel

    @property
    def dataset(self) -> Dataset:
        return self.model.dataset


def require_comparable(models: Mapping[str, FittedModel]) -> None:
    first, *others = (Named(*item) for item in models.items())
    for one in (first, *others):
        if set(one.model.families.values()) == {EMPIRICAL}:
            raise InputError(
                f"{one.name!r} is of the empirical family, which has no likelihood to compare. For a hazard of any "
                "shape, use family='smooth'."
            )
    for other in others:
        for check in (_other_kinds, _other_blanks, _other_spells, _other_times, _other_watching, _other_risk_sets):
            for cause in check(first, other):
                raise InputError(f"{first.name!r} and {other.name!r} cannot be compared. {cause}")


def on_one_clock(first: Dataset, second: Dataset) -> bool:
    """Of two datasets with the same spells: each spell begins and ends at the same time in both."""
    return first.period == second.period and all(
        _are_same(ours.entry, theirs.entry, ours) and _are_same(ours.exit, theirs.exit, ours)
        for ours, theirs in _matched(first, second)
    )


def _other_kinds(first: Named, second: Named) -> Iterator[str]:
    for transition, family in first.model.families.items():
        ours = KINDS.get(family, "a full likelihood")
        theirs = KINDS.get(second.model.families.get(transition, family), "a full likelihood")
        if ours != theirs:
            yield (
                f"For {arrow(*transition)}, {first.name!r} has {ours}, and {second.name!r} has {theirs}. A Cox model "
                "compares only with other Cox models. For a hazard of any shape that compares with the parametric "
                "ones, use family='smooth'."
            )


def _other_blanks(first: Named, second: Named) -> Iterator[str]:
    """Rows with the same times may be different individuals, so the rows' own numbers count too."""
    ours = left_out_for_blanks(first.dataset, first.model.covariates)
    theirs = left_out_for_blanks(second.dataset, second.model.covariates)
    lost_other_rows = bool(ours and theirs) and ours.keys() != theirs.keys() and _rows(ours) != _rows(theirs)
    if not lost_other_rows and _endings(first.dataset) == _endings(second.dataset):
        return

    losses = [
        f"{one.name!r} left out {counted(len(rows), 'row')} where {reason} (rows {listed(rows, 5)})"
        for one, blanks in ((first, ours), (second, theirs))
        for reason, rows in blanks.items()
    ]
    if losses and ours != theirs:
        yield (
            f"They were fitted to different rows: {', and '.join(losses)}. Drop those rows from the sheet, or fill "
            "their cells, and fit every model again."
        )


def _rows(blanks: Mapping[str, list[int]]) -> set[int]:
    return {row for rows in blanks.values() for row in rows}


def _other_spells(first: Named, second: Named) -> Iterator[str]:
    ours = _endings(first.dataset)
    theirs = _endings(second.dataset)
    remedy = "Fit every model to the same observations."
    if ours.total() != theirs.total():
        yield (
            f"They were fitted to different rows: {first.name!r} to {counted(ours.total(), 'spell')}, and "
            f"{second.name!r} to {theirs.total():,}. {remedy}"
        )
    for state, outcome in ours | theirs:
        if outcome is not None and ours[state, outcome] != theirs[state, outcome]:
            yield (
                f"They were fitted to different fates: {arrow(state, outcome)} ends "
                f"{counted(ours[state, outcome], 'spell')} in {first.name!r}, and {theirs[state, outcome]:,} in "
                f"{second.name!r}. Name, pool and censor the fates in the same way for every model."
            )
    if ours != theirs:
        yield f"They were fitted to different rows: their censored spells are in different states. {remedy}"


def _other_times(first: Named, second: Named) -> Iterator[str]:
    pairs = list(_matched(first.dataset, second.dataset))
    if not all(np.allclose(np.sort(ours.weight), np.sort(theirs.weight)) for ours, theirs in pairs):
        yield "Their rows have different weights. Fit every model to the same observations."
    if _last_as_long(pairs):
        return

    ours, theirs = first.dataset.spells, second.dataset.spells
    stretch = _longest(ours) / _longest(theirs)
    if _last_as_long(pairs, stretch):
        units = [one.dataset.unit for one in (first, second)]
        named = f", {units[0]} and {units[1]}" if all(units) and units[0] != units[1] else ""
        yield (
            f"Their times are in different units{named}: those of {first.name!r} are {stretch:.4g} times those of "
            f"{second.name!r}. A likelihood depends on the unit, so read both sheets in the same one."
        )
    if ours.between_visits.sum() != theirs.between_visits.sum():
        yield (
            f"Events are dated differently: {first.name!r} has {ours.between_visits.sum():,} that lie between two "
            f"times, and {second.name!r} has {theirs.between_visits.sum():,}. The chance of an interval does not "
            "compare with a density. Read both with the same last_seen, rounding and inspected."
        )
    if all(_are_same(ours.exit, theirs.exit, ours) for ours, theirs in pairs):
        yield (
            "Their spells end at the same times, but are watched from different ones, so each likelihood takes "
            "something else as given. Read both with the same entry and last_seen."
        )
    yield "They were fitted to different rows: the spells differ in length. Fit every model to the same observations."


def _other_watching(first: Named, second: Named) -> Iterator[str]:
    ours, theirs = (
        (one.dataset.is_panel, one.dataset.is_panel and one.dataset.visit_to_visit) for one in (first, second)
    )
    if ours != theirs:
        yield (
            "One allows for moves that went unseen between visits where the other does not, so they are chances of "
            "different things. Read both sheets in the same way."
        )


def _other_risk_sets(first: Named, second: Named) -> Iterator[str]:
    of_cox = [transition for transition, family in first.model.families.items() if family == COX]
    if of_cox and not on_one_clock(first.dataset, second.dataset):
        yield "They are on different clocks, so Cox's risk sets differ. Read both with the same origin and clock."
    for transition in of_cox:
        ours, theirs = _strata_totals(first.model, transition), _strata_totals(second.model, transition)
        if len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=SAME_TIME, atol=0):
            yield (
                f"For {arrow(*transition)} they have different strata, so Cox's risk sets differ. Give every model "
                "the same strata, or use family='smooth'."
            )


def _strata_totals(model: FittedModel, transition: Transition) -> Array:
    """The sum of the exit times in each stratum, which tells how the spells are divided whatever the strata's names."""
    own = model.transitions[model.dataset.pair_of(transition)]
    spells = model.dataset.spells.in_state(own.state)
    return np.sort(np.bincount(model.sample.strata(own.state, own.strata)[spells.row], spells.exit))


# Spells are matched by their state and outcome, and by no id or position, since a sheet may have been sorted.


def _by_ending(dataset: Dataset) -> dict[tuple[str, str | None], Spells]:
    groups = {}
    for state in dataset.outcomes:
        spells = dataset.spells.in_state(state)
        outcomes = np.unique(spells.outcome)
        for outcome, name in zip(outcomes, dataset.names_of(outcomes)):
            groups[dataset.labels[state], name] = spells.take(spells.outcome == outcome)
    return groups


def _endings(dataset: Dataset) -> Counter[tuple[str, str | None]]:
    return Counter({ending: spells.size for ending, spells in _by_ending(dataset).items()})


def _matched(first: Dataset, second: Dataset) -> Iterator[tuple[Spells, Spells]]:
    theirs = _by_ending(second)
    for ending, ours in _by_ending(first).items():
        yield ours, theirs[ending]


def _last_as_long(pairs: Iterable[tuple[Spells, Spells]], stretch: float = 1.0) -> bool:
    """From entry until they were last seen, and until their exits, once the second of each pair is stretched."""
    return all(
        _are_same(ours.last_seen - ours.entry, stretch * (theirs.last_seen - theirs.entry), ours)
        and _are_same(ours.exit - ours.entry, stretch * (theirs.exit - theirs.entry), ours)
        for ours, theirs in pairs
    )


def _longest(spells: Spells) -> float:
    return float((spells.exit - spells.entry).max())


def _are_same(ours: Array, theirs: Array, spells: Spells) -> bool:
    """In any order, and but for rounding."""
    return np.allclose(np.sort(ours), np.sort(theirs), rtol=0, atol=SAME_TIME * spells.exit.max())
