"""The names that a net's expressions may use, and the binding of an expression to them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from workbench.common.errors import InputError, finite, listed, unknown
from workbench.expressions.formulas import (
    YES,
    applied,
    conjunction,
    conjuncts,
    constant,
    factors,
    product,
    with_thresholds,
)
from workbench.expressions.syntax import DRAWS, Node

if TYPE_CHECKING:
    from workbench.model.net.net import Net

BORN = 0  # the property that every token has
OWN, COUNTED = ("self", "self.at"), ("other", "other.at")


class Tally(NamedTuple):
    """The sum of `value` over the tokens in `places`, and how many it is not 0 for.

    It is kept apart for each value of the `keys` of those tokens. A token sees that which matches its `own_keys`.
    """

    places: tuple[int, ...]
    value: Node
    keys: tuple[Node, ...]
    own_keys: tuple[Node, ...]


class Vocabulary:
    """Numbers the places, properties, texts and tallies. A text is stored as its position in `texts`."""

    def __init__(self, net: Net) -> None:
        self.places = {name: index for index, name in enumerate(net._places)}
        self.parameters = {name: finite(f"Parameter {name!r}", value) for name, value in net.parameters.items()}
        if both := self.places.keys() & self.parameters.keys():
            raise InputError(f"{listed(sorted(both))} names both a place and a parameter. Rename one.")
        self.tallies: dict[Tally, int] = {}
        self.textual: set[str] = set()
        numeric, self.tabled = {"born"}, set[str]()
        self.levels: dict[str, set[str]] = defaultdict(set)  # the texts that each property is given
        for table in (marking.properties for marking in net._places.values() if marking.properties is not None):
            for name, cells in table.items():
                self.tabled.add(name)
                if cells.notna().any():
                    (self.textual if cells.dtype == object else numeric).add(name)
                self.levels[name].update(cells.dropna().unique() if cells.dtype == object else ())
        assigned = list(_assignments(net))
        for _ in range(4):  # text may be copied from one property to the next
            self.textual |= {name for name, value in assigned if self._is_text(value)}
        for name, value in assigned:
            self.levels[name].update(_possible_texts(value))
        texts = set().union(*self.levels.values())
        # A fit's effects name every level, whether or not these tokens have it.
        texts |= {node.value for rule in net._rules.values() for node in rule.risk.walk() if node.op == "text"}
        numeric |= {name for name, value in assigned if not self._is_text(value)}
        if mixed := numeric & self.textual:
            raise InputError(f"Property {listed(sorted(mixed))} is text for some tokens and a number for others.")
        names = sorted({*self.tabled, *(name for name, _ in assigned)} - {"born"})
        if "age" in names:
            raise InputError("A token's age runs by itself and cannot be set. Set born, or use another name.")
        self.properties = {name: index for index, name in enumerate(["born", *names])}
        self.texts = {text: index for index, text in enumerate(["", *sorted(texts - {""})])}

    def place(self, name: str) -> int:
        if name not in self.places:
            raise unknown("place", name, self.places)
        return self.places[name]

    def property(self, name: str) -> int:
        if name not in self.properties:
            raise unknown("property", name, [*self.properties, "age"])
        return self.properties[name]

    def default(self, name: str) -> float:
        """A property that tables give is missing for other tokens. One that only firings set starts at 0, or as ''."""
        return math.nan if name in self.tabled - {"born"} else 0.0

    def rate(self, node: Node, tokens: tuple[str, ...]) -> Node:
        """Bind an expression that must hold still between events. `tokens` says which of self and other exist."""
        if node.has(*DRAWS):
            raise InputError(f"'{node}' has a random draw, which belongs in sets, offspring, gives or assign.")
        return with_thresholds(self.value(node, tokens))

    def value(self, node: Node, tokens: tuple[str, ...], text: bool = False) -> Node:
        """Bind an expression that is worked out at a firing. With `text` its value may be one."""
        if self._is_text(node) and not text:
            raise InputError(f"{node} is text where a number is needed. Compare it, as in self.sex == 'female'.")
        op, args, value = node
        if op in ("number", "text"):
            if op == "text" and value not in self.texts:
                raise unknown("token with the text", value, list(self.texts)[1:])
            return constant(self.texts[value] if op == "text" else value)
        if op == "name":
            return self._named(value)
        if op in ("count", "total"):
            return self.tallied(op, value, args[0] if args else None, tokens)
        if op in OWN + COUNTED:
            return self._personal(node, tokens)
        if op in ("==", "!=") and self._is_text(args[0]) != self._is_text(args[1]):
            raise InputError(f"{node} compares text with a number.")
        if op == "if" and self._is_text(args[1]) != self._is_text(args[2]):
            raise InputError(f"{node} is text in one case and a number in the other.")
        return applied(
            op,
            *(
                self.value(arg, tokens, op in ("==", "!=") or (op == "if" and index > 0))
                for index, arg in enumerate(args)
            ),
        )

    def tallied(self, op: str, names: tuple[str, ...], quantity: Node | None, tokens: tuple[str, ...]) -> Node:
        places = tuple(map(self.place, names))
        if quantity is None or quantity == Node("number", (), 1.0):
            counts = [Node("place", (), place) for place in places]
            return applied("+", *counts) if len(counts) > 1 else counts[0]
        tally = self.tally(places, self.rate(quantity, (*tokens, "other")))
        return Node("own " * bool(tally.keys) + op, (), self.tallies.setdefault(tally, len(self.tallies)))

    def tally(self, places: tuple[int, ...], quantity: Node) -> Tally:
        if quantity.has("place", "count", "total", "own count", "own total"):
            raise InputError("What is counted, or a partner's weight, cannot itself depend on a count.")
        keys, own_keys, parts = [], [], []
        for factor in factors(quantity) if quantity.has(*OWN) else [quantity]:
            tests = []
            for part in conjuncts(factor):
                mine, theirs = (
                    sorted(part.args, key=lambda side: side.has(*COUNTED)) if part.op == "==" else (part, part)
                )
                if not part.has(*OWN):
                    tests.append(part)
                elif part.op == "==" and not mine.has(*COUNTED) and not theirs.has(*OWN):
                    keys.append(theirs)
                    own_keys.append(mine)
                else:
                    raise InputError(
                        "In a count, a total or a partner's weight, self can only be matched with other, as in "
                        "other.patch == self.patch and other.mass > 2."
                    )
            parts.append(
                conjunction([Node("and", (test, YES)) for test in tests]) if factor.op == "and" else product(tests)
            )
        return Tally(places, product(parts), tuple(keys), tuple(own_keys))

    def _named(self, name: str) -> Node:
        if name in self.places:
            return Node("place", (), self.places[name])
        if name in self.parameters or name == "pi":
            return constant(self.parameters.get(name, math.pi))
        if name in self.properties or name == "age":
            raise InputError(f"{name!r} is a property: write self.{name}, or other.{name} for a partner or in a count.")
        if name in self.texts:
            raise InputError(f"There is no place or parameter {name!r}. For the text, put it in quotes: '{name}'.")
        raise unknown("place or parameter", name, [*self.places, *self.parameters])

    def _personal(self, node: Node, tokens: tuple[str, ...]) -> Node:
        who = node.op.partition(".")[0]
        if who not in tokens:
            why = (
                "only a transition or a contact has a token of its own"
                if who == "self"
                else "a partner is chosen only at the firing, and a count needs count(place, ...)"
            )
            raise InputError(f"{node} has no meaning here: {why}.")
        if node.op != who:
            tests = [Node(node.op, (), self.place(name)) for name in node.value]
            return Node("or", tuple(tests)) if len(tests) > 1 else tests[0]
        if node.value == "age":
            return Node("+", (Node("time"), Node("neg", (Node(who, (), BORN),))))
        return Node(who, (), self.property(node.value))

    def _is_text(self, node: Node) -> bool:
        if node.op == "if":
            return self._is_text(node.args[1]) or self._is_text(node.args[2])
        return node.op == "text" or (node.op in ("self", "other") and node.value in self.textual)


def _assignments(net: Net) -> Iterator[tuple[str, Node]]:
    yield from ((name, value) for name, (value, _) in net._assigned.items())
    for rule in net._rules.values():
        yield from ((name.removeprefix("other."), value) for name, value in (*rule.sets, *rule.offspring))


def _possible_texts(node: Node) -> list[str]:
    if node.op == "if":
        return _possible_texts(node.args[1]) + _possible_texts(node.args[2])
    return [node.value] if node.op == "text" else []
