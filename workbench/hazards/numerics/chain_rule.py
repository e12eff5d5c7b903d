"""Exact first and second derivatives of a formula, by the chain rule. A likelihood is then written once, as a formula.

For y = f(x), where x depends on the parameters b, and for any weights w over the spells:

    dy/db            =  f'(x) dx/db
    sum w d2y/db2    =  sum [w f'(x)] d2x/db2  +  sum [w f''(x)] (dx/db) (dx/db)'

The first line is worked out with the value. The second is worked out once, from the result back to the parameters.

A linear predictor X b counts as one variable however many columns X has. They enter only at the end, as X'WX.
That is why this is not left to autograd, whose Hessian takes a pass over the data for each column.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.numerics.columns import Columns, LinearMap, Matrix

Number: TypeAlias = Array | float


# A derivative is taken in a named block of parameters, or in a linear predictor. Its first axis runs over the
# block's parameters, and has length 1 for a predictor. Its other axes broadcast against the value's.
Variable: TypeAlias = str | Columns
Gradient: TypeAlias = dict[Variable, Array]


class Differentiable:
    """An array that knows its derivatives. Its last axis runs over spells, or over groups of them."""

    __slots__ = ("gradient", "inputs", "pass_back", "serial", "value")
    __array_ufunc__ = None  # so that an array on the left of an operator leaves the work to this class
    _serials = itertools.count()

    def __init__(
        self,
        value: Number,
        gradient: Gradient | None = None,
        inputs: Sequence[Differentiable] = (),
        pass_back: Callable[[Array, Curvature], Sequence[Array]] | None = None,
    ) -> None:
        """Given weights on this value, `pass_back` adds this step's own curvature, and returns those on its inputs."""
        self.value = np.asarray(value)
        self.gradient = gradient or {}
        self.inputs = inputs
        self.pass_back = pass_back
        self.serial = next(self._serials)

    def __add__(self, other: Differentiable | Number) -> Differentiable:
        if isinstance(other, Differentiable):
            return chain(self.value + other.value, [self, other], [1.0, 1.0])
        return chain(self.value + other, [self], [1.0])

    def __sub__(self, other: Differentiable | Number) -> Differentiable:
        if isinstance(other, Differentiable):
            return chain(self.value - other.value, [self, other], [1.0, -1.0])
        return chain(self.value - other, [self], [1.0])

    def __rsub__(self, other: Number) -> Differentiable:
        return chain(other - self.value, [self], [-1.0])

    def __neg__(self) -> Differentiable:
        return chain(-self.value, [self], [-1.0])

    def __mul__(self, other: Differentiable | Number) -> Differentiable:
        if isinstance(other, Differentiable):
            return chain(self.value * other.value, [self, other], [other.value, self.value], {(0, 1): 1.0})
        return chain(self.value * other, [self], [other])

    def __truediv__(self, other: Differentiable | Number) -> Differentiable:
        return self * other**-1.0

    def __pow__(self, power: float) -> Differentiable:
        x = self.value
        return function_of(self, x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2))

    __radd__ = __add__
    __rmul__ = __mul__

    def __iter__(self) -> Iterator[Differentiable]:
        return (self[index] for index in range(len(self.value)))

    def __getitem__(self, index: int | slice | tuple[slice | None, ...]) -> Differentiable:
        """A part along the first axes, which must not be that of the spells."""
        where = index if isinstance(index, tuple) else (index,)

        def put_back(weights: Array) -> Array:
            whole = np.zeros(self.value.shape)
            whole[where] = weights
            return whole

        return self._linear(lambda rows: rows[:, *where], put_back)

    def sum(self) -> Differentiable:
        """Over the first axis."""
        return self._linear(lambda rows: rows.sum(axis=1), lambda weights: np.broadcast_to(weights, self.value.shape))

    def cumsum(self) -> Differentiable:
        """Along the first axis."""
        return self._linear(lambda rows: rows.cumsum(axis=1), lambda weights: weights[::-1].cumsum(axis=0)[::-1])

    def reshaped(self, shape: tuple[int, ...]) -> Differentiable:
        """Only once it has been regrouped, since a linear predictor's rows lie along the last axis."""
        return self._linear(lambda rows: rows.reshape(len(rows), *shape), lambda on: on.reshape(self.value.shape))

    def regrouped(self, mapping: LinearMap) -> Differentiable:
        """Sums of spells, or copies of groups: the last axis is multiplied by `mapping`.

        The spells of a sum differ in their covariates, so each linear predictor is written out in its coefficients.
        """
        gradient: Gradient = {}
        for variable, partial in self._whole_gradient().items():
            if not isinstance(variable, Columns):
                _accumulate(gradient, variable, _on_last_axis(mapping, partial))
            elif self.value.ndim == 1:
                _accumulate(gradient, variable.block, variable.regrouped(mapping, partial[0]).T)
            else:
                partial = partial * _aligned(variable.dense.T, self.value.ndim)
                _accumulate(gradient, variable.block, _on_last_axis(mapping, partial))
        value = _on_last_axis(mapping, self.value)
        return Differentiable(value, gradient, [self], lambda weights, _: [_on_last_axis(mapping.T, weights)])

    def __matmul__(self, other: Differentiable) -> Differentiable:
        """For each spell, the product of two matrices, which lie on the first two axes."""
        left, right = self._whole_gradient(), other._whole_gradient()
        gradient: Gradient = {}
        for variable, partial in left.items():
            _accumulate(gradient, variable, np.einsum("aijn,jkn->aikn", partial, other.value))
        for variable, partial in right.items():
            _accumulate(gradient, variable, np.einsum("ijn,ajkn->aikn", self.value, partial))

        def pass_back(weights: Array, curvature: Curvature) -> list[Array]:
            weighted = {variable: np.einsum("ikn,aijn->ajkn", weights, partial) for variable, partial in left.items()}
            curvature.add(weighted, right)
            return [np.einsum("ikn,jkn->ijn", weights, other.value), np.einsum("ijn,ikn->jkn", self.value, weights)]

        return Differentiable(np.einsum("ijn,jkn->ikn", self.value, other.value), gradient, [self, other], pass_back)

    def _linear(self, forward: Callable[[Array], Array], backward: Callable[[Array], Array]) -> Differentiable:
        """`forward` acts on each of a stack of arrays, and `backward` is its transpose."""
        value = forward(self.value[None])[0]
        if not self.gradient:
            return Differentiable(value)
        gradient = {variable: forward(partial) for variable, partial in self._whole_gradient().items()}
        return Differentiable(value, gradient, [self], lambda weights, _: [backward(weights)])

    def _whole_gradient(self) -> Gradient:
        shape = self.value.shape
        return {
            variable: partial
            if partial.shape[1:] == shape
            else np.broadcast_to(_aligned(partial, len(shape)), (len(partial), *shape))
            for variable, partial in self.gradient.items()
        }


def parameter_block(name: str, values: Array) -> Differentiable:
    """Parameters in which derivatives are wanted. `Differentiable(values)` holds them fixed."""
    return Differentiable(values, {name: np.eye(len(values))})


def coefficient_block(name: str, values: Array) -> Differentiable:
    """The same for thousands of coefficients that are only ever given to `linear_predictor`."""
    return Differentiable(values, {name: np.empty((0, 0))})


def linear_predictor(columns: Columns, coefficients: Differentiable) -> Differentiable:
    """X b, where `coefficients` is the block b itself."""
    gradient: Gradient = {columns: np.ones((1, 1))} if coefficients.gradient else {}
    return Differentiable(columns.times(coefficients.value), gradient)


def weighted_sum(weights: Differentiable, basis: Array) -> Differentiable:
    """The sum over j of weights[j] basis[j]."""
    flat = basis.reshape(len(basis), -1)
    value = (weights.value @ flat).reshape(basis.shape[1:])
    gradient = {
        variable: (partial @ flat).reshape(len(partial), *value.shape) for variable, partial in weights.gradient.items()
    }
    return Differentiable(value, gradient, [weights], lambda on_value, _: [flat @ on_value.ravel()])


def concatenated(parts: Sequence[Differentiable]) -> Differentiable:
    """Regrouped values, end to end."""
    value = np.hstack([part.value for part in parts])
    ends = np.cumsum([len(part.value) for part in parts])
    gradient: Gradient = {}
    for part, end in zip(parts, ends):
        for block, partial in part.gradient.items():
            if block not in gradient:
                gradient[block] = np.zeros((len(partial), len(value)))
            gradient[block][:, end - len(part.value) : end] = partial
    return Differentiable(value, gradient, parts, lambda weights, _: np.split(weights, ends[:-1]))


def function_of(x: Differentiable, value: Number, first: Number, second: Number) -> Differentiable:
    """f(x), from the values of f, f' and f''."""
    return chain(value, [x], [first], {(0, 0): second})


def chain(
    value: Number,
    inputs: Sequence[Differentiable],
    first: Sequence[Number],
    second: Mapping[tuple[int, int], Number] | None = None,
) -> Differentiable:
    """f(x0, x1, ...), spell by spell. `first[i]` is df/dxi. `second[i, j]`, for i <= j, is d2f/dxi dxj, or else 0."""
    varying = [(x, slope) for x, slope in zip(inputs, first) if x.gradient]
    if not varying:
        return Differentiable(value)

    dimensions = np.ndim(value)
    gradient: Gradient = {}
    for x, slope in varying:
        for variable, partial in x.gradient.items():
            _accumulate(gradient, variable, _times(_aligned(partial, dimensions), slope))

    def pass_back(weights: Array, curvature: Curvature) -> list[Array]:
        for (i, j), bend in (second or {}).items():
            if inputs[i].gradient and inputs[j].gradient:
                scaled = _times(weights, bend / 2 if i == j else bend)
                weighted = {name: _aligned(part, dimensions) * scaled for name, part in inputs[i].gradient.items()}
                curvature.add(weighted, inputs[j].gradient)
        return [_summed_to(_times(weights, slope), x.value.shape) for x, slope in varying]

    return Differentiable(value, gradient, [x for x, _ in varying], pass_back)


def recomputed(formula: Callable[[], Differentiable]) -> Differentiable:
    """The formula's result without its steps, which are taken again when needed. It trades time for memory."""
    result = formula()

    def pass_back(weights: Array, curvature: Curvature) -> list[Array]:
        curvature.collect(formula(), weights)
        return []

    return Differentiable(result.value, result.gradient, (), pass_back)


class Curvature:
    """A matrix C, by pairs of variables, such that the Hessian is C + C'."""

    def __init__(self) -> None:
        self._sums: dict[tuple[Variable, Variable], Array] = {}

    def collect(self, result: Differentiable, weights: Array) -> None:
        """Add that of the weighted sum of `result`. Each step is visited after all the steps that use it."""
        waiting = {result.serial: (result, weights)}
        while waiting:
            step, on_step = waiting.pop(max(waiting))
            if step.pass_back is None:
                continue
            for x, on_input in zip(step.inputs, step.pass_back(on_step, self)):
                if x.serial in waiting:
                    on_input = on_input + waiting[x.serial][1]
                waiting[x.serial] = x, on_input

    def add(self, weighted: Gradient, other: Gradient) -> None:
        """The outer products of two gradients. Those with a linear predictor stay apart by spell, as the W of X'WX."""
        for (a, left), (b, right) in itertools.product(weighted.items(), other.items()):
            right = _aligned(right, left.ndim - 1)
            if isinstance(a, Columns) or isinstance(b, Columns):
                products = left * right
                total = products.sum(axis=tuple(range(1, products.ndim - 1)))
            else:
                left = _summed_to(left, (len(left), *right.shape[1:]))
                total = left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
            key = (b, a) if isinstance(b, Columns) and not isinstance(a, Columns) else (a, b)
            self._sums[key] = self._sums[key] + total if key in self._sums else total

    def by_blocks(self) -> Iterator[tuple[str, str, Matrix]]:
        """The parts of C, each with the blocks of its rows and of its columns."""
        for (a, b), total in self._sums.items():
            if isinstance(a, Columns) and isinstance(b, Columns):
                yield a.block, b.block, a.cross_product(total[0], b)
            elif isinstance(a, Columns):
                yield a.block, str(b), a.transposed_times(total.T)
            else:
                yield a, str(b), total


def weighted_gradient(result: Differentiable, weights: Array) -> Iterator[tuple[str, Array]]:
    """The parts of the gradient of the weighted sum of `result`, each with its block."""
    for variable, partial in result.gradient.items():
        by_spell = _aligned(partial, 1) * weights
        if isinstance(variable, Columns):
            yield variable.block, variable.transposed_times(by_spell[0])
        else:
            yield variable, by_spell.sum(axis=1)


def _accumulate(gradient: Gradient, variable: Variable, partial: Array) -> None:
    gradient[variable] = gradient[variable] + partial if variable in gradient else partial


def _times(values: Array, factor: Number) -> Array:
    return values if isinstance(factor, float) and factor == 1.0 else values * factor


def _aligned(partial: Array, dimensions: int) -> Array:
    """A derivative with axes put in after its first, so that it broadcasts against a value of so many dimensions."""
    missing = dimensions + 1 - partial.ndim
    return partial.reshape(len(partial), *(1,) * missing, *partial.shape[1:]) if missing else partial


def _summed_to(values: Array, shape: tuple[int, ...]) -> Array:
    """Summed over the axes along which an array of this shape would be broadcast."""
    if values.shape == shape:
        return values
    padded = (1,) * (values.ndim - len(shape)) + shape
    axes = tuple(axis for axis, length in enumerate(padded) if length == 1)
    return values.sum(axis=axes).reshape(shape)


def _on_last_axis(mapping: LinearMap, values: Array) -> Array:
    mapped = mapping @ values.reshape(-1, values.shape[-1]).T
    return mapped.T.reshape(*values.shape[:-1], len(mapped))
