"""The properties that a fit gives its tokens."""

from __future__ import annotations

from typing import TYPE_CHECKING

from workbench.expressions.syntax import ONE, Node

if TYPE_CHECKING:
    from workbench.model.net.net import Net

FRAILTY, GROUP, SURVIVED = "frailty", "frailty_group", "frailty_exposure"
GROUP_DRAW, CLOCK_ORIGIN = "frailty_draw", "clock_origin"


def property_name(covariate: str) -> str:
    """A covariate keeps its name, unless tokens use that for something else."""
    return f"observed_{covariate}" if covariate in ("age", "born", FRAILTY, GROUP, SURVIVED) else covariate


def frailty_at_birth(net: Net) -> Node | None:
    """A fresh draw, in a net with a fitted frailty. Were it inherited, the population would evolve robustness."""
    value, by = net._assigned.get(FRAILTY, (ONE, None))
    if Node("self", (), GROUP_DRAW) in value.walk():
        value, by = net._assigned.get(GROUP_DRAW, (ONE, None))
    if by != GROUP or value.op != "gamma":
        return None
    return Node("gamma", (value.args[0], Node("/", (ONE, value.args[0]))))
