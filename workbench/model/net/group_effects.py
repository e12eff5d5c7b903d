"""How tokens come by a fit's random effects: at the start of a run, at birth, and when a firing changes their group.

A fitted group keeps its effect. Any other draws one in each run, and a token that lacks a key is a group by itself.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.expressions.formulas import NO, applied, constant, properties_read
from workbench.expressions.syntax import DRAWS, Node
from workbench.model.net.vocabulary import Vocabulary
from workbench.model.terms.groups import Grouping, number_of

Written: TypeAlias = Mapping[int, Node]  # the properties that a firing writes on one token, with their values

MOST_LOOKED_UP = 500  # groups in one expression
NO_KEY = constant(math.nan)


@dataclass(eq=False)
class BoundGrouping:
    """With numbers for its property, its keys and their levels. A level that no token can have is NaN.

    The last two are filled in as the firings are bound.
    """

    grouping: Grouping
    words: Vocabulary
    keys: tuple[Node, ...]
    groups: Array  # a row for each
    # A new group that a firing names has one draw in a run. All tokens carry it, in the property given here.
    named_groups: dict[tuple[float, ...], int] = field(default_factory=dict)
    # The firings that write a group which cannot be told beforehand, and whether it may be a new one.
    unforeseen: dict[str, bool] = field(default_factory=dict)

    @classmethod
    def of(cls, grouping: Grouping, words: Vocabulary) -> BoundGrouping:
        keys = []
        levels = []
        for key, labels in zip(grouping.keys, zip(*grouping.groups)):
            is_known = all(node.value in words.properties for node in key.walk() if node.op == "self")
            keys.append(words.bind_value(key, ("self",)) if is_known else NO_KEY)
            if key.op == "self" and key.value in words.textual:
                levels.append([words.texts.get(label, math.nan) for label in labels])
            else:
                levels.append([number_of(label) for label in labels])
        return cls(grouping, words, tuple(keys), np.array(levels, float).T)

    @property
    def column(self) -> int:
        return self.words.properties[self.grouping.name]

    # At the start

    def kept_effects(self, keys: Array) -> Array:
        """For each row of keys. It is NaN for a group that the fit never saw."""
        numbers = _numbered_rows(np.vstack([self.groups, keys]))
        effects = np.full(numbers.max() + 1, np.nan)
        effects[numbers[: len(self.groups)]] = self.grouping.effects
        return effects[numbers[len(self.groups) :]]

    def draw_new_groups(self, keys: Array, properties: Array, rng: np.random.Generator) -> None:
        """Into the properties of the tokens that have no effect yet. Those with the same keys share a draw."""
        lacking = np.isnan(properties[:, self.column])
        named = np.reshape(list(self.named_groups), (-1, len(self.keys)))
        numbers = _numbered_rows(np.vstack([named, keys[lacking]]))
        effects = self.grouping.sd * rng.standard_normal(numbers.max(initial=-1) + 1)[numbers]

        properties[:, list(self.named_groups.values())] = effects[: len(named)]
        properties[lacking, self.column] = effects[len(named) :]

    # At a firing

    def of_newborn(self, firing: str, offspring: Written, has_a_parent: bool) -> Node | None:
        """Its effect, or None if that is its parent's or the user's own."""
        if self.column in offspring:
            return None
        read = properties_read(self.keys)
        if not read.isdisjoint(offspring):
            unwritten = {} if has_a_parent else dict.fromkeys(read, NO_KEY)
            return self._after(firing, {**unwritten, **offspring}, "self", has_a_parent)
        if not has_a_parent or self.grouping.is_individual or NO_KEY in self.keys:
            return self._new_draw
        has_a_group = applied("and", *(_is_known(key) for key in self.keys), constant(1))
        return Node("if", (has_a_group, Node("self", (), self.column), self._new_draw))

    def after_setting(self, firing: str, written: Written, role: str) -> Node | None:
        """The effect of the token `role`, or None if its group stays or the user gives the effect too."""
        if self.column in written or properties_read(self.keys).isdisjoint(written):
            return None
        return self._after(firing, written, role, has_a_token=True)

    def in_a_rate(self, rate: Node) -> Node:
        """Where a firing could not tell the group, a fitted one's effect is looked up by the keys."""
        if not self.is_looked_up:
            return rate
        own = Node("self", (), self.column)
        matches = [applied("and", constant(1), *map(_equals, self.keys, group)) for group in self.groups]
        kept = [applied("*", constant(effect), match) for effect, match in zip(self.grouping.effects, matches)]
        effect = Node("if", (applied("or", NO, *matches), applied("+", NO, *kept), own))
        return rate.mapped(lambda node: effect if node == own else node)

    @property
    def is_looked_up(self) -> bool:
        return bool(self.unforeseen) and len(self.groups) <= MOST_LOOKED_UP and not self.grouping.is_individual

    @property
    def _new_draw(self) -> Node:
        return Node("normal", (NO, constant(self.grouping.sd)))

    def _after(self, firing: str, written: Written, role: str, has_a_token: bool) -> Node:
        def after(node: Node) -> Node:
            if node.op == "self":
                return written.get(node.value, node._replace(op=role))
            return applied(node.op, *node.args) if node.args else node

        return self._effect_of([key.mapped(after) for key in self.keys], firing, role if has_a_token else None)

    def _effect_of(self, keys: Sequence[Node], firing: str, carrier: str | None) -> Node:
        """The keys may name a group, be those of a token in the firing, or choose between such."""
        if any(key.op == "constant" and math.isnan(key.value) for key in keys):
            return self._new_draw
        if all(key.op == "constant" for key in keys):
            return self._of_named_group(tuple(key.value for key in keys), firing, carrier)
        for role in ("self", "other"):
            if list(keys) == [_of_token(key, role) for key in self.keys]:
                return Node(role, (), self.column)

        tests = [key.args[0] for key in keys if key.op == "if"]
        if not tests:
            self.unforeseen[firing] = True
            return self._new_draw
        yes, no = (self._effect_of([_branch(key, tests[0], side) for key in keys], firing, carrier) for side in (1, 2))
        if not tests[0].has(*DRAWS):
            return Node("if", (tests[0], yes, no))
        # The test would be drawn again here, and could fall the other way.
        are_fitted = all(side.op == "constant" or side == self._new_draw for side in (yes, no))
        self.unforeseen[firing] = self.unforeseen.get(firing, False) or not are_fitted
        return self._new_draw

    def _of_named_group(self, group: tuple[float, ...], firing: str, carrier: str | None) -> Node:
        (effect,) = self.kept_effects(np.array([group]))
        if not np.isnan(effect):
            return constant(effect)
        if carrier is None:
            self.unforeseen[firing] = True
            return self._new_draw
        if group not in self.named_groups:
            name = f"{self.grouping.name}, for new group {len(self.named_groups) + 1}"
            self.named_groups[group] = self.words.added_effect(name)
        carried = Node(carrier, (), self.named_groups[group])
        return Node("if", (_is_known(carried), carried, self._new_draw))


def _is_known(value: Node) -> Node:
    """NaN does not equal itself."""
    return applied("==", value, value)


def _equals(key: Node, level: float) -> Node:
    return applied("==", key, constant(level))


def _of_token(key: Node, role: str) -> Node:
    return key.mapped(lambda node: node._replace(op=role) if node.op == "self" else node)


def _branch(key: Node, test: Node, side: int) -> Node:
    return key.args[side] if key.op == "if" and key.args[0] == test else key


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """And which of them each row is."""
    numbers, levels = pd.factorize(rows[:, 0], use_na_sentinel=False)
    distinct = levels[:, None]
    for column in rows.T[1:]:
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        numbers, pairs = pd.factorize(numbers * len(levels) + codes)
        distinct = np.column_stack([distinct[pairs // len(levels)], levels[pairs % len(levels)]])
    return distinct, numbers


def _numbered_rows(rows: Array) -> Array:
    """Rows that are alike share a number. One with a NaN is like no other."""
    _, numbers = distinct_rows(rows)
    is_alone = np.isnan(rows).any(axis=1)
    numbers[is_alone] = numbers.max(initial=0) + 1 + np.arange(is_alone.sum())
    return numbers
