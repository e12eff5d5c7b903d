"""How answers move with everything that was estimated, by small differences.

A predictor that holds through time acts only through its sum for each line. One nudge to that sum gives each line's
slope, and so the derivatives in all its coefficients at once: X' slopes. Other coordinates are nudged one by one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.common.arrays import Array, starts_of_runs
from workbench.common.progress import progress_bar
from workbench.estimation.parameters import Block, Role
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.results.answers.individuals.lines import Lines, Population
from workbench.estimation.results.answers.individuals.unseen import Unseen
from workbench.estimation.results.answers.individuals.variants import NUDGE, Variant
from workbench.estimation.results.answers.quantities.averages import Averages
from workbench.estimation.results.answers.quantities.base import Setting
from workbench.estimation.transition_model import TransitionModel


class Coordinates(NamedTuple):
    """Those that are nudged one by one."""

    positions: list[int]
    variants: list[Variant]

    @classmethod
    def of(cls, setting: Setting, unseen: Unseen) -> Coordinates:
        model = setting.model
        coordinates = cls([], [])
        for likelihood in model.likelihoods:
            asked = [transition.pair for transition in likelihood.transitions if transition.pair in setting.pairs]
            moving = dict.fromkeys(likelihood.own_blocks, asked)
            for transition in likelihood.transitions:
                if transition.pair in asked:
                    # A stepwise baseline is worked out from the coefficients, so it moves with all of them.
                    blocks = transition.blocks if likelihood.is_stepwise else _curve_blocks(setting, transition, unseen)
                    moving |= dict.fromkeys(blocks, asked if likelihood.own_blocks else [transition.pair])

            for block, pairs in moving.items():
                for position in model.parameters.positions([block]).tolist() if pairs else []:
                    coordinates.positions.append(position)
                    coordinates.variants.append(setting.fitted.with_nudged(model, likelihood, position, pairs))
        return coordinates


def _curve_blocks(setting: Setting, transition: TransitionModel, unseen: Unseen) -> Iterator[Block]:
    yield from (*transition.baseline_blocks, *transition.never_blocks)
    for predictor, block in transition.predictor_blocks.items():
        if predictor in setting.changing or (
            predictor.is_random and (transition.pair, predictor.role) in unseen.effects
        ):
            yield block


def by_variants(averages: Averages, variants: Sequence[Variant]) -> Array:
    """The change that each makes, over the size of a nudge: by row of `at`, answer and variant."""
    quantity = averages.quantity
    gradient = np.zeros((*averages.linked.shape, len(variants)))
    for lines in _in_turn(averages.population, quantity.work) if variants else []:
        of_lines = quantity.prepared(lines)
        each = of_lines(quantity.setting.fitted)
        shares = averages.shares(lines, each)
        starts = np.flatnonzero(starts_of_runs(lines.answers))
        rows = lines.answers[starts]
        for index, variant in enumerate(variants):
            changes = np.add.reduceat(averages.changes(lines, shares, each, of_lines(variant)), starts, axis=1)
            gradient[rows, :, index] += averages.effects(changes, rows) / NUDGE
    return gradient


def _in_turn(population: Population, work: int) -> Iterator[Lines]:
    with progress_bar(population.cohort.size * population.conditions.size, "Working out the intervals") as bar:
        for lines in population.chunks(work):
            yield lines
            bar.update(lines.size)


def by_steady_predictors(averages: Averages) -> dict[Block, Array]:
    """By row of `at`, answer and coefficient. Those of a random effect are its groups' effects."""
    quantity = averages.quantity
    setting = quantity.setting
    steady = {
        (transition, role): [one for one in transition.predictors_on(role) if one not in setting.changing]
        for transition in setting.transitions
        for role in Role
    }
    steady = {key: predictors for key, predictors in steady.items() if predictors}

    gradients: dict[Block, Array] = {}
    for lines in averages.population.chunks(quantity.work) if steady else []:
        of_lines = quantity.prepared(lines)
        each = of_lines(setting.fitted)
        shares = averages.shares(lines, each)
        for (transition, role), predictors in steady.items():
            moved = of_lines(setting.fitted._replace(changed=[transition.pair], nudged=role))
            slopes = averages.effects(averages.changes(lines, shares, each, moved), lines.answers) / NUDGE
            for predictor in predictors:
                sums = _sums_by_row(lines, predictor, slopes)
                block = transition.predictor_blocks[predictor]
                if block not in gradients:
                    gradients[block] = np.zeros((len(averages.linked), *sums.shape[1:]))
                gradients[block][lines.answers[0] : lines.answers[-1] + 1] += sums
    return gradients


def _sums_by_row(lines: Lines, predictor: Predictor, slopes: Array) -> Array:
    """X' slopes, over the lines of each row of `at` that is among them."""
    columns = lines.columns(predictor)
    matrix = sparse.coo_array(columns.basis if predictor.is_random else columns.dense)
    rows = lines.answers - lines.answers[0]
    size = matrix.shape[1]
    places = rows[matrix.row] * size + matrix.col
    side_by_side = sparse.csr_array((matrix.data, (places, matrix.row)), ((rows[-1] + 1) * size, lines.size))
    return (side_by_side @ slopes).reshape(rows[-1] + 1, size, -1).swapaxes(1, 2)
