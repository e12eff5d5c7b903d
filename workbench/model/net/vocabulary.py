"""The names that a net's expressions may use, and the binding of an expression to them."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from typing import NamedTuple, TypeAlias

from workbench.common.errors import InputError, finite, listed, unknown
from workbench.expressions.formulas import (
    TALLIED,
    YES,
    Lookup,
    applied,
    conjunction,
    conjuncts,
    constant,
    factors,
    product,
    with_thresholds,
)
from workbench.expressions.syntax import DRAWS, ENVIRONMENT, ONE, TALLIES, Node, own_property
from workbench.model.net.definition import Definition
from workbench.model.net.rules import Rule
from workbench.model.terms.series import Series

BORN = 0  # the number of the property that every token has
OF_SELF = ("self", "self.at")
OF_OTHER = ("other", "other.at")
LONGEST_CHAIN_OF_COPIES = 4  # of a text from one property to the next, that is followed

Roles: TypeAlias = tuple[str, ...]  # which of the tokens "self" and "other" exist where an expression is worked out


class Tally(NamedTuple):
    """The sum of `value` over the tokens in `places`, and how many it is not 0 for.

    It is kept apart for each value of the `keys` of those tokens. A token sees that which matches its `own_keys`.
    """

    places: tuple[int, ...]
    value: Node
    keys: tuple[Node, ...]
    own_keys: tuple[Node, ...]

    @property
    def expressions(self) -> tuple[Node, ...]:
        return self.value, *self.keys, *self.own_keys


class Vocabulary:
    """Numbers the places, properties, texts and tallies. A token holds a text as its number in `texts`."""

    def __init__(self, definition: Definition) -> None:
        self.places = _numbered(list(definition.places))
        self.parameters = {name: finite(f"Parameter {name!r}", value) for name, value in definition.parameters.items()}
        if both := self.places.keys() & self.parameters.keys():
            raise InputError(f"{listed(sorted(both))} names both a place and a parameter. Rename one.")
        self.tallies: dict[Tally, int] = {}  # added as expressions are bound

        self.from_tables = definition.table_properties
        self.textual: set[str] = set()  # the properties that hold text
        self.levels: dict[str, set[str]] = defaultdict(set)  # the texts that each of those is given
        written = [(name, assignment.value) for name, assignment in definition.assignments.items()]
        written += definition.written_at_firings()
        self._find_textual_properties(definition, written)

        self.effects = set(definition.groupings)  # the properties that hold random effects
        names = (self.from_tables | self.effects | {name for name, _ in written}) - {"born"}
        if "age" in names:
            raise InputError("A token's age runs by itself and cannot be set. Set born, or use another name.")
        self.properties = _numbered(["born", *sorted(names)])

        texts = set[str]().union(*self.levels.values())
        for rule in definition.transitions.values():  # a fit's effects name levels that these tokens may not have
            texts |= _fitted_texts(rule)
        self.texts = _numbered(["", *sorted(texts - {""})])
        self.rule: Rule | None = None  # whose environment expressions may read
        self._lookups: dict[tuple[Series, str], Lookup] = {}

    def for_rule(self, rule: Rule) -> Vocabulary:
        """The same words, with that rule's environment. The two share their tallies."""
        words = copy.copy(self)
        words.rule = rule
        return words

    def _find_textual_properties(self, definition: Definition, written: list[tuple[str, Node]]) -> None:
        numeric = {"born"}
        for marking in definition.places.values():
            for name in marking.property_names:
                if marking.column(name).isna().all():
                    continue
                if name in marking.texts:
                    self.textual.add(name)
                    self.levels[name].update(marking.texts[name].categories)
                else:
                    numeric.add(name)

        for _ in range(LONGEST_CHAIN_OF_COPIES):
            self.textual |= {name for name, value in written if self._is_text(value)}
        for name, value in written:
            self.levels[name].update(_possible_texts(value))
            if not self._is_text(value):
                numeric.add(name)
        if mixed := numeric & self.textual:
            raise InputError(f"Property {listed(sorted(mixed))} is text for some tokens and a number for others.")

    def place_number(self, name: str) -> int:
        if name not in self.places:
            raise unknown("place", name, self.places)
        return self.places[name]

    def property_number(self, name: str) -> int:
        if name not in self.properties:
            raise unknown("property", name, [*self.properties, "age"])
        return self.properties[name]

    def default(self, name: str) -> float:
        """A property that tables give is missing for other tokens. One that only firings set starts at 0, or as ''."""
        is_given = name in self.from_tables or name in self.effects
        return math.nan if is_given and name != "born" else 0.0

    def added_effect(self, name: str) -> int:
        """The number of one more property that holds a random effect."""
        self.effects.add(name)
        return self.properties.setdefault(name, len(self.properties))

    def bind_rate(self, node: Node, roles: Roles) -> Node:
        """An expression that must hold still between events."""
        if node.has(*DRAWS):
            raise InputError(f"'{node}' has a random draw, which belongs in sets, offspring, gives or assign.")
        return with_thresholds(self.bind_number(node, roles))

    def bind_number(self, node: Node, roles: Roles) -> Node:
        """An expression that is worked out at a firing, and gives a number."""
        if self._is_text(node):
            raise InputError(f"{node} is text where a number is needed. Compare it, as in self.sex == 'female'.")
        return self.bind_value(node, roles)

    def bind_value(self, node: Node, roles: Roles) -> Node:
        """An expression that is worked out at a firing, and gives a number or a text."""
        op, args, value = node
        if op == "number":
            return constant(value)
        if op == "text":
            return self._bind_text(value)
        if op == "name":
            return self._bind_name(value)
        if op in TALLIES:
            return self.bind_tally(op, value, args[0] if args else ONE, roles)
        if op == ENVIRONMENT:
            return self._bind_environment(value, roles)
        if op in OF_SELF or op in OF_OTHER:
            return self._bind_token(node, roles)

        if op in ("==", "!="):
            left, right = args
            if self._is_text(left) != self._is_text(right):
                raise InputError(f"{node} compares text with a number.")
            return applied(op, self.bind_value(left, roles), self.bind_value(right, roles))
        if op == "if":
            test, yes, no = args
            if self._is_text(yes) != self._is_text(no):
                raise InputError(f"{node} is text in one case and a number in the other.")
            return applied(op, self.bind_number(test, roles), self.bind_value(yes, roles), self.bind_value(no, roles))
        return applied(op, *(self.bind_number(arg, roles) for arg in args))

    def bind_tally(self, op: str, place_names: tuple[str, ...], quantity: Node, roles: Roles) -> Node:
        """A "count" or "total" of `quantity` over the tokens in these places."""
        places = tuple(map(self.place_number, place_names))
        if quantity == ONE:  # the places' own counts will do
            counts = [Node("place", (), place) for place in places]
            return applied("+", *counts) if len(counts) > 1 else counts[0]

        tally = _tally(places, self.bind_rate(quantity, (*roles, "other")))
        number = self.tallies.setdefault(tally, len(self.tallies))
        return Node(f"own {op}" if tally.keys else op, (), number)

    def _bind_environment(self, column: str, roles: Roles) -> Node:
        if self.rule is None or self.rule.environment is None:
            raise InputError(f"environment({column}) can be read only by a transition that was fitted with one.")
        series = self.rule.environment
        keys = [self.bind_value(own_property(key), roles) for key in series.keys]
        if (series, column) not in self._lookups:
            self._lookups[series, column] = series.lookup(column, self.texts)
        return Node(ENVIRONMENT, (self.bind_number(self.rule.date, roles), *keys), self._lookups[series, column])

    def _bind_text(self, text: str) -> Node:
        if text not in self.texts:
            raise unknown("token with the text", text, list(self.texts)[1:])
        return constant(self.texts[text])

    def _bind_name(self, name: str) -> Node:
        if name in self.places:
            return Node("place", (), self.places[name])
        if name in self.parameters:
            return constant(self.parameters[name])
        if name == "pi":
            return constant(math.pi)
        if name in self.properties or name == "age":
            raise InputError(f"{name!r} is a property: write self.{name}, or other.{name} for a partner or in a count.")
        if name in self.texts:
            raise InputError(f"There is no place or parameter {name!r}. For the text, put it in quotes: '{name}'.")
        raise unknown("place or parameter", name, [*self.places, *self.parameters])

    def _bind_token(self, node: Node, roles: Roles) -> Node:
        """A token's property, or the test of where it is."""
        role = node.op.removesuffix(".at")
        if role not in roles:
            reasons = {
                "self": "only a transition or a contact has a token of its own",
                "other": "a partner is chosen only at the firing, and a count needs count(place, ...)",
            }
            raise InputError(f"{node} has no meaning here: {reasons[role]}.")

        if node.op.endswith(".at"):
            tests = [Node(node.op, (), self.place_number(name)) for name in node.value]
            return Node("or", tuple(tests)) if len(tests) > 1 else tests[0]
        if node.value == "age":  # age = time - born
            born = Node(role, (), BORN)
            return Node("+", (Node("time"), Node("neg", (born,))))
        return Node(role, (), self.property_number(node.value))

    def _is_text(self, node: Node) -> bool:
        if node.op == "if":
            _, yes, no = node.args
            return self._is_text(yes) or self._is_text(no)
        return node.op == "text" or (node.op in ("self", "other") and node.value in self.textual)


def _fitted_texts(rule: Rule) -> set[str]:
    expressions = [*rule.fitted_effects, *(key for grouping in rule.groupings for key in grouping.keys)]
    texts = {node.value for expression in expressions for node in expression.walk() if node.op == "text"}
    if rule.strata:
        texts |= {level for level in rule.strata.levels if isinstance(level, str)}
    if rule.environment:
        texts |= rule.environment.texts
    return texts


def _numbered(names: list[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)}


def _possible_texts(node: Node) -> list[str]:
    if node.op == "if":
        _, yes, no = node.args
        return _possible_texts(yes) + _possible_texts(no)
    return [node.value] if node.op == "text" else []


def _tally(places: tuple[int, ...], quantity: Node) -> Tally:
    """Split a bound quantity into its matches, such as `other.patch == self.patch`, and the value that is summed."""
    if quantity.has("place", *TALLIED):
        raise InputError("What is counted, or a partner's weight, cannot itself depend on a count.")

    keys, own_keys, summed = [], [], []
    for factor in factors(quantity) if quantity.has(*OF_SELF) else [quantity]:
        rest = []
        for part in conjuncts(factor):
            if part.has(*OF_SELF):
                own_key, key = _sides_of_match(part)
                own_keys.append(own_key)
                keys.append(key)
            else:
                rest.append(part)
        if factor.op == "and":  # `x and 1` keeps a test at 0 or 1, even if it is the only one left
            summed.append(conjunction(Node("and", (test, YES)) for test in rest))
        else:
            summed.append(product(rest))
    return Tally(places, product(summed), tuple(keys), tuple(own_keys))


def _sides_of_match(test: Node) -> tuple[Node, Node]:
    """The side of an equality that reads `self`, and that which reads `other`."""
    if test.op == "==":
        own, others = sorted(test.args, key=lambda side: side.has(*OF_OTHER))
        if not own.has(*OF_OTHER) and not others.has(*OF_SELF):
            return own, others
    raise InputError(
        "In a count, a total or a partner's weight, self can only be matched with other, as in "
        "other.patch == self.patch and other.mass > 2."
    )
