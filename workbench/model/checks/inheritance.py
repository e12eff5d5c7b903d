"""Where every newborn would inherit what lets its parent breed, as when mothers have only daughters."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import listed
from workbench.expressions.formulas import TIMED, as_function, conjuncts, factors, variables
from workbench.expressions.syntax import Node
from workbench.model.net.blueprint import Blueprint, Step, reachable
from workbench.model.net.vocabulary import BORN


def only_breeders_born(plan: Blueprint) -> Iterator[str]:
    births = [step for step in plan.steps if step.routes and step.gives]
    limited = _births_limited_by_inheritance(plan, births)
    if not limited:
        return

    starting_values = plan.tokens(0).properties
    for number, step_names in sorted(limited.items()):
        column = starting_values[:, number]
        kinds = np.unique(column[np.isfinite(column)])
        can_breed = np.any([_can_fire(step, number, kinds) for step in births], axis=0)
        if can_breed.any() and not can_breed.all():
            name = plan.property_names[number]
            yield (
                f"Only tokens of some {name!r} can fire {listed(step_names, 4)}, and what they give inherits it, so "
                "every newborn is of the kind that breeds. Give it in offspring, by a draw such as bernoulli(0.5). If "
                f"this is meant, give offspring={{{name!r}: 'self.{name}'}}."
            )


def _births_limited_by_inheritance(plan: Blueprint, births: list[Step]) -> dict[int, list[str]]:
    """For each property that is only ever inherited, the names of the births that test it."""
    can_change = {BORN, *(number for step in plan.steps for number, _ in step.writes())}
    limited = defaultdict(list)
    for step in births:
        inherited = {number for number, _ in _tests_of_one_property(step)} - can_change
        if inherited and offspring_can_breed(plan, step):
            for number in inherited:
                limited[number].append(step.name)
    return limited


def offspring_can_breed(plan: Blueprint, step: Step) -> bool:
    """Eggs that are only counted never do."""
    return not reachable(step.places_given, plan.moves).isdisjoint(step.routes)


def _tests_of_one_property(step: Step) -> Iterator[tuple[int, Node]]:
    """The parts of its condition, factor and speed that read only one property of the token, with its number."""
    for part in (*conjuncts(step.guard), *factors(step.own), *factors(step.speed)):
        leaves = list(variables(part))
        if len(leaves) == 1 and leaves[0].op == "self" and not part.has(*TIMED):
            yield leaves[0].value, part


def _can_fire(step: Step, number: int, values: Array) -> Array:
    """For a token with each of these values of one property."""
    can_fire = np.ones(len(values), bool)
    for tested, test in _tests_of_one_property(step):
        if tested == number:
            with np.errstate(all="ignore"):
                can_fire &= as_function(test)(_OneProperty(), values, None) != 0
    return can_fire


class _OneProperty:
    """A scope in which a token is just its value of the one property that is read."""

    def look(self, leaf: Node, me: Array, other: None) -> Array:
        return me
