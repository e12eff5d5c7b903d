"""All that the user has said of a net, as a plain record."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from workbench.common.errors import InputError, finite
from workbench.expressions.syntax import Node, parse
from workbench.model.names import checked_name
from workbench.model.net.markings import Marking
from workbench.model.net.rules import Rule
from workbench.model.terms.groups import Grouping


class Assignment(NamedTuple):
    """A starting property that is worked out anew in each run. Tokens that are alike in `by` share one value."""

    value: Node
    by: str | None = None

    def __str__(self) -> str:
        """As a plain pair, for the error that two parts assign differently."""
        return f"({self.value!r}, {self.by!r})"


@dataclass(eq=False)
class Definition:
    """Each table is by name, in the order of definition. Names in expressions are checked only when it is bound.

    aliases: from each patch's name for a transition that exists once, to that transition's own name.
    rows_were_regrouped: `from_fit` placed the rows of the user's table state by state, and so out of their order.
    """

    parameters: dict[str, float] = field(default_factory=dict)
    places: dict[str, Marking] = field(default_factory=dict)
    transitions: dict[str, Rule] = field(default_factory=dict)
    assignments: dict[str, Assignment] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    rows_were_regrouped: bool = False

    def copy(self) -> Definition:
        """Markings and rules never change, so the copy shares them."""
        return Definition(
            checked_parameters(self.parameters),
            dict(self.places),
            dict(self.transitions),
            dict(self.assignments),
            dict(self.aliases),
            self.rows_were_regrouped,
        )

    def add_place(self, name: object, tokens: object = 0, elapsed: object = 0.0) -> None:
        name = checked_name(name, "a place")
        if name in self.places:
            raise InputError(
                f"There is already a place {name!r}. To alter its tokens, use change({name!r}, tokens=...)."
            )
        self.places[name] = Marking.of(name, tokens, elapsed)

    def add_transition(self, name: object, rule: Rule, options: Mapping[str, object]) -> None:
        """`rule` brings the verb and the hazard. `options` are the rest, as a user gives them."""
        name = checked_name(name, "a transition")
        if name in self.transitions:
            raise InputError(f"There is already a transition {name!r}. To alter it, use change({name!r}, ...).")
        self.transitions[name] = rule.changed(name, {"hazard": rule.hazard, **options})

    def assign(self, name: object, value: object, by: object) -> None:
        expression = parse(value, f"The value of {name!r}")
        group = None if by is None else checked_name(by, "a property")
        self.assignments[checked_name(name, "a property")] = Assignment(expression, group)

    @property
    def token_count(self) -> int:
        """At the start."""
        return sum(marking.size for marking in self.places.values())

    @property
    def filled_places(self) -> list[str]:
        """Those that start with tokens."""
        return [name for name, marking in self.places.items() if marking.size]

    @property
    def contacts(self) -> list[str]:
        """The transitions that have a graph."""
        return [name for name, rule in self.transitions.items() if rule.graph is not None]

    @property
    def table_properties(self) -> set[str]:
        """Those that the tables of starting tokens give."""
        return {name for marking in self.places.values() for name in marking.property_names}

    @property
    def groupings(self) -> dict[str, Grouping]:
        """The random effects of its fitted transitions, by the property that holds each."""
        return {grouping.name: grouping for rule in self.transitions.values() for grouping in rule.groupings}

    def transitions_from(self, place: str) -> dict[str, Rule]:
        return {name: rule for name, rule in self.transitions.items() if place in rule.route.sources}

    def transitions_on_the_calendar(self) -> dict[str, Rule]:
        return {name: rule for name, rule in self.transitions.items() if rule.is_on_the_calendar}

    def written_at_firings(self) -> Iterator[tuple[str, Node]]:
        """Each property that `sets` or `offspring` writes, with its value."""
        for rule in self.transitions.values():
            for name, value in (*rule.sets, *rule.offspring):
                yield name.removeprefix("other."), value


def checked_parameters(parameters: object) -> dict[str, float]:
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"Give parameters as a dictionary from names to numbers, not {parameters!r}.")
    return {
        checked_name(name, "a parameter"): finite(f"Parameter {name!r}", value)
        for name, value in (parameters or {}).items()
    }
