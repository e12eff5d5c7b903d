"""Expressions as programs for the stack machine in `kernels.programs`."""

from workbench.common.arrays import Array
from workbench.expressions.formulas import YES
from workbench.expressions.syntax import Node
from workbench.simulation.engine.layout import operations
from workbench.simulation.engine.layout.net import Instruction, Program
from workbench.simulation.engine.layout.records import NONE, array_of


class Assembler:
    """It lays programs end to end, and keeps one copy of each."""

    def __init__(self) -> None:
        self._instructions: list[Instruction] = []
        self._programs: dict[Node, Program] = {}

    def program(self, expression: Node) -> Program:
        return NONE if expression == YES else self.explicit_program(expression)

    def explicit_program(self, expression: Node) -> Program:
        """Never `NONE`, even for the constant 1. It is for the fields in which `NONE` means no expression."""
        if expression not in self._programs:
            self._programs[expression] = len(self._instructions)
            self._write(expression)
            self._instructions.append(Instruction(operations.END, 0, 0.0))
        return self._programs[expression]

    def instructions(self) -> Array:
        return array_of(Instruction, self._instructions)

    def _write(self, node: Node) -> None:
        """Operands come before their operation, so `a + b + c` is `a b + c +`."""
        operation = operations.CODES[node.op]
        if operation == operations.CONSTANT:
            instruction = Instruction(operation, 0, node.value)
        else:
            instruction = Instruction(operation, int(node.value or 0), 0.0)

        if operations.FIRST_OF_TWO <= operation < operations.IF:
            self._write(node.args[0])
            for operand in node.args[1:]:
                self._write(operand)
                self._instructions.append(instruction)
        else:
            for operand in node.args:
                self._write(operand)
            self._instructions.append(instruction)
