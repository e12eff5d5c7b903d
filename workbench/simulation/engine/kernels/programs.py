"""The stack machine that evaluates expressions. True is 1 and false is 0.

`me` and `other` are the actors that an expression calls `self` and `other`.
"""

import math

import numpy as np

from workbench.expressions import instants
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels import randomness
from workbench.simulation.engine.kernels.environments import environment_now, narrowed_by_key
from workbench.simulation.engine.kernels.progress import just_after, note_threshold
from workbench.simulation.engine.layout import operations
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import Program
from workbench.simulation.engine.layout.records import NONE

LARGEST_POISSON_MEAN = 1e15
LARGEST_EXPONENTIAL_MEAN = 1e308

snapped = kernel(instants.snapped)


@small_kernel
def evaluate(machine: Machine, program: Program, me: int, other: int) -> float:
    return 1.0 if program == NONE else _execute(machine, program, me, other)


@kernel
def _execute(machine: Machine, position: int, me: int, other: int) -> float:
    """The top of the stack is kept in a variable, and the commonest operations are done here with no call."""
    top = 0.0
    depth = 0
    while True:
        instruction = machine.instructions[np.uint64(position)]
        operation = instruction.operation
        position += 1

        if operation < operations.FIRST_OF_ONE:
            machine.stack[np.uint64(depth)] = top
            depth += 1
            if operation == operations.CONSTANT:
                top = instruction.constant
            elif operation == operations.PLACE:
                top = machine.counts[np.uint64(instruction.operand)]
            elif operation <= operations.OTHER:
                actor = me if operation == operations.SELF else other
                top = machine.properties[np.uint64(actor), np.uint64(instruction.operand)]
            else:
                top = _looked_up(machine, operation, instruction.operand, me, other)
        elif operation < operations.FIRST_OF_TWO:
            top = _function_of_one(machine, operation, top)
        elif operation < operations.IF:
            depth -= 1
            left = machine.stack[np.uint64(depth)]
            if operation == operations.MULTIPLY:
                top = left * top
            elif operation == operations.ADD:
                top = left + top
            elif operation == operations.DIVIDE:
                top = left / top
            else:
                top = _function_of_two(machine, operation, instruction.operand, left, top)
        elif operation == operations.IF:  # the stack holds the condition, the value if true, and the value if false
            depth -= 2
            if machine.stack[depth] != 0:
                top = machine.stack[depth + 1]
        else:
            return top


@kernel
def _looked_up(machine: Machine, operation: int, operand: int, me: int, other: int) -> float:
    status = machine.status[0]
    if operation == operations.SELF_AT:
        return 1.0 if machine.place_of[me] == operand else 0.0
    if operation == operations.OTHER_AT:
        return 1.0 if machine.place_of[other] == operand else 0.0
    if operation == operations.TIME:
        return status.now
    if operation == operations.COUNT:
        return machine.groups[operand].count
    if operation == operations.TOTAL:
        return machine.groups[operand].total

    # The token's own group of a tally.
    for position in range(me * status.links_per_token, (me + 1) * status.links_per_token):
        link = machine.links[position]
        if link.reads and link.group != NONE:
            group = machine.groups[link.group]
            if group.tally == operand:
                return group.count if operation == operations.OWN_COUNT else group.total
    return 0.0


@kernel
def _function_of_one(machine: Machine, operation: int, x: float) -> float:
    if operation >= operations.FIRST_DRAW_OF_ONE:
        return _draw_of_one(machine.actors[machine.status[0].firing_actor], operation, x)
    if operation == operations.NEGATE:
        return -x
    if operation == operations.NOT:
        return 1.0 if x == 0 else 0.0
    if operation == operations.ABS:
        return abs(x)
    if operation == operations.FLOOR:
        return np.floor(x)
    if operation == operations.CEIL:
        return np.ceil(x)
    if operation == operations.EXP:
        return math.exp(x)
    if operation == operations.LOG:
        return math.log(x)
    if operation == operations.LOG10:
        return math.log10(x)
    if operation == operations.SQRT:
        return math.sqrt(x)
    if operation == operations.SIN:
        return math.sin(x)
    return math.cos(x)


@kernel
def _function_of_two(machine: Machine, operation: int, operand: int, left: float, right: float) -> float:
    if operation >= operations.FIRST_DRAW_OF_TWO:
        return _draw_of_two(machine.actors[machine.status[0].firing_actor], operation, left, right)
    if operation == operations.KEY:
        return narrowed_by_key(machine, operand, left, right)
    if operation == operations.ENVIRONMENT:
        return environment_now(machine, operand, left, right)
    if operation == operations.REMAINDER:
        return left % right
    if operation == operations.POWER:
        return left**right
    if operation <= operations.MAX:
        if math.isnan(left) or math.isnan(right):
            return math.nan
        return min(left, right) if operation == operations.MIN else max(left, right)

    if operation == operations.LESS:
        holds = left < right
    elif operation == operations.AT_MOST:
        holds = left <= right
    elif operation == operations.GREATER:
        holds = left > right
    elif operation == operations.AT_LEAST:
        holds = left >= right
    elif operation == operations.EQUAL:
        holds = left == right
    elif operation == operations.UNEQUAL:
        holds = left != right
    elif operation == operations.AND:
        holds = (left != 0) & (right != 0)
    elif operation == operations.OR:
        holds = (left != 0) | (right != 0)
    else:
        holds = _line_is_positive(machine, left, right, or_zero=operand != 0)
    return 1.0 if holds else 0.0


@kernel
def _line_is_positive(machine: Machine, slope: float, intercept: float, or_zero: bool) -> bool:
    """Whether `slope * time + intercept > 0` just after now. If that is yet to flip, `next_threshold` notes when."""
    if slope == 0:
        return intercept > 0 or (intercept == 0 and or_zero)
    if math.isnan(slope + intercept):
        return False

    threshold = snapped(-intercept / slope)
    has_come = just_after(machine.status[0].now) >= threshold
    if not has_come:
        note_threshold(machine, threshold)
    return has_come == (slope > 0)


@kernel
def _draw_of_one(owner: randomness.StreamOwner, operation: int, mean: float) -> float:
    """NaN for a mean that the distribution cannot have."""
    if operation == operations.EXPONENTIAL and 0 <= mean <= LARGEST_EXPONENTIAL_MEAN:
        return -mean * math.log(randomness.uniform(owner))
    if operation == operations.POISSON and 0 <= mean <= LARGEST_POISSON_MEAN:
        return randomness.poisson(owner, mean)
    if operation == operations.BERNOULLI and 0 <= mean <= 1:
        return 1.0 if randomness.uniform(owner) < mean else 0.0
    return math.nan


@kernel
def _draw_of_two(owner: randomness.StreamOwner, operation: int, first: float, second: float) -> float:
    """uniform(low, high), gamma(shape, scale), normal(mean, sd), or lognormal with the mean and sd of its log.

    NaN for parameters that the distribution cannot have.
    """
    if not math.isfinite(first + second):
        return math.nan
    if operation == operations.UNIFORM:
        return first + (second - first) * randomness.uniform(owner) if first <= second else math.nan
    if second < 0:
        return math.nan
    if operation == operations.GAMMA:
        return second * randomness.gamma(owner, first) if first > 0 else math.nan
    normal = first + second * randomness.normal(owner)
    return normal if operation == operations.NORMAL else math.exp(normal)
