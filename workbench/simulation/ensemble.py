"""`ensemble`: many runs, on all cores or on a cluster, with the same results on any."""

from __future__ import annotations

import concurrent.futures
import contextlib
import itertools
import math
import os
import pickle
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Array, Seed, as_times
from workbench.common.errors import InputError, finite, unknown, whole
from workbench.common.progress import progress_bar
from workbench.common.text import Block, Readable, counted
from workbench.estimation.results.fit import Fit
from workbench.model.fitted.draws import warn_of_what_is_not_drawn
from workbench.model.net.blueprint import Blueprint
from workbench.model.net.net import Net
from workbench.model.process import Process
from workbench.simulation.batches import Batch, Scenario
from workbench.simulation.extrapolation import warn_of_extrapolation
from workbench.simulation.results import plots
from workbench.simulation.results.run import Run
from workbench.simulation.simulate import checked_limits, new_key, prepared, warn_of_doubts

MOST_COUNTS = 1_000_000_000
BATCHES_PER_WORKER = 16


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Readable):
    """What `ensemble` returns.

    counts: a column for each place; indexed by each swept parameter, then run, then time.
    summaries: what `summary` returned for each run: a Series, or a DataFrame if it returned dictionaries.
    """

    counts: pd.DataFrame
    summaries: Any = None

    def mean(self) -> pd.DataFrame:
        """Over the runs, at each time."""
        return self._over_runs().mean()

    def quantile(self, q: float) -> pd.DataFrame:
        """Over the runs, at each time."""
        return self._over_runs().quantile(finite("q", q, 0, 1))

    def plot(self, ax: Any = None, places: Sequence[Any] | None = None, level: float = 0.9) -> Any:
        """Draw each mean with the band that holds `level` of the runs at each time, and return the axes."""
        tables = {
            "mean": self.mean(),
            "lower": self.quantile((1 - finite("level", level, 0, 1)) / 2),
            "upper": self.quantile((1 + level) / 2),
        }
        swept, series = list(tables["mean"].index.names[:-1]), []
        for place in plots.chosen(tables["mean"], places):
            table = pd.DataFrame({name: own[place] for name, own in tables.items()})
            for values, part in (
                table.groupby(level=swept if len(swept) > 1 else 0, sort=False) if swept else [((), table)]
            ):
                names = [str(place), *(f"{name} = {value:g}" for name, value in zip(swept, np.atleast_1d(values)))]
                series.append((", ".join(names), part.droplevel(swept) if swept else part))
        return plots.draw_bands(series, level, ax)

    def _over_runs(self) -> Any:
        levels = [name for name in self.counts.index.names if name != "run"]
        return self.counts.groupby(level=levels if len(levels) > 1 else "time", sort=False)

    def _blocks(self) -> list[Block]:
        runs, mean = len(self.counts.index.unique("run")), self.mean()
        last = mean[mean.index.get_level_values("time") == mean.index.get_level_values("time").max()]
        return [
            f"An ensemble of {counted(runs, 'run')}. Mean counts at the last time:",
            last.reset_index(allow_duplicates=True),
        ]


def ensemble(
    model: Net | Process | Callable[..., Net | Process],
    runs: int = 100,
    times: ArrayLike | None = None,
    seed: Seed = None,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    *,
    summary: Callable[[Run], Any] | None = None,
    uncertainty: Fit | None = None,
    sampler: str = "auto",
    stop: Any = None,
    max_events: int | None = None,
    max_tokens: int | None = None,
) -> Ensemble:
    """Run a model many times, and keep its counts at `times`. Without `times`, each runs until nothing more can fire.

    model: a net, a process, or a function that builds one. A function is given `parameters` by name, and with
        `uncertainty` a drawn fit as its first argument.
    parameters: values in place of the net's own. Lists are swept, in every combination. Run `i` has the same random
        numbers in every scenario, and in every ensemble with this seed.
    workers: threads to use; by default one for each core.
    executor: a `concurrent.futures` executor or a Dask client, to run on instead.
    summary: a function of each `Run`. Otherwise no log of events is kept.
    uncertainty: a fit. Each run draws its parameters, for the transitions that `Net.from_fit` made of it.

    A run that ends by `stop` or `max_events` keeps its last counts at later times.
    """
    asked = np.unique(as_times(math.inf if times is None else times))
    if not len(asked) or asked[0] < 0:
        raise InputError("Give at least one time, and none before 0.")
    runs = whole("runs", runs, 1)
    key = new_key(seed)
    cores = _cores() if workers is None else whole("workers", workers, 1)
    bounds, swept, settings = checked_limits(float(asked[-1]), max_events, max_tokens), *_sweep(parameters)
    scenarios = [Scenario(model, values, uncertainty, stop, sampler) for values in settings]
    _vet(scenarios[0], runs * len(asked) * len(scenarios), bounds.until)
    pieces = min(runs, math.ceil(BATCHES_PER_WORKER * (cores if executor is None else max(cores, 8)) / len(scenarios)))
    edges = np.linspace(0, runs, pieces + 1).astype(int).tolist()
    batches = [
        Batch(scenario, range(*span), asked, bounds, key, summary)
        for scenario in scenarios
        for span in itertools.pairwise(edges)
    ]
    results = _execute(batches, cores, executor)

    names = list(dict.fromkeys(name for own, _, _ in results for name in own))
    blocks = [
        block if own == names else pd.DataFrame(block, columns=own).reindex(columns=names, fill_value=0).to_numpy()
        for own, block, _ in results
    ]
    levels = [*swept.values(), range(runs)]
    index = pd.MultiIndex.from_product([*levels, asked], names=[*swept, "run", "time"])
    counts = pd.DataFrame(np.concatenate(blocks), index, pd.Index(names, tupleize_cols=False), copy=False)
    if summary is None:
        return Ensemble(counts)
    values = [value for *_, own in results for value in own]
    by_run = pd.MultiIndex.from_product(levels, names=[*swept, "run"]) if swept else pd.RangeIndex(runs, name="run")
    return Ensemble(
        counts,
        pd.DataFrame(values, by_run) if all(isinstance(v, Mapping) for v in values) else pd.Series(values, by_run),
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _sweep(parameters: Any) -> tuple[dict[str, list[Any]], list[dict[str, Any]]]:
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"Give parameters as a dictionary from each name to a value or a list, not {parameters!r}.")
    swept = {name: list(dict.fromkeys(values)) for name, values in (parameters or {}).items() if np.ndim(values)}
    if not all(swept.values()) or {"run", "time"} & swept.keys():
        raise InputError("A swept parameter needs at least one value, and a name other than 'run' or 'time'.")
    return swept, [{**(parameters or {}), **dict(zip(swept, values))} for values in itertools.product(*swept.values())]


def _vet(scenario: Scenario, rows: int, until: float) -> None:
    """Report faults of the model once, here, and not from each worker."""
    if not isinstance(scenario.uncertainty, Fit | None):
        raise InputError(f"uncertainty must be a fit, not a {type(scenario.uncertainty).__name__}.")
    if isinstance(scenario.model, Process) and (scenario.values or scenario.uncertainty):
        raise InputError("A process has no parameters to vary. Pass a function that builds it from them.")
    if isinstance(scenario.model, Net):
        for name in scenario.values.keys() - scenario.model.parameters.keys():
            raise unknown("parameter", name, scenario.model.parameters)
        if scenario.uncertainty:
            warn_of_what_is_not_drawn(scenario.model, scenario.uncertainty)
    plan = prepared(scenario.built(scenario.uncertainty), scenario.stop, scenario.sampler)
    if isinstance(plan, Blueprint):
        if rows * len(plan.places) > MOST_COUNTS:
            raise InputError(
                f"That would keep {rows * len(plan.places):,} counts; the limit is {MOST_COUNTS:,}. Ask for fewer "
                "times or runs."
            )
        warn_of_doubts(plan)
        warn_of_extrapolation(plan, until)


def _execute(batches: list[Batch], cores: int, executor: Any) -> list[tuple[list[Any], Array, list[Any]]]:
    halt = threading.Event()
    with contextlib.ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(concurrent.futures.ThreadPoolExecutor(cores))
            batches = [replace(batch, halt=halt) for batch in batches]
        elif hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        elif not hasattr(executor, "submit"):
            raise InputError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
        elif isinstance(executor, concurrent.futures.ProcessPoolExecutor):
            _require_picklable(batches[0])
        bar = stack.enter_context(progress_bar(sum(len(batch.runs) for batch in batches), "Runs"))
        futures: list[Any] = []
        try:
            futures += (executor.submit(Batch.run, batch) for batch in batches)
            for batch, future in zip(batches, futures):
                while not concurrent.futures.wait([future], timeout=0.2).done:  # short waits let Ctrl-C through
                    bar.update(0)
                future.result()
                bar.update(len(batch.runs))
            return [future.result() for future in futures]
        finally:
            halt.set()
            for future in futures:
                future.cancel()


def _require_picklable(batch: Batch) -> None:
    try:
        pickle.dumps(batch)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"A process pool can take only functions that are defined at the top of a module ({error}). Give a Dask "
            "client as executor (the extra [cluster]), which can take any, or leave executor out."
        ) from None
