"""A `Net` as a process: a substate for each count and each token, and a cause for each clock.

Firings change these substates:

    ("count", place)         how many tokens are there
    ("token", id)            a `Token`

Watchers derive these from them, so that a clock is asked again only when what it depends on has changed:

    ("tally", number, keys)  the total and the count of one group of a tally
    ("open", rule)           whether its gate holds
    ("shared", rule)         the size of the factor that all its tokens share
    ("sign", rule)           the sign of that factor, or NaN if it is not finite
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

from workbench.expressions.formulas import Formula, as_function
from workbench.expressions.syntax import Node
from workbench.model.net.blueprint import NOWHERE, Blueprint
from workbench.model.net.rules import CONTACT, REACTION
from workbench.model.state import FACTOR_RANK, TALLY_RANK, Cause, Clock, RunningState, State
from workbench.simulation import limits
from workbench.simulation.limits import fault
from workbench.simulation.reference.terms import ClockReader, environment_in, has_terms
from workbench.simulation.reference.totals import RunningTotal
from workbench.simulation.streams import FIRINGS, stream


class ClockName(NamedTuple):
    """The name of a cause in a net. A reaction's clock has no token, and only a contact's has a sender."""

    rule: int
    token: int = NOWHERE
    sender: int = NOWHERE


class Token(NamedTuple):
    place: int
    properties: tuple[float, ...]


class Edge(NamedTuple):
    """What a contact's clock takes from its edge and its sender."""

    weight: float
    origin: float  # when the sender arrived
    elapsed: float  # the sender's age then


class NetState:
    """With `shared_apart`, factors that all tokens share are kept in `shared_factors` and left out of the clocks."""

    def __init__(self, plan: Blueprint, key: int, shared_apart: bool = False) -> None:
        self.plan = plan
        self.random = stream(key, FIRINGS)
        counts: dict[Hashable, object] = {("count", place): float(count) for place, count in enumerate(plan.counts)}
        self.state = RunningState(counts, {}, self.random)
        self.is_starting = True  # until the first firing
        self.members: list[list[int]] = [[] for _ in plan.places]  # the tokens in each place
        self.positions: dict[int, int] = {}  # of each token among the members of its place
        self.shared_factors: list[list[tuple[float, float]]] = [[] for _ in plan.steps]  # each from a time on

        self._shared_apart = shared_apart
        self._unborn = Token(NOWHERE, tuple(plan.defaults.tolist()))
        self._formulas: dict[int, Formula] = {}  # by the id of the expression
        self._totals: dict[Hashable, RunningTotal] = defaultdict(RunningTotal)  # by the substate of a tally
        self._contributions: dict[int, list[tuple[Hashable, float]]] = {}  # of each token to those totals
        self._fired_from: dict[ClockName, float] = {}  # the origin from which a clock that fires once last fired
        self._head_starts: dict[ClockName, float] = {}  # `elapsed`, which a clock that resumes keeps until it restarts

        self._have_terms = [has_terms(step) for step in plan.steps]
        self._environments = [environment_in(*step.expressions()) for step in plan.steps]
        self._guards_environments = [environment_in(step.guard) for step in plan.steps]

        self._rules_at: dict[int, list[int]] = defaultdict(list)  # by place, those that give a token there clocks
        for rule, step in enumerate(plan.steps):
            self.state.add_cause(("rule", rule), Cause(partial(self._update_rule, rule), rank=FACTOR_RANK))
            for place in step.by or step.routes:
                self._rules_at[place].append(rule)
            if step.rule.verb == REACTION:
                self._add_clock(ClockName(rule))

        self._tallies_at: dict[int, list[int]] = defaultdict(list)
        for number, tally in enumerate(plan.tallies):
            for place in tally.places:
                self._tallies_at[place].append(number)

        start = plan.tokens(key)
        self._starting_ages = dict(zip(start.ids.tolist(), start.elapsed.tolist()))
        for token, place, properties in zip(start.ids.tolist(), start.places.tolist(), start.properties.tolist()):
            self.set_token(token, Token(place, tuple(properties)))

    # Expressions. A formula calls back `look`, `after` and `random`.

    def value(self, expression: Node, me: int = NOWHERE, other: int = NOWHERE) -> float:
        if expression.op == "constant":
            return expression.value
        return float(self.formula(expression)(self, me, other))

    def formula(self, expression: Node) -> Formula:
        if id(expression) not in self._formulas:
            self._formulas[id(expression)] = as_function(expression)
        return self._formulas[id(expression)]

    def look(self, leaf: Node, me: int, other: int) -> float:
        op, _, index = leaf
        if op == "place":
            return self.state["count", index]
        if op == "time":
            return self.state.now
        if op in ("self", "other"):
            return self.state["token", me if op == "self" else other].properties[index]
        if op in ("self.at", "other.at"):
            return float(self.state["token", me if op == "self.at" else other].place == index)

        keys = tuple(self.value(key, me) for key in self.plan.tallies[index].own_keys)
        total, count = self.state.get(("tally", index, keys), (0.0, 0.0))
        return count if op.endswith("count") else total

    def after(self, time: float) -> bool:
        return self.state.has_come(time)

    # Tokens

    def token(self, token: int) -> Token:
        """Looking here is not noted as a read."""
        found = self.state.substates.get(("token", token))
        return found if isinstance(found, Token) else self._unborn

    def set_token(self, token: int, new: Token) -> None:
        """Change, move, make or remove a token, and keep its clocks in step. Counts are the caller's to change."""
        source = self.token(token).place
        target = new.place
        self.state["token", token] = new
        if source == target:
            return

        self._move_member(token, source, target)
        for rule in self._rules_at[source]:
            if rule not in self._rules_at[target]:
                self._drop_clocks(rule, token)
        for rule in self._rules_at[target]:
            if rule not in self._rules_at[source]:
                self.add_clocks(rule, token)
        if self._tallies_at[target]:
            self.state.add_cause(("tallies", token), Cause(partial(self._update_tallies, token), rank=TALLY_RANK))

    def _move_member(self, token: int, source: int, target: int) -> None:
        if source != NOWHERE:
            gap = self.positions.pop(token)
            last = self.members[source].pop()
            if last != token:  # the last member fills the gap
                self.members[source][gap] = last
                self.positions[last] = gap
        if target != NOWHERE:
            self.positions[token] = len(self.members[target])
            self.members[target].append(token)

    # Clocks

    def add_clocks(self, rule: int, token: int) -> None:
        """A transition gives a token one clock. A contact gives it one for each edge along which it sends."""
        step = self.plan.steps[rule]
        if self.is_starting and step.rule.memory == "resume":
            self._head_starts[ClockName(rule, token)] = self._starting_ages[token]
        if not step.by:
            self._add_clock(ClockName(rule, token))
            return
        elapsed = self._starting_ages[token] if self.is_starting else 0.0
        for receiver, weight in self._receivers(rule, token):
            self._add_clock(ClockName(rule, receiver, token), Edge(weight, self.state.now, elapsed))

    def restart(self, name: ClockName) -> None:
        self.state.restart(name)
        self._head_starts.pop(name, None)

    def mark_fired(self, name: ClockName) -> None:
        self.restart(name)
        step = self.plan.steps[name.rule]
        if step.clock is not None and step.fires_once:
            self._fired_from[name] = self.value(step.clock, name.token)

    def _add_clock(self, name: ClockName, edge: Edge | None = None) -> None:
        self.state.add_cause(name, Cause(partial(self._declared_clock, name, edge)))

    def _drop_clocks(self, rule: int, token: int) -> None:
        step = self.plan.steps[rule]
        if step.by:
            for receiver, _ in self._receivers(rule, token):
                self.state.drop_cause(ClockName(rule, receiver, token))
        elif step.rule.memory != "resume":
            self.state.drop_cause(ClockName(rule, token))

    def _receivers(self, rule: int, sender: int) -> list[tuple[int, float]]:
        """Each with the weight of its edge."""
        graph = self.plan.steps[rule].rule.graph
        if graph is None or sender >= graph.nodes:
            return []
        edges = slice(graph.first[sender], graph.first[sender + 1])
        receivers = graph.receivers[edges].tolist()
        if graph.weights is None:
            return [(receiver, 1.0) for receiver in receivers]
        return list(zip(receivers, graph.weights[edges].tolist()))

    def _declared_clock(self, name: ClockName, edge: Edge | None, _: State) -> Clock | None:
        """The enabling function of every clock."""
        if not self._is_enabled(name):
            return None
        rule = self.plan.steps[name.rule].rule
        self._require_environment(name, self._environments[name.rule])
        weight = edge.weight if edge else 1.0
        factor = self._factor(name, weight)
        origin, elapsed = self._origin_and_age(name, edge)
        resumes = rule.memory == "resume"
        has_fired = name in self._fired_from and self._fired_from[name] == origin
        lapses = rule.verb == CONTACT or has_fired
        clock = Clock(rule.hazard, factor, origin, elapsed, rule.pace, resumes, lapses, rule.calendar, has_fired)
        if not self._have_terms[name.rule]:
            return clock
        reader = ClockReader(self, *name, weight)
        return clock._replace(hazard=reader.hazard(), terms=reader.terms(origin))

    def _is_enabled(self, name: ClockName) -> bool:
        step = self.plan.steps[name.rule]
        if step.routes and self.state["token", name.token].place not in step.routes:
            return False
        if not self.state["open", name.rule]:
            return False
        self._require_environment(name, self._guards_environments[name.rule])
        return self.value(step.guard, name.token, name.sender) != 0

    def _require_environment(self, name: ClockName, reading: Node | None) -> None:
        if reading is not None:
            ClockReader(self, *name).require_environment(reading)

    def _factor(self, name: ClockName, weight: float) -> float:
        step = self.plan.steps[name.rule]
        own = self.value(step.own, name.token, name.sender)
        if not 0 <= own * self.state["sign", name.rule] < math.inf:
            raise fault(limits.BAD_FACTOR, step.name, self.state.now, own * self.value(step.shared))
        shared = 1.0 if self._shared_apart else self.state["shared", name.rule]
        return abs(own) * weight * shared

    def _origin_and_age(self, name: ClockName, edge: Edge | None) -> tuple[float | None, float]:
        """A time, or None for that of enabling, and the clock's age then."""
        step = self.plan.steps[name.rule]
        if step.clock is not None:
            origin = self.value(step.clock, name.token)
            if not math.isfinite(origin):
                raise fault(limits.BAD_CLOCK, step.name, self.state.now, origin)
            return origin, 0.0
        if edge is not None:
            return edge.origin, edge.elapsed
        if self.is_starting and self.state.now == 0:
            return None, self._starting_ages.get(name.token, 0.0)
        return None, self._head_starts.get(name, 0.0)

    # Watchers

    def _update_rule(self, rule: int, _: State) -> None:
        step = self.plan.steps[rule]
        shared = self.value(step.shared)
        if math.isfinite(shared):
            sign = -1.0 if shared < 0 else 1.0
            size = abs(shared)
        else:  # a fault only if a clock of the rule is enabled
            sign = math.nan
            size = 0.0
        self.state["open", rule] = self.value(step.gate) != 0
        self.state["sign", rule] = sign
        self.state["shared", rule] = size

        history = self.shared_factors[rule]
        if self._shared_apart and (not history or history[-1][1] != size):
            history.append((self.state.now, size))

    def _update_tallies(self, token: int, _: State) -> None:
        old = self._contributions.get(token, [])
        new = self._contributions_of(token)
        if new == old:
            return
        self._contributions[token] = new
        for sign, contributions in ((-1, old), (1, new)):
            for substate, value in contributions:
                running = self._totals[substate]
                running.change(value, sign)
                self.state[substate] = (running.total, float(running.count))

    def _contributions_of(self, token: int) -> list[tuple[Hashable, float]]:
        contributions: list[tuple[Hashable, float]] = []
        for number in self._tallies_at[self.state["token", token].place]:
            tally = self.plan.tallies[number]
            keys = tuple(self.value(key, other=token) for key in tally.keys)
            value = self.value(tally.value, other=token)
            is_in_a_group = not math.isnan(sum(keys))
            if value != 0 and is_in_a_group:
                contributions.append((("tally", number, keys), value))
        return contributions
