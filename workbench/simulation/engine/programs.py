"""Expressions as programs for a small stack machine."""

import math
from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.formulas import YES
from workbench.expressions.instants import TOGETHER, snapped
from workbench.expressions.syntax import Node
from workbench.simulation.engine import randomness
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.machine import INSTRUCTION, NONE

# In order: those that push a value, those that take one, those that take two, and the rest.
NAMES = [
    *("constant", "place", "self", "other", "self.at", "other.at", "time", "count", "total", "own count", "own total"),
    *("neg", "not", "exp", "log", "log10", "sqrt", "abs", "floor", "ceil", "sin", "cos"),
    *("exponential", "poisson", "bernoulli"),
    *("+", "*", "/", "%", "**", "<", "<=", ">", ">=", "==", "!=", "and", "or", "min", "max", "timed"),
    *("uniform", "normal", "lognormal", "gamma", "if", "end"),
]
(CONSTANT, PLACE, SELF, OTHER, SELF_AT, OTHER_AT, TIME, COUNT, TOTAL, OWN_COUNT, OWN_TOTAL) = range(11)
(NEG, NOT, EXP, LOG, LOG10, SQRT, ABS, FLOOR, CEIL, SIN, COS, EXPONENTIAL, POISSON, BERNOULLI) = range(11, 25)
(ADD, MUL, DIV, MOD, POW, LT, LE, GT, GE, EQ, NE, AND, OR, MIN, MAX, TIMED) = range(25, 41)
(UNIFORM, NORMAL, LOGNORMAL, GAMMA, IF, END) = range(41, 47)

snap = kernel(snapped)


class Assembler:
    def __init__(self) -> None:
        self._code: list[tuple[int, int, float]] = []
        self._starts: dict[Node, int] = {}

    def program(self, node: Node) -> int:
        return NONE if node == YES else self.explicit(node)

    def explicit(self, node: Node) -> int:
        if node not in self._starts:
            self._starts[node] = len(self._code)
            self._emit(node)
            self._code.append((END, 0, 0.0))
        return self._starts[node]

    def code(self) -> Array:
        return np.array(self._code, INSTRUCTION)

    def _emit(self, node: Node) -> None:
        op = NAMES.index(node.op)
        instruction = (op, 0, node.value) if op == CONSTANT else (op, int(node.value or 0), 0.0)
        for position, arg in enumerate(node.args):
            self._emit(arg)
            if position and ADD <= op < IF:
                self._code.append(instruction)
        if not ADD <= op < IF:
            self._code.append(instruction)


@small_kernel
def evaluate(m: Any, program: Any, me: Any, other: Any) -> float:
    return 1.0 if program == NONE else _execute(m, program, me, other)


@kernel
def _execute(m: Any, counter: int, me: int, other: int) -> float:
    top, depth = 0.0, 0
    while True:
        step = m.code[counter]
        op, counter = step.op, counter + 1
        if op < NEG:
            m.stack[depth], depth = top, depth + 1
            if op == CONSTANT:
                top = step.value
            else:
                top = m.counts[step.index] if op == PLACE else _looked_up(m, op, step.index, me, other)
        elif op < ADD:
            top = _of_one(m, op, top)
        elif op < IF:
            depth -= 1
            left = m.stack[depth]
            top = left * top if op == MUL else left + top if op == ADD else _of_two(m, op, left, top, step.index)
        elif op == IF:
            depth -= 2
            top = m.stack[depth + 1] if m.stack[depth] != 0 else top
        else:
            return top


@kernel
def _looked_up(m: Any, op: int, index: int, me: int, other: int) -> float:
    if op <= OTHER:
        return m.properties[me if op == SELF else other, index]
    if op <= OTHER_AT:
        return 1.0 if m.where[me if op == SELF_AT else other] == index else 0.0
    if op == TIME:
        return m.s[0].now
    if op <= TOTAL:
        return m.cells[index].count if op == COUNT else m.cells[index].total
    for position in range(me * m.s[0].shares, (me + 1) * m.s[0].shares):
        share = m.shares[position]
        if share.watches and share.cell != NONE and m.cells[share.cell].tally == index:
            return m.cells[share.cell].count if op == OWN_COUNT else m.cells[share.cell].total
    return 0.0


@kernel
def _of_one(m: Any, op: int, x: float) -> float:
    if op <= NOT:
        return -x if op == NEG else 1.0 if x == 0 else 0.0
    if op <= SQRT:
        return (
            math.exp(x) if op == EXP else math.log(x) if op == LOG else math.log10(x) if op == LOG10 else math.sqrt(x)
        )
    if op <= CEIL:
        return abs(x) if op == ABS else np.floor(x) if op == FLOOR else np.ceil(x)
    if op <= COS:
        return math.sin(x) if op == SIN else math.cos(x)
    luck = m.tokens[m.s[0].actor]
    if not 0 <= x <= (1.0 if op == BERNOULLI else 1e15 if op == POISSON else 1e308):
        return math.nan
    if op == POISSON:
        return randomness.poisson(luck, x)
    return (
        -x * math.log(randomness.uniform(luck)) if op == EXPONENTIAL else 1.0 if randomness.uniform(luck) < x else 0.0
    )


@kernel
def _of_two(m: Any, op: int, a: float, b: float, or_equal: int) -> float:
    if op <= POW:
        return a / b if op == DIV else a % b if op == MOD else a**b
    if op <= GE:
        return 1.0 if (a < b if op == LT else a <= b if op == LE else a > b if op == GT else a >= b) else 0.0
    if op <= NE:
        return 1.0 if (a == b) == (op == EQ) else 0.0
    if op <= OR:
        return 1.0 if ((a != 0) & (b != 0) if op == AND else (a != 0) | (b != 0)) else 0.0
    if op <= MAX:
        return math.nan if a != a or b != b else min(a, b) if op == MIN else max(a, b)
    s = m.s[0]
    if op == TIMED:
        if a == 0 or math.isnan(a + b):
            return 1.0 if a == 0 and (b > 0 or (b == 0 and or_equal != 0)) else 0.0
        threshold = snap(-b / a)
        has_come = s.now * TOGETHER >= threshold
        if not has_come and threshold < s.wake:
            s.wake = threshold
        return 1.0 if has_come == (a > 0) else 0.0
    luck = m.tokens[s.actor]
    if not math.isfinite(a + b) or (a > b if op == UNIFORM else b < 0) or (op == GAMMA and a <= 0):
        return math.nan
    if op in (UNIFORM, GAMMA):
        return a + (b - a) * randomness.uniform(luck) if op == UNIFORM else b * randomness.gamma(luck, a)
    value = a + b * randomness.normal(luck)
    return value if op == NORMAL else math.exp(value)
