"""From an answer's gradients to its standard error. With g those in the parameters, and V their covariance,

    variance = g V g'  +  the part of the fitted groups' own errors  +  the part of any stepwise baseline

The groups' effects move with the parameters too, so g includes that. Under clusters, parameters and stepwise baselines
are moved by the same clusters, and the interval is Student's, as in the summary.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Z95, Array
from workbench.estimation.parameters import Block
from workbench.estimation.results.answers.errors.gradients import Coordinates, by_steady_predictors, by_variants
from workbench.estimation.results.answers.errors.pieces import Pieces
from workbench.estimation.results.answers.individuals.unseen import Unseen
from workbench.estimation.results.answers.quantities.averages import Averages
from workbench.estimation.results.answers.quantities.base import Setting
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.summary import robust_quantiles


class Errors(NamedTuple):
    """On the linked scale."""

    se: Array
    reach: Array  # of the 95% interval, each way


class Sources(NamedTuple):
    """All that is uncertain in an answer."""

    model: FittedModel
    coordinates: Coordinates
    pieces: Pieces

    @classmethod
    def of(cls, setting: Setting, unseen: Unseen) -> Sources:
        return cls(setting.model, Coordinates.of(setting, unseen), Pieces.of(setting))

    @property
    def nudges(self) -> int:
        """That are made one by one."""
        return len(self.coordinates.variants) + len(self.pieces.variants)

    @property
    def size(self) -> int:
        """How many numbers each answer needs."""
        groups = sum(len(effect.groups) for effect in self.model.random_blocks.values())
        return len(self.model.parameters) + groups + self.nudges + self.pieces.by_cluster.shape[1] + 1

    def errors(self, of_all: Averages, of_some: Averages) -> Errors:
        """The nudges that are made one by one need only a sample of the cohort."""
        model = self.model
        count = of_all.linked.size
        nudged = by_variants(of_some, [*self.coordinates.variants, *self.pieces.variants]).reshape(count, -1)
        of_coordinates, of_pieces = np.hsplit(nudged, [len(self.coordinates.variants)])
        steady = {block: own.reshape(count, -1) for block, own in by_steady_predictors(of_all).items()}

        gradient, variance = _through_groups(model, steady, count)
        gradient[:, self.coordinates.positions] += of_coordinates
        for block, own in steady.items():
            if block.name not in model.random_blocks:
                gradient[:, model.parameters.positions([block])] += own

        variance += ((gradient @ model.covariance) * gradient).sum(axis=1)
        variance += of_pieces**2 @ self.pieces.variances + ((of_pieces @ self.pieces.by_draw) ** 2).sum(axis=1)
        quantiles = np.full(count, Z95)
        if model.influence is not None:
            of_parameters = gradient @ model.influence
            influence = of_parameters + of_pieces @ self.pieces.by_cluster
            variance += (influence**2 - of_parameters**2).sum(axis=1)
            quantiles = robust_quantiles(influence)

        errors = np.sqrt(np.maximum(variance, 0.0))
        return Errors(errors.reshape(of_all.linked.shape), (errors * quantiles).reshape(of_all.linked.shape))


def _through_groups(model: FittedModel, steady: dict[Block, Array], count: int) -> tuple[Array, Array]:
    """The gradient in the parameters that passes through the groups' effects, and the variance of their own errors."""
    gradient = np.zeros((count, len(model.parameters)))
    variance = np.zeros(count)
    for likelihood, errors in model.group_errors.items():
        of_groups = np.zeros((count, len(errors.deviations)))
        for block, own in steady.items():
            if block.name in errors.spans:
                of_groups[:, errors.spans[block.name]] = own
        gradient[:, model.parameters.positions(likelihood.blocks)] = of_groups @ errors.slopes
        variance += errors.variance_of(of_groups.T)
    return gradient, variance
