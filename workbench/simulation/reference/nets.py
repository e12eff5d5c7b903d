"""A `Net` as a process: a substate for each count and each token, and a cause for each clock."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from workbench.expressions.formulas import Formula, as_function
from workbench.expressions.syntax import Node
from workbench.model.net.blueprint import NOWHERE, Blueprint
from workbench.model.net.rules import CONTACT, REACTION
from workbench.model.state import Cause, Clock, State
from workbench.simulation import limits
from workbench.simulation.limits import fault
from workbench.simulation.reference.totals import RunningTotal

Name = tuple[int, int, int]  # of a cause: its rule, its token, and a contact's sender


class NetState:
    """With `shared_apart`, factors that all tokens share are kept in `shared` and left out of the clocks."""

    def __init__(self, plan: Blueprint, key: int, shared_apart: bool = False) -> None:
        self.plan, self.random, self._apart = plan, np.random.default_rng([key, 2]), shared_apart
        self.state = State({("count", place): float(n) for place, n in enumerate(plan.counts)}, {}, self.random)
        self.members: list[list[int]] = [[] for _ in plan.places]
        self.shared: list[list[tuple[float, float]]] = [[] for _ in plan.steps]
        self.starting = True
        self._position: dict[int, int] = {}
        self._formulas: dict[int, Formula] = {}
        self._shares: dict[int, list[tuple[Any, float]]] = {}  # what each token adds to tallies
        self._totals: dict[Any, RunningTotal] = defaultdict(RunningTotal)
        self._spent: dict[Name, float] = {}  # the origin from which each clock that fires once has last fired
        self._head_starts: dict[Name, float] = {}  # `elapsed`, which a clock that resumes keeps until it restarts
        self._rules_at, self._tallies_at = defaultdict(list), defaultdict(list)
        for index, step in enumerate(plan.steps):
            self.state._add(("rule", index), Cause(partial(self._watch_rule, index), rank=1))
            for place in step.by or step.routes:
                self._rules_at[place].append(index)
            if step.rule.verb == REACTION:
                self._add_cause((index, NOWHERE, NOWHERE))
        for index, tally in enumerate(plan.tallies):
            for place in tally.places:
                self._tallies_at[place].append(index)
        start = plan.tokens(key)
        self._elapsed = dict(zip(start.ids.tolist(), start.elapsed.tolist()))
        for token, place, properties in zip(start.ids.tolist(), start.places.tolist(), start.properties.tolist()):
            self.place_token(token, place, properties)

    def value(self, node: Node, me: int = NOWHERE, other: int = NOWHERE) -> float:
        if node.op == "constant":
            return node.value
        if id(node) not in self._formulas:
            self._formulas[id(node)] = as_function(node)
        return float(self._formulas[id(node)](self, me, other))

    def look(self, leaf: Node, me: int, other: int) -> float:
        op, _, index = leaf
        if op in ("place", "time"):
            return self.state["count", index] if op == "place" else self.state._now
        if op.startswith(("self", "other")):
            place, properties = self.state["token", me if op[0] == "s" else other]
            return float(place == index) if op.endswith("at") else properties[index]
        keys = tuple(self.value(key, me) for key in self.plan.tallies[index].own_keys)
        return self.state.get(("tally", index, keys), (0.0, 0.0))[op.endswith("count")]

    def after(self, time: float) -> bool:
        return self.state.after(time)

    def token(self, token: int) -> tuple[int, tuple[float, ...]]:
        return self.state._values.get(("token", token), (NOWHERE, tuple(self.plan.defaults.tolist())))

    def place_token(self, token: int, place: int, properties: Any = None) -> None:
        """Move a token, or make or remove one, and keep its causes in step. Counts are the caller's to change."""
        old, known = self.token(token)
        self.state["token", token] = place, known if properties is None else tuple(properties)
        if old == place:
            return
        if old != NOWHERE:
            last, gap = self.members[old].pop(), self._position.pop(token)
            if last != token:
                self.members[old][gap], self._position[last] = last, gap
        if place != NOWHERE:
            self._position[token] = len(self.members[place])
            self.members[place].append(token)
        for index in self._rules_at[old]:
            if index not in self._rules_at[place]:
                self._leave(index, token)
        for index in self._rules_at[place]:
            if index not in self._rules_at[old]:
                self.enter(index, token)
        if self._tallies_at[place]:
            self.state._add(("tallies", token), Cause(partial(self._watch_token, token), rank=0))

    def enter(self, index: int, token: int) -> None:
        if self.starting and self.plan.steps[index].rule.memory == "resume":
            self._head_starts[index, token, NOWHERE] = self._elapsed[token]
        if not self.plan.steps[index].by:
            return self._add_cause((index, token, NOWHERE))
        since = self.state._now, self._elapsed[token] if self.starting else 0.0
        for receiver, weight in self._edges(index, token):
            self._add_cause((index, receiver, token), weight, since)

    def restart(self, name: Name) -> None:
        self.state._restart(name)
        self._head_starts.pop(name, None)

    def mark_fired(self, name: Name) -> None:
        self.restart(name)
        step = self.plan.steps[name[0]]
        if step.clock is not None and step.fires_once:
            self._spent[name] = self.value(step.clock, name[1])

    def _leave(self, index: int, token: int) -> None:
        step = self.plan.steps[index]
        if step.by:
            for receiver, _ in self._edges(index, token):
                self.state.drop((index, receiver, token))
        elif step.rule.memory != "resume":
            self.state.drop((index, token, NOWHERE))

    def _edges(self, index: int, sender: int) -> list[tuple[int, float]]:
        graph = self.plan.steps[index].rule.graph
        if graph is None or sender >= graph.nodes:
            return []
        span = slice(graph.first[sender], graph.first[sender + 1])
        receivers = graph.receivers[span].tolist()
        return list(zip(receivers, [1.0] * len(receivers) if graph.weights is None else graph.weights[span].tolist()))

    def _add_cause(self, name: Name, weight: float = 1.0, since: tuple[float, float] | None = None) -> None:
        self.state._add(name, Cause(partial(self._enabling, name, weight, since)))

    def _enabling(self, name: Name, weight: float, since: tuple[float, float] | None, s: State) -> Clock | None:
        (index, me, other), step = name, self.plan.steps[name[0]]
        if (
            (step.routes and s["token", me][0] not in step.routes)
            or not s["open", index]
            or self.value(step.guard, me, other) == 0
        ):
            return None
        own = self.value(step.own, me, other)
        if not 0 <= own * s["sign", index] < math.inf:
            raise fault(limits.BAD_FACTOR, step.name, s._now, own * self.value(step.shared))
        factor = abs(own) * weight * (1.0 if self._apart else s["shared", index])
        at_the_start = self.starting and not s._now
        origin, elapsed = since or (
            None,
            self._elapsed.get(me, 0.0) if at_the_start else self._head_starts.get(name, 0.0),
        )
        if step.clock is not None:
            origin, elapsed = self.value(step.clock, me), 0.0
            if not math.isfinite(origin):
                raise fault(limits.BAD_CLOCK, step.name, s._now, origin)
        rule, resumes = step.rule, step.rule.memory == "resume"
        has_fired = name in self._spent and self._spent[name] == origin
        lapses = rule.verb == CONTACT or has_fired
        return Clock(rule.hazard, factor, origin, elapsed, rule.pace, resumes, lapses, rule.calendar, has_fired)

    def _watch_rule(self, index: int, s: State) -> None:
        step = self.plan.steps[index]
        shared = self.value(step.shared)
        s["open", index] = self.value(step.gate) != 0
        s["sign", index] = (-1.0 if shared < 0 else 1.0) if math.isfinite(shared) else math.nan
        s["shared", index] = size = abs(shared) if math.isfinite(shared) else 0.0
        if self._apart and (not self.shared[index] or self.shared[index][-1][1] != size):
            self.shared[index].append((s._now, size))

    def _watch_token(self, token: int, s: State) -> None:
        shares = []
        for index in self._tallies_at[s["token", token][0]]:
            tally = self.plan.tallies[index]
            keys = tuple(self.value(key, other=token) for key in tally.keys)
            if (value := self.value(tally.value, other=token)) != 0 and not math.isnan(sum(keys)):
                shares.append((("tally", index, keys), value))
        if shares != (old := self._shares.get(token, [])):
            self._shares[token] = shares
            for sign, (cell, value) in [(-1, share) for share in old] + [(1, share) for share in shares]:
                running = self._totals[cell]
                running.change(value, sign)
                s[cell] = running.total, float(running.count)
