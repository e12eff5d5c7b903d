"""`Net`: the Petri net. It is data, so it can be saved, compared, composed, drawn and compiled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, finite, unknown, warn
from workbench.common.files import PathLike
from workbench.common.text import Block, Readable, counted
from workbench.expressions.syntax import Node, parse
from workbench.hazards.base import Hazard
from workbench.model.checks.findings import findings
from workbench.model.fitted.changes import changed_rule, follow_elapsed
from workbench.model.fitted.node_names import on_tokens, warn_of_moved_names
from workbench.model.fitted.replaced_tokens import warn_of_lost_ages
from workbench.model.net import structure
from workbench.model.net.binding import bind
from workbench.model.net.markings import Marking
from workbench.model.net.rules import CONTACT, REACTION, TRANSITION, Expression, Options, Rule, Target, checked_name

if TYPE_CHECKING:
    from workbench.conversion.kernel import Kernel
    from workbench.estimation.results.fit import Fit

Places = str | Sequence[str]


class Net(Readable):
    """Places that hold tokens, and transitions whose clocks race to move them.

    `transition`, `reaction` and `contact` share these options. Expressions are text in a small arithmetic language.

    factor: multiplies the hazard. When it changes, the clock keeps its age.
    when: the enabling rule. A comparison of `time` or `self.age` takes effect at the exact moment.
    sets: new property values, all worked out before any is changed. They may be random draws.
    takes, gives: further tokens removed, at random, and added. The number given may be an expression.
    offspring: properties of the new tokens, which otherwise inherit those of the token that fired.
    clock: the time from which age counts, such as "self.born" or "0". By default, that of enabling.
    memory: after being disabled, a clock will "restart" or "resume".
    calendar: a `Calendar` that multiplies the hazard.
    pace: a `Calendar` of the speed at which the clock ages, as for degree-days.
    partner: a `Partner`, which is a second token chosen at each firing.
    restarts: other transitions whose clocks this firing restarts, for the same token.

    >>> import workbench as wb
    >>> net = wb.Net(parameters={"beta": 0.3})
    >>> net.place("S", 990); net.place("I", 10); net.place("R")
    >>> net.transition("infect", "S", "I", wb.Exponential(1), factor="beta * I / 1000")
    >>> net.transition("recover", "I", "R", wb.Gamma(4, 1.25))
    >>> wb.simulate(net, seed=1).stopped
    'absorbed'
    """

    def __init__(self, parameters: Mapping[str, float] | None = None) -> None:
        self.parameters = checked_parameters(parameters)
        self._places: dict[str, Marking] = {}
        self._rules: dict[str, Rule] = {}
        self._assigned: dict[str, tuple[Node, str | None]] = {}
        self._copies: dict[str, str] = {}  # from each patch's name for a transition that exists once, to its own
        self._regrouped = False  # `from_fit` placed a table's rows state by state, and so out of their order

    @classmethod
    def from_fit(
        cls,
        fit: Fit,
        n: int | None = None,
        *,
        start: Any = None,
        individuals: pd.DataFrame | None = None,
        elapsed: Any = None,
    ) -> Net:
        """Individuals that follow a fit, by transitions named "state -> outcome".

        They copy the observed individuals, or the rows of `individuals`, repeated to make `n`. Covariates become
        properties, and each group draws its frailty anew in every run. They start as observed at time 0, or in
        `start`: a state, shares by state, or a column. A covariate called age is the property `observed_age`.

        The clocks run on `fit.time_scale`. `elapsed` is what they read at the start: a number, a column, or "entry"
        for where watching began. Without it they read 0, or on the scale of age each individual's `age`.
        """
        from workbench.model.fitted.from_fit import fill_from_fit

        return fill_from_fit(cls(), fit, n, start, individuals, elapsed)

    @classmethod
    def from_kernels(cls, kernels: Mapping[Any, Kernel], start: Any = None, n: int = 1000) -> Net:
        """`n` individuals that follow each state's kernel. `start` is a state or shares; by default the first."""
        from workbench.model.fitted.from_fit import fill_from_kernels

        return fill_from_kernels(cls(), kernels, start, n)

    def place(self, name: str, tokens: int | pd.DataFrame = 0, *, elapsed: Any = 0.0) -> None:
        """Add a place with a number of tokens, or a token for each row of a table whose columns are properties.

        `elapsed` is the age at time 0 of their clocks: a number, one for each token, or a column. A column `age` or
        `born` dates their birth, which is otherwise the start of that stay.
        """
        name = checked_name(name, "a place")
        if name in self._places:
            raise InputError(
                f"There is already a place {name!r}. To alter its tokens, use change({name!r}, tokens=...)."
            )
        self._places[name] = Marking.of(name, tokens, elapsed)

    def transition(
        self,
        name: str,
        source: Places,
        target: Target | Sequence[Target],
        hazard: Hazard,
        *,
        takes: Mapping[str, int] | None = None,
        gives: Mapping[str, Expression] | None = None,
        **options: Unpack[Options],
    ) -> None:
        """Add a clock for each token at `source`, which may list several places.

        `target` is a place, None to remove the token, `{target: weight}` for a random outcome, or a list with one of
        these for each source.
        """
        self._add(
            name,
            Rule(TRANSITION, hazard),
            {"source": source, "target": target, "takes": takes, "gives": gives, **options},
        )

    def reaction(
        self,
        name: str,
        takes: Mapping[str, int],
        gives: Mapping[str, Expression],
        hazard: Hazard,
        **options: Unpack[Options],
    ) -> None:
        """Add one clock, enabled while the places hold what it takes. For mass action, put counts in `factor`."""
        self._add(name, Rule(REACTION, hazard), {"takes": takes, "gives": gives, **options})

    def contact(
        self,
        name: str,
        graph: Any,
        by: Places,
        source: Places,
        target: Target | Sequence[Target],
        hazard: Hazard,
        *,
        takes: Mapping[str, int] | None = None,
        gives: Mapping[str, Expression] | None = None,
        **options: Unpack[Options],
    ) -> None:
        """Add a clock for each edge from a token at `by` (`other`) to one at `source` (`self`), which it moves.

        Its age counts from the arrival at `by`. Node `i` is the `i`-th token placed. `graph` is from NetworkX, or a
        SciPy sparse matrix whose row is the sender; weights multiply the hazard. Nodes that are named by text are
        matched to a property that holds those names, if the tokens placed so far have one.
        """
        graph = on_tokens(name, graph, self._places.values(), self._regrouped)
        self._add(
            name,
            Rule(CONTACT, hazard),
            {"graph": graph, "by": by, "source": source, "target": target, "takes": takes, "gives": gives, **options},
        )

    def assign(self, name: str, value: Expression, by: str | None = None) -> None:
        """Give the starting tokens a property anew in each run, as by a random draw. Those alike in `by` share one."""
        self._assigned[checked_name(name, "a property")] = (
            parse(value, f"The value of {name!r}"),
            None if by is None else checked_name(by, "a property"),
        )

    def change(self, name: str, **options: Any) -> None:
        """Replace any arguments of a transition, such as `hazard` or `factor`; or a place's `tokens` or `elapsed`."""
        if not isinstance(name, str):
            raise InputError(f"change takes the name of one transition or place, not {name!r}.")
        if name in self._copies and name not in self._rules and name not in self._places:
            name = self._copies[name]
            warn(f"Transition {name!r} exists once for all the patches, so it is changed for all. Call it {name!r}.")

        if name in self._places and options.keys() <= {"tokens", "elapsed"}:
            old, before = self._places[name], list(self._places.values())
            tokens = options.get("tokens", old.size if old.properties is None else old.properties)
            self._places[name] = Marking.of(name, tokens, options.get("elapsed", old.elapsed))
            if "elapsed" in options and not np.array_equal(self._places[name].elapsed, old.elapsed):
                follow_elapsed(self, name)
            if "tokens" in options:
                warn_of_lost_ages(name, old, self._places[name], self._rules.values())
                contacts = [contact for contact, rule in self._rules.items() if rule.graph is not None]
                warn_of_moved_names(contacts, before, self._places.values())
        elif name in self._rules:
            if "graph" in options:
                options["graph"] = on_tokens(name, options["graph"], self._places.values(), self._regrouped)
            self._rules[name] = changed_rule(name, self._rules[name], options)
        else:
            raise unknown("transition", name, self._rules)

    def copy(self) -> Net:
        """A net that can be changed without changing this one."""
        twin = Net(self.parameters)
        twin._places, twin._rules, twin._assigned = dict(self._places), dict(self._rules), dict(self._assigned)
        twin._copies = dict(self._copies)
        twin._regrouped = self._regrouped
        return twin

    def check(self) -> list[str]:
        """Raise an error if the net cannot run. Otherwise list what is doubtful, which `simulate` gives as warnings."""
        return findings(bind(self))

    @property
    def places(self) -> pd.DataFrame:
        """The marking: each place's starting tokens, and their properties."""
        return structure.places_table(self)

    @property
    def transitions(self) -> pd.DataFrame:
        """Each transition, with every option that some transition uses."""
        return structure.transitions_table(self)

    def stoichiometry(self) -> pd.DataFrame:
        """The change in each place's count at a firing, with a column for each way that a transition can go."""
        return structure.stoichiometry(self)

    def conserved(self) -> pd.DataFrame:
        """A row of whole weights on the places for each independent sum of counts that no firing changes."""
        return structure.conserved(self)

    def graph(self) -> Any:
        """The bipartite NetworkX graph. Nodes are ("place", name) and ("transition", name)."""
        return structure.bipartite_graph(self)

    def dependencies(self) -> Any:
        """A NetworkX graph with an edge from each transition to those whose clocks its firing can affect."""
        return structure.dependency_graph(self)

    def plot(self) -> Any:
        """A drawing: round places, square transitions, and dotted arrows from places that are only read."""
        from workbench.model.net.plots import draw_net

        return draw_net(self)

    def to_dot(self) -> str:
        """The drawing in Graphviz's language, for nets too large for `plot`."""
        from workbench.model.net.plots import as_dot

        return as_dot(self)

    def save(self, path: PathLike) -> None:
        """Write a TOML file that `load` opens."""
        from workbench.model.files.storage import save_net

        save_net(self, path)

    def _add(self, name: str, rule: Rule, options: Mapping[str, Any]) -> None:
        name = checked_name(name, "a transition")
        if name in self._rules:
            raise InputError(f"There is already a transition {name!r}. To alter it, use change({name!r}, ...).")
        self._rules[name] = rule.changed(name, {"hazard": rule.hazard, **options})

    def _blocks(self) -> list[Block]:
        values = ", ".join(f"{name} = {value}" for name, value in self.parameters.items())
        size = f"A net of {counted(len(self._places), 'place')} and {counted(len(self._rules), 'transition')}."
        return [
            size + (f" Parameters: {values}." if values else ""),
            self.places.reset_index(),
            self.transitions.reset_index(),
        ]


def checked_parameters(parameters: Any) -> dict[str, float]:
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"Give parameters as a dictionary from names to numbers, not {parameters!r}.")
    return {
        checked_name(name, "a parameter"): finite(f"Parameter {name!r}", value)
        for name, value in (parameters or {}).items()
    }
