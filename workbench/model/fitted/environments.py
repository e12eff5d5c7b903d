"""The series that a fitted transition reads: from the fit's own environment, or from one that replaces it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of
from workbench.common.errors import InputError, listed, unknown, warn
from workbench.common.text import figure, label
from workbench.estimation.predictors.tables import is_numeric
from workbench.estimation.results.model import FittedModel
from workbench.estimation.transition_model import TransitionModel
from workbench.expressions.syntax import ENVIRONMENT, Node
from workbench.model.fitted.columns import FittedColumns, far_outside
from workbench.model.fitted.pasts import start_dates
from workbench.model.fitted.risks import Transition, evaluated
from workbench.model.fitted.terms import FittedTerms
from workbench.model.net.rules import Rule
from workbench.model.net.traits import property_name
from workbench.model.terms.groups import number_of
from workbench.model.terms.series import Series
from workbench.observations.environment.calendar import clock_zeros, seconds_in_unit
from workbench.observations.environment.gaps import ends_of_series
from workbench.observations.environment.keys import how_keys_work, key_in_words, labels_of
from workbench.observations.environment.reading import read_environment
from workbench.observations.environment.series import Environment


def chosen_environment(model: FittedModel, source: object) -> Environment | None:
    """`source` is the user's. Its columns take the spelling of the fitted ones."""
    if source is None:
        return model.environment
    if model.environment is None:
        raise InputError(
            "The fit's formulas read no environment, so there is none to replace. Fit with environment=, or give a "
            "transition a calendar."
        )

    given = read_environment(source, model.dataset)
    headers = {header.casefold(): header for header in given.names}
    spellings = {}
    for name in _names_read(model.environment, list(model.transitions.values())):
        if name.casefold() not in headers:
            missing = unknown("column of the environment", name, given.names)
            raise InputError(f"{missing} The fit's formulas read it.")
        spellings[headers[name.casefold()]] = name
    return Environment(given.keys, given.times, given.only(spellings).table.rename(columns=spellings))


def _names_read(environment: Environment, transitions: list[TransitionModel]) -> list[str]:
    return [name for name in environment.names if any(name in transition.names for transition in transitions)]


def series_for(
    environment: Environment,
    columns: FittedColumns,
    transition: TransitionModel,
    terms: FittedTerms,
    tokens: pd.DataFrame,
) -> Series | None:
    """None if the transition reads no environment. `tokens` say how the keys are held."""
    model = columns.model
    names = _names_read(environment, [transition])
    if not names:
        return None

    numeric = [name for name in names if name in columns.numbers]
    values = {name: _numbers(environment.table[name]) for name in numeric}
    for name, (column, level) in terms.indicators.items():
        cells = environment.table[column]
        codes, levels = pd.factorize(cells)
        values[name] = np.array([*(label(one) == level for one in levels), np.nan], float)[codes]

    series = Series(
        keys=tuple(map(property_name, environment.keys)),
        levels=_levels(environment, tokens),
        first_lines=np.append(environment.first_lines, len(environment.times)),
        dates=environment.times,
        columns=values,
        known_until=_known_until(environment, model),
        seconds=None if model.dataset.epoch is None else seconds_in_unit(model.dataset),
    )
    return with_derived(_without_foreign_levels(series), terms.derived)


def series_of_fit(columns: FittedColumns, name: Transition, terms: FittedTerms) -> Series | None:
    """From the fit's own environment, for tokens that hold their keys as the study's individuals do."""
    model = columns.model
    if model.environment is None:
        return None
    tokens = columns.of_spells(list(model.environment.keys))
    return series_for(model.environment, columns, model.transitions[model.dataset.pair_of(name)], terms, tokens)


def _known_until(environment: Environment, model: FittedModel) -> Array:
    """The last line of an irregular series holds for ever, but the study's own says nothing of later times."""
    ends = ends_of_series(environment)
    if environment is not model.environment:
        return ends
    spells = model.dataset.spells
    study_ended = (clock_zeros(model.dataset, spells) + spells.exit).max()
    last_dates = np.maximum.reduceat(environment.times, environment.first_lines)
    has_one_line = np.bincount(environment.series) == 1
    return np.where(np.isfinite(ends) | has_one_line, ends, np.maximum(last_dates, study_ended))


def with_derived(series: Series, derived: Mapping[str, Node]) -> Series:
    """With these columns worked out anew. Where one has no finite value it is NaN, which stops a run."""
    columns = dict(series.columns)
    for name, expression in derived.items():
        values = np.broadcast_to(evaluated(expression, lambda leaf: columns[leaf.value]), len(series.dates))
        columns[name] = np.where(np.isfinite(values), values, np.nan)
    return replace(series, columns=columns)


def _numbers(cells: pd.Series) -> Array:
    numbers = pd.to_numeric(cells if is_numeric(cells) else cells.astype(object), errors="coerce")
    if len(texts := cells[numbers.isna() & cells.notna()]):
        raise InputError(
            f"The fit read {cells.name!r} as numbers, but in this environment it holds {listed(texts.unique(), 3)}."
        )
    values = numbers.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def _levels(environment: Environment, tokens: pd.DataFrame) -> tuple[tuple[str | float, ...], ...]:
    """The keys of each series, as the tokens hold them."""
    by_key: list[list[str | float]] = []
    for key in environment.keys:
        labels = labels_of(environment.table[key].iloc[environment.first_lines])
        held = tokens[property_name(key)].drop_duplicates()
        if is_numeric(held):
            by_key.append([number_of(text) for text in labels])
        else:
            spellings = dict(zip(labels_of(held), held))
            by_key.append([spellings.get(text, text) for text in labels])
    return tuple(zip(*by_key)) if by_key else ((),)


def _without_foreign_levels(series: Series) -> Series:
    """A key that the tokens hold as a number can never be a word."""
    is_kept = np.array([not any(pd.isna(value) for value in level) for level in series.levels])
    if is_kept.all():
        return series
    lengths = np.diff(series.first_lines)
    lines = np.repeat(is_kept, lengths)
    return replace(
        series,
        levels=tuple(level for level, kept in zip(series.levels, is_kept) if kept),
        first_lines=np.append(0, np.cumsum(lengths[is_kept])),
        dates=series.dates[lines],
        known_until=None if series.known_until is None else series.known_until[is_kept],
        columns={name: values[lines] for name, values in series.columns.items()},
    )


def _warn_of_far_values(environment: Environment, columns: FittedColumns) -> None:
    """Where it goes far outside the lines under which anyone was watched."""
    model = columns.model
    assert model.environment is not None
    spells = model.dataset.spells
    spells = spells.take(model.environment.has_series(model.dataset, spells.row))
    zeros = clock_zeros(model.dataset, spells)
    first, last = model.environment.first_and_last_lines(
        model.dataset, spells.row, zeros + spells.entry, zeros + spells.exit
    )
    size = len(model.environment.times) + 1
    is_watched = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size))[:-1] > 0

    for name in sorted(columns.numbers.intersection(environment.names)):
        watched = _numbers(model.environment.table[name][is_watched])
        low, high = float(np.nanmin(watched)), float(np.nanmax(watched))
        far = far_outside(_numbers(environment.table[name]), low, high)
        if far is not None:
            warn(
                f"This environment has {name} = {figure(far)}, far outside the values that were fitted ({figure(low)} "
                f"to {figure(high)}). Its effect is extrapolated there."
            )


def require_series(series: Series, tokens: pd.DataFrame) -> None:
    """Every token must have lines to read."""
    lacking = tokens[series.runs_of(tokens) < 0]
    if len(lacking):
        labels = [label(lacking[key].iloc[0]) for key in series.keys]
        raise InputError(
            f"The environment has no line{key_in_words(series.keys, labels)}, which some individuals need. "
            f"{how_keys_work(series.keys)} An environment without that column serves all."
        )


def require_usable(
    environment: Environment, columns: FittedColumns, rules: Iterable[Rule], tokens: pd.DataFrame, readings: Array
) -> None:
    """Of the user's own environment. `readings` are those of the tokens' clocks at the start."""
    for rule in rules:
        if rule.environment and len(tokens):
            pasts = readings if rule.speed.has(ENVIRONMENT) else 0.0
            _require_values(rule.environment, tokens, float(np.min(start_dates(rule, tokens) - pasts)))
    _warn_of_far_values(environment, columns)


def _require_values(series: Series, tokens: pd.DataFrame, earliest: float) -> None:
    """In every line that a run from this date can reach."""
    next_dates = np.append(series.dates[1:], np.inf)
    next_dates[series.first_lines[1:] - 1] = np.inf
    runs, _ = copies_of(np.diff(series.first_lines))
    can_be_reached = (next_dates > earliest) & np.isin(runs, series.runs_of(tokens))

    for name, values in series.columns.items():
        faulty = np.flatnonzero(can_be_reached & np.isnan(values))
        if len(faulty):
            line = faulty[0]
            key = key_in_words(series.keys, list(map(label, series.levels[runs[line]])))
            raise InputError(
                f"In the environment, {name} has no value{key} at {series.in_words(series.dates[line])}. That "
                "line has a blank, a level that the fit never saw, or a number that the formula cannot take. Correct "
                "it, or remove it to let the line before it hold."
            )
