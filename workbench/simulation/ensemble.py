"""`ensemble`: many runs, on all cores or on a cluster, with the same results on any."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Array, Seed, as_times
from workbench.common.errors import InputError, finite, unknown, whole
from workbench.common.text import Block, Readable, counted
from workbench.estimation.results.fit import Fit
from workbench.model.fitted.draws import warn_of_what_is_not_drawn
from workbench.model.net.blueprint import Blueprint
from workbench.model.net.net import Net
from workbench.model.process import Process
from workbench.simulation.batches import Batch, BatchResult, Scenario
from workbench.simulation.extrapolation import warn_of_extrapolation
from workbench.simulation.results import plots
from workbench.simulation.results.run import Run
from workbench.simulation.simulate import StopCondition, checked_limits, warn_of_doubts
from workbench.simulation.streams import new_key
from workbench.simulation.workers import DaskClient, Executor, available_cores, run_batches

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas.api.typing import DataFrameGroupBy

MOST_COUNTS = 1_000_000_000
BATCHES_PER_WORKER = 16
FEWEST_ON_AN_EXECUTOR = 8  # the workers that one is taken to have, since it does not say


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

    def plot(self, ax: Axes | None = None, places: Sequence[Hashable] | None = None, level: float = 0.9) -> Axes:
        """Draw each mean with the band that holds `level` of the runs at each time, and return the axes."""
        level = finite("level", level, 0, 1)
        mean = self.mean()
        lower = self.quantile((1 - level) / 2)
        upper = self.quantile((1 + level) / 2)
        series: list[tuple[str, pd.DataFrame]] = []
        for place in plots.places_to_show(mean, places):
            band = pd.DataFrame({"mean": mean[place], "lower": lower[place], "upper": upper[place]})
            series += _by_scenario(str(place), band)
        return plots.draw_bands(series, level, ax)

    def _over_runs(self) -> DataFrameGroupBy:
        levels = [name for name in self.counts.index.names if name != "run"]
        return self.counts.groupby(level=levels if len(levels) > 1 else "time", sort=False)

    def _blocks(self) -> list[Block]:
        runs = len(self.counts.index.unique("run"))
        mean = self.mean()
        times = mean.index.get_level_values("time")
        return [
            f"An ensemble of {counted(runs, 'run')}. Mean counts at the last time:",
            mean[times == times.max()].reset_index(allow_duplicates=True),
        ]


def _by_scenario(place: str, table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """A table by time for each combination of the swept parameters, with its label."""
    swept = list(table.index.names[:-1])
    if not swept:
        yield place, table
        return
    for values, rows in table.groupby(level=swept if len(swept) > 1 else 0, sort=False):
        settings = [f"{name} = {value:g}" for name, value in zip(swept, np.atleast_1d(values))]
        yield ", ".join([place, *settings]), rows.droplevel(swept)


def ensemble(
    model: Net | Process | Callable[..., Net | Process],
    runs: int = 100,
    times: ArrayLike | None = None,
    seed: Seed = None,
    parameters: Mapping[str, object] | None = None,
    workers: int | None = None,
    executor: Executor | DaskClient | None = None,
    *,
    summary: Callable[[Run], object] | None = None,
    uncertainty: Fit | Sequence[Fit] | None = None,
    sampler: str = "auto",
    stop: StopCondition = None,
    max_events: int | None = None,
    max_tokens: int | None = None,
) -> Ensemble:
    """Run a model many times, and keep its counts at `times`. Without `times`, each runs until nothing more can fire.

    model: a net, a process, or a function that builds one. A function is given `parameters` by name, and with
        `uncertainty` a draw from each fit as its first arguments.
    parameters: values in place of the net's own. Lists are swept, in every combination. Run `i` has the same random
        numbers in every scenario, and in every ensemble with this seed.
    workers: threads to use; by default one for each core.
    executor: a `concurrent.futures` executor or a Dask client, to run on instead.
    summary: a function of each `Run`. Otherwise no log of events is kept.
    uncertainty: a fit, or a list of them. Each run draws all its coefficients together, for the transitions that
        `Net.from_fit` made of it.

    A run that ends by `stop` or `max_events` keeps its last counts at later times.
    """
    kept_times = np.unique(as_times(math.inf if times is None else times))
    if not len(kept_times) or kept_times[0] < 0:
        raise InputError("Give at least one time, and none before 0.")
    runs = whole("runs", runs, 1)
    key = new_key(seed)
    threads = available_cores() if workers is None else whole("workers", workers, 1)
    bounds = checked_limits(float(kept_times[-1]), max_events, max_tokens)

    sweep = _sweep(parameters)
    scenarios = [Scenario(model, setting, _uncertain_fits(uncertainty), stop, sampler) for setting in sweep.settings]
    _check_scenario(scenarios[0], rows=len(scenarios) * runs * len(kept_times), until=bounds.until)

    pool_size = threads if executor is None else max(threads, FEWEST_ON_AN_EXECUTOR)
    shares = _shares_of_runs(runs, most=math.ceil(BATCHES_PER_WORKER * pool_size / len(scenarios)))
    batches = [Batch(scenario, share, kept_times, bounds, key, summary) for scenario in scenarios for share in shares]
    results = run_batches(batches, threads, executor)

    counts = _table_of_counts(results, sweep, runs, kept_times)
    if summary is None:
        return Ensemble(counts)
    return Ensemble(counts, _table_of_summaries(results, sweep, runs))


class Sweep(NamedTuple):
    swept: dict[str, list[object]]  # the values of each parameter that was given a list
    settings: list[dict[str, object]]  # all the parameters, for each combination of those


def _sweep(parameters: object) -> Sweep:
    if parameters is None:
        parameters = {}
    if not isinstance(parameters, Mapping):
        raise InputError(f"Give parameters as a dictionary from each name to a value or a list, not {parameters!r}.")
    swept = {name: list(dict.fromkeys(values)) for name, values in parameters.items() if np.ndim(values) > 0}
    if not all(swept.values()) or "run" in swept or "time" in swept:
        raise InputError("A swept parameter needs at least one value, and a name other than 'run' or 'time'.")
    combinations = itertools.product(*swept.values())
    return Sweep(swept, [{**parameters, **dict(zip(swept, values))} for values in combinations])


def _uncertain_fits(uncertainty: object) -> tuple[Fit, ...]:
    if uncertainty is None:
        return ()
    fits = tuple(uncertainty) if isinstance(uncertainty, list | tuple) else (uncertainty,)
    for fit in fits:
        if not isinstance(fit, Fit):
            raise InputError(f"uncertainty must be a fit, or a list of fits, not a {type(fit).__name__}.")
    return fits


def _check_scenario(scenario: Scenario, rows: int, until: float) -> None:
    """Report faults of the model once, here, and not from each worker."""
    model = scenario.model
    if isinstance(model, Process) and (scenario.parameters or scenario.uncertainty):
        raise InputError("A process has no parameters to vary. Pass a function that builds it from them.")
    if isinstance(model, Net):
        for name in scenario.parameters:
            if name not in model.parameters:
                raise unknown("parameter", name, model.parameters)
        if scenario.uncertainty:
            warn_of_what_is_not_drawn(scenario.uncertain_parts)

    plan = scenario.as_fitted()
    if not isinstance(plan, Blueprint):
        return
    cells = rows * len(plan.places)
    if cells > MOST_COUNTS:
        raise InputError(
            f"That would keep {cells:,} counts; the limit is {MOST_COUNTS:,}. Ask for fewer times or runs."
        )
    warn_of_doubts(plan)
    warn_of_extrapolation(plan, until)


def _shares_of_runs(runs: int, most: int) -> list[range]:
    """The numbers of the runs, split evenly into at most so many shares."""
    edges = np.linspace(0, runs, min(runs, most) + 1).astype(int).tolist()
    return [range(first, end) for first, end in itertools.pairwise(edges)]


def _table_of_counts(results: list[BatchResult], sweep: Sweep, runs: int, times: Array) -> pd.DataFrame:
    places = list(dict.fromkeys(place for result in results for place in result.places))
    blocks = []
    for result in results:
        if result.places == places:
            blocks.append(result.counts)
        else:  # a place that these runs lack counts 0
            table = pd.DataFrame(result.counts, columns=result.places)
            blocks.append(table.reindex(columns=places, fill_value=0).to_numpy())
    index = pd.MultiIndex.from_product([*sweep.swept.values(), range(runs), times], names=[*sweep.swept, "run", "time"])
    return pd.DataFrame(np.concatenate(blocks), index, pd.Index(places, tupleize_cols=False), copy=False)


def _table_of_summaries(results: list[BatchResult], sweep: Sweep, runs: int) -> pd.Series | pd.DataFrame:
    summaries = [summary for result in results for summary in result.summaries]
    if sweep.swept:
        index = pd.MultiIndex.from_product([*sweep.swept.values(), range(runs)], names=[*sweep.swept, "run"])
    else:
        index = pd.RangeIndex(runs, name="run")
    if all(isinstance(summary, Mapping) for summary in summaries):
        return pd.DataFrame(summaries, index)
    return pd.Series(summaries, index)
