"""A blueprint as the engine's tables."""

from __future__ import annotations

import hashlib
import itertools
import weakref
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.formulas import NO, SHARED, YES, conjuncts, constant, factors
from workbench.expressions.syntax import Node
from workbench.hazards.base import Hazard
from workbench.model.calendar import never_together
from workbench.model.net.blueprint import Blueprint, Routes, Step
from workbench.model.net.structure import change_matrix, changes
from workbench.simulation.engine import machine
from workbench.simulation.engine.counts_loop import FEW
from workbench.simulation.engine.hazards import pack
from workbench.simulation.engine.machine import EACH, EDGES, NONE, POOLED, SINGLE
from workbench.simulation.engine.paths import COUNTS, INDEPENDENT, can_pool
from workbench.simulation.engine.programs import Assembler

MOST_SCANNING_RULES = 4  # with more, lists of each place's tokens cost less than looking through all of them


class Tables:
    """`arrays` holds the fields of a `Machine` that come from the net. `wide` hazards serve for any factor."""

    def __init__(self, plan: Blueprint, path: str, wide: frozenset[Hazard]) -> None:
        self.plan, self.path, self.assembler = weakref.proxy(plan), path, Assembler()
        self._items: list[tuple[int, int, int]] = []
        self._calendars: dict[Any, int] = {}
        self._readers: dict[tuple[bool, int], list[int]] = defaultdict(list)
        self.kinds = [
            EDGES if s.by else SINGLE if not s.routes else POOLED if can_pool(s) and path != INDEPENDENT else EACH
            for s in plan.steps
        ]
        self.slots, slot_rules = self._colour()
        rules = self._records(machine.RULE, [self._rule(index, step) for index, step in enumerate(plan.steps)])
        terms = self._count_tables(rules) if path == COUNTS else np.zeros(0, machine.TERM)
        places, tallies = self._places(rules), self._tallies()
        self.stop = NONE if plan.stop == NO else self.assembler.explicit(plan.stop)
        quick = 0 < len(terms) <= FEW and len(plan.places) <= 2 * FEW and not terms["general"].any() and plan.stop == NO
        self.arrays = {
            "rules": rules,
            "places": places,
            "tallies": tallies,
            "slot_rules": slot_rules,
            "terms": terms,
            "changes": change_matrix(plan).T.copy() if quick else np.zeros((0, 0)),
            "items": np.array(self._items, machine.ITEM),
            "code": self.assembler.code(),
            "defaults": plan.defaults,
            **dict(zip(("hazards", "knots", "guides"), pack([step.rule.hazard for step in plan.steps], wide))),
            **self._seasons(),
            **self._graphs(rules),
        }

    @staticmethod
    def _records(kind: np.dtype, rows: list[dict[str, Any]]) -> Array:
        return np.array([tuple(row.get(name, 0) for name in kind.names or ()) for row in rows], kind)

    def _span(self, name: str, items: Iterable[tuple[int, int, Node]]) -> dict[str, int]:
        first = len(self._items)
        self._items += [(a, b, self.assembler.program(node)) for a, b, node in items]
        return {f"first_{name}": first, f"last_{name}": len(self._items)}

    def _listing(self, name: str, values: Iterable[int]) -> dict[str, int]:
        return self._span(name, ((value, 0, YES) for value in values))

    def _route(self, name: str, routes: Routes) -> dict[str, int]:
        return self._span(name, ((source, *choice) for source, choices in routes.items() for choice in choices))

    def _colour(self) -> tuple[list[int], Array]:
        """Rules that a token can never have at once share a slot. One that resumes keeps its own."""
        taken: dict[int, dict[int, int]] = defaultdict(dict)
        slots, reserved = [0] * len(self.kinds), 0
        personal = [(index, step) for index, step in enumerate(self.plan.steps) if self.kinds[index] in (EACH, EDGES)]
        for index, step in sorted(personal, key=lambda pair: pair[1].rule.memory != "resume"):
            places = step.by or step.routes
            slots[index] = next(slot for slot in itertools.count(reserved) if all(slot not in taken[p] for p in places))
            reserved += step.rule.memory == "resume"
            for place in places:
                taken[place][slots[index]] = index
        table = np.full((len(self.plan.places) + 1, max(slots, default=0) + 1), NONE, np.int32)
        for place, own in taken.items():
            table[place, list(own)] = list(own.values())
        return slots, table

    def _rule(self, index: int, step: Step) -> dict[str, Any]:
        kind, rule, program = self.kinds[index], step.rule, self.assembler.program
        pool = next(iter(step.routes)) if kind == POOLED else NONE
        read = {(n.op != "place", n.value) for e in step.rates for n in e.walk() if n.op in SHARED} | {(False, pool)}
        for key in read:
            self._readers[key].append(index)
        effects = len(step.sets) + len(step.gives) + sum(n if self.plan.tracked[p] else 1 for p, n in step.takes)
        return {
            **{name: program(getattr(step, name)) for name in ("gate", "guard", "shared", "own", "weight")},
            **{name: self._calendar(getattr(rule, name)) for name in ("calendar", "pace")},
            **dict(zip(("carry_source", "carry_target"), step.carries or (NONE, NONE))),
            "kind": kind,
            "pool": pool,
            "slot": self.slots[index],
            "tally": step.tally,
            "clock": NONE if step.clock is None else self.assembler.explicit(step.clock),
            "salt": int.from_bytes(hashlib.sha256(step.name.encode()).digest()[:8]),
            "most_effects": min(effects + bool(step.by or step.partner), 2**31 - 1),
            "resumes": rule.memory == "resume",
            "fixed": bool(rule.hazard.outline.fixed_times),
            "abrupt": rule.hazard.outline.is_abrupt,
            "fires_once": step.fires_once,
            "never_in_season": not rule.hazard.outline.is_abrupt and never_together(rule.pace, rule.calendar),
            "mixed": kind in (SINGLE, POOLED) or step.guard.has(*SHARED) or step.own.has(*SHARED),
            "thinned": kind in (EACH, EDGES) and step.shared.has(*SHARED) and not rule.hazard.outline.fixed_times,
            **self._route("routes", step.routes),
            **self._route("partners", step.partner),
            **self._span("takes", ((place, 0, constant(count)) for place, count in step.takes)),
            **self._span("gives", ((place, 0, amount) for place, amount in step.gives)),
            **self._span("sets", ((key, theirs, value) for theirs, key, value in step.sets)),
            **self._span("offspring", ((key, 0, value) for key, value in step.offspring)),
            **self._listing("restarts", step.restarts),
            **self._listing("candidates", step.partner),
            **self._listing("holders", step.by or step.routes),
        }

    def _calendar(self, calendar: Any) -> int:
        return NONE if calendar is None else self._calendars.setdefault(calendar, len(self._calendars))

    def _seasons(self) -> dict[str, Array]:
        edges = np.cumsum([0, *(len(calendar.starts) for calendar in self._calendars)])
        rows = [
            (c.period or 0.0, c._sums[3], max(c.factors), *span)
            for c, span in zip(self._calendars, itertools.pairwise(edges))
        ]
        seasons = [season for calendar in self._calendars for season in zip(*calendar._sums[:3])]
        return {"calendars": np.array(rows, machine.CALENDAR), "seasons": np.array(seasons, machine.SEASON)}

    def _places(self, rules: Array) -> Array:
        plan, shares = self.plan, defaultdict(list)
        for index, tally in enumerate(plan.tallies):
            for place in tally.places:
                shares[place].append((index, 0, YES))
        listed, renewed = set[int](), []
        for index, step in enumerate(plan.steps):
            keyed = {node.value for e in step.expressions() for node in e.walk() if node.op.startswith("own ")}
            for place in step.routes:
                shares[place] += [(tally, 1, YES) for tally in sorted(keyed) if (tally, 1, YES) not in shares[place]]
            listed |= {*step.partner, *dict(step.takes), *(step.carries or ())[:1], int(rules["pool"][index])}
            if self.kinds[index] in (EACH, EDGES) and any(e.has(*SHARED) for e in step.rates):
                renewed.append(index)
        for index in renewed:
            step = plan.steps[index]
            rules["scans"][index] = (
                len(renewed) <= MOST_SCANNING_RULES
                and rules["thinned"][index]
                and not rules["mixed"][index]
                and step.gate == YES
            )
            listed |= set() if rules["scans"][index] else set(step.by or step.routes)
        self.shares = max(map(len, shares.values()), default=0)
        rows = [
            {"initial": count, "tracked": tracked, "listed": tracked and place in listed}
            | self._listing("reader", self._readers[False, place])
            | self._span("share", shares[place])
            for place, (count, tracked) in enumerate(zip(plan.counts.tolist(), plan.tracked.tolist()))
        ]
        return self._records(machine.PLACE, [*rows, {}])

    def _tallies(self) -> Array:
        expressions = (
            [self.plan.stop, *(e for step in self.plan.steps for e in step.expressions())] if self.plan.tallies else []
        )
        summed = {node.value for e in expressions for node in e.walk() if node.op.endswith("total")}
        rows = [
            {"value": self.assembler.program(tally.value), "summed": index in summed}
            | self._span("key", ((0, 0, key) for key in tally.keys))
            | self._span("own_key", ((0, 0, key) for key in tally.own_keys))
            | self._listing("reader", self._readers[True, index])
            for index, tally in enumerate(self.plan.tallies)
        ]
        return self._records(machine.TALLY, rows)

    def _count_tables(self, rules: Array) -> Array:
        """Each rule's changes of counts, the rules that they affect, and its rate as a product where it is one."""
        for index, change in enumerate(changes(self.plan).values()):
            affected = (
                sorted({reader for place in change for reader in self._readers[False, place]})
                if len(rules) > FEW
                else []
            )
            spans = self._span("changes", ((place, int(n), YES) for place, n in change.items())) | self._listing(
                "affects", affected
            )
            for name, value in (spans | {"growth": sum(change.values())}).items():
                rules[name][index] = value
        return np.array([self._term(step) for step in self.plan.steps], machine.TERM)

    def _term(self, step: Step) -> tuple[Any, ...]:
        parts, one = list(factors(step.shared)), len(self.plan.places)
        counts = [*step.routes, *(part.value for part in parts if part.op == "place")]
        coefficient = step.rule.hazard.hazard(0) * np.prod([part.value for part in parts if part.op == "constant"])
        implied = {YES, *(Node(">=", (Node("place", (), place), YES)) for place in counts)}
        simple = all(part.op in ("place", "constant") for part in parts) and implied >= set(conjuncts(step.gate))
        general = not (simple and len(counts) <= 3 and 0 <= coefficient < 1e200)
        return coefficient, *[*counts, one, one, one][:3], general

    def _graphs(self, rules: Array) -> dict[str, Array]:
        kinds = {
            "first_out": np.int64,
            "receivers": np.int32,
            "weights": float,
            "first_in": np.int64,
            "inward": np.int64,
            "senders": np.int32,
        }
        parts: dict[str, list[Array]] = {name: [] for name in kinds}

        def size(name: str) -> int:
            return sum(map(len, parts[name]))

        for index, step in enumerate(self.plan.steps):
            if (graph := step.rule.graph) is None:
                continue
            entered = any(target in step.routes for other in self.plan.steps for _, target in other.moves())
            rules["hears"][index], edges = entered or step.guard != YES or step.own != YES, size("receivers")
            offsets = {
                "nodes": graph.nodes,
                "first_node": size("first_out"),
                "first_edge": edges,
                "first_sender": size("first_in"),
            }
            for name, value in (offsets | {"first_weight": NONE if graph.weights is None else size("weights")}).items():
                rules[name][index] = value
            own = {"first_out": graph.first + edges, "receivers": graph.receivers, "weights": graph.weights}
            if rules["hears"][index]:
                order = np.argsort(graph.receivers, kind="stable")
                first_in = np.searchsorted(graph.receivers[order], np.arange(graph.nodes + 1)) + size("inward")
                own |= {"first_in": first_in, "inward": order + edges, "senders": graph.senders[order]}
            for name, values in own.items():
                parts[name] += [] if values is None else [values]
        return {
            n: np.require(p[0], kinds[n], ["C", "W"]) if len(p) == 1 else np.concatenate([np.zeros(0, kinds[n]), *p])
            for n, p in parts.items()
        }
