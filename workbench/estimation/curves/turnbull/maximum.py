"""The hazards that maximise the interval likelihood.

At the maximum, the score is 0 at each atom with a hazard, and at most 0 at the rest. Most atoms end with none. So each
round lets in only the most promising ones, and takes a Newton step that keeps hazards from going below 0. A step of
Turnbull's self-consistency comes between, which settles at once the lone atoms on which Newton's method is slow.

The search never ends just because a step or its gain was small. With thousands of atoms, that is so from the start.
"""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import warn
from workbench.estimation.curves.turnbull.information import Information, information_of
from workbench.estimation.curves.turnbull.likelihood import Evaluation, IntervalLikelihood

TOLERANCE = 1e-9  # in the score, as a share of the weight at risk
ROUNDING = 1e-13  # in sums, as a share of the total weight
# A resample may take its last Newton step from this far below the maximum log-likelihood: at most about a tenth of a
# standard error, and much less on a small sheet, where the quadratic model is poorer.
SLIGHT_SHORTFALL = 0.01
SLIGHT_SHORTFALL_PER_WEIGHT = 3e-6

CERTAIN = 1 - 1e-14  # the highest hazard, since survival must stay positive for those who enter later
NEARLY_CERTAIN = 0.99  # the score fades as a hazard nears 1, so no step goes more than this share of the way
LEAST_KEPT = 0.1  # of a hazard that some event cannot do without, in one step

FIRST_STEPS = 8  # of self-consistency alone
FIRST_ATOMS = 60  # that Newton's method starts with, besides those that some event needs
MOST_ROUNDS = 200
MOST_EXCHANGES = 10  # of the atoms held at 0, in one Newton step
MOST_RELEASES = 3  # of those exchanges, in which an atom may also be let go
DAMPINGS = (1e-8, 1e-3, 1e-1, 1.0, 10.0, 1e3)  # as shares of the information's diagonal
STEP_LENGTHS = (1.0, 0.5, 0.2)


class NewtonStep(NamedTuple):
    reached: Evaluation
    shortfall: float  # of the log-likelihood from its maximum, before the step, by the undamped quadratic model


def maximum(likelihood: IntervalLikelihood, start: Array) -> Evaluation:
    """From positive hazards at every atom."""
    point = likelihood.at(start)
    for _ in range(FIRST_STEPS):
        point = _self_consistency_step(likelihood, point)
        if _is_optimal(likelihood, point):
            return point
    return _climb(likelihood, likelihood.at(_thinned(likelihood, point)), allowed_shortfall=0.0)


def maximum_near(likelihood: IntervalLikelihood, start: Array) -> Evaluation:
    """From the maximum under other weights."""
    return _climb(likelihood, likelihood.at(np.minimum(start, NEARLY_CERTAIN)), _slight_shortfall(likelihood))


def _slight_shortfall(likelihood: IntervalLikelihood) -> float:
    return min(SLIGHT_SHORTFALL, SLIGHT_SHORTFALL_PER_WEIGHT * likelihood.total_weight)


def _climb(likelihood: IntervalLikelihood, point: Evaluation, allowed_shortfall: float) -> Evaluation:
    for _ in range(MOST_ROUNDS):
        point = _self_consistency_step(likelihood, point)
        if _is_optimal(likelihood, point):
            return point
        point, shortfall = _newton_step(likelihood, point)
        # Where weights differ vastly, rounding can keep a score from vanishing.
        if shortfall <= max(allowed_shortfall, ROUNDING * likelihood.total_weight):
            return point

    # Spells of almost no weight can leave a ridge so nearly level that it does not matter where on it this stops.
    if not shortfall <= _slight_shortfall(likelihood):
        warn("Turnbull's estimate did not settle, so it may be inexact. Round the times of visits, or fit a family.")
    return point


def _allowed_score(likelihood: IntervalLikelihood, point: Evaluation) -> Array:
    return TOLERANCE * point.at_risk + ROUNDING * likelihood.total_weight


def _is_optimal(likelihood: IntervalLikelihood, point: Evaluation) -> bool:
    excess = np.where(point.hazards > 0, np.abs(point.score), point.score)
    return bool((excess <= _allowed_score(likelihood, point)).all())


def _self_consistency_step(likelihood: IntervalLikelihood, point: Evaluation) -> Evaluation:
    """Each hazard becomes its expected events over the expected weight at risk. The likelihood never falls."""
    events = likelihood.layout.over_cycles(point.events)
    hazards = np.divide(events, point.at_risk, out=np.zeros(len(events)), where=events > 0)
    # Where an interval runs on, the atoms after a certain one would never get to show their scores.
    cautious = point.hazards + (1 - point.hazards) * NEARLY_CERTAIN
    hazards = np.where(likelihood.layout.over_cycles(likelihood.layout.bridged), np.minimum(hazards, cautious), hazards)
    return likelihood.at(np.minimum(hazards, CERTAIN))


def _thinned(likelihood: IntervalLikelihood, point: Evaluation) -> Array:
    """The hazards at the atoms with most events, and at as few others as leave every event possible."""
    layout = likelihood.layout
    size = len(point.hazards)
    if size <= FIRST_ATOMS:
        return point.hazards
    kept = np.zeros(size, dtype=bool)
    kept[np.argsort(-layout.over_cycles(point.events))[:FIRST_ATOMS]] = True

    # Going through the other events by their ends, keep the last atom of each that has none yet.
    by_slot = np.argsort(layout.atom_slots)
    slots = layout.atom_slots[by_slot]
    impossible = layout.impossible_without(kept)
    firsts = np.searchsorted(slots, layout.start_slots[impossible])
    lasts = np.searchsorted(slots, layout.stop_slots[impossible]) - 1
    latest = -1
    for last, first in sorted(zip(lasts.tolist(), firsts.tolist())):
        if first > latest:
            latest = last
            kept[by_slot[last] % size] = True
    return np.where(kept, point.hazards, 0.0)


def _newton_step(likelihood: IntervalLikelihood, point: Evaluation) -> NewtonStep:
    """The first step that does not lower the likelihood, damped more and more towards the score's own direction."""
    atoms = _working_atoms(likelihood, point)
    score = point.score[atoms]
    jumps = -np.log1p(-point.hazards[atoms])
    information = information_of(likelihood, point, atoms)
    rounding = ROUNDING * likelihood.total_weight
    scale = information.diagonal + point.at_risk[atoms] * (1 - point.hazards[atoms]) + rounding

    for damping in DAMPINGS:
        step, score_left = _bounded_step(information, score, damping * scale, -jumps)
        gain = step @ score  # the quadratic model promises between half of this and all of it
        forgone = score_left @ (score_left / scale)
        if damping == DAMPINGS[0]:
            shortfall = abs(gain) + forgone

        # With several outcomes the model can have a saddle, and then the step is no use.
        if gain > forgone - rounding:
            reached = _line_search(likelihood, point, atoms, jumps, step)
            if reached is not None:
                return NewtonStep(reached, shortfall)
    return NewtonStep(point, shortfall)


def _line_search(
    likelihood: IntervalLikelihood, point: Evaluation, atoms: Array, jumps: Array, step: Array
) -> Evaluation | None:
    rounding = ROUNDING * (likelihood.total_weight + abs(point.log_likelihood))
    for length in STEP_LENGTHS:
        trial = np.zeros(len(point.hazards))
        trial[atoms] = np.minimum(-np.expm1(-(jumps + length * step)), CERTAIN)
        reached = likelihood.at(_with_every_event_possible(likelihood, trial, point.hazards))
        if reached.log_likelihood >= point.log_likelihood - rounding:
            return reached
    return None


def _working_atoms(likelihood: IntervalLikelihood, point: Evaluation) -> Array:
    """Those with a hazard, and in each gap between them the atom of that outcome whose score most asks for one."""
    working = point.hazards > 0
    by_outcome = likelihood.layout.by_outcome
    gaps = working[by_outcome].cumsum()
    excess = (point.score / _allowed_score(likelihood, point))[by_outcome]
    wanted = np.flatnonzero((excess > 1) & ~working[by_outcome])

    greatest = np.zeros(gaps[-1] + 1)
    np.maximum.at(greatest, gaps[wanted], excess[wanted])
    best = wanted[excess[wanted] == greatest[gaps[wanted]]]
    working[by_outcome[best]] = True
    return np.flatnonzero(working)


def _bounded_step(information: Information, score: Array, ridge: Array, lowest: Array) -> tuple[Array, Array]:
    """The x, from `lowest` up, that maximises score x - x' (information + ridge) x / 2; and the score left there.

    Atoms that fall below the bound are held at it, and those that then pull away are let go, until none changes.
    """

    def score_after(step: Array) -> Array:
        return score - information.times(step) - ridge * step

    held = np.zeros(len(score), dtype=bool)
    step = np.zeros(len(score))
    left = score
    for exchange in range(MOST_EXCHANGES):
        step = step + information.solve(left, ~held, ridge)
        falling = step < lowest
        step = np.maximum(step, lowest)
        left = score_after(step)
        changing = falling
        if exchange < MOST_RELEASES:  # they could otherwise go round in a circle
            changing = falling | (held & (left > 0))
        if not changing.any():
            break
        held = held ^ changing
    return np.minimum(step, -np.log1p(-NEARLY_CERTAIN)), np.where(held, np.maximum(left, 0.0), left)


def _with_every_event_possible(likelihood: IntervalLikelihood, trial: Array, before: Array) -> Array:
    """A quadratic model cannot see that the log-likelihood falls without bound as an event loses its last atom."""
    layout = likelihood.layout
    impossible = layout.impossible_without(trial > 0)
    if not impossible.any():
        return trial
    needed = layout.over_cycles(layout.over_intervals(impossible)) > 0
    return np.where(needed, LEAST_KEPT * before, trial)
