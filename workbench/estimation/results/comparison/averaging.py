"""Predictions averaged over models, with the Akaike weights w (Burnham and Anderson 2004):

    estimate = sum of w e          se = sqrt(sum of w (se^2 + (e - estimate)^2))

The interval is made from that unconditional error, on the scale on which each model makes its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from workbench.common.arrays import Z95, Array
from workbench.common.errors import InputError, each_warning_once, listed, quietly, unknown, warn
from workbench.estimation.parameters import LOG, LOGIT, Link
from workbench.estimation.results.answers.conditions import checked_conditions, frame_of, is_of_the_sheet, names_read
from workbench.estimation.results.answers.prediction import NUMBERS, Asked, Prediction, asked_of
from workbench.estimation.results.answers.quantities.stays import TO_INCIDENCE, TO_SURVIVAL
from workbench.estimation.results.comparison.comparable import on_one_clock
from workbench.estimation.results.fit import Fit, model_of

NEGLIGIBLE = 1e-8  # a weight

Ask = Callable[[Fit, pd.DataFrame], Prediction]  # the question, for one fit at some rows


class Answer(NamedTuple):
    """One model's."""

    prediction: Prediction
    row_of_at: Array  # for each row that the user asked for, the distinct one that this model was asked
    warnings: list[str]

    @property
    def notes(self) -> list[str]:
        return [note for note in self.prediction.notes if note not in self.warnings]

    @property
    def labels(self) -> pd.DataFrame:
        """The states, outcomes and times, which every row of `at` repeats."""
        table = self.prediction.table
        return table[["state", "outcome", "time"]].head(len(table) // (self.row_of_at.max() + 1))

    def numbers(self, labels: pd.DataFrame) -> Array:
        """Estimates, errors and limits, in the order of `labels`: a sheet in another order has its fates in another."""
        by_row = self.prediction.table[NUMBERS].to_numpy(float).T.reshape(len(NUMBERS), -1, len(labels))
        order = _keys(self.labels).get_indexer(_keys(labels))
        return by_row[:, self.row_of_at][:, :, order].reshape(len(NUMBERS), -1)


def _keys(labels: pd.DataFrame) -> pd.MultiIndex:
    fates = labels[["state", "outcome"]].fillna("")
    return pd.MultiIndex.from_frame(fates.assign(turn=fates.groupby(["state", "outcome"]).cumcount()))


def averaged(fits: Mapping[str, Fit], weights: Mapping[str, float], at: object, ask: Ask) -> Prediction:
    _require_one_clock(fits)
    rows = _checked_rows(fits, at)
    own_rows = {name: rows[_columns_for(fit, fits, rows)] for name, fit in fits.items()}
    answers = {name: _answer(fits[name], own_rows[name], ask) for name in fits if weights[name] > NEGLIGIBLE}
    shares = np.array([weights[name] for name in answers])

    best = next(iter(answers.values()))
    labels = best.labels
    numbers = np.array([answer.numbers(labels) for answer in answers.values()])
    shown = _shown(fits, own_rows, rows)
    table = shown.merge(labels, how="cross")
    categories = [name for answer in answers.values() for name in asked_of(answer.prediction).categories]
    asked = asked_of(best.prediction)._replace(at=tuple(shown), categories=tuple(categories))

    are_clustered = any(model_of(fits[name]).cluster for name in answers)
    with np.errstate(all="ignore"):
        scale = _scale_of(asked, table.time.to_numpy(float))
        table[NUMBERS] = _combined(numbers, shares / shares.sum(), scale, are_clustered).T

    warnings = [*_each_once({name: answer.warnings for name, answer in answers.items()})]
    warnings += _of_infinities(dict(zip(answers, numbers[:, 0])), asked.what)
    for warning in warnings:
        warn(warning)
    notes = {name: answer.notes for name, answer in answers.items()}
    of_weights = ", ".join(f"{name!r} {weights[name]:.2g}" for name in answers)
    of_average = f"It is averaged over models, with the weights {of_weights}. The errors allow for their differences."
    return Prediction(table, (of_average, *_each_once(notes), *warnings), asked)


def _require_one_clock(fits: Mapping[str, Fit]) -> None:
    (first, best), *others = fits.items()
    for name, fit in others:
        if not on_one_clock(model_of(best).dataset, model_of(fit).dataset):
            raise InputError(
                f"{first!r} and {name!r} are on different clocks, so a time means something else in each, and their "
                "predictions cannot be averaged. Read the sheet on age, and give the date to season() in a formula."
            )


# What each model is asked


def _checked_rows(fits: Mapping[str, Fit], at: object) -> pd.DataFrame:
    """A frame may carry labels of its own. A mapping may name only what some model reads."""
    known = _read_by_any(fits)
    for name in at if isinstance(at, Mapping) else []:
        if name in known:
            continue
        if name == "origin" or any(is_of_the_sheet(model_of(fit).dataset, name) for fit in fits.values()):
            raise InputError(f"No model here has a prediction that depends on {name!r}. Leave it out of at.")
        raise unknown("covariate", name, known)
    return frame_of(at)


def _read_by_any(fits: Mapping[str, Fit]) -> list[str]:
    return list(dict.fromkeys(name for fit in fits.values() for name in names_read(model_of(fit))))


def _columns_for(fit: Fit, fits: Mapping[str, Fit], rows: pd.DataFrame) -> list[str]:
    """All but those that only other models read."""
    of_others = set(_read_by_any(fits)) - set(names_read(model_of(fit)))
    return [name for name in rows.columns if name not in of_others]


def _answer(fit: Fit, rows: pd.DataFrame, ask: Ask) -> Answer:
    """Rows that differ only in what this model does not read are worked out once."""
    read = [column for column in names_read(model_of(fit)) if column in rows]
    row_of_at = np.zeros(len(rows), dtype=int)
    if read:
        row_of_at = rows.groupby(read, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    _, firsts, row_of_at = np.unique(row_of_at, return_index=True, return_inverse=True)

    with quietly(), each_warning_once() as warnings:
        prediction = ask(fit, rows.iloc[firsts])
    return Answer(prediction, row_of_at, warnings)


def _shown(fits: Mapping[str, Fit], own_rows: Mapping[str, pd.DataFrame], rows: pd.DataFrame) -> pd.DataFrame:
    """Each column as the best model that reads it shows it: with its dates parsed, and its new groups named."""
    columns: dict[str, pd.Series] = {}
    for name, fit in fits.items():
        with quietly():
            shown = checked_conditions(model_of(fit), own_rows[name]).shown
        for given, (_, column) in zip(own_rows[name].columns, shown.items()):
            columns.setdefault(given, column)
    return pd.DataFrame({columns[given].name: columns[given] for given in rows.columns}, index=rows.index)


# The average


class Scale(NamedTuple):
    """One without bounds, on which an interval is symmetric."""

    to: Callable[[Array], Array]
    link: Link


def _scale_of(asked: Asked, times: Array) -> Scale:
    spans = times - asked.start
    if asked.what == "survival":
        return Scale(lambda chance: np.log(-np.log(chance)), TO_SURVIVAL)
    if asked.what == "incidence":
        return Scale(lambda chance: np.log(-np.log1p(-chance)), TO_INCIDENCE)
    if asked.what == "occupancy":
        return Scale(special.logit, LOGIT)
    if asked.what == "median":
        return Scale(lambda time: np.log(time - asked.start), Link(lambda x: asked.start + np.exp(x), np.exp))
    if asked.what == "mean" and np.isfinite(times).all():
        link = Link(lambda x: spans * LOGIT.back(x), lambda x: spans * LOGIT.slope(x))
        return Scale(lambda mean: special.logit(mean / spans), link)
    return Scale(np.log, LOG)


def _combined(numbers: Array, weights: Array, scale: Scale, are_clustered: bool) -> Array:
    """From the estimate, se, lower and upper of each model."""
    if len(weights) == 1:
        return numbers[0]
    estimates, errors, lowers, uppers = numbers.swapaxes(0, 1)
    estimate = np.clip(weights @ estimates, estimates.min(axis=0), estimates.max(axis=0))  # against rounding
    se = np.sqrt(weights @ (errors**2 + (estimates - estimate) ** 2))

    # Under clusters a model's interval reaches Student's t errors to each side, which is read off from its width.
    quantile = np.full(len(estimate), Z95)
    if are_clustered:
        own = np.abs((scale.to(uppers) - scale.to(lowers)) * scale.link.slope(scale.to(estimates))) / (2 * errors)
        quantile = weights @ np.where(np.isfinite(own), own, Z95)

    linked = scale.to(estimate)
    reach = quantile * se / np.abs(scale.link.slope(linked))
    limits = np.sort([scale.link.back(linked - reach), scale.link.back(linked + reach)], axis=0)
    is_certain = np.isfinite(estimate) & ~np.isfinite(linked)  # at the end of its range
    return np.array([estimate, se, *np.where(is_certain, estimate, limits)])


# What is said of it


def _each_once(messages: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """One that only some models give has their names."""
    for message in dict.fromkeys(message for own in messages.values() for message in own):
        names = [name for name, own in messages.items() if message in own]
        yield message if len(names) == len(messages) else f"For {listed(names)}: {message}"


def _of_infinities(estimates: Mapping[str, Array], what: str) -> Iterator[str]:
    is_finite_in_some = np.isfinite(list(estimates.values())).any(axis=0)
    if names := [name for name, own in estimates.items() if (np.isinf(own) & is_finite_in_some).any()]:
        yield (
            f"The {what.replace('_', ' ')} is infinite in {listed(names)}, so the average is too, however small the "
            "weight. Ask for something that every model has finite, or compare without those."
        )
