"""`simulate`: one run of a net or a process."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from workbench.common.arrays import Seed, generator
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
from workbench.simulation.reference.stepping import Stepper, Subject
from workbench.simulation.results.run import NetRun, ProcessRun, Run

AUTO, MOST_DOUBTS = "auto", 5


def simulate(
    model: Net | Process,
    until: float | None = None,
    seed: Seed = None,
    sampler: str = "auto",
    *,
    stop: str | Callable[[State], Any] | None = None,
    max_events: int | None = None,
    max_tokens: int | None = None,
) -> Any:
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


def warn_of_doubts(plan: Blueprint) -> None:
    doubts = findings(plan)
    for doubt in doubts[:MOST_DOUBTS]:
        warn(doubt)
    if len(doubts) > MOST_DOUBTS:
        warn(f"net.check() lists {len(doubts) - MOST_DOUBTS:,} more such doubts.")


def new_key(seed: Seed) -> int:
    return int(generator(seed).integers(2**63))


def checked_limits(until: Any, max_events: Any, max_tokens: Any) -> Limits:
    end = math.inf if until is None or (isinstance(until, float) and until == math.inf) else finite("until", until, 0)
    return Limits(
        end,
        *(
            None if n is None else whole(name, n, 1)
            for name, n in (("max_events", max_events), ("max_tokens", max_tokens))
        ),
    )


def prepared(model: Any, stop: Any, sampler: str) -> Blueprint | Process:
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


def run_once(model: Blueprint | Process, stop: Any, sampler: str, bounds: Limits, key: int) -> Run:
    run: Run
    if isinstance(model, Process):
        process, sampler = RunningProcess(model, key), "next_reaction" if sampler == AUTO else sampler
        stopped, error = _step(process, sampler, bounds, stop or (lambda state: False), key)
        run = ProcessRun(_end(stopped, bounds, process.state._now, process.times), stopped, sampler, process, key)
    elif sampler == AUTO:
        from workbench.simulation.engine.driver import run_compiled

        trace, path, stopped, now, error = run_compiled(model, bounds, key)
        run = NetRun(_end(stopped, bounds, now, trace.times), stopped, path, trace)
    else:
        net, ending = RunningNet(model, key), model.stop
        stopped, error = _step(net, sampler, bounds, lambda state: net.value(ending) != 0, key)
        trace = net.trace()
        run = NetRun(_end(stopped, bounds, net.state._now, trace.times), stopped, sampler, trace)
    if error is not None:
        error.run = run
        raise error
    return run


def _step(subject: Subject, sampler: str, bounds: Limits, stop: Any, key: int) -> tuple[str, Fault | None]:
    try:
        with np.errstate(all="ignore"):
            return Stepper(subject, SAMPLERS[sampler](np.random.default_rng([key, 3]))).run(bounds, stop), None
    except Fault as error:
        return limits.FAULT, error


def _end(stopped: str, bounds: Limits, now: float, times: Any) -> float:
    if stopped not in (limits.TIME, limits.ABSORBED):
        return float(now)
    return bounds.until if bounds.until < math.inf else float(times[-1]) if len(times) else 0.0
