"""A share of an ensemble's runs, which any worker can do by itself."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.estimation.results.fit import Fit
from workbench.model.fitted.draws import apply_draw
from workbench.model.net.blueprint import Blueprint
from workbench.model.net.net import Net, checked_parameters
from workbench.model.process import Process
from workbench.simulation.limits import HALT, Limits, heed_halt
from workbench.simulation.results.run import Run
from workbench.simulation.simulate import AUTO, prepared, run_once


@dataclass(frozen=True, eq=False)
class Scenario:
    model: Any
    values: dict[str, Any]
    uncertainty: Fit | None
    stop: Any
    sampler: str

    def built(self, fit: Fit | None) -> Any:
        if callable(self.model):
            return self.model(*filter(None, [fit]), **self.values)
        if not isinstance(self.model, Net):
            return self.model
        net = self.model.copy()
        net.parameters |= checked_parameters(self.values)
        if fit and self.uncertainty:
            apply_draw(net, self.uncertainty, fit)
        return net

    @cached_property
    def fixed(self) -> Blueprint | Process:
        return prepared(self.built(None), self.stop, self.sampler)

    def for_run(self, key: int) -> Blueprint | Process:
        if self.uncertainty is None:
            return self.fixed
        return prepared(self.built(self.uncertainty.draw(np.random.default_rng([key, 4]))), self.stop, self.sampler)


@dataclass(frozen=True, eq=False)
class Batch:
    scenario: Scenario
    runs: range
    times: Array
    bounds: Limits
    key: int
    summary: Callable[[Run], Any] | None
    halt: threading.Event | None = None

    def run(self) -> tuple[list[Any], Array, list[Any]]:
        """The names of the places, a row of counts for each run and time, and the summaries."""
        from workbench.simulation.engine.driver import count_compiled

        HALT.event, scenario = self.halt, self.scenario
        keys = np.uint64(self.key) + np.arange(self.runs.start, self.runs.stop, dtype=np.uint64)
        lean = scenario.sampler == AUTO and self.summary is None
        if lean and not scenario.uncertainty and isinstance(plan := scenario.fixed, Blueprint) and not plan.assigned:
            return plan.places, count_compiled(plan, self.bounds, keys, self.times), []
        tables, summaries = [], []
        for key in keys.tolist():
            heed_halt()
            model = scenario.for_run(key)
            if lean and isinstance(model, Blueprint):
                tables.append(
                    pd.DataFrame(
                        count_compiled(model, self.bounds, np.array([key], np.uint64), self.times), columns=model.places
                    )
                )
                continue
            run = run_once(model, scenario.stop, scenario.sampler, self.bounds, key)
            tables.append(run._counts(self.times))
            summaries += [self.summary(run)] if self.summary else []
        table = pd.concat(tables).fillna(0)
        return list(table.columns), table.to_numpy(), summaries
