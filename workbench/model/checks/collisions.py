"""Fixed times that can fall due together, and compete for a token."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

from workbench.expressions.formulas import YES, conjuncts
from workbench.expressions.syntax import Node
from workbench.model.checks.never_firing import needed_places
from workbench.model.net.blueprint import Blueprint, Step

TIES = "Firings at one instant happen in random order."


def collisions(plan: Blueprint) -> Iterator[str]:
    with_fixed_times = [step for step in plan.steps if step.rule.hazard.outline.fixed_times]
    for step in with_fixed_times:
        if step.routes and (step.takes or step.partner):
            yield f"Tokens can reach the fixed time of {step.name!r} together, and compete for what it takes. {TIES}"

    steps_needing = defaultdict(list)
    for step in with_fixed_times:
        for place in set().union(*needed_places(plan, step)):
            steps_needing[place].append(step)
    rivals = set()
    for steps in steps_needing.values():
        rivals |= {(one.name, other.name) for one, other in itertools.combinations(steps, 2) if _can_tie(one, other)}
    for first, second in sorted(rivals):
        yield f"The fixed times of {first!r} and {second!r} can collide. {TIES}"


def _can_tie(one: Step, other: Step) -> bool:
    """Two clocks that always start together tie only at a common time; any others might."""
    if _exclude_each_other(one, other):
        return False
    if _starts_on_arrival(one) and _starts_on_arrival(other):
        return not set(one.rule.hazard.outline.fixed_times).isdisjoint(other.rule.hazard.outline.fixed_times)
    return True


def _exclude_each_other(one: Step, other: Step) -> bool:
    """No token has both enabled, as with `self.sex == 'f'` and `self.sex == 'm'`."""
    ones, others = _required_values(one), _required_values(other)
    return any(ones[key] != others[key] for key in ones.keys() & others.keys())


def _required_values(step: Step) -> dict[Node, float]:
    equalities = [test.args for test in conjuncts(step.guard) if test.op == "=="]
    return {left: right.value for left, right in equalities if right.op == "constant"}


def _starts_on_arrival(step: Step) -> bool:
    """Its clock starts when a token arrives in its one source, and runs with the run's time."""
    is_unconditional = step.gate == YES and step.guard == YES
    has_its_own_time = step.clock is not None or step.rule.pace is not None or step.rule.has_own_speed or bool(step.by)
    can_stay = any(source == target for source, target in step.moves())
    return len(step.routes) == 1 and is_unconditional and not has_its_own_time and not can_stay
