"""A path followed again in plain Python, to find when each clock was at risk under a model.

It shares nothing with the compiled engine but the blueprint, so it can check that engine's work.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from workbench.common.progress import progress_bar
from workbench.model.net.blueprint import NOWHERE, Blueprint, Routes, Step
from workbench.model.process import Process
from workbench.simulation.reference.firing import RunningNet
from workbench.simulation.reference.nets import ClockName
from workbench.simulation.reference.processes import RunningProcess
from workbench.simulation.reference.risk_log import RiskLog, RiskPiece
from workbench.simulation.reference.stepping import retrace
from workbench.simulation.results.trace import PARTNER, Effect, Move, Trace

NO_PARTNER = Move(NOWHERE, NOWHERE, NOWHERE)


class Risks(NamedTuple):
    """When the clocks of a path were at risk, by the name of their transition or cause."""

    pieces: dict[Hashable, list[RiskPiece]]
    shared: dict[Hashable, list[tuple[float, float]]]  # the factor that the pieces leave out, each from a time on
    impossible: list[Hashable]  # a name for each firing of a clock that was not enabled
    log_choices: float = 0.0  # the log chance of the targets and partners that were drawn


def risks_of_process(running: RunningProcess, end: float) -> Risks:
    log = running.risk_log
    log.finish(end)
    pieces: dict[Hashable, list[RiskPiece]] = {name: [] for name in log.impossible}
    for piece in log.pieces:
        pieces.setdefault(piece.name, []).append(piece)
    return Risks(pieces, {name: [] for name in pieces}, log.impossible)


def replay_process(process: Process, path: RunningProcess, end: float) -> Risks:
    """Under `process`, which need not be the one that made the path."""
    running = RunningProcess(process, path.key)
    retrace(running, path.times, lambda event: running.fire(path.names[event]), end)
    return risks_of_process(running, end)


def replay_net(plan: Blueprint, trace: Trace, end: float, with_choices: bool = False) -> Risks:
    """`plan` may differ from the trace's own in its hazards, factors and conditions."""
    log = RiskLog()
    running = RunningNet(plan, trace.key, log)
    log_choices = []

    firings = trace.firings.tolist()
    effect_rows = trace.effects.tolist()
    first_effects = np.searchsorted(trace.effects["event"], np.arange(len(firings) + 1)).tolist()

    def carry_out(event: int) -> None:
        _, rule, token, source, target = firings[event]
        move = Move(token, source, target)
        effects = [Effect._make(row[1:]) for row in effect_rows[first_effects[event] : first_effects[event + 1]]]
        partner = _partner(effects)
        step = plan.steps[rule]
        name = ClockName(rule, token if step.routes else NOWHERE, partner.token if step.by else NOWHERE)

        log.note_firing(name, running.state.now)
        if with_choices:
            log_choices.append(_log_chance_of_choices(running, step, name.token, move, partner))
        running.carry_out(name, move, effects)
        bar.update()

    with progress_bar(len(firings), "Following the run") as bar, np.errstate(all="ignore"):
        retrace(running, trace.times.tolist(), carry_out, end)
    log.finish(end)

    pieces: dict[Hashable, list[RiskPiece]] = {step.name: [] for step in plan.steps}
    for piece in log.pieces:
        pieces[running.title(piece.name)].append(piece)
    return Risks(
        pieces,
        shared={step.name: factors for step, factors in zip(plan.steps, running.shared_factors)},
        impossible=[running.title(name) for name in log.impossible],
        log_choices=math.fsum(log_choices),
    )


def _partner(effects: list[Effect]) -> Move:
    for effect in effects:
        if effect.kind == PARTNER:
            return Move(effect.token, effect.source, effect.target)
    return NO_PARTNER


def _log_chance_of_choices(running: RunningNet, step: Step, me: int, move: Move, partner: Move) -> float:
    """log[P(its target) * P(the partner's target) * P(that partner)], where each is a weight over a sum of weights."""

    def chance_of_target(routes: Routes, taken: Move) -> float:
        if not routes:
            return 1.0
        choices = routes.get(taken.source, ())
        weights = {target: running.value(weight, me, partner.token) for target, weight in choices}
        return weights.get(taken.target, 0.0) / (sum(weights.values()) or 1.0)

    chance = chance_of_target(step.routes, move) * chance_of_target(step.partner, partner)
    if step.partner:
        total = sum(running.value(step.weight, me, token) for token in running.candidates(step, me))
        chance *= running.value(step.weight, me, partner.token) / (total or 1.0)
    return math.log(chance) if chance > 0 else -math.inf
