"""Why a likelihood has no maximum, and what is doubtful in one that has."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from workbench.common.errors import InputError
from workbench.common.text import arrow
from workbench.estimation.fitting.covariate_zero import CENTRE, far_from_zero
from workbench.estimation.fitting.selection import Solved
from workbench.estimation.fitting.truncation import truncation_doubts
from workbench.estimation.results.later_stays import doubts_of_first_stays
from workbench.estimation.results.model import FittedModel
from workbench.observations.dataset import Dataset, covariate_doubts


def doubts(model: FittedModel) -> Iterator[str]:
    labels, frailty, variance = model.dataset.labels, model.frailty_column, model.frailty_variance
    if frailty and variance < 1e-6:
        yield f"The groups of {frailty!r} differ no more than chance, so the frailty variance is at its edge of 0."
    if frailty:
        yield from truncation_doubts(model.data, model.law())
    for (state, outcome), loss in model.too_tied.items():
        yield (
            f"So many events of {arrow(labels[state], labels[outcome])} are tied that Breslow's baseline puts survival "
            f"up to {loss:.2f} too high. To simulate, give last_seen one unit before exit, and fit family='piecewise'."
        )
    yield from _of_cycles(model)
    if model.dataset.spells.zero.any():
        yield from doubts_of_first_stays(model.dataset, model.law())
    for name in model.covariates:
        yield from covariate_doubts(model.dataset, name)


def _of_cycles(model: FittedModel) -> Iterator[str]:
    dataset, period = model.dataset, model.dataset.period
    for term, _ in model.terms_and_slopes.values() if period else ():
        name = arrow(*dataset.transition_of(term.pair))
        if term.incomplete:
            yield (
                f"The hazard of {name} recurs, so 'never' is only the chance that it does not fire within one cycle, "
                "and in the end it does. For a share that truly never fires, fit on age."
            )


def require_maximum(solved: Solved, dataset: Dataset) -> Solved:
    """Refuse a likelihood with no maximum, and name the coordinate along which it is flattest."""
    part, top, _ = solved
    if top.found:
        for term, free in zip(part.terms, part.split(top.point)):
            shape = min(np.exp(free[0]), 1.0) if term.family.name == "weibull" else 1.0
            if abs(term.design.offset(term.slopes(free))) > 400 * shape:
                raise InputError(
                    f"For {arrow(*dataset.transition_of(term.pair))}, the baseline at covariates of 0 "
                    "is too extreme to hold as a number. Subtract a typical value from each, as in year - 2000."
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
    elif far := far_from_zero(term, dataset):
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
    name = arrow(*dataset.transition_of(term.pair))
    raise InputError(f"The {term.family.name} likelihood of {name} has no maximum: {why}.")
