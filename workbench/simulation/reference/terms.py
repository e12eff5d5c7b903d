"""A net's speeds and fitted terms, worked out for one clock: as they are now, and as they were over its past."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

from workbench.expressions.formulas import YES, Formula
from workbench.expressions.instants import TOGETHER
from workbench.expressions.syntax import ENVIRONMENT, Node
from workbench.hazards.base import Hazard
from workbench.model.net.blueprint import Blueprint, Step
from workbench.model.state import RunningState, Stretch, Terms
from workbench.simulation import limits
from workbench.simulation.limits import fault


class NetScope(Protocol):
    """What is needed here of the net that is being run."""

    plan: Blueprint
    state: RunningState

    def formula(self, expression: Node) -> Formula: ...

    def value(self, expression: Node, me: int, other: int) -> float: ...

    def look(self, leaf: Node, me: int, other: int) -> float: ...


def has_terms(step: Step) -> bool:
    """It needs more than a hazard, a factor and calendars."""
    rule = step.rule
    is_seasonal = bool(rule.seasons or rule.speed_seasons)
    return step.speed != YES or is_seasonal or step.stratum is not None or step.never is not None


def environment_in(*expressions: Node) -> Node | None:
    """Any one reading of it. All those of one rule have the same keys."""
    return next((node for expression in expressions for node in expression.walk() if node.op == ENVIRONMENT), None)


class ClockReader(NamedTuple):
    """Reads a step's expressions for the token `me`, and for a contact's sender `other`."""

    net: NetScope
    rule: int
    me: int
    other: int
    weight: float = 1.0  # of a contact's edge

    def hazard(self) -> Hazard:
        step = self._step
        if step.stratum is None:
            return step.rule.hazard
        position = self._value(step.stratum)
        self._require(not math.isnan(position), limits.BAD_STRATUM, position)
        return step.rule.hazards[int(position)]

    def terms(self, origin: float | None) -> Terms:
        step = self._step
        date = self._date()
        never = 0.0 if step.never is None else self._value(step.never)
        self._require(0 <= never <= 1, limits.BAD_NEVER, never)
        speed = self._value(step.speed)
        self._require(0 <= speed < math.inf, limits.BAD_SPEED, speed)

        # Until its origin comes, a clock's age is below 0 and only counts down to it.
        if origin is not None and not self.net.state.has_come(origin):
            speed = 1.0
        return Terms(speed, step.rule.speed_seasons, step.rule.seasons, date, never, past=self)

    def require_environment(self, reading: Node) -> None:
        """A comparison would turn the NaN of unknown keys into a number."""
        self._date()
        self._require(not math.isnan(self._value(reading)), limits.BAD_KEYS, math.nan)

    def stretches(self, start: float, end: float) -> list[Stretch]:
        step = self._step
        stretches = []
        while start < end:
            then = _Then(self.net, start)
            speed = then.value(step.speed, self.me, self.other)
            self._require(0 <= speed < math.inf, limits.BAD_SPEED, speed)
            factor = 1.0
            if step.never is not None:  # otherwise the past's hazard does not matter
                factor = then.value(step.own, self.me, self.other) * self._value(step.shared) * self.weight
                self._require(0 <= factor < math.inf, limits.BAD_FACTOR, factor)
            stretches.append(Stretch(start, speed, factor))
            start = then.next_threshold
        return stretches

    @property
    def _step(self) -> Step:
        return self.net.plan.steps[self.rule]

    def _value(self, expression: Node) -> float:
        return self.net.value(expression, self.me, self.other)

    def _date(self) -> float:
        date = self._value(self._step.date)
        self._require(math.isfinite(date), limits.BAD_DATE, date)
        return date

    def _require(self, holds: bool, kind: int, value: float) -> None:
        if not holds:
            raise fault(kind, self._step.name, self.net.state.now, value)


class _Then:
    """A scope with properties and counts as they are now, but thresholds and the environment as they were at `time`."""

    def __init__(self, net: NetScope, time: float) -> None:
        self.next_threshold = math.inf
        self._net = net
        self._just_after = max(time * TOGETHER, time / TOGETHER)  # it may be negative

    def value(self, expression: Node, me: int, other: int) -> float:
        return float(self._net.formula(expression)(self, me, other))

    def look(self, leaf: Node, me: int, other: int) -> float:
        return self._net.look(leaf, me, other)

    def after(self, time: float) -> bool:
        if time <= self._just_after:
            return True
        self.next_threshold = min(self.next_threshold, time)
        return False
