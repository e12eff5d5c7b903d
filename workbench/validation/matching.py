"""Observations matched to a fit: are they its own, and which of their rows can it be checked on?"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from workbench.common.errors import InputError, listed, quietly, warn
from workbench.common.text import counted
from workbench.estimation.predictors.missing import rows_left_out, without_blanks
from workbench.estimation.results.model import FittedModel
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import clock_zeros
from workbench.observations.environment.gaps import require_cover
from workbench.observations.recording.recorded import as_recorded
from workbench.observations.time_scales import has_later_stays, time_scale_of


def matched(dataset: Dataset, model: FittedModel) -> tuple[Dataset, bool]:
    """The spells to check, and whether the fit was made from these very ones."""
    _require_alike(dataset, model)
    complete, reason = without_blanks(dataset, _needs(dataset, model))
    for form in _as_it_may_have_been_fitted(dataset, complete, model):
        if form.fingerprint == model.dataset.fingerprint:
            return form, True

    if reason:
        left_out = rows_left_out(dataset, complete)
        if not len(complete):
            raise InputError(f"No row can be checked, because {reason} in all of them.")
        warn(f"{counted(len(left_out), 'row')} left out of the check because {reason} (rows {listed(left_out, 5)}).")
    _require_environment(complete, model)
    return complete, False


def _needs(dataset: Dataset, model: FittedModel) -> dict[int, list[str]]:
    """By state, the columns for whose blanks a fit leaves rows out. A blank in `covariates=` is refused instead."""
    needs: dict[int, list[str]] = {}
    for transition in model.transitions.values():
        state = model.dataset.labels[transition.state]
        if state in dataset.labels:
            in_formulas = [one for role, _ in transition.formulas for one in transition.predictors_on(role)]
            names = [name for predictor in in_formulas for name in predictor.names if name in model.covariates]
            names += [transition.strata.column] if transition.strata else []
            needs.setdefault(dataset.labels.index(state), []).extend(names)
    return needs


def _as_it_may_have_been_fitted(dataset: Dataset, complete: Dataset, model: FittedModel) -> Iterator[Dataset]:
    """A fit leaves out rows with blanks, even for a term that it then drops. Cox's takes times as recorded."""
    yield dataset
    excluded = model.dataset.excluded
    is_excluded = np.isin(dataset.covariates.index[dataset.spells.row], excluded.row)
    forms = [complete]
    if is_excluded.any():
        forms.append(replace(dataset, spells=dataset.spells.take(~is_excluded), excluded=excluded))
    yield from forms

    if dataset.recording is not None and model.dataset.recording is None and model.stepwise_transitions:
        for form in forms:
            with suppress(InputError):
                with quietly():
                    recorded = as_recorded(form)
                yield recorded


def _require_environment(dataset: Dataset, model: FittedModel) -> None:
    """The fit's own series must reach other data too."""
    environment = model.environment
    if environment is None:
        return
    for transition in model.transitions.values():
        state = model.dataset.labels[transition.state]
        names = [name for name in transition.names if name not in model.covariates]
        if names and state in dataset.states:
            spells = dataset.spells.in_state(dataset.labels.index(state))
            zeros = clock_zeros(dataset, spells)
            try:
                doubts = require_cover(
                    environment, dataset, names, spells.row, zeros + spells.entry, zeros + spells.exit
                )
            except InputError as error:
                raise InputError(
                    f"The fit's environment does not serve these observations. {error} Fit with one that covers both."
                ) from None
            for doubt in doubts:
                warn(doubt)


def _require_alike(dataset: Dataset, model: FittedModel) -> None:
    """A fit's hazards mean something only on its own time scale."""
    fitted = model.dataset
    clocks_differ = (dataset.clock == "forward") != (fitted.clock == "forward")
    clock_matters = has_later_stays(fitted) or has_later_stays(dataset)
    units_differ = dataset.unit and fitted.unit and dataset.unit != fitted.unit
    if units_differ or (clocks_differ and clock_matters):
        raise InputError("The fit and the observations differ in their clock or their unit. Read both alike.")
    follows_the_calendar = any(predictor.follows_the_calendar for predictor in model.predictors)
    if follows_the_calendar and (dataset.epoch is None) != (fitted.epoch is None):
        raise InputError(
            "The fit follows the calendar, but only one of it and the observations has dates. Read both alike."
        )

    both_are_sheets = dataset.reader_arguments and fitted.reader_arguments  # a run has no time zero of its own
    here, there = _time_zero(dataset), _time_zero(fitted)
    if both_are_sheets and here != there:
        warn(
            f"The fit's time counts from {there}, and that of these observations from {here}. They were compared as if "
            "the two were one. If they are not, read both with the same origin, period or year_starts."
        )


def _time_zero(dataset: Dataset) -> str:
    scale = time_scale_of(dataset)
    if scale.is_shared:
        return dataset.time_zero
    return "each individual's origin"
