"""Histories seen only at visits. With constant hazards, each pair of sightings follows a matrix exponential.

With Q the generator of the rates, P(t) = exp(Q t) holds the chance of each state after a time t, by whatever route.
A spell is in its state at `last_seen`, and then in its outcome at `exit`:

    L = stayed  P(exit - last_seen)[state, outcome]        or, if the move was dated exactly,  stayed  Q[state, outcome]

    stayed = P(last_seen - entry)[state, state]            if it was only seen at those two times
             exp(Q[state, state] (last_seen - entry))      if it was watched throughout
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.conversion.markov import by_squaring
from workbench.estimation.designs.panel import PanelDesign
from workbench.estimation.exposure.hazard_formulas import HazardFormulas
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.likelihoods.log_likelihood import Contribution, SumOfTerms, batches
from workbench.estimation.parameters import Formula, Variables
from workbench.estimation.sample import Sample
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.columns import summing
from workbench.hazards.numerics.functions import log, total
from workbench.observations.spells import Spells
from workbench.observations.time_scales import whole_intervals

ENTRIES_AT_ONCE = 200_000  # of matrices and their derivatives


class Sightings(NamedTuple):
    """Of the individual of a spell, a span after it was seen in that spell's state."""

    spell: Array
    span: Array
    found_in: Array


class PanelLikelihood(Likelihood):
    form = "panel"
    design = PanelDesign

    def reads_only_times(self, sample: Sample) -> bool:
        """On a cycle, the pieces of an interval are joined again, so each spell needs its neighbours."""
        return super().reads_only_times(sample) and not sample.dataset.period

    def by_unit(self, sample: Sample) -> SumOfTerms:
        spells = sample.widened.spells
        # An individual may pass unseen through other states, whose hazards need its covariates too.
        covariates = np.hstack([transition.matrix(sample, spells.row) for transition in self.transitions])
        if np.isnan(covariates).any():
            raise InputError(
                "With unseen moves, every covariate and each of its levels must be recorded in every state."
            )

        intervals, first_pieces = whole_intervals(sample.dataset, spells)
        stayed_for = np.zeros(spells.size)
        stayed_for[first_pieces] = intervals.last_seen - intervals.entry
        found_after = np.where(spells.ended, spells.exit - spells.last_seen, 0.0)

        sightings = Sightings(np.arange(spells.size), found_after, spells.outcome)
        terms: list[tuple[Formula, Array]] = []
        if sample.dataset.visit_to_visit:
            in_the_same_state = Sightings(np.arange(spells.size), stayed_for, spells.state)
            sightings = Sightings(*map(np.concatenate, zip(sightings, in_the_same_state)))
        else:
            terms += self._watched_throughout(sample, spells, stayed_for)
        terms += self._seen_again(sample, spells, covariates, sightings)
        terms += self._exact_moves(sample, spells)

        def contributions(variables: Variables) -> Iterator[Contribution]:
            for formula, positions in terms:
                yield Contribution(formula(variables), positions)

        return SumOfTerms(spells.weight, spells.row, contributions, self.family_members)

    def _watched_throughout(self, sample: Sample, spells: Spells, spans: Array) -> Iterator[tuple[Formula, Array]]:
        for transition in self.transitions:
            here = np.flatnonzero(spells.state == transition.state)
            if len(here):
                formulas = HazardFormulas(transition, sample)
                yield _negative(formulas.cumulative_hazard(spells.take(here), spans[here])), here

    def _exact_moves(self, sample: Sample, spells: Spells) -> Iterator[tuple[Formula, Array]]:
        for transition in self.transitions:
            moved = (spells.state == transition.state) & (spells.outcome == transition.outcome)
            here = np.flatnonzero(moved & ~spells.between_visits)
            if len(here):
                yield HazardFormulas(transition, sample).log_hazard(spells.take(here), spells.exit[here]), here

    def _seen_again(
        self, sample: Sample, spells: Spells, covariates: Array, sightings: Sightings
    ) -> Iterator[tuple[Formula, Array]]:
        """log P(span)[state, found_in], where the span is not 0. Sightings that are alike share one exponential."""
        spell, span, found_in = (column[sightings.span > 0] for column in sightings)
        records = np.column_stack([span, spells.state[spell], found_in, covariates[spell]])
        _, first, record = np.unique(records, axis=0, return_index=True, return_inverse=True)
        record = record.ravel()

        entries = len(sample.dataset.labels) ** 2 * len(self.transitions)
        for batch in batches(np.arange(len(first)), max(ENTRIES_AT_ONCE // entries, 1)):
            distinct = first[batch]
            log_chance = self._log_chance(sample, spells.take(spell[distinct]), span[distinct], found_in[distinct])

            in_batch = (batch[0] <= record) & (record <= batch[-1])
            positions, owner = np.unique(spell[in_batch], return_inverse=True)
            to_spells = summing(owner, len(positions)) @ summing(record[in_batch] - batch[0], len(batch)).T
            yield _regrouped(log_chance, to_spells), positions

    def _log_chance(self, sample: Sample, spells: Spells, spans: Array, found_in: Array) -> Formula:
        states = len(sample.dataset.labels)
        expected_moves = [HazardFormulas(one, sample).cumulative_hazard(spells, spans) for one in self.transitions]

        places = np.zeros((len(self.transitions), states, states, 1))  # of each rate in Q
        for place, transition in zip(places, self.transitions):
            place[transition.state, transition.outcome] = 1.0
            place[transition.state, transition.state] = -1.0
        wanted = np.zeros((states, states, spells.size))
        wanted[spells.state, found_in, np.arange(spells.size)] = 1.0

        def formula(variables: Variables) -> Differentiable:
            generator = total([moves(variables) * place for moves, place in zip(expected_moves, places)])
            return log((_exponential(generator) * wanted).sum().sum())

        return formula


def _negative(formula: Formula) -> Formula:
    return lambda variables: -formula(variables)


def _regrouped(formula: Formula, mapping: sparse.csr_array) -> Formula:
    return lambda variables: formula(variables).regrouped(mapping)


def _exponential(generator: Differentiable) -> Differentiable:
    """exp(Q), for matrices that lie on the first two axes."""
    identity = np.eye(len(generator.value))[:, :, None]
    return by_squaring(generator, identity, fastest=np.abs(generator.value).max(axis=(0, 1)))
