"""What only the loop on counts needs: each rule's changes of counts, and its rate as a product of counts."""

from collections.abc import Sequence

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.formulas import NO, YES, conjuncts, factors
from workbench.expressions.syntax import Node
from workbench.model.net.blueprint import Blueprint, Step
from workbench.model.net.structure import change_matrix, changes
from workbench.simulation.engine.layout.net import FEW_RULES, MassAction, RuleRecord
from workbench.simulation.engine.packing.lists import Lists
from workbench.simulation.engine.packing.readers import Readers

FEW_PLACES = 16  # up to this many, adding a whole row of changes costs less than picking out those that are not 0
MOST_REACTANTS = 3
LARGEST_CONSTANT = 1e200  # times three counts, it cannot overflow


def note_count_changes(plan: Blueprint, rules: Sequence[RuleRecord], readers: Readers, lists: Lists) -> None:
    for rule, change in zip(rules, changes(plan).values()):
        rule.count_changes = lists.count_changes(change)
        rule.growth = sum(change.values())
        if len(rules) > FEW_RULES:
            affected = {reader for place in change for reader in readers.of_place[place]}
            rule.affected_rules = lists.indices(sorted(affected))


def mass_action(plan: Blueprint, step: Step) -> MassAction:
    parts = list(factors(step.shared))
    reactants = [*step.routes, *(part.value for part in parts if part.op == "place")]
    constant = step.rule.hazard.hazard(0) * np.prod([part.value for part in parts if part.op == "constant"])

    # A gate that only asks for a token of each reactant says nothing that the product does not.
    implied = {YES, *(Node(">=", (Node("place", (), place), YES)) for place in reactants)}
    applies = (
        all(part.op in ("place", "constant") for part in parts)
        and implied >= set(conjuncts(step.gate))
        and len(reactants) <= MOST_REACTANTS
        and 0 <= constant < LARGEST_CONSTANT
    )

    always_one = len(plan.places)
    first, second, third, *_ = [*reactants, always_one, always_one, always_one]
    return MassAction(applies, constant, first, second, third)


def stoichiometry(plan: Blueprint, mass_actions: Sequence[MassAction]) -> Array:
    """By rule and place. It is empty unless the net suits the quickest loop, which reads it."""
    is_small = 0 < len(mass_actions) <= FEW_RULES and len(plan.places) <= FEW_PLACES
    if is_small and all(rate.applies for rate in mass_actions) and plan.stop == NO:
        return change_matrix(plan).T.copy()
    return np.zeros((0, 0))
