"""`fit`: from observations to a hazard for each transition."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from workbench.common.errors import InputError, one_of, warn
from workbench.estimation.curves.empirical import TAILS
from workbench.estimation.fitting.covariate_zero import zero_doubts
from workbench.estimation.fitting.diagnosis import doubts, require_maximum
from workbench.estimation.fitting.plan import Plan, by_transition
from workbench.estimation.fitting.selection import solve
from workbench.estimation.fitting.truncation import SAMPLED, settled_truncation
from workbench.estimation.likelihoods.likelihood import widen_instant_events
from workbench.estimation.results.fit import Fit
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.summary import comparison_table
from workbench.estimation.results.uncertainty.clusters import with_robust_errors
from workbench.estimation.results.uncertainty.profiles import with_profile_limits
from workbench.estimation.terms import COX, EMPIRICAL, HAZARD, HOLDING, Data
from workbench.observations.observations import Observations, dataset_of


def fit(
    obs: Observations,
    family: str | Sequence[str] | Mapping[Any, Any] = "auto",
    covariates: Sequence[str] | Mapping[Any, Sequence[str]] | None = None,
    frailty: str | None = None,
    incomplete: bool | Mapping[Any, bool] = False,
    form: str = "hazard",
    *,
    cluster: str | None = None,
    knots: Sequence[float] | Mapping[Any, Sequence[float]] | None = None,
    tail: str = "constant",
    truncation: str = "member",
) -> Fit:
    """Fit a hazard to each transition by maximum likelihood.

    `family`, `covariates`, `incomplete` and `knots` are each one value, or a mapping from `(state, outcome)`.

    family: "exponential", "weibull", "gamma", "lognormal", "loglogistic" or "gompertz", among which "auto" chooses by
        AIC; the flexible "piecewise" or "spline"; "cox"; or "empirical", which has no parameters. Among a list,
        AIC chooses.
    covariates: columns that act by proportional hazards. Text and pandas categories are categorical.
    frailty: a column of groups, each of which shares a gamma factor on all its hazards.
    incomplete: whether the hazard may never fire, with the chance `never`.
    form: "holding" fits each outcome's probability and holding time, and converts them to hazards.
    cluster: a column of groups, for standard errors that are robust to dependence within them.
    knots: of a flexible family. Without them, AIC chooses among sets at quantiles of the event times.
    tail: past the last observation, "empirical" and "cox" go on at their mean rate ("constant") or stop ("never").
    truncation: for a frailty under late entry: "member" if each individual was found or missed by itself, as at a
        site; "group" if a group was entered only when all of it was alive, as for pairs.

    >>> import workbench as wb
    >>> fit(wb.examples.fruit_flies(), "weibull").hazards["alive", "dead"].shape  # doctest: +ELLIPSIS
    3.45...
    """
    dataset = dataset_of(obs)
    if not dataset.transitions:
        raise InputError("There are no events: every spell is censored. Check outcome, event and censored.")
    raw = Data(dataset, dataset.spells)
    widened = raw.using(widen_instant_events(dataset.spells))
    options = (family, "auto"), (covariates, None), (incomplete, False), (knots, None)
    families, named, partial, cuts = (by_transition(dataset, *option) for option in options)
    form = one_of("form", form, [HAZARD, HOLDING])
    truncation = settled_truncation(raw, frailty, truncation)
    plan = Plan(widened, families, named, partial, cuts, frailty, form, truncation)
    if frailty and len(np.unique(raw.groups(frailty)[dataset.spells.row])) < 2:
        raise InputError(f"Column {frailty!r} has one value, and a frailty needs several groups.")
    solved, of_zeros = [], list[str]()
    for part, candidates in plan.parts():
        data = raw if part.form in (COX, EMPIRICAL) else widened
        solved.append(require_maximum(solve(part, candidates, data), dataset))
        of_zeros += zero_doubts(solved[-1], candidates, data)
    tops, parts = [one.maximum for one in solved], tuple(one.part for one in solved)
    covariance = block_diag(*(top.covariance for top in tops if len(top.point)), np.zeros((0, 0)))
    model = FittedModel(
        parts, np.concatenate([top.point for top in tops]), covariance, raw, one_of("tail", tail, TAILS)
    )
    notes = plan.notes
    if (instant := int((dataset.spells.exit == 0).sum())) and len(model.point):
        unit = widened.spells.exit[dataset.spells.exit == 0][0]
        notes.append(
            f"Events at time 0 ({instant:,}) were fitted as lying between 0 and {unit:g}, the unit of recording."
        )
    if frailty and dataset.spells.entry[dataset.spells.first].any():
        notes.append(SAMPLED[truncation])
    if cluster:
        model = with_robust_errors(model, widened, cluster)
        notes.append(f"Standard errors are robust to clustering by {cluster!r}.")
    for doubt in dict.fromkeys([*doubts(model), *of_zeros]):
        notes.append(doubt)
        warn(doubt)
    found = Fit._of(
        model, comparison_table(solved, dataset.labels), float(sum(top.value for top in tops)), tuple(notes)
    )
    return replace(found, summary=with_profile_limits(found.summary, model, widened))
