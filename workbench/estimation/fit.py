"""`fit`: from observations to a hazard for each transition."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from workbench.common.errors import InputError, one_of, warn
from workbench.common.files import PathLike
from workbench.estimation.combinations import refuse_misfits
from workbench.estimation.curves.empirical import TAILS
from workbench.estimation.families.family import COX
from workbench.estimation.fitting.covariate_zero import zero_doubts
from workbench.estimation.fitting.diagnosis import require_maximum
from workbench.estimation.fitting.plan import Plan
from workbench.estimation.fitting.selection import solve
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.missing import complete_spells
from workbench.estimation.request import ByTransition, FitArguments, Request, checked_request
from workbench.estimation.results.doubts import SAMPLED, doubts
from workbench.estimation.results.fit import Fit, fit_of
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.summary import comparison_table, edge_notes, summary_table
from workbench.estimation.results.uncertainty.clusters import with_robust_errors
from workbench.estimation.results.uncertainty.profiles import with_profile_limits
from workbench.estimation.sample import Sample
from workbench.observations.dataset import Dataset
from workbench.observations.observations import Observations, dataset_of
from workbench.observations.recording.recorded import argument_of, as_recorded


def fit(
    obs: Observations,
    family: ByTransition[str | Sequence[str]] = "auto",
    covariates: ByTransition[Sequence[str] | None] = None,
    frailty: str | None = None,
    incomplete: ByTransition[bool | str] = False,
    form: str = "hazard",
    *,
    cluster: str | None = None,
    knots: ByTransition[Sequence[float] | None] = None,
    tail: str = "constant",
    truncation: str = "member",
    formula: ByTransition[str | None] = None,
    accelerated: ByTransition[str | None] = None,
    strata: str | None = None,
    environment: pd.DataFrame | PathLike | None = None,
) -> Fit:
    """Fit a hazard to each transition by maximum likelihood.

    `family`, `covariates`, `knots` and the formulas are each one value, or a mapping from `(state, outcome)`.

    family: "exponential", "weibull", "gamma", "lognormal", "loglogistic" or "gompertz", among which "auto" chooses by
        AIC; "smooth", which finds its own shape; the flexible "piecewise" or "spline"; "cox"; or "empirical", which
        has no parameters. Among a list, AIC chooses.
    covariates: columns that act by proportional hazards. Text and pandas categories are categorical.
    formula: the same, as in R: "sex * log(mass) + C(year) + I(depth**2)". It may hold a smooth, "s(depth)", a cycle of
        the calendar, "season(365.25)", and random effects, "(1|site)".
    accelerated: a formula for the log of the clock's speed. A positive effect brings the event sooner.
    strata: a column, each level of which has a baseline of its own.
    environment: a frame or file with a column `time`, and others that formulas may read. Each value holds until the
        next row. A column that the sheet has too, such as `site`, says whose values they are.
    frailty: a column of groups, each of which shares a gamma factor on all its hazards.
    incomplete: whether the hazard may never fire, with the chance `never`; or a formula for the log odds of that.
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
    arguments = FitArguments(
        family=family,
        covariates=covariates,
        formula=formula,
        accelerated=accelerated,
        incomplete=incomplete,
        strata=strata,
        environment=environment,
        knots=knots,
        frailty=frailty,
        truncation=truncation,
        form=form,
    )
    request = checked_request(dataset, arguments)
    refuse_misfits(request, dataset)
    tail = one_of("tail", tail, TAILS)

    dataset, of_missing = complete_spells(dataset, request.needs(dataset))
    dataset, of_recording = _with_times_for_cox(dataset, request)
    sample = Sample.of(dataset)
    plan = Plan(request, sample)

    solutions = []
    of_zeros: list[str] = []
    for problem in plan.problems:
        solution = solve(problem, sample)
        require_maximum(solution, dataset)
        solutions.append(solution)
        of_zeros += zero_doubts(problem, solution, sample)

    model = FittedModel.from_solutions(solutions, sample, tail)
    if cluster:
        model = with_robust_errors(model, cluster)
    warnings = list(dict.fromkeys([*of_missing, *plan.warnings, *doubts(model), *of_zeros]))
    for warning in warnings:
        warn(warning)

    summary = with_profile_limits(summary_table(model), model)
    comparison = comparison_table(solutions, dataset.labels)
    log_likelihood = float(sum(solution.log_likelihood for solution in solutions))
    notes = tuple(dict.fromkeys([*plan.notes, *of_recording, *_assumptions(model), *edge_notes(summary), *warnings]))
    return fit_of(model, summary, comparison, log_likelihood, notes)


def _with_times_for_cox(dataset: Dataset, request: Request) -> tuple[Dataset, list[str]]:
    """The partial likelihood needs only the order of events, which rounded times give, with ties."""
    is_cox = [own.families == (COX,) for own in request.transitions.values()]
    if dataset.recording is None or not any(is_cox):
        return dataset, []
    if not all(is_cox):
        raise InputError(f"With {argument_of(dataset)}, family='cox' must be that of every transition, or of none.")
    note = "The Cox model takes events at their recorded times. Its baseline spreads each over the step before that."
    return as_recorded(dataset, "The Cox model"), [note]


def _assumptions(model: FittedModel) -> Iterator[str]:
    spells = model.dataset.spells
    instant = spells.exit == 0
    if instant.any() and len(model.parameters):
        unit = model.sample.widened.spells.exit[instant][0]
        count = instant.sum()
        yield f"Events at time 0 ({count:,}) were fitted as lying between 0 and {unit:g}, the unit of recording."
    if model.frailty and spells.entry[spells.first].any():
        yield SAMPLED[model.frailty.truncation]
    if any(predictor.is_random for predictor in model.predictors) and spells.entry[spells.first].any():
        yield "Each late entrant is taken to have been found or missed by itself, whatever its group."
    yield from _meanings(model)
    if model.cluster:
        yield f"Standard errors are robust to clustering by {model.cluster!r}."


def _meanings(model: FittedModel) -> Iterator[str]:
    for transition in model.transitions.values():
        if transition.predictors_on(Role.SPEED):
            yield "An effect on the speed is the log of a ratio: positive is sooner, unlike in R's survreg."
        if transition.is_a_mixture and transition.predictors_on(Role.HAZARD):
            yield "Effects on the hazard are among those who can fire, and leave the chance of never firing alone."
        if any(predictor.is_random for predictor in transition.predictors):
            yield "Random effects are integrated out by Laplace's approximation. The baseline is a median group's."
