"""`simulate`: one run of a net or a process."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias, overload

import numpy as np

from workbench.common.arrays import Array, Seed
from workbench.common.errors import InputError, finite, one_of, warn, whole
from workbench.model.checks.findings import findings
from workbench.model.net.binding import bind
from workbench.model.net.blueprint import Blueprint
from workbench.model.net.net import Net
from workbench.model.process import Process
from workbench.model.state import State
from workbench.simulation import limits
from workbench.simulation.extrapolation import warn_of_extrapolation
from workbench.simulation.limits import Fault, Limits
from workbench.simulation.reference.firing import RunningNet
from workbench.simulation.reference.processes import RunningProcess
from workbench.simulation.reference.samplers import SAMPLERS
from workbench.simulation.reference.stepping import RunningModel, Stepper
from workbench.simulation.results.run import NetRun, ProcessRun, Run
from workbench.simulation.streams import CLOCKS, new_key, stream

StopCondition: TypeAlias = str | Callable[[State], object] | None

AUTO = "auto"
AUTO_FOR_A_PROCESS = "next_reaction"
MOST_DOUBTS = 5  # that are each given a warning


@overload
def simulate(
    model: Net,
    until: float | None = None,
    seed: Seed = None,
    sampler: str = "auto",
    *,
    stop: StopCondition = None,
    max_events: int | None = None,
    max_tokens: int | None = None,
) -> NetRun: ...


@overload
def simulate(
    model: Process,
    until: float | None = None,
    seed: Seed = None,
    sampler: str = "auto",
    *,
    stop: StopCondition = None,
    max_events: int | None = None,
    max_tokens: int | None = None,
) -> ProcessRun: ...


def simulate(
    model: Net | Process,
    until: float | None = None,
    seed: Seed = None,
    sampler: str = "auto",
    *,
    stop: StopCondition = None,
    max_events: int | None = None,
    max_tokens: int | None = None,
) -> Run:
    """Run a model exactly, from time 0 until the first of `until`, `stop`, `max_events`, or nothing more can fire.

    sampler: "auto" runs a net on the compiled engine. "first_reaction", "next_reaction", "anderson" and "direct" are
        plain Python, and run any model.
    stop: for a net, an expression such as "I == 0"; for a process, a function of the state.
    max_tokens: growth past it is an error.

    It returns a `Run`. That of a net also has `tokens`, and that of a process `substates`. If the run cannot go on,
    the error's `run` holds it up to that point.
    """
    bounds = checked_limits(until, max_events, max_tokens)
    ready = prepared(model, stop, sampler)
    if isinstance(ready, Blueprint):
        warn_of_doubts(ready)
    run = run_once(ready, stop, sampler, bounds, new_key(seed))
    if isinstance(ready, Blueprint):
        warn_of_extrapolation(ready, run.end, run)
    return run


def checked_limits(until: object, max_events: object, max_tokens: object) -> Limits:
    is_endless = until is None or (isinstance(until, float) and until == math.inf)
    return Limits(
        math.inf if is_endless else finite("until", until, 0),
        None if max_events is None else whole("max_events", max_events, 1),
        None if max_tokens is None else whole("max_tokens", max_tokens, 1),
    )


def prepared(model: object, stop: StopCondition, sampler: str) -> Blueprint | Process:
    """Check the arguments, and bind a net together with its stop condition."""
    one_of("sampler", sampler, [AUTO, *SAMPLERS])
    if isinstance(model, Net):
        return bind(model, stop)
    if not isinstance(model, Process):
        raise InputError(
            f"The model must be a Net or a Process, not a {type(model).__name__}. For a fit, use Net.from_fit."
        )
    if stop is not None and not callable(stop):
        raise InputError("For a process, stop is a function of the state, such as lambda s: s['meals'] == 3.")
    return model


def warn_of_doubts(plan: Blueprint) -> None:
    doubts = findings(plan)
    for doubt in doubts[:MOST_DOUBTS]:
        warn(doubt)
    if len(doubts) > MOST_DOUBTS:
        warn(f"net.check() lists {len(doubts) - MOST_DOUBTS:,} more such doubts.")


def run_once(model: Blueprint | Process, stop: StopCondition, sampler: str, bounds: Limits, key: int) -> Run:
    """Run a model that has been `prepared`."""
    if isinstance(model, Process):
        run, error = _run_process(model, stop, sampler, bounds, key)
    elif sampler == AUTO:
        run, error = _run_on_engine(model, bounds, key)
    else:
        run, error = _run_plain_net(model, sampler, bounds, key)
    if error is not None:
        error.run = run
        raise error
    return run


def _run_on_engine(plan: Blueprint, bounds: Limits, key: int) -> tuple[Run, Fault | None]:
    from workbench.simulation.engine.driver import run_compiled

    trace, path, stopped, now, error = run_compiled(plan, bounds, key)
    return NetRun(_end(stopped, bounds, now, trace.times), stopped, path, trace), error


def _run_plain_net(plan: Blueprint, sampler: str, bounds: Limits, key: int) -> tuple[Run, Fault | None]:
    net = RunningNet(plan, key)
    stopped, error = _step(net, lambda _: net.value(plan.stop) != 0, sampler, bounds, key)
    trace = net.trace()
    return NetRun(_end(stopped, bounds, net.state.now, trace.times), stopped, sampler, trace), error


def _run_process(
    process: Process, stop: StopCondition, sampler: str, bounds: Limits, key: int
) -> tuple[Run, Fault | None]:
    if sampler == AUTO:
        sampler = AUTO_FOR_A_PROCESS
    running = RunningProcess(process, key)
    stopped, error = _step(running, stop if callable(stop) else lambda _: False, sampler, bounds, key)
    return ProcessRun(_end(stopped, bounds, running.state.now, running.times), stopped, sampler, running), error


def _step(
    model: RunningModel, stop: Callable[[State], object], sampler: str, bounds: Limits, key: int
) -> tuple[str, Fault | None]:
    """Run on a plain sampler. Returns why it stopped, and the fault if there was one."""
    stepper = Stepper(model, SAMPLERS[sampler](stream(key, CLOCKS)), bounds)
    try:
        with np.errstate(all="ignore"):
            return stepper.run(stop), None
    except Fault as error:
        return limits.FAULT, error


def _end(stopped: str, bounds: Limits, now: float, firing_times: Array | list[float]) -> float:
    """The time up to which a run is known."""
    if stopped not in (limits.TIME, limits.ABSORBED):
        return float(now)
    if bounds.until < math.inf:
        return bounds.until
    return float(firing_times[-1]) if len(firing_times) else 0.0
