"""Expressions as programs for the stack machine in `kernels.programs`."""

from workbench.common.arrays import Array
from workbench.expressions.formulas import YES
from workbench.expressions.syntax import ENVIRONMENT, Node
from workbench.simulation.engine.layout import operations
from workbench.simulation.engine.layout.net import Instruction, Program
from workbench.simulation.engine.layout.records import NONE, array_of
from workbench.simulation.engine.packing.environments import Environments


class Assembler:
    """It lays programs end to end, and keeps one copy of each."""

    def __init__(self, environments: Environments) -> None:
        self._environments = environments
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
        if node.op == ENVIRONMENT:
            self._write_environment(node)
            return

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

    def _write_environment(self, node: Node) -> None:
        """As `function key KEY key KEY date ENVIRONMENT`, where each key leads to the next step function."""
        date, *keys = node.args
        rule_index = self._environments.readers[node.value]
        self._instructions.append(Instruction(operations.CONSTANT, 0, self._environments.first_function(node.value)))
        for key in keys:
            self._write(key)
            self._instructions.append(Instruction(operations.KEY, rule_index, 0.0))
        self._write(date)
        self._instructions.append(Instruction(operations.ENVIRONMENT, rule_index, 0.0))
