"""The environments that a net reads, as step functions: of each key in turn, and lastly of the date."""

from collections.abc import Hashable

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.formulas import Lookup
from workbench.expressions.syntax import ENVIRONMENT
from workbench.model.net.blueprint import Blueprint
from workbench.simulation.engine.layout.net import Span
from workbench.simulation.engine.layout.records import array_of, zeros_of
from workbench.simulation.engine.layout.terms import Line, StepFunction


class Environments:
    """Each column is kept once, however many expressions read it."""

    def __init__(self, plan: Blueprint) -> None:
        self._functions: list[StepFunction] = []
        self._lines = [zeros_of(Line, 0)]
        self._line_count = 0
        self._first_functions: dict[Hashable, int] = {}

        self.readers: dict[Lookup, int] = {}  # the rule that a fault names
        for index, step in enumerate(plan.steps):
            if step.rule.environment is None:
                continue
            expressions = list(step.expressions())
            for tally in plan.tallies_read(expressions):
                expressions += [tally.value, *tally.keys, *tally.own_keys]
            nodes = (node for expression in expressions for node in expression.walk())
            self.readers |= {node.value: index for node in nodes if node.op == ENVIRONMENT}

    def first_function(self, lookup: Lookup) -> int:
        """That of its first key, or of the date if it has no keys."""
        column = id(lookup.values), id(lookup.dates), id(lookup.first_lines), lookup.keys.tobytes()
        if column not in self._first_functions:
            self._first_functions[column] = self._add_levels(lookup, np.arange(len(lookup.keys)), depth=0)
        return self._first_functions[column]

    def arrays(self) -> dict[str, Array]:
        return {"step_functions": array_of(StepFunction, self._functions), "lines": np.concatenate(self._lines)}

    def _add_levels(self, lookup: Lookup, levels: Array, depth: int) -> int:
        """For these rows of its keys, which agree in the first `depth`."""
        if depth == lookup.keys.shape[1]:
            lines = slice(*lookup.first_lines[levels[0] : levels[0] + 2])
            return self._add(lookup.dates[lines], lookup.values[lines])

        levels = levels[np.argsort(lookup.keys[levels, depth], kind="stable")]
        keys, firsts = np.unique(lookup.keys[levels, depth], return_index=True)
        functions = [self._add_levels(lookup, alike, depth + 1) for alike in np.split(levels, firsts[1:])]
        return self._add(keys, np.array(functions))

    def _add(self, starts: Array, values: Array) -> int:
        changes = 1 + np.flatnonzero(values[1:] != values[:-1])
        lines = zeros_of(Line, len(starts))
        lines["start"] = starts
        lines["value"] = values
        lines["next_change"] = np.repeat(np.append(starts[changes], np.inf), np.diff([0, *changes, len(starts)]))

        lines_per_unit = (len(starts) - 1) / (starts[-1] - starts[0]) if starts[-1] > starts[0] else 0.0
        self._functions.append(StepFunction(Span(self._line_count, self._line_count + len(lines)), lines_per_unit))
        self._lines.append(lines)
        self._line_count += len(lines)
        return len(self._functions) - 1
