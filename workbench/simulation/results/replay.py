"""A path followed again in plain Python, to find when each clock was at risk under a model.

It shares nothing with the compiled engine but the blueprint, so it can check that engine's work.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from workbench.common.progress import progress_bar
from workbench.model.net.blueprint import NOWHERE, Blueprint, Routes, Step
from workbench.model.process import Process
from workbench.simulation.reference.firing import Effect, RunningNet
from workbench.simulation.reference.processes import RunningProcess
from workbench.simulation.reference.stepping import retrace
from workbench.simulation.results.trace import PARTNER, Trace
from workbench.simulation.results.watch import Piece, Watch


class Risks(NamedTuple):
    """Each by the name of a transition or a cause."""

    pieces: dict[Any, list[Piece]]
    shared: dict[Any, list[tuple[float, float]]]
    impossible: list[Any]
    log_choices: float = 0.0  # of the targets and partners that were drawn


def risks_of_process(watch: Watch) -> Risks:
    pieces: dict[Any, list[Piece]] = {name: [] for name in watch.impossible}
    for piece in watch.pieces:
        pieces.setdefault(piece.name, []).append(piece)
    return Risks(pieces, {name: [] for name in pieces}, watch.impossible)


def replay_process(process: Process, key: int, times: Sequence[float], names: Sequence[Any], end: float) -> Risks:
    running = RunningProcess(process, key)
    retrace(running, times, lambda event: running.fire(names[event]), end)
    running.watch.finish(end)
    return risks_of_process(running.watch)


def replay_net(plan: Blueprint, trace: Trace, end: float, with_choices: bool = False) -> Risks:
    """`plan` may differ from the trace's own in its hazards, factors and conditions."""
    watch, choices = Watch(), [0.0]
    running, firings = RunningNet(plan, trace.key, watch), trace.firings.tolist()
    effects = trace.effects.tolist()
    bounds = np.searchsorted(trace.effects["event"], np.arange(len(firings) + 1)).tolist()

    def act(event: int) -> None:
        _, index, token, source, target = firings[event]
        step, own = plan.steps[index], [row[1:] for row in effects[bounds[event] : bounds[event + 1]]]
        other = next((row[1] for row in own if row[0] == PARTNER), NOWHERE)
        name = index, token if step.routes else NOWHERE, other if step.by else NOWHERE
        watch.fired(name, running.state._now)
        if with_choices:
            choices.append(_log_choices(running, step, name[1], (source, target), own))
        running.carry_out(name, token, source, target, own)
        bar.update()

    with progress_bar(len(firings), "Following the run") as bar, np.errstate(all="ignore"):
        retrace(running, trace.times, act, end)
    watch.finish(end)
    names = [step.name for step in plan.steps]
    pieces: dict[Any, list[Piece]] = {name: [] for name in names}
    for piece in watch.pieces:
        pieces[names[piece.name[0]]].append(piece)
    return Risks(
        pieces, dict(zip(names, running.shared)), [names[name[0]] for name in watch.impossible], math.fsum(choices)
    )


def _log_choices(running: RunningNet, step: Step, me: int, move: tuple[int, int], effects: list[Effect]) -> float:
    _, other, *partner_move, _ = next((row for row in effects if row[0] == PARTNER), (0, NOWHERE, 0, 0, 0.0))

    def chance(routes: Routes, source: int, target: int) -> float:
        weights = {to: running.value(weight, me, other) for to, weight in routes.get(source, ())}
        return weights.get(target, 0.0) / (sum(weights.values()) or 1.0) if routes else 1.0

    chances = chance(step.routes, *move) * chance(step.partner, *partner_move)
    if step.partner:
        total = sum(running.value(step.weight, me, token) for token in running.candidates(step, me))
        chances *= running.value(step.weight, me, other) / (total or 1.0)
    return math.log(chances) if chances > 0 else -math.inf
