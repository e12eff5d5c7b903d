"""Effects that nobody has seen: those of new groups, and frailties. An answer is their mean over normal scores."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from workbench.common.arrays import Array, copies_of
from workbench.estimation.predictors.random_effects import RandomEffect
from workbench.estimation.results.answers.individuals.lines import Cohort, Population
from workbench.estimation.transition_model import TransitionModel

FRAILTY = "frailty"
SLIGHT_FRAILTY = 1e-8  # a variance
# For one, two and three effects: the spacing of an even lattice of scores, and how far out it reaches.
LATTICES = {1: (0.25, 6.0), 2: (0.6, 5.2), 3: (0.9, 5.0)}
SOBOL_POINTS = 2048  # for more effects than that


class Unseen(NamedTuple):
    """`effects` are the frailty, or a transition and what its new groups act on."""

    effects: tuple[Hashable, ...]
    scores: Array  # by node and effect
    weights: Array

    @classmethod
    def among(cls, population: Population, transitions: Iterable[TransitionModel], with_frailty: bool) -> Unseen:
        effects: list[Hashable] = [FRAILTY] if with_frailty else []
        for transition in transitions:
            for predictor in transition.predictors:
                if isinstance(predictor, RandomEffect) and _has_new_group(population, predictor):
                    effects.append((transition.pair, predictor.role))
        distinct = tuple(dict.fromkeys(effects))
        return cls(distinct, *_nodes(len(distinct)))

    @property
    def size(self) -> int:
        return len(self.weights)

    def spread(self, cohort: Cohort) -> Cohort:
        """Each member at each node."""
        if not self.effects:
            return cohort
        members, node = copies_of(np.full(cohort.size, self.size))
        scores = dict(zip(self.effects, self.scores[node].T))
        return replace(cohort.take(members), weights=cohort.weights[members] * self.weights[node], scores=scores)


def frailties(scores: Array, variance: float) -> Array:
    """The gamma quantiles, of mean 1, at these normal scores."""
    distinct, which = np.unique(scores, return_inverse=True)
    return variance * special.gammainccinv(1 / variance, special.ndtr(-distinct))[which]


def _has_new_group(population: Population, predictor: RandomEffect) -> bool:
    cohort, conditions = population
    if not any(name in conditions.values for name in predictor.names):
        conditions = conditions.take(slice(1))
    elif all(name in conditions.values for name in predictor.names):
        cohort = cohort.thinned(1)
    return any((predictor.positions(lines.table) < 0).any() for lines in Population(cohort, conditions).chunks(1))


def _nodes(effects: int) -> tuple[Array, Array]:
    """The trapezoid rule converges faster than any power of its spacing here, and copes with a steep survival."""
    if not effects:
        return np.zeros((1, 0)), np.ones(1)
    if effects not in LATTICES:
        from scipy.stats import qmc

        shares = qmc.Sobol(effects, rng=0).random(SOBOL_POINTS)
        return special.ndtri(shares), np.full(SOBOL_POINTS, 1 / SOBOL_POINTS)

    spacing, reach = LATTICES[effects]
    steps = int(reach / spacing)
    scores = spacing * np.array(list(itertools.product(range(-steps, steps + 1), repeat=effects)))
    scores = scores[np.linalg.norm(scores, axis=1) <= reach]
    densities = np.exp(-(scores**2).sum(axis=1) / 2)
    return scores, densities / densities.sum()
