"""Shared gamma frailty: every hazard of a group is multiplied by one unseen factor of mean 1.

With S(z) the chance of what was seen of a group from its entries on, at frailty z, and U the cumulative hazard that
its members survived before entry, the group's likelihood is a mean over the gamma distribution:

    truncation "member":  E[S(z)]                              each member was found or missed by itself
    truncation "group":   E[S(z) exp(-z U)] / E[exp(-z U)]     all had to live to be entered, which favours the robust

The second is that of van den Berg and Drepper (2016). U leaves out events that recur, since they keep nobody out of the
study. With "group", one who is seen again after a gap in watching has survived the gap's cumulative hazard G too. That
is taken as given, by the factor exp(-z G) / E[exp(-z G) | what was seen before the gap].
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.common.arrays import Array
from workbench.estimation.designs.frailty import FrailtyDesign
from workbench.estimation.exposure.hazard_formulas import HazardFormulas
from workbench.estimation.individual_hazards import GROUP, MEMBER, Frailty
from workbench.estimation.likelihoods.base import ALL, Likelihood, SummaryRow
from workbench.estimation.likelihoods.gamma_frailty import log_mean_survival, log_moment, log_posterior_mean
from workbench.estimation.likelihoods.intervals import Cells, Intervals
from workbench.estimation.likelihoods.log_likelihood import Contribution, SumOfTerms
from workbench.estimation.likelihoods.stays import Stays
from workbench.estimation.parameters import ROOT, Block, Formula, Parameters, Reported, Variables
from workbench.estimation.request import FitArguments
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.columns import earlier_in_group, summing
from workbench.hazards.numerics.functions import exp, log, log_mean_exp, total
from workbench.observations.unwatched import recurring_events, unwatched_before

VARIANCE = Block("frailty", ("frailty",), start=0.5, link=ROOT)
CELLS_AT_ONCE = 300_000  # of intervals, at all the frailties that are tried together


@dataclass(frozen=True)
class FrailtyLikelihood(Likelihood):
    """Of all the transitions. Its independent units are the groups of `column`."""

    column: str
    truncation: str = MEMBER

    form = "hazard"
    design = FrailtyDesign
    unfixed = "the frailty. Fit without it"

    @property
    def own_blocks(self) -> tuple[Block, ...]:
        return (VARIANCE,)

    @property
    def is_nearly_concave(self) -> bool:
        return False

    def by_unit(self, sample: Sample) -> SumOfTerms:
        groups = _Groups(self, sample.widened)
        return SumOfTerms(np.ones(groups.count), groups.rows, groups.contributions, self.family_members)

    def reads_only_times(self, sample: Sample) -> bool:
        return False

    def subsample(self, sample: Sample) -> None:
        """Some of the individuals would be parts of groups."""

    def frailty(self, parameters: Parameters) -> Frailty:
        (root,) = parameters[VARIANCE]
        return Frailty(self.column, float(root**2), self.truncation)

    def summary_rows(self, parameters: Parameters, labels: Sequence[str]) -> list[SummaryRow]:
        rows = super().summary_rows(parameters, labels)
        variance = Reported("frailty", parameters[VARIANCE][0], ROOT)
        if len(self.transitions) == 1:
            return [*rows, rows[0]._replace(parameter=variance)]
        return [*rows, SummaryRow(ALL, ALL, "gamma", variance)]

    def fit_arguments(self) -> FitArguments:
        return {"frailty": self.column, "truncation": self.truncation, "form": self.form}

    def saved_fields(self) -> dict[str, str | bool]:
        return {"frailty": self.column, "truncation": self.truncation}


class _StateIntervals(NamedTuple):
    intervals: Intervals
    to_spells: sparse.csr_array
    to_groups: sparse.csr_array
    from_groups: sparse.csr_array


class _Groups:
    """A sample's spells, prepared for many evaluations. With d events at the hazards h, in a cumulative hazard H,

    E[S(z)] = (product of h)  E[z ** d exp(-z H)]
    """

    def __init__(self, likelihood: FrailtyLikelihood, sample: Sample) -> None:
        self.sample = sample
        self.spells = spells = sample.spells
        _, first, self.group = np.unique(
            sample.groups(likelihood.column)[spells.row], return_index=True, return_inverse=True
        )
        self.count = len(first)
        self.rows = spells.row[first]
        self.to_groups = summing(self.group, self.count, spells.weight)
        self.events = self.to_groups @ spells.ended

        self.states: list[tuple[Stays, sparse.csr_array]] = []
        self.log_hazards: list[tuple[Formula, sparse.csr_array]] = []
        self.intervals: list[_StateIntervals] = []
        for state in np.unique(spells.state):
            self._prepare_state([transition for transition in likelihood.transitions if transition.state == state])

        self.unwatched: list[tuple[Formula, sparse.csr_array]] = []
        if likelihood.truncation == GROUP:
            self._prepare_unwatched(likelihood.transitions)

    def _placing(self, positions: Array) -> sparse.csr_array:
        """From values at some positions to one for every spell."""
        return summing(positions, self.spells.size)

    def _prepare_state(self, transitions: list[TransitionModel]) -> None:
        if not transitions:
            return
        positions = np.flatnonzero(self.spells.state == transitions[0].state)
        stays = Stays(transitions, self.sample, self.spells.take(positions))
        self.states.append((stays, self._placing(positions)))
        for log_hazard, exact in stays.log_hazards:
            self.log_hazards.append((log_hazard, self.to_groups @ self._placing(positions[exact])))

        positions = positions[stays.interval_censored]
        if len(positions):
            intervals = Intervals(transitions, self.sample, self.spells.take(positions))
            to_spells = self._placing(positions)
            from_groups = summing(self.group[positions], self.count).T
            self.intervals.append(_StateIntervals(intervals, to_spells, self.to_groups @ to_spells, from_groups))

    def _prepare_unwatched(self, transitions: Sequence[TransitionModel]) -> None:
        spans = unwatched_before(self.spells)
        recurring = recurring_events(self.sample.dataset.spells)
        for transition in transitions:
            positions = np.flatnonzero((spans.state == transition.state) & (spans.entry < spans.exit))
            if len(positions) and transition.pair not in recurring:
                own = spans.take(positions)
                exposure = HazardFormulas(transition, self.sample).exposure(own, own.entry, own.exit)
                self.unwatched.append((exposure, self._placing(positions)))
        self.gaps = np.flatnonzero(~self.spells.first & (spans.entry < spans.exit))

    def contributions(self, variables: Variables) -> Iterator[Contribution]:
        (root,) = variables[VARIANCE.name]
        variance = root**2
        terms = [log_moment(variance, self.events)]

        terms += [log_hazard(variables).regrouped(to_groups) for log_hazard, to_groups in self.log_hazards]
        exposures = [stays.exposure(variables).regrouped(to_spells) for stays, to_spells in self.states]

        # Near z = 1 an interval's chance goes as z exp(-z tilt), as if it were an event after that much more exposure.
        cells = [one.intervals.cells(variables) for one in self.intervals]
        tilts = [1 - exp(-log_mean_exp(own.total.sum())) for own in cells]
        exposures += [tilt.regrouped(one.to_spells) for tilt, one in zip(tilts, self.intervals)]

        survived = total(exposures)
        if self.unwatched:
            unwatched = total([exposure(variables).regrouped(to_spells) for exposure, to_spells in self.unwatched])
            survived = survived + unwatched
            terms.append(-self._log_chance_of_entering(variance, survived, unwatched))

        cumulative_hazard = survived.regrouped(self.to_groups)
        terms.append(log_mean_survival(variance, self.events, cumulative_hazard))
        if cells:
            remainder = partial(self._log_remainder, cells, tilts)
            nodes_at_once = max(CELLS_AT_ONCE // sum(own.total.value.size for own in cells), 1)
            terms.append(log_posterior_mean(remainder, root, self.events, cumulative_hazard, nodes_at_once))
        yield Contribution(total(terms), slice(None))

    def _log_remainder(
        self, cells: Sequence[Cells], tilts: Sequence[Differentiable], frailties: Differentiable
    ) -> Differentiable:
        """For each group, the log of its intervals' chances over the z exp(-z tilt) that stood in for each."""
        logs = []
        for one, (own, of_all), tilt in zip(self.intervals, cells, tilts):
            z = frailties.regrouped(one.from_groups)
            at_frailty = Cells(own[:, None] * z, of_all[:, None] * z)
            logs.append((at_frailty.log_chance() - log(z) + tilt * z).regrouped(one.to_groups))
        return total(logs)

    def _log_chance_of_entering(
        self, variance: Differentiable, survived: Differentiable, unwatched: Differentiable
    ) -> Differentiable:
        """For each group: of living to be entered, and then through each gap, after d events in a cumulative hazard H.

        E[exp(-z U)]        = (1 + variance U) ** (-1 / variance)
        E[exp(-z G) | d, H] = (1 + variance G / (1 + variance H)) ** (-1 / variance - d)
        """
        until_entry = unwatched * self.spells.first
        before_entry = until_entry.regrouped(self.to_groups)
        log_chance = log_mean_survival(variance, 0.0, before_entry)
        if not len(self.gaps):
            return log_chance

        at_gaps = self._placing(self.gaps).T
        gaps_to_groups = summing(self.group[self.gaps], self.count)
        so_far = earlier_in_group(self.group, self.spells.weight)
        events = at_gaps @ (so_far @ self.spells.ended.astype(float))
        since_entry = (survived - until_entry).regrouped(so_far).regrouped(at_gaps)
        before_gap = before_entry.regrouped(gaps_to_groups.T) + since_entry
        in_gap = (unwatched * self.spells.weight).regrouped(at_gaps)
        each_gap = log_mean_survival(variance, events, in_gap / (1 + variance * before_gap))
        return log_chance + each_gap.regrouped(gaps_to_groups)
