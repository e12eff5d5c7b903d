"""`compare`, and the `Comparison` that it returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.errors import InputError, listed, warn
from workbench.common.frozen import Frozen
from workbench.common.text import Block, Readable
from workbench.estimation.families.family import COX, EMPIRICAL
from workbench.estimation.results.answers.prediction import Prediction
from workbench.estimation.results.comparison.averaging import averaged
from workbench.estimation.results.comparison.comparable import on_one_clock, require_comparable
from workbench.estimation.results.comparison.ranking import aicc_table
from workbench.estimation.results.comparison.sample_sizes import sample_size_of
from workbench.estimation.results.fit import DRAWN, Fit, model_of
from workbench.observations.dataset import Transition

SAME_LIKELIHOOD = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Readable):
    """What `compare` returns.

    table: best first: model, parameters, log_likelihood, aic, aicc, delta and weight. The last two are by AICc.
    fits: by name, best first.
    sample_size: the n of AICc.
    notes: what that n counts, and what else bears on the ranking.
    """

    table: pd.DataFrame
    fits: Mapping[str, Fit]
    sample_size: float
    notes: tuple[str, ...]

    def predict(
        self,
        what: str,
        times: ArrayLike | None = None,
        *,
        at: Mapping[str, object] | pd.DataFrame | None = None,
        step: float | None = None,
        start: float | str | Mapping[str, float] = 0,
        factors: Mapping[Transition, float] | None = None,
        state: object = None,
    ) -> Prediction:
        """As `Fit.predict`, averaged by weight. The interval allows for how much the models differ.

        `at` may name covariates that only some of them read.
        """

        def ask(fit: Fit, rows: pd.DataFrame) -> Prediction:
            return fit.predict(what, times, at=rows, step=step, start=start, factors=factors, state=state)

        weights = dict(zip(self.table.model, self.table.weight))
        return averaged(self.fits, weights, at, ask)

    def _blocks(self) -> list[Block]:
        # Differences of a few hundredths matter here, however large the values.
        shown = self.table.assign(
            parameters=self.table.parameters.map(lambda count: f"{round(count, 1):g}"),
            **{name: self.table[name].map("{:.2f}".format) for name in ("log_likelihood", "aic", "aicc", "delta")},
            weight=self.table.weight.map("{:.3f}".format),
        )
        return ["Models by AICc, best first.", shown, *self.notes]


def compare(fits: Mapping[str, Fit], *, sample_size: str | float = "events") -> Comparison:
    """Rank fits to the same observations by AICc, and give each its Akaike weight.

    fits: by name, as in `{"null": a, "mass": b}`. Cox models compare only with others on the same risk sets.
    sample_size: the n of AICc: "events"; "individuals"; "exposure", the units of time known to be survived plus the
        events, which is MARK's for nests; or a number.

    >>> import workbench as wb
    >>> flies = wb.examples.fruit_flies()
    >>> compare({family: wb.fit(flies, family) for family in ("exponential", "weibull")}).table.model.tolist()
    ['weibull', 'exponential']
    """
    named = _checked(fits)
    require_comparable({name: model_of(fit) for name, fit in named.items()})
    size = sample_size_of(model_of(next(iter(named.values()))).dataset, sample_size)
    table = aicc_table(named, size)

    warnings = list(_doubts(named))
    for warning in warnings:
        warn(warning)
    of_size = f"The sample size in AICc is {size.value:,.10g}, {size.meaning}."
    notes = (of_size, *_meanings(named), *_repeats(table), *warnings)
    return Comparison(table, Frozen({name: named[name] for name in table.model}), size.value, notes)


def _checked(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("Give compare a dictionary of fits by name, such as {'null': a, 'mass': b}.")
    named = {str(name): fit for name, fit in fits.items()}
    if len(named) < len(fits):
        raise InputError(f"Two of the names {listed(fits)} read the same. Give each model its own.")
    for name, fit in named.items():
        if not isinstance(fit, Fit):
            raise InputError(f"{name!r} must be a fit, as from wb.fit or wb.load, not {type(fit).__name__}.")
        if DRAWN in fit.notes:
            raise InputError(f"{name!r} was drawn from a fit's uncertainty, and is at no maximum. Give the fit itself.")
    return named


def _doubts(fits: Mapping[str, Fit]) -> Iterator[str]:
    if clustered := [name for name, fit in fits.items() if model_of(fit).cluster]:
        column = model_of(fits[clustered[0]]).cluster
        yield (
            f"The errors of {listed(clustered)} allow for clusters, but AICc does not. If those in a cluster are "
            f"alike, it favours models that are too large. To allow for that, fit (1|{column}) or a frailty."
        )


def _meanings(fits: Mapping[str, Fit]) -> Iterator[str]:
    models = [model_of(fit) for fit in fits.values()]
    families = set(models[0].families.values())
    if COX in families:
        yield "Cox's log-likelihoods are partial, and compare only within this table."
    if EMPIRICAL in families:
        yield "The empirical transitions are the same in every model, and add nothing to the log-likelihoods."
    if any(model.parameters.precisions.any() for model in models):
        yield "A smooth term counts by its effective parameters."
    if any(predictor.is_random for model in models for predictor in model.predictors):
        yield "A random effect is integrated out, and counts as one parameter."
    if not all(on_one_clock(models[0].dataset, model.dataset) for model in models[1:]):
        yield "The models are on different clocks. They compare, since each spell lasts as long on all of them."


def _repeats(table: pd.DataFrame) -> Iterator[str]:
    for first, second in combinations(table.to_dict("records"), 2):
        if max(abs(first[name] - second[name]) for name in ("parameters", "log_likelihood")) < SAME_LIKELIHOOD:
            yield f"{first['model']!r} and {second['model']!r} seem to be one model, which then has twice its weight."
