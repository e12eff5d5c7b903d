"""The properties that a fit gives its tokens."""

from workbench.expressions.syntax import ONE, Node, own_property
from workbench.model.net.definition import Assignment, Definition

FRAILTY = "frailty"  # multiplies the token's fitted hazards
GROUP = "frailty_group"  # the tokens of one group share a draw
GROUP_DRAW = "frailty_draw"  # that draw, where each token scales it by its own past
SURVIVED = "frailty_exposure"  # the cumulative hazard that the token had survived before the run
CLOCK_ORIGIN = "clock_origin"  # the time at which its fitted clocks read 0
START_DATE = "date_at_start"  # where its seasons and environment stand at time 0


def property_name(covariate: str) -> str:
    """A covariate keeps its name, unless tokens use that for something else."""
    return f"observed_{covariate}" if covariate in ("age", "born", FRAILTY, GROUP, SURVIVED, START_DATE) else covariate


def draws_at_birth(definition: Definition) -> dict[str, Node]:
    """The properties that a newborn draws afresh, with their draws. It inherits all others.

    A fitted frailty is one: were it inherited, the population would evolve robustness. Its draw is gamma(k, 1 / k),
    with the shape k of the starting tokens' draw.
    """
    unassigned = Assignment(ONE)
    draw = definition.assignments.get(FRAILTY, unassigned)
    if own_property(GROUP_DRAW) in draw.value.walk():
        draw = definition.assignments.get(GROUP_DRAW, unassigned)
    if draw.by != GROUP or draw.value.op != "gamma":
        return {}
    shape = draw.value.args[0]
    return {FRAILTY: Node("gamma", (shape, Node("/", (ONE, shape))))}
