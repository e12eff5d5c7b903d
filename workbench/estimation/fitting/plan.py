"""From the arguments of `fit` to the parts to be solved, each with its candidate families."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workbench.common.errors import InputError, as_list, listed, one_of, unknown
from workbench.common.text import arrow, counted
from workbench.estimation.families import FLEXIBLE, STEPWISE, Family, parametric_names
from workbench.estimation.fitting.knots import knot_sets
from workbench.estimation.predictors.covariates import design_for
from workbench.estimation.terms import COX, EMPIRICAL, HAZARD, HOLDING, PANEL, Data, Part, Term
from workbench.observations.dataset import Dataset, Transition, transition_key

FEWEST_EVENTS = 3  # below this an automatic fit tries only the exponential


def by_transition(dataset: Dataset, value: Any, default: Any) -> dict[Transition, Any]:
    """An argument that is one value for all transitions, or a mapping from some of them."""
    values = dict.fromkeys(dataset.transitions, default if isinstance(value, Mapping) else value)
    for key, own in value.items() if isinstance(value, Mapping) else ():
        if transition_key(key) not in values:
            raise unknown("transition", transition_key(key), values)
        values[transition_key(key)] = own
    return values


@dataclass
class Plan:
    data: Data
    families: dict[Transition, Any]
    covariates: dict[Transition, Any]
    incomplete: dict[Transition, Any]
    knots: dict[Transition, Any]
    frailty: str | None
    form: str
    truncation: str
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        known = ["auto", *parametric_names(), *FLEXIBLE, *STEPWISE]
        for key, asked in self.families.items():
            names = [one_of("family", str(name).lower().replace("-", ""), known) for name in as_list(asked) or [asked]]
            if len(names) > 1 and set(names) & set(STEPWISE):
                raise InputError(
                    f"AIC cannot compare {listed(STEPWISE)} with other families. Give such a family alone."
                )
            self.families[key] = tuple(dict.fromkeys(names))
        self.covariates = {key: list(as_list(names)) for key, names in self.covariates.items()}
        if self.data.dataset.is_panel:
            self._settle_panel()
        for key, names in self.families.items():
            self._refuse_misfits(key, max(names, key=FLEXIBLE.__contains__))
        if self.data.dataset.period and self.form != PANEL and ("auto",) in self.families.values():
            self.notes.append(
                "The families that 'auto' tries cannot follow a short season. Compare family=['auto', 'piecewise'], "
                "with knots where the seasons turn, and check the fit with roundtrip."
            )

    def parts(self) -> list[tuple[Part, list[list[Term]]]]:
        """Terms are fitted apart unless something ties them: a frailty, unseen moves, a mixture or an interval."""
        dataset, found = self.data.dataset, []
        candidates = [self._candidates(state, outcome) for state, ends in dataset.outcomes.items() for outcome in ends]
        if self.frailty or self.form == PANEL:
            simplest = tuple(terms[0] for terms in candidates)
            return [(Part(simplest, self.form, self.frailty, truncation=self.truncation), candidates)]
        for state, group in itertools.groupby(candidates, lambda terms: terms[0].state):
            rivals = list(group)
            names = [terms[0].family.name for terms in rivals]
            vague = dataset.spells.in_state(state).between_visits.any()
            if vague and COX in names:
                raise InputError("The Cox model needs exact times, and these events lie between visits. Use 'spline'.")
            if vague and EMPIRICAL in names and len(set(names)) > 1:
                raise InputError(
                    f"Events in {dataset.labels[state]!r} lie between visits, so all its "
                    "families must be empirical, or "
                    "none."
                )
            stayers = self.form == HOLDING and any(self.incomplete[self._key(*terms[0].pair)] for terms in rivals)
            smooth = [terms for terms, name in zip(rivals, names) if name not in STEPWISE]
            joint = self.form == HOLDING or self.data.spells.in_state(state).between_visits.any()
            for together in [smooth] if joint and smooth else [[terms] for terms in smooth]:
                found.append((Part(tuple(terms[0] for terms in together), self.form, None, stayers), together))
            found += [(Part((terms[0],), name), [terms]) for terms, name in zip(rivals, names) if name in STEPWISE]
        return found

    def _key(self, state: int, outcome: int) -> Transition:
        return self.data.dataset.labels[state], self.data.dataset.labels[outcome]

    def _settle_panel(self) -> None:
        if (
            any(not {"auto", "exponential"} & set(names) for names in self.families.values())
            or self.frailty
            or self.form != HAZARD
            or any(self.incomplete.values())
        ):
            raise InputError(
                "In these histories the arrival in a state lies between visits, so the time spent in it is unknown. "
                "Only constant hazards can be fitted to that: use family='exponential', with no frailty, incomplete "
                "or form."
            )
        if any(state == outcome for state, outcome in self.families):
            raise InputError("A move from a state to itself cannot be seen between visits. Mark such rows as censored.")
        self.form, self.families = PANEL, dict.fromkeys(self.families, ("exponential",))
        self.notes.append(
            "Arrivals lie between visits, so the hazards are constant, and allow for moves that went unseen."
        )

    def _refuse_misfits(self, key: Transition, name: str) -> None:
        given = {"covariates": self.covariates[key], "frailty": self.frailty, "incomplete": self.incomplete[key]}
        given |= {"form='holding'": self.form == HOLDING, "knots": self.knots[key] is not None}
        refused = {EMPIRICAL: list(given), COX: list(given)[1:]}.get(name, [] if name in FLEXIBLE else ["knots"])
        if clash := [option for option in refused if given[option]]:
            remedy = "family='cox'" if clash == ["covariates"] else "family='spline' or 'piecewise'"
            raise InputError(f"Family {name!r} of {arrow(*key)} cannot take {listed(clash)}. Try {remedy}.")
        if self.form == HOLDING and self.data.dataset.period:
            raise InputError("A day of the recurring year is not the length of a stay, so it needs form='hazard'.")
        if self.form == HOLDING and (self.covariates[key] or self.frailty):
            raise InputError(
                "Covariates and frailty multiply hazards, so they need form='hazard'. Or fit each group apart."
            )

    def _candidates(self, state: int, outcome: int) -> list[Term]:
        key, spells = self._key(state, outcome), self.data.spells.in_state(state)
        asked, covariates, incomplete = self.families[key], self.covariates[key], bool(self.incomplete[key])
        hit = spells.outcome == outcome
        events = spells.weight[hit].sum()
        names = [name for one in asked for name in (parametric_names() if one == "auto" else [one])]
        if "auto" in asked and max(events, hit.sum()) < FEWEST_EVENTS:
            plain = ", with no covariates" * bool(covariates) + ", and complete" * incomplete
            self.notes.append(f"{arrow(*key)} has only {counted(events, 'event')}, so it is exponential{plain}.")
            names, covariates, incomplete = ["exponential"], [], False
        middle = (spells.last_seen + spells.exit) / 2
        # A shape is found best on the scale of the event times, and a rate on that of the time at risk per event.
        typical = float(np.average(middle[hit], weights=spells.weight[hit]))
        per_event = (
            typical if self.form == HOLDING or incomplete else float(spells.weight @ (middle - spells.entry) / events)
        )
        plain_knots = [(0.0,) if self.form == PANEL else ()]
        families = [
            Family(name, per_event if knots or name == "exponential" else typical, knots)
            for name in dict.fromkeys(names)
            for knots in (
                knot_sets(name, spells, hit, self.knots[key], self.data.dataset.period)
                if name in FLEXIBLE
                else plain_knots
            )
        ]
        incomplete &= self.form != HOLDING
        used, designs = self.data.dataset.spells.state == state, {}
        for centred in {family.takes_factors and not incomplete for family in families}:
            designs[centred] = design_for(self.data.dataset, covariates, used, hit, centred, arrow(*key))
        return [Term(state, outcome, f, incomplete, designs[f.takes_factors and not incomplete]) for f in families]
