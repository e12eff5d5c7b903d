"""The field study itself, repeated on a model: the same entries and rounding, and dropout like the real one's."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, ratio
from workbench.estimation.law import Law
from workbench.estimation.risk_sets import risk_table
from workbench.hazards.piecewise import CERTAIN, Empirical
from workbench.observations.histories import on_clock
from workbench.observations.spells import CENSORED, Spells, recording_unit

BATCH_SPELLS = 400_000
MOST_GROWTH = 50  # a replicate is cut off at this many times the study's spells; such a model fails anyway


class Dropout(NamedTuple):
    """The reverse Kaplan-Meier estimate of censoring in one state, in time since the individual's origin."""

    times: Array
    levels: Array

    @classmethod
    def estimate(cls, spells: Spells) -> Dropout:
        entry, end = on_clock(np.stack([spells.entry, spells.exit]), -spells.zero)
        table = risk_table(spells._replace(entry=entry, exit=end, outcome=spells.ended * 1), [0, 1])
        lost, ended = table.events
        with np.errstate(divide="ignore"):
            jumps = np.minimum(-np.log1p(-np.minimum(ratio(lost, table.at_risk - ended), 1.0)), CERTAIN)
        return cls(table.times[lost > 0], np.concatenate([[0.0], np.cumsum(jumps[lost > 0])]))

    def draw(self, since: Array, rng: np.random.Generator) -> Array:
        start = self.levels[np.searchsorted(self.times, since * (1 + 1e-9), side="right")]
        return np.append(self.times, np.inf)[
            np.searchsorted(self.levels, start + rng.standard_exponential(len(since))) - 1
        ]


class Study:
    """Each unbroken watch of an individual starts again as it did in the field, and then follows the model."""

    def __init__(self, spells: Spells, clock: str, law: Law) -> None:
        self.law, self.resets = law, clock == "reset"
        self.starts = _one_each(spells.take(~spells.follows))
        self.size = max(spells.size, self.starts.size)
        self.dropout = {int(state): Dropout.estimate(spells.in_state(state)) for state in np.unique(spells.state)}
        self.horizon = 3 * float((spells.zero + spells.exit).max())
        self.unit = recording_unit(spells.exit[spells.ended])
        # Events at time 0 show that times were rounded to the nearest unit, and not up. An empirical hazard
        # already holds each event in the span before its recorded time.
        self.rounds_up = spells.exit.all() or any(isinstance(hazard, Empirical) for hazard in law.hazards.values())

    def replicates(self, count: int, rng: np.random.Generator) -> Iterator[Spells]:
        batch, each = max(1, BATCH_SPELLS // self.size), self.starts.size
        for done in range(0, count, batch):
            copies = min(batch, count - done)
            starts = self.starts.take(np.tile(np.arange(each), copies))._replace(individual=np.arange(each * copies))
            spells = self._histories(starts, MOST_GROWTH * self.size * copies, rng)
            bounds = np.searchsorted(spells.individual, np.arange(copies + 1) * each)
            yield from (spells.take(slice(low, high)) for low, high in itertools.pairwise(bounds))

    def _histories(self, current: Spells, most: int, rng: np.random.Generator) -> Spells:
        rounds: list[Spells] = []
        while current.size and most > 0:
            rounds.append(self._finished(current, rng))
            most -= current.size
            moved = rounds[-1].take(np.isin(rounds[-1].outcome, list(self.dropout)))
            zero, entry = (moved.zero + moved.exit, 0 * moved.exit) if self.resets else (moved.zero, moved.exit)
            current = moved._replace(state=moved.outcome, zero=zero, entry=entry)
        spells = Spells(*(np.concatenate(columns) for columns in zip(*rounds)))
        spells = spells.take((spells.exit > spells.entry) | (spells.ended & (spells.exit == 0)))
        return spells.take(np.argsort(spells.individual, kind="stable"))

    def _finished(self, spells: Spells, rng: np.random.Generator) -> Spells:
        """Race each spell's hazards against its dropout."""
        end, outcome = np.full(spells.size, np.inf), np.full(spells.size, CENSORED)
        lost = np.empty(spells.size)
        for state, dropout in self.dropout.items():
            here = np.flatnonzero(spells.state == state)
            entry, zero = spells.entry[here], spells.zero[here]
            lost[here] = np.minimum(dropout.draw(zero + entry, rng), self.horizon) - zero
            for rival in rng.permutation(self.law.outcomes(state)):  # shuffled, so that ties favour no outcome
                hazard = self.law.hazards[state, rival]
                with np.errstate(divide="ignore"):
                    rise = rng.standard_exponential(len(here)) / self.law.risk((state, rival), spells.row[here])
                level = np.where(entry > 0, hazard.cumulative_hazard(entry), 0.0) + rise
                due = np.maximum(hazard.inverse_cumulative_hazard(level), entry)
                sooner = due < end[here]
                end[here[sooner]], outcome[here[sooner]] = due[sooner], rival
        if self.unit:
            end = self.unit * (np.ceil(end / self.unit - 1e-6) if self.rounds_up else np.round(end / self.unit))
            lost = self.unit * np.round(lost / self.unit)
        outcome[end > lost] = CENSORED
        entry, end = on_clock(np.stack([spells.entry, np.minimum(end, lost)]), np.zeros(1))
        return spells._replace(entry=entry, last_seen=end, exit=end, outcome=outcome)


def _one_each(starts: Spells) -> Spells:
    """A row that counts several individuals becomes that many, each with a fate of its own."""
    copies = np.ceil(starts.weight).astype(int)
    return starts._replace(weight=starts.weight / copies).take(np.repeat(np.arange(starts.size), copies))
