"""`fit`: from observations to a hazard for each transition."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, one_of, unknown
from workbench.common.text import arrow, counted
from workbench.estimation.empirical import TAILS, empirical_hazards
from workbench.estimation.families import FEWEST_EVENTS, Family, parametric_names
from workbench.estimation.fit import Fit
from workbench.estimation.likelihood import widen_instant_events
from workbench.estimation.selection import Solved, solve
from workbench.estimation.summary import comparison_table, summary_table
from workbench.estimation.terms import Part, Term
from workbench.observations.observations import Observations, require_observations, transition_key

Transition = tuple[str, str]


def fit(obs: Observations, family: str | Mapping[Any, str] = "auto", *, tail: str = "constant") -> Fit:
    """Fit a hazard to each transition by maximum likelihood."""
    if not require_observations(obs).transitions:
        raise InputError("There are no events: every spell is censored. Check outcome, event and censored.")
    asked, spells = _families(obs, family), widen_instant_events(obs._spells)
    hazards: dict[Transition, Any] = {}
    solved, notes = [], []
    for state, outcomes in obs._exits.items():
        here, candidates = spells.in_state(state), []
        for position, outcome in enumerate(outcomes):
            key = (obs._labels[state], obs._labels[outcome])
            events = here.weight[here.outcome == outcome].sum()
            names = parametric_names() if asked[key] == "auto" else [asked[key]]
            if asked[key] == "empirical":
                stays = obs._spells.in_state(state)
                hazards[key] = empirical_hazards(stays, outcomes, one_of("tail", tail, TAILS))[position]
                continue
            if asked[key] == "auto" and events < FEWEST_EVENTS:
                names = ["exponential"]
                notes.append(f"{arrow(*key)} has only {counted(events, 'event')}, so it is exponential.")
            unit = float(here.weight @ (here.exit - here.entry) / events)
            candidates.append([Term(state, outcome, Family(name, unit)) for name in names])
        groups = [candidates] if here.between_visits.any() and candidates else [[terms] for terms in candidates]
        solved += [_checked(solve(Part(tuple(t[0] for t in group)), group, here), obs) for group in groups]
    for part, top, _ in solved:
        for term, member in zip(part.terms, part.members(top.point)):
            hazards[obs._labels[term.state], obs._labels[term.outcome]] = member.hazard
    first = obs._spells.take(obs._spells.first)
    return Fit(
        hazards={key: hazards[key] for key in obs.transitions},
        summary=summary_table(solved, obs._labels),
        comparison=comparison_table(solved, obs._labels),
        log_likelihood=np.nan if "empirical" in asked.values() else sum(one.maximum.value for one in solved),
        notes=tuple(notes),
        _solved=tuple(solved),
        _individuals=pd.DataFrame({"state": np.array(obs._labels)[first.state], "weight": first.weight}),
        _obs=obs,
    )


def _families(obs: Observations, family: str | Mapping[Any, str]) -> dict[Transition, str]:
    asked = dict.fromkeys(obs.transitions, "auto" if isinstance(family, Mapping) else family)
    for key, name in family.items() if isinstance(family, Mapping) else ():
        if transition_key(key) not in asked:
            raise unknown("transition", transition_key(key), asked)
        asked[transition_key(key)] = name
    known = ["auto", *parametric_names(), "empirical"]
    return {key: one_of("family", str(name).lower(), known) for key, name in asked.items()}


def _checked(solved: Solved, obs: Observations) -> Solved:
    if not solved.maximum.found:
        term = solved.part.terms[0]
        raise InputError(
            f"The {term.family.name} likelihood of {arrow(obs._labels[term.state], obs._labels[term.outcome])} has no "
            "maximum, as when the only events are at the last time. Fit family='exponential' or 'auto' instead."
        )
    return solved
