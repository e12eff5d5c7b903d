"""`fit`: from observations to a hazard for each transition."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from workbench.common.arrays import Array
from workbench.common.errors import InputError, one_of, warn
from workbench.common.text import arrow
from workbench.estimation.cox import RiskSets
from workbench.estimation.empirical import TAILS
from workbench.estimation.fit import Fit
from workbench.estimation.likelihood import likelihood, widen_instant_events
from workbench.estimation.model import Model
from workbench.estimation.plan import Plan, by_transition
from workbench.estimation.selection import Solved, solve
from workbench.estimation.summary import comparison_table
from workbench.estimation.terms import COX, EMPIRICAL, HAZARD, HOLDING, Data, Term
from workbench.observations.observations import Observations, require_observations

FEWEST_CLUSTERS = 30
CENTRE = "Subtract a typical value from it, as in year - 2000"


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

    >>> import workbench as wb
    >>> fit(wb.examples.fruit_flies(), "weibull").hazards["alive", "dead"].shape  # doctest: +ELLIPSIS
    3.45...
    """
    if not require_observations(obs).transitions:
        raise InputError("There are no events: every spell is censored. Check outcome, event and censored.")
    raw = Data(obs, obs._spells)
    widened = raw.using(widen_instant_events(obs._spells))
    options = (family, "auto"), (covariates, None), (incomplete, False), (knots, None)
    families, named, partial, cuts = (by_transition(obs, *option) for option in options)
    plan = Plan(widened, families, named, partial, cuts, frailty, one_of("form", form, [HAZARD, HOLDING]))
    if frailty and len(np.unique(raw.groups(frailty)[obs._spells.row])) < 2:
        raise InputError(f"Column {frailty!r} has one value, and a frailty needs several groups.")
    solved = [
        _checked(solve(part, candidates, raw if part.form in (COX, EMPIRICAL) else widened), obs)
        for part, candidates in plan.parts()
    ]
    tops, parts = [one.maximum for one in solved], tuple(one.part for one in solved)
    covariance = block_diag(*(top.covariance for top in tops if len(top.point)), np.zeros((0, 0)))
    model = Model(parts, np.concatenate([top.point for top in tops]), covariance, raw, one_of("tail", tail, TAILS))
    notes = plan.notes
    if (instant := int((obs._spells.exit == 0).sum())) and len(model.point):
        unit = widened.spells.exit[obs._spells.exit == 0][0]
        notes.append(
            f"Events at time 0 ({instant:,}) were fitted as lying between 0 and {unit:g}, the unit of recording."
        )
    if cluster:
        influence = _influence(model, widened, cluster)
        model = replace(model, covariance=influence @ influence.T, influence=influence)
        notes.append(f"Standard errors are robust to clustering by {cluster!r}.")
    for doubt in _doubts(model):
        notes.append(doubt)
        warn(doubt)
    return Fit._of(model, comparison_table(solved, obs._labels), float(sum(top.value for top in tops)), tuple(notes))


def _doubts(model: Model) -> Iterator[str]:
    labels, (frailty, variance) = model.data.obs._labels, model.frailty
    if frailty and variance < 1e-6:
        yield f"The groups of {frailty!r} differ no more than chance, so the frailty variance is at its edge of 0."
    for (state, outcome), loss in model.too_tied.items():
        yield (
            f"So many events of {arrow(labels[state], labels[outcome])} are tied that Breslow's baseline puts "
            "survival up to "
            f"{loss:.2f} too high. To simulate, give last_seen one unit before exit, and fit family='piecewise'."
        )
    far = {name: term for term, _ in model.effects.values() for name in _far_from_zero(term, model.data.obs)}
    for name, term in far.items():
        yield (
            f"The {term.family.name} shape holds where {name!r} is 0, far from its values, and that distorts its "
            f"effect. {CENTRE}."
        )


def _far_from_zero(term: Term, obs: Observations) -> list[str]:
    """Only a family that a factor takes out of itself is fitted without centring."""
    here = obs._spells.state == term.state
    columns = {
        c.covariate: obs._column(c.covariate)[here].astype(float)
        for c in term.design.columns
        if c.level is None and not c.centre
    }
    return [name for name, cells in columns.items() if abs(cells.mean()) > 8 * cells.std()]


def _checked(solved: Solved, obs: Observations) -> Solved:
    """Refuse a likelihood with no maximum, and name the coordinate along which it is flattest."""
    part, top, _ = solved
    if top.found:
        for term, free in zip(part.terms, part.split(top.point)):
            shape = min(np.exp(free[0]), 1.0) if term.family.name == "weibull" else 1.0
            if abs(term.design.offset(term.slopes(free))) > 400 * shape:
                raise InputError(
                    f"For {arrow(obs._labels[term.state], obs._labels[term.outcome])}, the baseline at covariates of "
                    "0 is "
                    "too extreme to hold as a number. Subtract a typical value from each, as in year - 2000."
                )
        return solved
    direction = np.abs(np.linalg.eigh(np.nan_to_num(top.information, posinf=0, neginf=0))[1][:, 0])
    for term, own in zip(part.terms, part.split(direction)):
        term.slopes(own)[:] *= 3  # a runaway effect drags the baseline with it, and is the cause
    flattest = int(direction.argmax())
    index = next((index for index in range(len(part.terms)) if flattest < part.span(index).stop), None)
    term = part.terms[index or 0]
    slope = flattest - part.span(index or 0).stop + len(term.design.columns)
    if index is None:
        why = "the data do not pin down " + (
            "the frailty. Fit without it" if part.frailty else "the outcomes' probabilities. Fit form='hazard'"
        )
    elif far := _far_from_zero(term, obs):
        why = f"its shape must hold where {far[0]!r} is 0, far from its values. {CENTRE}"
    elif slope >= 0:
        why = (
            f"the effect of {term.design.columns[slope].name!r} grows without limit, as when it separates those with "
            "the event from the rest. Leave it out of this transition, with covariates={(state, outcome): [names]}"
        )
    elif term.incomplete or part.stayers:
        why = "watching ended too early to tell those who never fire from the slow. Fit it without incomplete"
    elif term.family.name == "exponential":
        why = (
            "the data allow the rate to grow without limit, as when every event came before the first visit. Use "
            "'empirical'"
        )
    else:
        why = "its events are too few, or too alike in time, to fix a shape. Fit family='exponential' or 'auto' instead"
    name = arrow(obs._labels[term.state], obs._labels[term.outcome])
    raise InputError(f"The {term.family.name} likelihood of {name} has no maximum: {why}.")


def _influence(model: Model, widened: Data, cluster: str) -> Array:
    """From the scores summed within clusters. Its square is Huber and White's covariance."""
    groups, rows = widened.groups(cluster), widened.spells.row
    count = groups.max() + 1
    if (frailty := model.frailty[0]) and len(set(zip(widened.groups(frailty)[rows], groups[rows]))) > len(
        set(widened.groups(frailty)[rows])
    ):
        raise InputError(f"Each group of {frailty!r} must lie within one cluster of {cluster!r}.")
    if count <= len(model.point):
        raise InputError(
            f"Robust errors need more clusters than parameters, and {cluster!r} has {count} for {len(model.point)}."
        )
    if count < FEWEST_CLUSTERS:
        warn(f"With only {count} clusters of {cluster!r}, robust errors tend to be too small.")
    sums = []
    for part, span in model.spans():
        point = model.point[span]
        if part.form == COX:
            sets = RiskSets(part.terms[0], model.data)
            scores, weights, owners = list(sets.scores(point).T), sets.spells.weight, sets.spells.row
        elif part.form != EMPIRICAL:
            log_terms, weights, owners = likelihood(part, widened)
            with np.errstate(all="ignore"):
                scores = [(log_terms(point + h) - log_terms(point - h)) / 2e-5 for h in np.eye(len(point)) * 1e-5]
        sums += [np.bincount(groups[owners], weights * score, count) for score in (scores if len(point) else ())]
    return model.covariance @ np.reshape(sums, (len(model.point), count))
