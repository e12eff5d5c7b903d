"""`FittedModel`: fitted parts at particular coordinates, from which hazards and relative risks follow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.conversion.kernel import Kernel
from workbench.estimation.curves.empirical import empirical_hazards
from workbench.estimation.fitting.maximise import Maximum, polish
from workbench.estimation.fitting.selection import event_count
from workbench.estimation.individual_hazards import Law
from workbench.estimation.likelihoods.likelihood import objective, widen_instant_events
from workbench.estimation.likelihoods.partial import TOO_TIED, RiskSets, cox_maximum
from workbench.estimation.predictors.effects import Effects
from workbench.estimation.terms import COX, EMPIRICAL, GROUP, HAZARD, HOLDING, Data, Part, Term
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.transforms.periodic import Periodic
from workbench.observations.dataset import Dataset, Pair
from workbench.observations.time_scales import turn_of_cycle


@dataclass(frozen=True, eq=False)
class FittedModel:
    """`point` holds the parts' coordinates end to end. Stepwise baselines come from `data`."""

    parts: tuple[Part, ...]
    point: Array
    covariance: Array
    data: Data
    tail: str
    influence: Array | None = None  # of each cluster on each coordinate, where the covariance is robust
    cluster: str | None = None  # the column of those clusters

    @property
    def dataset(self) -> Dataset:
        return self.data.dataset

    def spans(self) -> Iterator[tuple[Part, slice]]:
        edges = np.cumsum([0, *(part.size for part in self.parts)]).tolist()
        return zip(self.parts, map(slice, edges[:-1], edges[1:]))

    @cached_property
    def terms_and_slopes(self) -> dict[Pair, tuple[Term, Array]]:
        """Each transition's term, with its standardised slopes."""
        return {
            term.pair: (term, term.slopes(self.point[span][part.span(index)]))
            for part, span in self.spans()
            for index, term in enumerate(part.terms)
        }

    @cached_property
    def effects(self) -> dict[Pair, Effects]:
        """What the covariates do to each transition's hazard."""
        return {pair: Effects(term.design, slopes) for pair, (term, slopes) in self.terms_and_slopes.items()}

    @property
    def covariates(self) -> list[str]:
        return list(
            dict.fromkeys(name for term, _ in self.terms_and_slopes.values() for name in term.design.covariates)
        )

    @property
    def frailty_column(self) -> str | None:
        """Of the groups that share a frailty."""
        return self.parts[0].frailty

    @property
    def frailty_variance(self) -> float:
        return float(self.point[-1] ** 2) if self.frailty_column else 0.0

    @property
    def truncation(self) -> str:
        return self.parts[0].truncation

    @property
    def whole_groups_entered(self) -> bool:
        """A frailty group was in the study only if all of it lived until its entry."""
        return self.truncation == GROUP

    def options(self) -> dict[str, Any]:
        """Arguments of `fit` that give these terms."""
        labels, terms = self.data.dataset.labels, [term for term, _ in self.terms_and_slopes.values()]
        keys = [(labels[term.state], labels[term.outcome]) for term in terms]
        stayers = {part.terms[0].state for part in self.parts if part.stayers}
        return {
            "family": {key: term.family.name for key, term in zip(keys, terms)},
            "covariates": {key: term.design.covariates for key, term in zip(keys, terms)} if self.covariates else None,
            "incomplete": {key: True for key, term in zip(keys, terms) if term.incomplete or term.state in stayers},
            "frailty": self.frailty_column,
            **({"truncation": self.truncation} if self.frailty_column else {}),
            "form": HOLDING if self.parts[0].form == HOLDING else HAZARD,
        }

    @cached_property
    def too_tied(self) -> dict[Pair, float]:
        """The Cox baselines that ties put noticeably too low, and the gap in survival."""
        terms = [self.terms_and_slopes[part.terms[0].pair] for part in self.parts if part.form == COX]
        losses = {term.pair: RiskSets(term, self.data).loss_to_ties(slopes) for term, slopes in terms}
        return {pair: loss for pair, loss in losses.items() if loss > TOO_TIED}

    @cached_property
    def kernels(self) -> dict[int, Kernel]:
        """Of the states that were fitted in the holding form."""
        labels, kernels = self.data.dataset.labels, {}
        for part, span in self.spans():
            if part.form == HOLDING:
                pairs = zip(np.exp(part.log_chances(self.point[span])), part.members(self.point[span]))
                outcomes = {labels[t.outcome]: (min(p, 1.0), m.hazard) for t, (p, m) in zip(part.terms, pairs)}
                kernels[part.terms[0].state] = Kernel.from_holding_times(outcomes)
        return kernels

    @cached_property
    def centred(self) -> dict[Pair, Hazard]:
        """Each hazard at the centre of its design."""
        hazards: dict[Pair, Hazard] = {}
        for part, span in self.spans():
            hazards |= dict(zip((term.pair for term in part.terms), self._hazards_of(part, self.point[span])))
        if year := self.data.dataset.period:
            hazards |= {pair: Periodic(h, year) for pair, h in hazards.items() if not isinstance(h, Exponential)}
        return dict(sorted(hazards.items()))

    def _hazards_of(self, part: Part, free: Array) -> list[Hazard]:
        term = part.terms[0]
        if part.form == HOLDING:
            return list(self.kernels[term.state].hazards.values())
        if part.form not in (COX, EMPIRICAL):
            return [member.hazard for member in part.members(free)]
        spells, outcomes = self.data.spells.in_state(term.state), self.data.dataset.outcomes[term.state]
        if not (spells.outcome == term.outcome).any():
            return [Exponential(0)]
        if part.form == COX:
            return [RiskSets(term, self.data).baseline(free, self.tail)]
        hazards = empirical_hazards(spells, outcomes, self.tail, turn_of_cycle(self.data.dataset))
        return [hazards[outcomes.index(term.outcome)]]

    def baselines(self) -> dict[Pair, Hazard]:
        """Each hazard at covariates of zero and the reference levels."""
        offsets = {pair: term.design.offset(slopes) for pair, (term, slopes) in self.terms_and_slopes.items()}
        return {pair: hazard.proportional(float(np.exp(-offsets[pair]))) for pair, hazard in self.centred.items()}

    def law(self, data: Data | None = None) -> Law:
        """Laid over the fitted observations, or over others whose labels begin with the same."""
        data, column, variance = data or self.data, self.frailty_column, self.frailty_variance
        return Law(self.centred, self.risks(data), variance, data.groups(column) if column else None, self.truncation)

    def risks(self, data: Data) -> dict[Pair, Array]:
        return {
            pair: np.exp(data.matrix(term) @ slopes)
            for pair, (term, slopes) in self.terms_and_slopes.items()
            if len(slopes)
        }

    def refitted(self, data: Data) -> FittedModel:
        """The same terms, fitted to data much like the first."""
        point, widened = self.point.copy(), data.using(widen_instant_events(data.spells, self.data.spells))
        for part, span in self.spans():
            if part.form == COX:
                point[span] = cox_maximum(RiskSets(part.terms[0], data), point[span]).point
            elif part.form != EMPIRICAL:
                near = Maximum(point[span], np.nan, np.linalg.pinv(self.covariance[span, span]), True)
                point[span] = polish(
                    objective(part, widened.condensed(part) or widened), near, event_count(part, data.spells)
                )
        return replace(self, point=point, data=data)
