"""A typical token's stay under a transition, followed from a few typical starting ages. It serves only for warnings."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.conversion.race import increments
from workbench.expressions.formulas import YES, Lookup, constant, factors
from workbench.expressions.syntax import ENVIRONMENT, Node
from workbench.hazards.base import Hazard
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step, Tokens
from workbench.simulation.origins import for_each_token

MOST_COPIES_TRIED = 5  # of one hazard
MOST_TOKENS_TRIED = 5_000
STARTING_AGES = 7


class Stay(NamedTuple):
    """The transitions that race with `step`, and the ages from which tokens start there. Ages are in time lived."""

    step: Step
    stratum: int
    hazards: list[Hazard]
    factors: list[float]  # a typical token's, on each
    starting_ages: Array
    speeds: Array  # of the tokens' clocks of `step`; none if they cannot be told beforehand

    @property
    def oldest_start(self) -> float:
        return self.starting_ages.max(initial=0.0)

    @property
    def speed(self) -> float:
        return float(np.median(self.speeds)) if len(self.speeds) else 1.0

    def survival(self, ages: Array) -> Array:
        """The chance of still being there at each of `ages`, from the first of them."""
        rises = np.array(self.factors) @ increments(self.hazards, ages)
        return np.exp(-np.append(0.0, np.cumsum(rises)))


class TypicalStays:
    """Of a run until `end`."""

    def __init__(self, plan: Blueprint, end: float) -> None:
        self.end = end
        self.tokens = _sample_of_tokens(plan)
        self.with_sources: dict[tuple[int, ...], list[Step]] = defaultdict(list)
        self.ways_into: dict[int, list[tuple[int, Step]]] = defaultdict(list)
        for step in plan.steps:
            self.with_sources[tuple(step.routes)].append(step)
            for source, target in step.moves():
                self.ways_into[target].append((source, step))

    def tried(self, steps: list[Step]) -> Iterator[Stay]:
        """One for each stratum that has tokens. Copies in many patches are alike, so only the first are tried."""
        copies_tried = Counter[int]()
        for step in steps:
            hazard_id = id(step.rule.hazard)
            if copies_tried[hazard_id] >= MOST_COPIES_TRIED:
                continue
            stays = [self.of(step, tokens) for tokens in self._by_stratum(step)]
            copies_tried[hazard_id] += any(len(stay.starting_ages) for stay in stays)
            yield from stays

    def of(self, step: Step, tokens: Tokens) -> Stay:
        rivals = self.with_sources[tuple(step.routes)]
        racing = [rival for rival in rivals if rival is step or _always_races(rival, step)]
        hazards, own_factors = zip(*(_typical_clock(rival, tokens, self.end) for rival in racing))
        speeds = _known_values(step.speed, tokens, self.end)
        return Stay(
            step,
            stratum=int(_median(step.stratum, tokens, self.end, otherwise=0.0)),
            hazards=list(hazards),
            factors=list(own_factors),
            starting_ages=_starting_ages(step, tokens, {source for source, _ in self.arrivals(step)}),
            speeds=speeds[speeds > 0],
        )

    def arrivals(self, step: Step) -> list[tuple[int, Step]]:
        """Each place from which a token comes to start the step's clock, with the transition that brings it."""
        ways_in = [way for place in step.routes for way in self.ways_into[place]]
        return [(source, mover) for source, mover in ways_in if _starts_the_clock(mover, source, step)]

    def _by_stratum(self, step: Step) -> list[Tokens]:
        if step.stratum is None:
            return [self.tokens]
        strata = for_each_token(step.stratum, self.tokens.properties)
        found = np.unique(strata[np.isfinite(strata)])
        return [Tokens._make(column[strata == one] for column in self.tokens) for one in found] or [self.tokens]


def _sample_of_tokens(plan: Blueprint) -> Tokens:
    tokens = plan.tokens(0)
    stride = 1 + len(tokens.ids) // MOST_TOKENS_TRIED
    return Tokens._make(column[::stride] for column in tokens)


def _starts_the_clock(mover: Step, source: int, step: Step) -> bool:
    """Any other move among a transition's own places leaves its clock running."""
    return source not in step.routes or mover is step or step.name in mover.rule.restarts


def _always_races(rival: Step, step: Step) -> bool:
    """Any other is left out, which errs towards a warning."""
    ends_the_stay = all(target not in step.routes for _, target in rival.moves()) or step.name in rival.rule.restarts
    is_steady = rival.gate == rival.guard == YES and rival.shared.op == "constant" and not rival.by
    return ends_the_stay and is_steady and rival.clock == step.clock


def _typical_clock(step: Step, tokens: Tokens, end: float) -> tuple[Hazard, float]:
    """Its hazard in the time lived, and the factor on that. Whatever cannot be told beforehand is taken as 1."""
    position = _median(step.stratum, tokens, end, otherwise=0.0)
    hazard = step.rule.hazards[int(position)]
    factor = math.prod(_median(part, tokens, end, otherwise=1.0) for part in (step.shared, *factors(step.own)))
    speed = _median(step.speed, tokens, end, otherwise=1.0)
    never = _median(step.never, tokens, end, otherwise=0.0)
    if not (0 < speed < math.inf and 0 < factor < math.inf and 0 <= never < 1):
        return hazard, 0.0
    if never:
        return hazard.accelerated(speed).proportional(factor).incomplete(never), 1.0
    return hazard.accelerated(speed), factor


def _median(expression: Node | None, tokens: Tokens, end: float, otherwise: float) -> float:
    values = _known_values(expression, tokens, end)
    return float(np.quantile(values, 0.5, method="lower")) if len(values) else otherwise


def _known_values(expression: Node | None, tokens: Tokens, end: float) -> Array:
    """Over the starting tokens, with each column of an environment at its median in the run."""
    if expression is None:
        return np.zeros(0)

    def held_still(node: Node) -> Node:
        if node.op != ENVIRONMENT:
            return node
        dates = for_each_token(node.args[0], tokens.properties)
        dates = dates[np.isfinite(dates)]
        first, last = (dates.min(), dates.max() + end) if len(dates) else (-np.inf, np.inf)
        return constant(_median_between(node.value, first, last))

    steady = expression.mapped(held_still)
    values = np.array([steady.value]) if steady.op == "constant" else for_each_token(steady, tokens.properties)
    return values[np.isfinite(values)]


def _median_between(lookup: Lookup, first: float, last: float) -> float:
    next_dates = np.append(lookup.dates[1:], np.inf)
    next_dates[lookup.first_lines[1:] - 1] = np.inf
    is_known = np.isfinite(lookup.values)
    in_the_run = is_known & (next_dates > first) & (lookup.dates <= last)
    values = lookup.values[in_the_run if in_the_run.any() else is_known]
    return float(np.median(values)) if len(values) else math.nan


def _starting_ages(step: Step, tokens: Tokens, arrive_from: set[int]) -> Array:
    """Some typical readings of the clock as a stay begins: of the starting tokens, and of those that arrive later."""
    has_newborns = NOWHERE in arrive_from
    if step.clock is not None and step.clock.op == "constant" and has_newborns:
        return np.array([max(-step.clock.value, 0.0)])

    is_here = np.isin(tokens.places, list(step.routes))
    if step.clock is None:
        ages = tokens.elapsed[is_here]
        some_arrive_at_zero = bool(arrive_from)
    else:
        ages = -for_each_token(step.clock, tokens.properties[is_here])
        some_arrive_at_zero = has_newborns

    ages = np.maximum(ages[np.isfinite(ages)], 0.0)
    if len(ages):
        ages = np.quantile(ages, (np.arange(STARTING_AGES) + 0.5) / STARTING_AGES, method="nearest")
    if some_arrive_at_zero:
        ages = np.append(ages, np.zeros(STARTING_AGES))
    return ages
