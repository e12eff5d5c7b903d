"""The trace of a run on counts."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from workbench.common.arrays import Array, copies_of
from workbench.model.net.blueprint import NOWHERE
from workbench.model.net.structure import changes
from workbench.model.net.vocabulary import BORN
from workbench.simulation.engine import machine
from workbench.simulation.engine.counts_loop import name_tokens
from workbench.simulation.results.trace import EFFECT, MOVED, SET, Trace


class CountedTrace(Trace):
    """The direct method logs only times and rules. The rest is filled in if it is asked for."""

    @property
    def firings(self) -> Array:
        return self._filled[0]

    @property
    def effects(self) -> Array:
        return self._filled[1]

    def counts(self, times: Array) -> Array:
        size = len(self.plan.steps)
        rows = np.repeat(np.arange(len(times)), np.diff(np.searchsorted(self.times, times, side="right"), prepend=0))
        fired = np.bincount(rows * size + self.rules[: len(rows)], minlength=len(times) * size).reshape(
            len(times), size
        )
        counts = np.tile(self.plan.counts, (len(times), 1))
        for total, change in zip(np.cumsum(fired, axis=0).T, changes(self.plan).values()):
            counts[:, list(change)] += np.outer(total, np.array(list(change.values()), dtype=np.int64))
        return counts

    @cached_property
    def _filled(self) -> tuple[Array, Array]:
        plan, templates = self.plan, []
        for step in plan.steps:
            own = step.carries or next(
                ((source, choices[0][0]) for source, choices in step.routes.items()), (NOWHERE, NOWHERE)
            )
            others = [(p, NOWHERE, n) for p, n in step.takes] + [(NOWHERE, p, int(n.value)) for p, n in step.gives]
            rows = [row for a, b, n in others for row in ([(a, b, 1)] * n if plan.tracked[max(a, b)] else [(a, b, n)])]
            templates.append([(0, MOVED, NOWHERE, *row) for row in [(*own, 1), *rows]])
        sizes = np.array([len(rows) for rows in templates], dtype=int)
        event, effect = copies_of(sizes[self.rules])
        firsts = np.flatnonzero(effect == 0)
        picks = (np.cumsum(sizes) - sizes)[self.rules][event] + effect
        moves = np.array([row for rows in templates for row in rows], EFFECT).take(picks)
        moves["event"] = event
        if plan.tracked.any():
            self._name(moves)
        firings = self._logs[0]
        for field in ("token", "source", "target"):
            firings[field] = moves[field][firsts]
        effects = np.delete(moves, firsts)
        births = effects[(effects["source"] == NOWHERE) & (effects["token"] != NOWHERE)]
        births["kind"] = SET
        births["source"] = BORN
        births["target"] = NOWHERE
        births["value"] = self.times[births["event"]]
        effects = np.concatenate([effects, births])
        return firings, effects.take(np.argsort(effects["event"], kind="stable"))

    def _name(self, moves: Array) -> None:
        plan, start = self.plan, self.plan.tokens(self.key)
        places, s = np.zeros(len(plan.places), machine.PLACE), np.zeros(1, machine.STATUS)
        room = (plan.counts + np.bincount(moves["target"] + 1, minlength=len(places) + 1)[1:]) * plan.tracked
        places["start"], places["room"], places["tracked"] = np.cumsum(room) - room, plan.counts, plan.tracked
        members = np.zeros(room.sum(), np.int32)
        members[places["start"][start.places] + start.ids - plan.first_ids[start.places]] = start.ids
        s["stream"], s["next_id"] = np.random.default_rng([self.key, 5]).integers(2**63), plan.first_ids[-1]
        name_tokens(s, moves, places, members)
