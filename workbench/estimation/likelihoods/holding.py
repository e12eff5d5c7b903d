"""Holding times: outcome j has the probability p[j], and then takes a time with the density f[j] and survival S[j].

The outcome of a spell that has not ended is unknown, so its survival is that of the mixture:

    S(t) = never + (1 - never) sum of p[j] S[j](t)

    L = (1 - never) p[j] f[j](exit) / S(entry)                      if it ended by j at a known time
        (1 - never) p[j] [S[j](last_seen) - S[j](exit)] / S(entry)  if between visits
        S(exit) / S(entry)                                          if it was censored
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array
from workbench.conversion.kernel import Kernel
from workbench.estimation.exposure.hazard_formulas import HazardFormulas
from workbench.estimation.likelihoods.base import ALL, Likelihood, SummaryRow
from workbench.estimation.likelihoods.log_likelihood import Contribution, SumOfTerms
from workbench.estimation.parameters import (
    LOGIT,
    ROOT_OF_ODDS,
    ROOT_OF_ODDS_AGAINST,
    Block,
    Formula,
    Parameters,
    Reported,
    Variables,
)
from workbench.estimation.request import FitArguments
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.functions import log1p, log_chance_of_event, log_sum_exp, with_share_that_never_fires
from workbench.observations.spells import Spells

NEARLY_ALL_LEAVE = 1e-4  # the root of the odds of staying


@dataclass(frozen=True)
class HoldingLikelihood(Likelihood):
    """Of one state. With `stayers`, a share `never` does not leave it."""

    stayers: bool = False

    form = "holding"
    title = "Holding times"
    unfixed = "the outcomes' probabilities. Fit form='hazard'"

    @property
    def state(self) -> int:
        return self.transitions[0].state

    @cached_property
    def odds_block(self) -> Block:
        """The log odds of each later outcome against the first."""
        return Block(f"odds in {self.state}", ("probability",) * (len(self.transitions) - 1))

    @cached_property
    def never_block(self) -> Block:
        return Block(f"never in {self.state}", ("never",), start=0.5, link=ROOT_OF_ODDS)

    @property
    def own_blocks(self) -> tuple[Block, ...]:
        return (self.odds_block, self.never_block) if self.stayers else (self.odds_block,)

    @property
    def is_nearly_concave(self) -> bool:
        return False

    def by_unit(self, sample: Sample) -> SumOfTerms:
        spells = sample.widened.spells.in_state(self.state)
        endings = [list(_endings(transition, sample, spells)) for transition in self.transitions]
        censored = np.flatnonzero(~spells.ended)
        left_truncated = np.flatnonzero(spells.entry > 0)
        at_censoring = self._cumulative_hazard(sample, spells.take(censored), spells.exit[censored])
        at_entry = self._cumulative_hazard(sample, spells.take(left_truncated), spells.entry[left_truncated])

        def contributions(variables: Variables) -> Iterator[Contribution]:
            for log_chance, own_endings in zip(self._log_chances(variables), endings):
                for log_density, positions in own_endings:
                    yield Contribution(log_chance + log_density(variables), positions)
            if len(censored):
                yield Contribution(-at_censoring(variables), censored)
            if len(left_truncated):
                yield Contribution(at_entry(variables), left_truncated)

        return SumOfTerms(spells.weight, spells.row, contributions, self.family_members)

    def _log_shares(self, variables: Variables) -> list[Differentiable]:
        """log p[j]"""
        log_odds = [Differentiable(0.0), *variables[self.odds_block.name]]
        log_total = log_sum_exp(log_odds)
        return [one - log_total for one in log_odds]

    def _log_chances(self, variables: Variables) -> list[Differentiable]:
        """log[(1 - never) p[j]]"""
        if not self.stayers:
            return self._log_shares(variables)
        log_leaving = -log1p(self._odds_of_never(variables))
        return [log_share + log_leaving for log_share in self._log_shares(variables)]

    def _odds_of_never(self, variables: Variables) -> Differentiable:
        (root,) = variables[self.never_block.name]
        return root**2

    def _cumulative_hazard(self, sample: Sample, spells: Spells, times: Array) -> Formula:
        """-log S(t)"""
        of_outcomes = [HazardFormulas(one, sample).cumulative_hazard(spells, times) for one in self.transitions]

        def formula(variables: Variables) -> Differentiable:
            log_shares = self._log_shares(variables)
            of_leavers = -log_sum_exp([share - own(variables) for share, own in zip(log_shares, of_outcomes)])
            if self.stayers:
                return with_share_that_never_fires(of_leavers, self._odds_of_never(variables))
            return of_leavers

        return formula

    def centred_hazards(self, parameters: Parameters, sample: Sample, tail: str) -> list[Hazard]:
        return list(self.kernels(parameters, sample.dataset.labels)[self.state].hazards.values())

    def kernels(self, parameters: Parameters, labels: Sequence[str]) -> dict[int, Kernel]:
        outcomes = {}
        for transition, log_chance in zip(self.transitions, self._log_chances(parameters.variables())):
            chance = min(float(np.exp(log_chance.value)), 1.0)
            outcomes[labels[transition.outcome]] = chance, transition.centred_hazard(parameters)
        return {self.state: Kernel.from_holding_times(outcomes)}

    def summary_rows(self, parameters: Parameters, labels: Sequence[str]) -> list[SummaryRow]:
        probabilities = self._probabilities(parameters)
        rows = []
        for transition, probability in zip(self.transitions, probabilities):
            reported = transition.reported(parameters)
            if self.stayers or len(self.transitions) > 1:
                reported.insert(0, probability)
            names = labels[self.state], labels[transition.outcome], transition.family.name
            rows += [SummaryRow(*names, parameter) for parameter in reported]
        if self.stayers:
            never = Reported("never", parameters[self.never_block][0], ROOT_OF_ODDS)
            rows.append(SummaryRow(labels[self.state], ALL, self.form, never))
        return rows

    def _probabilities(self, parameters: Parameters) -> list[Reported]:
        """Of each outcome, as its log odds against all else that can happen."""
        root = parameters[self.never_block][0] if self.stayers else 0.0
        if len(self.transitions) == 1 and abs(root) < NEARLY_ALL_LEAVE:  # those odds are infinite
            return [Reported("probability", root, ROOT_OF_ODDS_AGAINST)]

        with np.errstate(divide="ignore"):
            log_never = np.log(ROOT_OF_ODDS.back(root))
        log_chances = [float(one.value) for one in self._log_chances(parameters.variables())]
        probabilities = []
        for index, log_chance in enumerate(log_chances):
            log_of_others = np.logaddexp.reduce([*np.delete(log_chances, index), log_never])
            probabilities.append(Reported("probability", log_chance - log_of_others, LOGIT))
        return probabilities

    def is_incomplete(self, transition: TransitionModel) -> bool:
        return self.stayers

    def fit_arguments(self) -> FitArguments:
        return {"frailty": None, "form": self.form}

    def saved_fields(self) -> dict[str, str | bool]:
        return {"stayers": True} if self.stayers else {}


def _endings(transition: TransitionModel, sample: Sample, spells: Spells) -> Iterator[tuple[Formula, Array]]:
    """For the spells that ended by this outcome: log f(exit), or log[S(last_seen) - S(exit)]; and their positions."""
    has_outcome = spells.outcome == transition.outcome
    exact = np.flatnonzero(has_outcome & ~spells.between_visits)
    interval_censored = np.flatnonzero(has_outcome & spells.between_visits)
    if len(exact):
        yield _log_density(transition, sample, spells.take(exact)), exact
    if len(interval_censored):
        yield _log_chance_between(transition, sample, spells.take(interval_censored)), interval_censored


def _log_density(transition: TransitionModel, sample: Sample, spells: Spells) -> Formula:
    """log h(exit) - H(exit)"""
    log_hazard = HazardFormulas(transition, sample).log_hazard(spells, spells.exit)
    cumulative = HazardFormulas(transition, sample).cumulative_hazard(spells, spells.exit)
    return lambda variables: log_hazard(variables) - cumulative(variables)


def _log_chance_between(transition: TransitionModel, sample: Sample, spells: Spells) -> Formula:
    """log(1 - exp(H(last_seen) - H(exit))) - H(last_seen), which keeps its digits where both survivals underflow."""
    before = HazardFormulas(transition, sample).cumulative_hazard(spells, spells.last_seen)
    within = HazardFormulas(transition, sample).exposure(spells, spells.last_seen, spells.exit)
    return lambda variables: log_chance_of_event(within(variables)) - before(variables)
