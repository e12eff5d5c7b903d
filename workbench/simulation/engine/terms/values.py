"""A rule's terms, worked out for one clock. After a fault each gives a harmless value."""

import math

import numpy as np

from workbench.simulation import limits
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.progress import fail
from workbench.simulation.engine.kernels.randomness import StreamOwner, uniform
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.terms import TermsRecord


@small_kernel
def terms_of(machine: Machine, rule_index: int) -> TermsRecord:
    return machine.terms[np.uint64(machine.rules[np.uint64(rule_index)].terms)]


@small_kernel
def speed_of(machine: Machine, rule_index: int, me: int, other: int) -> float:
    speed = evaluate(machine, terms_of(machine, rule_index).speed, me, other)
    if 0 <= speed < math.inf:
        return speed
    fail(machine, limits.BAD_SPEED, rule_index, speed)
    return 0.0


@small_kernel
def date_of(machine: Machine, rule_index: int, me: int, other: int) -> float:
    program = terms_of(machine, rule_index).date
    date = 0.0 if program == NONE else evaluate(machine, program, me, other)
    if math.isfinite(date):
        return date
    fail(machine, limits.BAD_DATE, rule_index, date)
    return 0.0


@small_kernel
def hazard_index_of(machine: Machine, rule_index: int, me: int, other: int) -> int:
    terms = terms_of(machine, rule_index)
    stratum = 0.0 if terms.stratum == NONE else evaluate(machine, terms.stratum, me, other)
    if math.isnan(stratum):
        fail(machine, limits.BAD_STRATUM, rule_index, stratum)
        return terms.first_hazard
    return terms.first_hazard + int(stratum)


@kernel
def draw_most_survived(machine: Machine, rule_index: int, owner: StreamOwner, me: int, other: int) -> float:
    """A clock is one that never fires if the hazard H that it has survived is above this. With U uniform,

    P(H > logit(U) - logit(never)) = never / (never + (1 - never) exp(-H))
    """
    program = terms_of(machine, rule_index).never
    if program == NONE:
        return math.inf
    never = evaluate(machine, program, me, other)
    if not 0 <= never <= 1:
        fail(machine, limits.BAD_NEVER, rule_index, never)
        return math.inf
    u = uniform(owner)
    return math.log(u / (1 - u)) - math.log(never / (1 - never))
