"""Where every newborn would inherit what lets its parent breed, as when mothers have only daughters."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import listed
from workbench.expressions.formulas import as_function, conjuncts, factors
from workbench.expressions.syntax import Node
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step
from workbench.model.net.vocabulary import BORN


def only_breeders_born(plan: Blueprint) -> Iterator[str]:
    births = [step for step in plan.steps if step.routes and step.gives]
    if not births:
        return
    can_change = {BORN, *(index for step in plan.steps for _, index, _ in step.sets)}
    can_change |= {index for step in plan.steps for index, _ in step.offspring}
    limited = defaultdict(list)
    for step in births:
        inherited = {index for index, _ in _tests(step)} - can_change
        for index in inherited if inherited and _offspring_can_breed(plan, step) else ():
            limited[index].append(step.name)
    if not limited:
        return

    names, starting = list(plan.words.properties), plan.tokens(0).properties
    for index, steps in sorted(limited.items()):
        values = np.unique(starting[:, index][np.isfinite(starting[:, index])])
        breeds = np.any([_admitted(step, index, values) for step in births], axis=0)
        if breeds.any() and not breeds.all():
            name = names[index]
            yield (
                f"Only tokens of some {name!r} can fire {listed(steps, 4)}, and what they give inherits it, so every "
                f"newborn is of the kind that breeds. Give it in offspring, by a draw such as bernoulli(0.5). If this "
                f"is meant, give offspring={{{name!r}: 'self.{name}'}}."
            )


def _offspring_can_breed(plan: Blueprint, step: Step) -> bool:
    """Eggs that are only counted never do."""
    moves = {move for other in plan.steps for move in other.moves() if NOWHERE not in move}
    reached = {place for place, _ in step.gives}
    while further := {target for source, target in moves if source in reached} - reached:
        reached |= further
    return bool(reached & set(step.routes))


def _tests(step: Step) -> Iterator[tuple[int, Node]]:
    """The parts of its condition and factor that read one property of the token, and nothing else."""
    for part in (*conjuncts(step.guard), *factors(step.own)):
        leaves = {node for node in part.walk() if not node.args and node.op != "constant"}
        if len(leaves) == 1 and (leaf := leaves.pop()).op == "self" and not part.has("timed"):
            yield leaf.value, part


def _admitted(step: Step, index: int, values: Array) -> Array:
    admitted = np.ones(len(values), bool)
    for test in (test for read, test in _tests(step) if read == index):
        with np.errstate(all="ignore"):
            admitted &= as_function(test)(_OneProperty(), values, None) != 0
    return admitted


class _OneProperty:
    """A scope in which a token is just its value of the one property that is read."""

    def look(self, leaf: Node, me: Array, other: None) -> Array:
        return me
