"""From a request to the likelihoods to be maximised, each with its transitions' candidate models."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from workbench.common.errors import InputError
from workbench.common.text import arrow, counted
from workbench.estimation.families import COX, EMPIRICAL, FLEXIBLE, STEPWISE, Family, family_named, parametric_names
from workbench.estimation.fitting.knots import knot_sets
from workbench.estimation.fitting.selection import Problem
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.likelihoods.frailty import FrailtyLikelihood
from workbench.estimation.likelihoods.holding import HoldingLikelihood
from workbench.estimation.likelihoods.panel import PanelLikelihood
from workbench.estimation.likelihoods.stays import StayLikelihood
from workbench.estimation.likelihoods.stepwise import STEPWISE_LIKELIHOODS
from workbench.estimation.predictors.covariates import Covariates, covariates_for
from workbench.estimation.request import AUTO, Request, TransitionRequest
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel, predictors_of
from workbench.observations.dataset import Dataset, Pair

FEWEST_EVENTS = 3  # below this an automatic fit tries only the exponential

Candidates = list[TransitionModel]  # of one transition


def likelihood_kind(dataset: Dataset, has_frailty: bool) -> type[Likelihood]:
    """The way in which a dataset was watched, for hazards that were not fitted to it."""
    if dataset.is_panel:
        return PanelLikelihood
    return FrailtyLikelihood if has_frailty else StayLikelihood


class Plan:
    """Transitions are fitted apart unless something ties them: a frailty, unseen moves, a mixture or an interval."""

    def __init__(self, request: Request, sample: Sample) -> None:
        self.request = request
        self.dataset = sample.dataset
        self.spells = sample.widened.spells
        self.notes = list(self._general_notes())
        self.problems = list(self._problems([self._candidates(pair) for pair in self.dataset.pairs]))

    def _general_notes(self) -> Iterator[str]:
        if self.dataset.is_panel:
            yield "Arrivals lie between visits, so the hazards are constant, and allow for moves that went unseen."
        if self.dataset.period and any(own.families == (AUTO,) for own in self.request.transitions.values()):
            yield (
                "The families that 'auto' tries cannot follow a short season. Compare family=['auto', 'piecewise'], "
                "with knots where the seasons turn, and check the fit with roundtrip."
            )

    def _asked_of(self, pair: Pair) -> TransitionRequest:
        return self.request.transitions[self.dataset.transition_of(pair)]

    def _problems(self, candidates: list[Candidates]) -> Iterator[Problem]:
        if self.dataset.is_panel:
            yield Problem(PanelLikelihood(_firsts(candidates)), candidates)
        elif column := self.request.frailty:
            yield Problem(FrailtyLikelihood(_firsts(candidates), column, self.request.truncation), candidates)
        else:
            for state in self.dataset.outcomes:
                yield from self._problems_in(state, [own for own in candidates if own[0].state == state])

    def _problems_in(self, state: int, candidates: list[Candidates]) -> Iterator[Problem]:
        self._refuse_stepwise_at_visits(state, {own[0].family.name for own in candidates})
        stepwise = [own for own in candidates if own[0].family.name in STEPWISE]
        smooth = [own for own in candidates if own[0].family.name not in STEPWISE]

        if smooth and self.request.holding_times:
            stayers = any(self._asked_of(own[0].pair).incomplete for own in smooth)
            yield Problem(HoldingLikelihood(_firsts(smooth), stayers), smooth)
        elif smooth and self.spells.between_visits[self.spells.state == state].any():
            yield Problem(StayLikelihood(_firsts(smooth)), smooth)
        else:
            for own in smooth:
                yield Problem(StayLikelihood(_firsts([own])), [own])

        for own in stepwise:
            yield Problem(STEPWISE_LIKELIHOODS[own[0].family.name](_firsts([own])), [own])

    def _refuse_stepwise_at_visits(self, state: int, families: set[str]) -> None:
        if not families & set(STEPWISE) or not self.dataset.spells.in_state(state).between_visits.any():
            return
        if COX in families:
            raise InputError("The Cox model needs exact times, and these events lie between visits. Use 'spline'.")
        if families != {EMPIRICAL}:
            raise InputError(
                f"Events in {self.dataset.labels[state]!r} lie between visits, so all its families must be empirical, "
                "or none."
            )

    def _candidates(self, pair: Pair) -> Candidates:
        state, outcome = pair
        name = arrow(*self.dataset.transition_of(pair))
        asked = self._affordable(pair, self._asked_of(pair))
        incomplete = asked.incomplete and not self.request.holding_times  # there it is the state's, not an outcome's

        # Centring changes the model, unless a multiple of the baseline is a member of its family.
        in_state = self.dataset.spells.state == state
        has_event = self.spells.outcome[in_state] == outcome
        covariates: dict[bool, Covariates] = {}
        candidates = []
        for family in self._families(pair, asked):
            centred = family.takes_factors and not incomplete
            if centred not in covariates:
                covariates[centred] = covariates_for(self.dataset, asked.covariates, in_state, has_event, centred, name)
            candidates.append(TransitionModel(state, outcome, family, incomplete, predictors_of(covariates[centred])))
        return candidates

    def _affordable(self, pair: Pair, asked: TransitionRequest) -> TransitionRequest:
        """In an automatic fit, a rare outcome is given the simplest model."""
        weights = self.spells.weight[(self.spells.state == pair[0]) & (self.spells.outcome == pair[1])]
        if AUTO not in asked.families or max(weights.sum(), len(weights)) >= FEWEST_EVENTS:
            return asked
        name = arrow(*self.dataset.transition_of(pair))
        note = f"{name} has only {counted(weights.sum(), 'event')}, so it is exponential"
        if asked.covariates:
            note += ", with no covariates"
        if asked.incomplete:
            note += ", and complete"
        self.notes.append(f"{note}.")
        return TransitionRequest(("exponential",), [], False, None)

    def _families(self, pair: Pair, asked: TransitionRequest) -> Iterator[Family]:
        spells = self.spells.in_state(pair[0])
        has_event = spells.outcome == pair[1]
        weights = spells.weight[has_event]

        # A shape is found best on the scale of the event times, and a rate on that of the time at risk per event.
        middle = (spells.last_seen + spells.exit) / 2
        for_shapes = float(np.average(middle[has_event], weights=weights))
        for_rates = float(spells.weight @ (middle - spells.entry) / weights.sum())
        if self.request.holding_times or asked.incomplete:
            for_rates = for_shapes

        names = [name for one in asked.families for name in (parametric_names() if one == AUTO else [one])]
        for name in dict.fromkeys(names):
            if name in FLEXIBLE:
                for knots in knot_sets(name, spells, has_event, asked.knots, self.dataset.period):
                    yield family_named(name, for_rates, knots)
            elif self.dataset.is_panel:  # a move that was seen may always have gone by another route, so it may be 0
                yield family_named(name, for_rates, knots=(0.0,))
            else:
                yield family_named(name, for_rates if name == "exponential" else for_shapes)


def _firsts(candidates: list[Candidates]) -> tuple[TransitionModel, ...]:
    return tuple(own[0] for own in candidates)
