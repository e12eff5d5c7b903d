"""A share of an ensemble's runs, which any worker can do by itself."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.estimation.results.fit import Fit
from workbench.model.fitted.draws import UncertainNet
from workbench.model.net.blueprint import Blueprint
from workbench.model.net.net import Net, checked_parameters
from workbench.model.process import Process
from workbench.simulation.limits import HALT, Limits, heed_halt
from workbench.simulation.results.run import Run, counts_of
from workbench.simulation.simulate import AUTO, StopCondition, prepared, run_once
from workbench.simulation.streams import PARAMETERS, stream


@dataclass(frozen=True, eq=False)
class Scenario:
    """A model with one setting of its parameters."""

    model: Net | Process | Callable[..., Net | Process]
    parameters: dict[str, object]
    uncertainty: tuple[Fit, ...]
    stop: StopCondition
    sampler: str

    def prepared_with(self, drawn: Sequence[Fit]) -> Blueprint | Process:
        """`drawn` has a draw from each uncertain fit."""
        return prepared(self._built(drawn), self.stop, self.sampler)

    def as_fitted(self) -> Blueprint | Process:
        return self.prepared_with(self.uncertainty if callable(self.model) else ())

    @cached_property
    def without_uncertainty(self) -> Blueprint | Process:
        return self.as_fitted()

    @cached_property
    def uncertain_parts(self) -> list[UncertainNet]:
        """Of a net, for each uncertain fit."""
        return [UncertainNet(self.model, fit) for fit in self.uncertainty] if isinstance(self.model, Net) else []

    def for_run(self, key: int) -> Blueprint | Process:
        if not self.uncertainty:
            return self.without_uncertainty
        rng = stream(key, PARAMETERS)
        return self.prepared_with([fit.draw(rng) for fit in self.uncertainty])

    def _built(self, drawn: Sequence[Fit]) -> Net | Process:
        if callable(self.model):
            return self.model(*drawn, **self.parameters)
        if not isinstance(self.model, Net):
            return self.model
        net = self.model.copy()
        net.parameters |= checked_parameters(self.parameters)
        for part, draw in zip(self.uncertain_parts, drawn):
            part.apply(net, draw)
        return net


class BatchResult(NamedTuple):
    places: list[Hashable]
    counts: Array  # a row for each run and time, and a column for each place
    summaries: list[object]


@dataclass(frozen=True, eq=False)
class Batch:
    """Run number `i` has the key `key + i`, whichever batch it falls in."""

    scenario: Scenario
    runs: range
    times: Array
    bounds: Limits
    key: int
    summary: Callable[[Run], object] | None
    halt: threading.Event | None = None

    def run(self) -> BatchResult:
        HALT.event = self.halt
        scenario = self.scenario
        keys = np.uint64(self.key) + np.arange(self.runs.start, self.runs.stop, dtype=np.uint64)
        needs_no_log = scenario.sampler == AUTO and self.summary is None

        # Where every run starts alike, the engine makes them all in one call.
        if needs_no_log and not scenario.uncertainty:
            plan = scenario.without_uncertainty
            if isinstance(plan, Blueprint) and plan.starts_alike:
                return BatchResult(list(plan.places), self._count_on_engine(plan, keys), [])

        tables = []
        summaries = []
        for key in keys.tolist():
            heed_halt()
            model = scenario.for_run(key)
            if needs_no_log and isinstance(model, Blueprint):
                counts = self._count_on_engine(model, np.array([key], np.uint64))
                tables.append(pd.DataFrame(counts, columns=model.places))
                continue
            run = run_once(model, scenario.stop, scenario.sampler, self.bounds, key)
            tables.append(counts_of(run, self.times))
            if self.summary:
                summaries.append(self.summary(run))
        table = pd.concat(tables).fillna(0)  # runs of a process may differ in their substates
        return BatchResult(list(table.columns), table.to_numpy(), summaries)

    def _count_on_engine(self, plan: Blueprint, keys: Array) -> Array:
        from workbench.simulation.engine.driver import count_compiled

        return count_compiled(plan, self.bounds, keys, self.times)
