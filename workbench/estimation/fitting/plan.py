"""From a request to the likelihoods to be maximised, each with its transitions' candidate models."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from workbench.common.errors import InputError, listed
from workbench.common.text import arrow, counted
from workbench.estimation.combinations import refuse_changes
from workbench.estimation.families.family import COX, EMPIRICAL, FLEXIBLE, SMOOTH, STEPWISE, Family
from workbench.estimation.families.named import family_named
from workbench.estimation.families.parametric import parametric_names
from workbench.estimation.fitting.knots import knot_sets
from workbench.estimation.fitting.selection import Problem
from workbench.estimation.fitting.smooth_knots import smooth_knots
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.likelihoods.frailty import FrailtyLikelihood
from workbench.estimation.likelihoods.holding import HoldingLikelihood
from workbench.estimation.likelihoods.panel import PanelLikelihood
from workbench.estimation.likelihoods.stays import StayLikelihood
from workbench.estimation.likelihoods.stepwise import STEPWISE_LIKELIHOODS
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.building import predictors_for, watched_strata
from workbench.estimation.predictors.coding import MOST_LEVELS
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.strata import Strata
from workbench.estimation.request import AUTO, Request, TransitionRequest
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.expressions.terms import Kind
from workbench.observations.dataset import Dataset, Pair
from workbench.observations.environment.calendar import clock_zeros
from workbench.observations.environment.gaps import require_cover

FEWEST_EVENTS = 3  # below this an automatic or smooth fit tries only the exponential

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
        self.sample = sample
        self.dataset = sample.dataset
        self.spells = sample.widened.spells
        self.notes = list(self._general_notes())
        self.warnings: list[str] = []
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
        asked = self._affordable(pair, self._asked_of(pair))
        incomplete = asked.incomplete and not self.request.holding_times  # there it is the state's, not an outcome's
        strata = self._strata(pair, asked)
        texts = tuple((role, formula.text) for role, formula in asked.formulas.items() if formula.text)

        @cache
        def predictors(role: Role, centred: bool) -> list[Predictor]:
            formula = asked.formulas[role]
            return list(predictors_for(self.dataset, pair, role, formula, centred, self.request.environment, strata))

        self._require_environment(pair, asked)
        candidates = []
        for family in self._families(pair, asked):
            # Centring changes the model, unless a multiple of the baseline is a member of its family.
            centred = family.takes_factors and (not incomplete or Role.NEVER in asked.formulas)
            own = tuple(one for role in asked.formulas for one in predictors(role, centred or role != Role.HAZARD))
            candidates.append(TransitionModel(*pair, family, incomplete, own, strata, texts))
        refuse_changes(candidates[0], self.sample)
        return candidates

    def _strata(self, pair: Pair, asked: TransitionRequest) -> Strata | None:
        """A stratum with no event adds nothing to Cox's likelihood. Any other baseline would have to be 0."""
        if asked.strata is None:
            return None
        strata = watched_strata(self.dataset, pair[0], asked.strata)
        if asked.families == (COX,):
            return strata
        if len(strata.levels) > MOST_LEVELS:
            raise InputError(
                f"strata={strata.column!r} has {len(strata.levels):,} levels, and the limit is {MOST_LEVELS}. Use "
                f"family='cox', or (1|{strata.column}) in the formula."
            )
        events = self.spells.take((self.spells.state == pair[0]) & (self.spells.outcome == pair[1]))
        with_events = set(self.sample.strata(pair[0], strata)[events.row].tolist())
        if empty := [level for index, level in enumerate(strata.levels) if index not in with_events]:
            raise InputError(
                f"{arrow(*self.dataset.transition_of(pair))} has no event where {strata.column} is {listed(empty)}, so "
                "that stratum's baseline cannot be fitted. Pool it with another."
            )
        return strata

    def _require_environment(self, pair: Pair, asked: TransitionRequest) -> None:
        """A clock's speed counts from age 0, and so does the hazard that a mixture has survived."""
        environment = self.request.environment
        if environment is None:
            return
        spells = self.spells.in_state(pair[0])
        zeros = clock_zeros(self.dataset, spells)
        for role in asked.formulas:
            if names := [name for name in environment.names if name in asked.names(role)]:
                from_zero = role == Role.SPEED or Role.NEVER in asked.formulas
                start = zeros if from_zero else zeros + spells.entry
                self.warnings += require_cover(environment, self.dataset, names, spells.row, start, zeros + spells.exit)

    def _affordable(self, pair: Pair, asked: TransitionRequest) -> TransitionRequest:
        """A rare outcome has no random effect. Where the fit chooses the shape, it is given the simplest model."""
        weights = self.spells.weight[(self.spells.state == pair[0]) & (self.spells.outcome == pair[1])]
        if max(weights.sum(), len(weights)) >= FEWEST_EVENTS:
            return asked
        name = arrow(*self.dataset.transition_of(pair))
        note = f"{name} has only {counted(weights.sum(), 'event')}, so it "
        if not {AUTO, SMOOTH} & set(asked.families):
            if any(term.kind == Kind.RANDOM for term in asked.terms()):
                self.warnings.append(f"{note}has no random effect.")
            return replace(asked, formulas={role: own.without(Kind.RANDOM) for role, own in asked.formulas.items()})

        note += "is exponential"
        if asked.terms() or asked.strata:
            note += ", with no covariates"
        if asked.incomplete:
            note += ", and complete"
        self.notes.append(f"{note}.")
        return TransitionRequest(("exponential",))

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
            elif name == SMOOTH:
                knots = smooth_knots(spells, has_event, self.dataset.period, bool(asked.terms(Role.SPEED)))
                yield family_named(name, for_rates, knots)
            elif self.dataset.is_panel:  # a move that was seen may always have gone by another route, so it may be 0
                yield family_named(name, for_rates, knots=(0.0,))
            else:
                yield family_named(name, for_rates if name == "exponential" else for_shapes)


def _firsts(candidates: list[Candidates]) -> tuple[TransitionModel, ...]:
    return tuple(own[0] for own in candidates)
