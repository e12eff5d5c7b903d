"""`Net`: the Petri net. It is data, so it can be saved, compared, composed, drawn and compiled."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.files import PathLike
from workbench.common.text import Block, Readable, counted
from workbench.hazards.base import Hazard
from workbench.model.checks.findings import findings
from workbench.model.edits.changes import apply_change
from workbench.model.edits.node_names import on_tokens
from workbench.model.net import structure
from workbench.model.net.definition import Definition, checked_parameters
from workbench.model.net.resolving import blueprint_of
from workbench.model.net.routes import Expression, Places, Target
from workbench.model.net.rules import CONTACT, REACTION, TRANSITION, Options, Rule

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure
    from scipy.sparse import sparray, spmatrix

    from workbench.conversion.kernel import Kernel
    from workbench.estimation.results.fit import Fit
    from workbench.model.fitted.dates import Date
    from workbench.model.fitted.starting import Start

State = TypeVar("State", bound=Hashable)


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
    speed: the same as an expression, which may differ between tokens. When it changes, the clock keeps its age.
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
        self._definition = Definition(checked_parameters(parameters))

    @property
    def parameters(self) -> dict[str, float]:
        """The named numbers that expressions read. They may be changed in place."""
        return self._definition.parameters

    @parameters.setter
    def parameters(self, values: dict[str, float]) -> None:
        self._definition.parameters = values

    @classmethod
    def from_fit(
        cls,
        fit: Fit,
        n: int | None = None,
        *,
        start: Start | None = None,
        individuals: pd.DataFrame | None = None,
        elapsed: ArrayLike | None = None,
        date: Date | None = None,
        environment: pd.DataFrame | PathLike | None = None,
    ) -> Net:
        """Individuals that follow a fit, by transitions named "state -> outcome".

        They copy the observed individuals, or the rows of `individuals`, repeated to make `n`. Covariates become
        properties, and each group draws its frailty anew in every run. They start as observed at time 0, or in
        `start`: a state, shares by state, or a column. A covariate called age is the property `observed_age`.

        The clocks run on `fit.time_scale`. `elapsed` is what they read at the start: a number, a column, or "entry"
        for where watching began. Without it they read 0, or on the scale of age each individual's `age`.

        date: the calendar date of time 0, for seasons and the environment: one date, or a column. Without it each
            copy lives on the dates that it has in the sheet.
        environment: a frame or file that replaces the fitted one, which is otherwise replayed.

        A group that was fitted keeps its random effect. Any other draws one in each run.
        """
        from workbench.model.fitted.building import add_fit

        net = cls()
        add_fit(net._definition, fit, n, start, individuals, elapsed, date=date, environment=environment)
        return net

    @classmethod
    def from_kernels(cls, kernels: Mapping[State, Kernel], start: Start | None = None, n: int = 1000) -> Net:
        """`n` individuals that follow each state's kernel. `start` is a state or shares; by default the first."""
        from workbench.model.fitted.building import add_kernels

        net = cls()
        add_kernels(net._definition, kernels, start, n)
        return net

    def place(self, name: str, tokens: int | pd.DataFrame = 0, *, elapsed: ArrayLike = 0.0) -> None:
        """Add a place with a number of tokens, or a token for each row of a table whose columns are properties.

        `elapsed` is the age at time 0 of their clocks: a number, one for each token, or a column. A column `age` or
        `born` dates their birth, which is otherwise the start of that stay.
        """
        self._definition.add_place(name, tokens, elapsed)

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
        arguments = {"source": source, "target": target, "takes": takes, "gives": gives}
        self._definition.add_transition(name, Rule(TRANSITION, hazard), {**arguments, **options})

    def reaction(
        self,
        name: str,
        takes: Mapping[str, int],
        gives: Mapping[str, Expression],
        hazard: Hazard,
        **options: Unpack[Options],
    ) -> None:
        """Add one clock, enabled while the places hold what it takes. For mass action, put counts in `factor`."""
        self._definition.add_transition(name, Rule(REACTION, hazard), {"takes": takes, "gives": gives, **options})

    def contact(
        self,
        name: str,
        graph: nx.Graph | sparray | spmatrix,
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
        graph = on_tokens(name, graph, self._definition)
        arguments = {"graph": graph, "by": by, "source": source, "target": target, "takes": takes, "gives": gives}
        self._definition.add_transition(name, Rule(CONTACT, hazard), {**arguments, **options})

    def assign(self, name: str, value: Expression, by: str | None = None) -> None:
        """Give the starting tokens a property anew in each run, as by a random draw. Those alike in `by` share one."""
        self._definition.assign(name, value, by)

    def change(self, name: str, **options: object) -> None:
        """Replace any arguments of a transition, such as `hazard` or `factor`; or a place's `tokens` or `elapsed`."""
        apply_change(self._definition, name, options)

    def copy(self) -> Net:
        """A net that can be changed without changing this one."""
        return net_from(self._definition.copy())

    def __copy__(self) -> Net:
        """Python's own shallow copy would share the definition, and with it every new set of parameters."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _definition=self._definition.copy())
        return twin

    def check(self) -> list[str]:
        """Raise an error if the net cannot run. Otherwise list what is doubtful, which `simulate` gives as warnings."""
        return findings(blueprint_of(self._definition))

    @property
    def places(self) -> pd.DataFrame:
        """The marking: each place's starting tokens, and their properties."""
        return structure.places_table(self._definition)

    @property
    def transitions(self) -> pd.DataFrame:
        """Each transition, with every option that some transition uses."""
        return structure.transitions_table(self._definition)

    def stoichiometry(self) -> pd.DataFrame:
        """The change in each place's count at a firing, with a column for each way that a transition can go."""
        return structure.stoichiometry(blueprint_of(self._definition))

    def conserved(self) -> pd.DataFrame:
        """A row of whole weights on the places for each independent sum of counts that no firing changes."""
        return structure.conserved(blueprint_of(self._definition))

    def graph(self) -> nx.DiGraph:
        """The bipartite NetworkX graph. Nodes are ("place", name) and ("transition", name)."""
        return structure.bipartite_graph(self._definition)

    def dependencies(self) -> nx.DiGraph:
        """A NetworkX graph with an edge from each transition to those whose clocks its firing can affect."""
        return structure.dependency_graph(blueprint_of(self._definition))

    def plot(self) -> Figure:
        """A drawing: round places, square transitions, and dotted arrows from places that are only read."""
        from workbench.model.net.plots import draw_net

        return draw_net(self._definition)

    def to_dot(self) -> str:
        """The drawing in Graphviz's language, for nets too large for `plot`."""
        from workbench.model.net.plots import as_dot

        return as_dot(self._definition)

    def save(self, path: PathLike) -> None:
        """Write a TOML file that `load` opens."""
        from workbench.model.files.net_documents import save_net

        save_net(self._definition, path)

    def _blocks(self) -> list[Block]:
        places = counted(len(self._definition.places), "place")
        transitions = counted(len(self._definition.transitions), "transition")
        headline = f"A net of {places} and {transitions}."
        if self.parameters:
            values = ", ".join(f"{name} = {value}" for name, value in self.parameters.items())
            headline += f" Parameters: {values}."
        return [headline, self.places.reset_index(), self.transitions.reset_index()]


def definition_of(net: Net) -> Definition:
    """Where a public function takes in the user's net. All code behind it works on the definition."""
    return net._definition


def net_from(definition: Definition) -> Net:
    """Where a public function hands a definition to the user."""
    net = Net()
    net._definition = definition
    return net
