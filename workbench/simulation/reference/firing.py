"""A net being run: what a firing decides, and how that is carried out."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np

from workbench.expressions.syntax import Node
from workbench.model.net.blueprint import MOST_TOKENS, NOWHERE, Blueprint, Routes, Step
from workbench.model.net.vocabulary import BORN
from workbench.simulation import limits
from workbench.simulation.limits import fault
from workbench.simulation.reference.nets import ClockName, NetState, Token
from workbench.simulation.reference.risk_log import RiskLog
from workbench.simulation.reference.samplers import weighted_choice
from workbench.simulation.results.trace import EFFECT, FIRING, MOVED, PARTNER, SET, Effect, Move, Trace

MOST_PLAIN_TOKENS = MOST_TOKENS / 20  # each takes far more memory here than in the engine
MOST_GIVEN = 2**53  # a float holds every whole number below it


class RunningNet(NetState):
    """In a firing, `me` is the token whose clock fired, and `other` its partner or the sender of a contact."""

    def __init__(self, plan: Blueprint, key: int, risk_log: RiskLog | None = None) -> None:
        super().__init__(plan, key, shared_apart=risk_log is not None)
        self.key = key
        self.risk_log = risk_log
        self.abrupt_steps = plan.abrupt_steps
        self._firings: list[tuple[float, int, int, int, int]] = []  # rows of `FIRING`
        self._effects: list[tuple[int, int, int, int, int, float]] = []  # rows of `EFFECT`
        self._next_id = int(plan.first_ids[-1])
        self._population = int(plan.counts.sum())

    def trace(self) -> Trace:
        return Trace(self.plan, self.key, np.array(self._firings, FIRING), np.array(self._effects, EFFECT))

    def title(self, name: Hashable) -> str:
        assert isinstance(name, ClockName)
        return self.plan.steps[name.rule].name

    def population(self) -> int:
        return self._population

    def fire(self, name: Hashable) -> None:
        assert isinstance(name, ClockName)
        move, effects = self._decide(name)
        self.carry_out(name, move, effects)
        event = len(self._firings)
        self._effects += [(event, *effect) for effect in effects]
        self._firings.append((self.state.now, name.rule, *move))

    # Deciding

    def _decide(self, name: ClockName) -> tuple[Move, list[Effect]]:
        """The firing's own move, and all else that it does. Every expression is worked out before anything changes."""
        step = self.plan.steps[name.rule]
        me = name.token
        other = self._drawn_partner(step, me) if step.partner else name.sender

        effects = []
        if other != NOWHERE:
            effects.append(Effect(PARTNER, *self._drawn_move(step, step.partner, other, me, other)))
        move = self._drawn_move(step, step.routes, me, me, other)
        for is_of_other, index, expression in step.sets:
            value = self._new_value(step, expression, me, other)
            effects.append(Effect.setting(other if is_of_other else me, index, value))
        effects += self._taken(step, me)
        effects += self._given(step, me, other)

        if step.carries:
            source, target = step.carries
            carried = self._drawn_members(source, 1)[0] if self.plan.tracked[source] else NOWHERE
            move = Move(carried, source, target)
        return move, effects

    def candidates(self, step: Step, me: int) -> list[int]:
        """The tokens that could be the partner."""
        return [token for place in step.partner for token in self.members[place] if token != me]

    def _drawn_partner(self, step: Step, me: int) -> int:
        candidates = self.candidates(step, me)
        weights = [self.value(step.weight, me, token) for token in candidates]
        return candidates[self._choose(step, weights)]

    def _drawn_move(self, step: Step, routes: Routes, token: int, me: int, other: int) -> Move:
        """With no routes, the token stays where it is."""
        source = self.token(token).place
        if not routes:
            return Move(token, source, source)
        targets, weights = zip(*routes[source])
        if len(targets) == 1:
            return Move(token, source, targets[0])
        chosen = self._choose(step, [self.value(weight, me, other) for weight in weights])
        return Move(token, source, targets[chosen])

    def _choose(self, step: Step, weights: list[float]) -> int:
        if not (all(weight >= 0 for weight in weights) and 0 < sum(weights) < math.inf):
            raise fault(limits.BAD_WEIGHTS, step.name, self.state.now)
        return weighted_choice(weights, self.random)

    def _new_value(self, step: Step, expression: Node, me: int, other: int) -> float:
        value = self.value(expression, me, other)
        if math.isnan(value):
            raise fault(limits.BAD_VALUE, step.name, self.state.now)
        return value

    def _drawn_members(self, place: int, count: int, spared: int = NOWHERE) -> list[int]:
        """Without replacement."""
        members = self.members[place]
        drawn: dict[int, None] = {}
        while len(drawn) < count:
            token = members[self.random.integers(len(members))]
            if token != spared:
                drawn[token] = None
        return list(drawn)

    def _taken(self, step: Step, me: int) -> list[Effect]:
        effects = []
        for place, count in step.takes:
            if self.plan.tracked[place]:
                effects += [Effect(MOVED, token, place, NOWHERE) for token in self._drawn_members(place, count, me)]
            else:
                effects.append(Effect(MOVED, NOWHERE, place, NOWHERE, count))
        return effects

    def _given(self, step: Step, me: int, other: int) -> list[Effect]:
        effects = []
        for place, expression in step.gives:
            count = self.value(expression, me, other)
            if not (0 <= count < MOST_GIVEN and count.is_integer()):
                raise fault(limits.BAD_AMOUNT, step.name, self.state.now, count)
            if not self.plan.tracked[place]:
                effects.append(Effect(MOVED, NOWHERE, NOWHERE, place, count))
                continue
            if len(self.positions) + count > MOST_PLAIN_TOKENS:
                raise fault(limits.MANY_TOKENS, step.name, self.state.now, MOST_PLAIN_TOKENS)
            for _ in range(int(count)):
                effects += self._birth(step, place, me, other)
        return effects

    def _birth(self, step: Step, place: int, me: int, other: int) -> list[Effect]:
        """A newborn has its parent's properties, but for `born` and those that `offspring` gives."""
        child = self._next_id
        self._next_id += 1
        properties = list(self.token(me).properties)
        properties[BORN] = self.state.now
        for index, expression in step.offspring:
            properties[index] = self._new_value(step, expression, me, other)
        settings = [Effect.setting(child, index, value) for index, value in enumerate(properties)]
        return [Effect(MOVED, child, NOWHERE, place), *settings]

    # Carrying out

    def carry_out(self, name: ClockName, move: Move, effects: Sequence[Effect]) -> None:
        self.is_starting = False
        self.mark_fired(name)
        self._move(*move, count=1.0)
        for effect in effects:
            if effect.kind == SET:
                self._set_property(effect.token, effect.source, effect.value)
            else:
                self._move(effect.token, effect.source, effect.target, effect.value)
        for rule in self.plan.steps[name.rule].restarts:
            self._restart_rule(rule, name.token)

    def _move(self, token: int, source: int, target: int, count: float) -> None:
        if source == target:
            return
        if source != NOWHERE:
            self.state["count", source] -= count
            self._population -= int(count)
        if target != NOWHERE:
            self.state["count", target] += count
            self._population += int(count)
        if token != NOWHERE:
            self.set_token(token, Token(target, self.token(token).properties))

    def _set_property(self, token: int, index: int, value: float) -> None:
        place, properties = self.token(token)
        self.set_token(token, Token(place, (*properties[:index], value, *properties[index + 1 :])))

    def _restart_rule(self, rule: int, token: int) -> None:
        step = self.plan.steps[rule]
        if not step.by:
            self.restart(ClockName(rule, token if step.routes else NOWHERE))
        elif self.token(token).place in step.by:  # a sender's contacts count from now
            self.add_clocks(rule, token)
