"""A net being run: what a firing decides, and how that is carried out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.model.net.blueprint import MOST_TOKENS, NOWHERE, Blueprint, Routes, Step
from workbench.model.net.vocabulary import BORN
from workbench.model.state import Clock
from workbench.simulation import limits
from workbench.simulation.limits import fault
from workbench.simulation.reference.clocks import Ticking
from workbench.simulation.reference.nets import Name, NetState
from workbench.simulation.results.trace import EFFECT, FIRING, MOVED, PARTNER, SET, Trace
from workbench.simulation.results.watch import Watch

Effect = tuple[int, int, int, int, float]  # a row of a trace, without its event


class RunningNet(NetState):
    def __init__(self, plan: Blueprint, key: int, watch: Watch | None = None) -> None:
        super().__init__(plan, key, shared_apart=watch is not None)
        self.key, self.watch, self.abrupt_steps = key, watch, plan.abrupt_steps
        self._firings: list[tuple[Any, ...]] = []
        self._effects: list[tuple[Any, ...]] = []
        self._next_id, self._population = int(plan.first_ids[-1]), int(plan.counts.sum())

    def trace(self) -> Trace:
        return Trace(self.plan, self.key, np.array(self._firings, FIRING), np.array(self._effects, EFFECT))

    def observe(self, name: Name, clock: Ticking | None, said: Clock | None, fresh: bool) -> None:
        if self.watch is not None:
            self.watch.changed(name, clock, said, fresh, self.state._now)

    def title(self, name: Name) -> str:
        return self.plan.steps[name[0]].name

    def population(self) -> int:
        return self._population

    def fire(self, name: Name) -> None:
        """Every expression is worked out before anything changes."""
        (index, me, other), step = name, self.plan.steps[name[0]]
        effects: list[Effect] = []
        if step.partner:
            candidates = self.candidates(step, me)
            other = candidates[self._choose(step, [self.value(step.weight, me, token) for token in candidates])]
        if other != NOWHERE:
            place = self.token(other)[0]
            effects.append(
                (
                    PARTNER,
                    other,
                    place,
                    self._target(step, step.partner, place, me, other) if step.partner else place,
                    1.0,
                )
            )
        source = target = NOWHERE
        if step.routes:
            source = self.token(me)[0]
            target = self._target(step, step.routes, source, me, other)
        effects += [
            (SET, other if theirs else me, key, NOWHERE, self._new_value(step, node, me, other))
            for theirs, key, node in step.sets
        ]
        effects += self._taken(step, me) + self._given(step, me, other)
        if step.carries:
            source, target = step.carries
            me = self._pick(source, 1, NOWHERE)[0] if self.plan.tracked[source] else NOWHERE
        self.carry_out(name, me, source, target, effects)
        self._effects += [(len(self._firings), *effect) for effect in effects]
        self._firings.append((self.state._now, index, me, source, target))

    def carry_out(self, name: Name, token: int, source: int, target: int, effects: Sequence[Effect]) -> None:
        self.starting = False
        self.mark_fired(name)
        for kind, moved, start, end, value in [(MOVED, token, source, target, 1.0), *effects]:
            if kind == SET:
                place, properties = self.token(moved)
                self.place_token(moved, place, (*properties[:start], value, *properties[start + 1 :]))
                continue
            for place, change in ((start, -value), (end, value)):
                if place != NOWHERE and start != end:
                    self.state["count", place] += change
                    self._population += int(change)
            if moved != NOWHERE and start != end:
                self.place_token(moved, end)
        for index in self.plan.steps[name[0]].restarts:
            step = self.plan.steps[index]
            if not step.by:
                self.restart((index, name[1] if step.routes else NOWHERE, NOWHERE))
            elif self.token(name[1])[0] in step.by:
                self.enter(index, name[1])

    def candidates(self, step: Step, me: int) -> list[int]:
        return [token for place in step.partner for token in self.members[place] if token != me]

    def _choose(self, step: Step, weights: list[float]) -> int:
        if not (all(weight >= 0 for weight in weights) and 0 < sum(weights) < math.inf):
            raise fault(limits.BAD_WEIGHTS, step.name, self.state._now)
        sums = np.cumsum(weights)
        return int(np.searchsorted(sums, self.random.random() * sums[-1], side="right"))

    def _target(self, step: Step, routes: Routes, source: int, me: int, other: int) -> int:
        choices = routes[source]
        return choices[self._choose(step, [self.value(w, me, other) for _, w in choices]) if len(choices) > 1 else 0][0]

    def _new_value(self, step: Step, node: Any, me: int, other: int) -> float:
        if math.isnan(value := self.value(node, me, other)):
            raise fault(limits.BAD_VALUE, step.name, self.state._now)
        return value

    def _pick(self, place: int, count: int, spared: int) -> list[int]:
        picked: dict[int, None] = {}
        while len(picked) < count:
            if (token := self.members[place][self.random.integers(len(self.members[place]))]) != spared:
                picked[token] = None
        return list(picked)

    def _taken(self, step: Step, me: int) -> list[Effect]:
        effects: list[Effect] = []
        for place, count in step.takes:
            if self.plan.tracked[place]:
                effects += [(MOVED, token, place, NOWHERE, 1.0) for token in self._pick(place, count, me)]
            else:
                effects.append((MOVED, NOWHERE, place, NOWHERE, count))
        return effects

    def _given(self, step: Step, me: int, other: int) -> list[Effect]:
        effects: list[Effect] = []
        for place, node in step.gives:
            amount = self.value(node, me, other)
            if not (0 <= amount < 2**53 and amount.is_integer()):
                raise fault(limits.BAD_AMOUNT, step.name, self.state._now, amount)
            if not self.plan.tracked[place]:
                effects.append((MOVED, NOWHERE, NOWHERE, place, amount))
                continue
            if len(self._position) + amount > MOST_TOKENS / 20:
                raise fault(limits.MANY_TOKENS, step.name, self.state._now, MOST_TOKENS / 20)
            for child in range(self._next_id, self._next_id + int(amount)):
                values = dict(enumerate(self.token(me)[1])) | {BORN: self.state._now}
                values |= {key: self._new_value(step, value, me, other) for key, value in step.offspring}
                effects += [
                    (MOVED, child, NOWHERE, place, 1.0),
                    *((SET, child, key, NOWHERE, v) for key, v in values.items()),
                ]
            self._next_id += int(amount)
        return effects
