"""The main loop for the commonest net: independent lives in which every move ends a stay, and restarts its clocks.

Nothing need be remembered between stays but when the last began, so each is one race. Such a life is a Markov
renewal process. The other loop gives the same law, at about twice the cost.
"""

import math
from typing import Any

from workbench.simulation import limits
from workbench.simulation.engine.compiling import entry_point, kernel, small_kernel
from workbench.simulation.engine.hazards import age_at, level_at, level_of_firing
from workbench.simulation.engine.intrinsics import by_reference
from workbench.simulation.engine.machine import ABSORBED, DONE, NEEDS_ROOM, NONE, PAUSED, RUNNING, TIME, Machine
from workbench.simulation.engine.marking import fail, find_sample
from workbench.simulation.engine.programs import evaluate
from workbench.simulation.engine.randomness import exponential, substream

STAYS_PER_CALL = 1_000_000


@entry_point
def advance_stays(machine: Machine) -> None:
    """Go on with the runs until all are done, or `code` asks Python for something."""
    m = by_reference(machine)
    s = m.s[0]
    s.code = RUNNING
    for _ in range(STAYS_PER_CALL):
        if s.run == len(m.keys):
            s.code = DONE
        elif s.logging and s.logged == len(m.firings):
            s.code = NEEDS_ROOM
        elif s.started:
            _stay(m)
        else:
            _next_life(m)
        if s.code != RUNNING:
            return
    s.code = PAUSED


@kernel
def _next_life(m: Any) -> None:
    """Actor 0 is each token in turn. `instant` is when its stay began."""
    s = m.s[0]
    if s.next_token == 0:
        s.events, s.stopped = 0, ABSORBED
    if s.next_token == len(m.start_ids):
        s.run, s.next_token = s.run + 1, 0
        return
    row = s.next_token
    s.stream, s.now, s.instant = substream(m.keys[s.run], m.start_ids[row]), 0.0, -m.start_elapsed[row]
    s.started, s.next_token, m.where[0], m.tokens[0].id = True, row + 1, m.start_places[row], m.start_ids[row]
    for key in range(len(m.defaults)):
        m.properties[0, key] = m.start_properties[row, key]


@small_kernel
def _stay(m: Any) -> None:
    s, source, winner, soonest = m.s[0], m.where[0], NONE, math.inf
    for slot in range(s.slots):
        index = m.slot_rules[source, slot]
        if index != NONE:
            due = _due(m, index)
            winner, soonest = (index, due) if due < soonest else (winner, soonest)
    if winner == NONE or soonest > s.until or s.code != RUNNING:
        s.started, s.stopped = False, s.stopped if winner == NONE else TIME
        return
    target = m.where[0] = m.items[m.rules[winner].first_routes].b
    s.now = s.instant = max(s.now, soonest)
    if s.logging:
        row, s.logged = m.firings[s.logged], s.logged + 1
        row.time, row.rule, row.token, row.source, row.target = s.now, winner, m.tokens[0].id, source, target
    else:
        find_sample(m)
        if s.sample < len(m.times):
            m.samples[s.run, s.sample, source] -= 1
            m.samples[s.run, s.sample, target] += target != NONE
    s.events += 1
    if s.events > s.most_events:
        fail(m, limits.MANY_EVENTS, winner, s.most_events)


@small_kernel
def _due(m: Any, index: int) -> float:
    s, rule, hazard = m.s[0], m.rules[index], m.hazards[index]
    factor = evaluate(m, rule.shared, 0, 0) * evaluate(m, rule.own, 0, 0)
    origin = s.instant if rule.clock == NONE else evaluate(m, rule.clock, 0, 0)
    if not 0 <= factor < math.inf:
        fail(m, limits.BAD_FACTOR, index, factor)
    elif not math.isfinite(origin):
        fail(m, limits.BAD_CLOCK, index, origin)
    elif factor > 0:
        level = level_at(m, hazard, s.now - origin)
        if level == math.inf:
            return s.now
        return origin + age_at(m, hazard, level_of_firing(m, index, origin, level, factor, exponential(s)))
    return math.inf
