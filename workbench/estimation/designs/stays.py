"""The field study itself, repeated on a model: the same entries and covariates, watched in the same way."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from workbench.common.arrays import Array, carry_forward, starts_of_runs
from workbench.common.errors import InputError
from workbench.estimation.designs.watching import Dropout, Rounding, Visits
from workbench.estimation.individual_hazards import Law
from workbench.estimation.terms import GROUP
from workbench.observations.dataset import Dataset
from workbench.observations.layouts.histories import on_clock
from workbench.observations.spells import CENSORED, Spells
from workbench.observations.time_scales import individuals_of, time_scale_of, turn_of_cycle
from workbench.observations.unwatched import recurring_events, unwatched_before

BATCH_SPELLS, MOST_INDIVIDUALS = 400_000, 20_000_000
MOST_GROWTH = 20  # a replicate is cut off at this many times the study's spells; such a model fails anyway


class Study:
    """Each unbroken watch of an individual starts again as it did in the field, and then follows the model.

    Where covariates change between spells, what they would have been after other events is unknown. Each spell is
    then repeated by itself, and `whole_histories` is false. `strata` gives each row's group, whose dropout is its own.
    """

    def __init__(self, dataset: Dataset, law: Law, fitted: bool, strata: Array) -> None:
        spells, labels = dataset.spells, len(dataset.labels)
        first_rows = carry_forward(spells.row, ~spells.follows)
        columns = [*law.risks.values(), strata, *([] if law.groups is None else [law.groups])]
        self.whole_histories = all(np.array_equal(column[spells.row], column[first_rows]) for column in columns)
        self.resets, self.strata = dataset.clock != "forward", strata
        follows = spells.follows & self.whole_histories
        self.unwatched = one_each(unwatched_before(spells).take(~follows))
        self.recurring = recurring_events(spells)
        self.entrants_are_survivors = not time_scale_of(dataset).is_shared
        restarts = ~follows & ~starts_of_runs(individuals_of(dataset))
        self.seen_before = spells if restarts.any() else None
        if not self.whole_histories:
            spells = spells._replace(zero=0 * spells.zero)
        self.starts = one_each(spells.take(~follows))
        self.size, self.moving = max(spells.size, self.starts.size), sorted({state for state, _ in law.hazards})
        lost = ~spells.ended & ~np.append(follows[1:], False)
        # An interval that runs on into the next cycle would keep some from being cut off where the cycle turns.
        cut_off = np.maximum(spells.last_seen, np.minimum(spells.exit, turn_of_cycle(dataset)))
        self.dropout = {
            (state, stratum): Dropout.estimate(spells._replace(exit=cut_off).take(here), lost[here])
            for state, stratum in itertools.product(np.unique(spells.state).tolist(), range(strata.max() + 1))
            if (here := (spells.state == state) & (strata[spells.row] == stratum)).any()
        }
        self.horizon = 3 * float((spells.zero + spells.exit).max())
        self.rounding = Rounding.estimate(spells, law, fitted)
        self.visits = Visits.estimate(spells, labels) if spells.between_visits.any() else None
        self.inspected_once = not follows.any() and bool((spells.last_seen == spells.entry)[spells.ended].all())

    def replicates(self, law: Law, count: int, rng: np.random.Generator) -> Iterator[Spells]:
        batch, each = max(1, BATCH_SPELLS // self.size), self.starts.size
        for done in range(0, count, batch):
            copies = min(batch, count - done)
            frailties = self._frailties(law, copies, rng)
            entrants = np.repeat(np.arange(copies * each), self._times_found(law, frailties, rng).ravel())
            replicate, start = np.divmod(entrants, each)
            starts = self.starts.take(start)._replace(individual=np.arange(len(start)))
            spells = self._histories(starts, law, frailties[replicate, start], MOST_GROWTH * self.size * copies, rng)
            bounds = np.searchsorted(replicate[spells.individual], np.arange(copies + 1))
            yield from (spells.take(slice(low, high)) for low, high in itertools.pairwise(bounds))

    def _frailties(self, law: Law, copies: int, rng: np.random.Generator) -> Array:
        """A row for each replicate, and a column for each start.

        Where an individual starts more than once, its later starts are there because of what it survived. The
        frailty z is then drawn given the field's own record of the group:

            z ~ Gamma(shape = 1 / variance + events, rate = 1 / variance + cumulative hazard survived)
        """
        if law.groups is None or law.frailty < 1e-12:
            return np.ones((copies, self.starts.size))
        groups, size = law.groups[self.starts.row], law.groups.max() + 1
        events, survived = np.zeros((2, size))
        if law.truncation == GROUP:
            survived += np.bincount(
                groups, self.starts.weight * law.total_exposure(self.unwatched, self.recurring), size
            )
        if (field := self.seen_before) is not None:
            watched = law.total_exposure(field._replace(exit=(field.last_seen + field.exit) / 2))
            survived += np.bincount(law.groups[field.row], field.weight * watched, size)
            events += np.bincount(law.groups[field.row], field.weight * field.ended, size)
        shape = 1 / law.frailty
        return rng.gamma(shape + events, 1 / (shape + survived), (copies, size))[:, groups]

    def _times_found(self, law: Law, frailties: Array, rng: np.random.Generator) -> Array:
        """How many enter in place of each start. Where members are found one by one, a frail group has fewer.

        One who survived a cumulative hazard H to enter stands for 1 / E[exp(-z H)] = (1 + variance H) ** (1 / variance)
        that might have, and each of those is found with the chance exp(-z H).
        """
        found_one_by_one = law.truncation != GROUP and self.entrants_are_survivors
        if law.frailty < 1e-12 or not found_one_by_one or self.seen_before is not None:
            return np.ones(frailties.shape, int)
        survived = law.total_exposure(self.unwatched, self.recurring)
        expected = np.exp(np.log1p(law.frailty * survived) / law.frailty - frailties * survived)
        found = np.floor(expected + rng.random(frailties.shape)).astype(int)
        found[~found.any(axis=1)] = 1  # a study that found nobody would not have been checked
        return found

    def _histories(self, current: Spells, law: Law, frailties: Array, most: int, rng: np.random.Generator) -> Spells:
        rounds: list[Spells] = []
        watched = [state for state, _ in self.dropout if self.whole_histories]
        while current.size and most > 0 and len(rounds) < 20_000:
            rounds.append(self._watched(current, *self._raced(current, law, frailties, rng), rng))
            most -= current.size
            moved = rounds[-1].take(np.isin(rounds[-1].outcome, watched))
            zero, entry = (moved.zero + moved.exit, 0 * moved.exit) if self.resets else (moved.zero, moved.exit)
            current = moved._replace(state=moved.outcome, zero=zero, entry=entry)
        spells = Spells(*(np.concatenate(columns) for columns in zip(*rounds)))
        spells = spells.take((spells.exit > spells.entry) | (spells.ended & (spells.exit == 0)))
        return spells.take(np.argsort(spells.individual, kind="stable"))

    def _raced(self, spells: Spells, law: Law, frailties: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """When each spell truly ends, and how."""
        end, outcome, rank = np.full(spells.size, np.inf), np.full(spells.size, CENSORED), np.ones(spells.size)
        for pair, hazard in law.hazards.items():
            here = np.flatnonzero(spells.state == pair[0])
            entry, risk = spells.entry[here], law.risk(pair, spells.row[here]) * frailties[spells.individual[here]]
            with np.errstate(divide="ignore", over="ignore"):
                level = (
                    np.where(entry > 0, hazard.cumulative_hazard(entry), 0.0)
                    + rng.standard_exponential(len(here)) / risk
                )
            due, own = np.maximum(hazard.inverse_cumulative_hazard(level), entry), rng.random(len(here))
            sooner = (due < end[here]) | ((due == end[here]) & (own < rank[here]))
            end[here[sooner]], outcome[here[sooner]], rank[here[sooner]] = due[sooner], pair[1], own[sooner]
        return end, outcome

    def _watched(self, spells: Spells, end: Array, outcome: Array, rng: np.random.Generator) -> Spells:
        """What the field would have recorded."""
        if self.visits is not None and self.inspected_once:  # so each one's only visit is known, whatever its fate
            seen = end <= spells.exit
            return spells._replace(
                last_seen=np.where(seen, spells.entry, spells.exit), outcome=np.where(seen, outcome, CENSORED)
            )
        lost = self.horizon - spells.zero
        for (state, stratum), dropout in self.dropout.items():
            here = np.flatnonzero((spells.state == state) & (self.strata[spells.row] == stratum))
            lost[here] = (
                np.minimum(dropout.draw((spells.zero + spells.entry)[here], rng), self.horizon) - spells.zero[here]
            )
        vague = (
            np.zeros(spells.size, bool)
            if self.visits is None
            else rng.random(spells.size) < self.visits.shares[outcome]
        )
        recorded = np.where(vague, end, self.rounding.apply(end))
        seen = recorded <= lost + 1e-9 * np.abs(lost + spells.zero)
        last_seen = exit = np.where(seen, recorded, lost)
        if self.visits is not None:
            last_seen, vague = exit.copy(), vague & seen
            last_seen[vague], found = self.visits.around(spells.entry[vague], end[vague], rng)
            exit[vague] = np.maximum(np.minimum(found, lost[vague]), end[vague])
        entry, last_seen, exit = on_clock(np.stack([spells.entry, last_seen, exit]), -0 * spells.zero)
        return spells._replace(entry=entry, last_seen=last_seen, exit=exit, outcome=np.where(seen, outcome, CENSORED))


def one_each(spells: Spells) -> Spells:
    """A row that counts several individuals becomes that many, each with a fate of its own."""
    copies = np.ceil(spells.weight * (1 - 1e-12)).astype(int)
    if copies.sum() > MOST_INDIVIDUALS:
        raise InputError(
            f"The weights count {copies.sum():,} individuals, and a study of over {MOST_INDIVIDUALS:,} cannot be "
            "repeated."
        )
    return spells._replace(weight=spells.weight / copies).take(np.repeat(np.arange(spells.size), copies))
