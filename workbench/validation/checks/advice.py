"""What to try after a failed data check. A family is suggested only once it has been fitted and found better."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, quietly
from workbench.conversion.kernel import Kernel
from workbench.estimation.families import FLEXIBLE
from workbench.estimation.fit import fit
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.results.fit import model_of
from workbench.estimation.results.score_tests import log_rank
from workbench.observations.observations import Observations
from workbench.validation.checks.check import Check
from workbench.validation.checks.rescaling import Rescaled, Sample
from workbench.validation.models import Candidate

BETTER = 4.0  # in AIC
DOUBTFUL = 0.6  # flexible families are slow to fit, so they are tried only on transitions with a p-value below this


def advise(
    candidate: Candidate, data: Check, options: Mapping[str, Any], by: str | None
) -> tuple[dict[str, Any], list[str]]:
    """Arguments for another round trip, and the advice in words."""
    dataset, failed = candidate.dataset, data.table[~data.table.passed]
    if dataset.is_panel:
        return {}, [
            "Only constant hazards can be fitted to such visits. If they change over the study, add the period as a "
            "covariate, or split a state into stages."
        ]
    if not candidate.is_own_fit:
        what = (
            "The fit does not carry over to these data." if candidate.fit else "These hazards do not describe the data."
        )
        return {"family": "auto"}, [
            *_raced(candidate),
            f"{what} Leave out model= to fit the data themselves, and compare the two.",
        ]
    if (
        by is not None
        and by not in candidate.covariates
        and (failed.group != "all").any()
        and not isinstance(options.get("covariates"), Mapping)
    ):
        better = {**options, "covariates": [*candidate.covariates, by]}
        if _aic(candidate, better) < candidate.fit.aic - BETTER:  # type: ignore[union-attr]
            return better, [f"The groups differ. Try covariates={better['covariates']}."]
    suggestion, words = _better_families(candidate, options, data.table)
    if candidate.covariates and (failed.get("group", "all") != "all").any():
        words.append(
            "The misfit differs between values of a covariate, so its effect may not be linear or proportional. See "
            "fit.proportionality(), make it categorical, or fit each group apart."
        )
    return suggestion, [*words, *_unused_columns(candidate)]


def _aic(candidate: Candidate, options: Mapping[str, Any]) -> float:
    try:
        with quietly():
            return fit(Observations(candidate.dataset), **options).aic
    except InputError:
        return np.inf


def _better_families(
    candidate: Candidate, options: Mapping[str, Any], table: pd.DataFrame
) -> tuple[dict[str, Any], list[str]]:
    assert candidate.fit is not None
    model = model_of(candidate.fit)
    now = model.families
    states = set(table.state[~table.passed]) & {state for state, _ in now} or {state for state, _ in now}
    doubtful = set(table.loc[table.p_value < DOUBTFUL, ["state", "outcome"]].itertuples(index=False, name=None))
    wider = {
        key: ["auto", *FLEXIBLE * (key in doubtful or name in FLEXIBLE)] if key[0] in states else name
        for key, name in now.items()
    }
    rest = {name: value for name, value in options.items() if name not in ("family", "knots", "form")}
    last_resort = "cox" if candidate.covariates else "empirical"
    try:
        with quietly():
            best = fit(Observations(candidate.dataset), wider, **rest)
    except InputError:
        best = candidate.fit
    if not best.aic < candidate.fit.aic - BETTER:
        return {"family": last_resort, "covariates": options.get("covariates")} if not candidate.stepwise else {}, [
            "No other family fits clearly better. Times may be heaped on a few values, or stays may depend on their "
            f"history. family={last_resort!r} follows the data's own curves."
        ] * (not candidate.stepwise)
    chosen = model_of(best).families
    flags = " ".join(f'--family "{state} -> {outcome}={name}"' for (state, outcome), name in chosen.items())
    return {**rest, "family": chosen}, [
        f"Try family={chosen}, whose AIC is lower by {candidate.fit.aic - best.aic:.0f}. In Python that is "
        f"roundtrip(obs, **trip.suggestion), and on the command line {flags}."
    ]


def _raced(candidate: Candidate) -> Iterator[str]:
    """Whether the given clocks are really the lengths of the stays that end in each outcome."""
    dataset, law = candidate.dataset, candidate.law
    for state in dataset.outcomes if not dataset.spells.between_visits.any() and not law.relative_risks else ():
        here, pairs = dataset.spells.in_state(state), [(state, outcome) for outcome in law.outcomes(state)]
        if len(pairs) < 2 or not here.ended.any():
            continue
        # Each event stands for all of its outcome's, of which the share that comes while watching is seen.
        seen = [max(np.mean(1 - law.baselines[pair].survival(np.full(1, here.exit.max()))), 1e-9) for pair in pairs]
        shares = np.array([here.weight[here.outcome == outcome].sum() for _, outcome in pairs]) / seen
        right = IndividualHazards(
            Kernel.from_holding_times(
                {pair: (p, law.baselines[pair]) for pair, p in zip(pairs, shares / shares.sum())}
            ).hazards
        )
        converted, raced = (
            min(Rescaled(Sample.of_spells(here, one, pair)).p_value for pair in pairs) for one in (right, law)
        )
        if converted > 1e-4 and converted > 1e3 * raced:
            yield (
                f"In {dataset.labels[state]!r}, these look like holding times raced as clocks. Convert them with "
                "Kernel.from_holding_times."
            )


def _unused_columns(candidate: Candidate) -> Iterator[str]:
    dataset = candidate.dataset
    unused = [name for name in dataset.covariates.columns[:30] if name not in candidate.covariates]
    for name in unused if not dataset.spells.between_visits.any() and len(dataset) < 100_000 else ():
        cells: pd.Series = dataset.column(name)
        if (
            1 < cells.nunique() <= 8
            and cells.notna().all()
            and (table := log_rank(Observations(dataset), name)).p_value.min() * len(table) * len(unused) < 0.001
        ):
            yield f"The hazards differ with {name!r}. If it is known before the outcome, try it as a covariate."
