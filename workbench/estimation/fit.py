"""`fit`: from observations to a hazard for each transition."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from workbench.common.errors import InputError, one_of, warn
from workbench.estimation.curves.empirical import TAILS
from workbench.estimation.fitting.covariate_zero import zero_doubts
from workbench.estimation.fitting.diagnosis import require_maximum
from workbench.estimation.fitting.plan import Plan
from workbench.estimation.fitting.selection import solve
from workbench.estimation.request import ByTransition, checked_request
from workbench.estimation.results.doubts import SAMPLED, doubts
from workbench.estimation.results.fit import Fit, fit_of
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.summary import comparison_table, edge_notes, summary_table
from workbench.estimation.results.uncertainty.clusters import with_robust_errors
from workbench.estimation.results.uncertainty.profiles import with_profile_limits
from workbench.estimation.sample import Sample
from workbench.observations.observations import Observations, dataset_of


def fit(
    obs: Observations,
    family: ByTransition[str | Sequence[str]] = "auto",
    covariates: ByTransition[Sequence[str] | None] = None,
    frailty: str | None = None,
    incomplete: ByTransition[bool] = False,
    form: str = "hazard",
    *,
    cluster: str | None = None,
    knots: ByTransition[Sequence[float] | None] = None,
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
    sample = Sample.of(dataset)
    request = checked_request(sample, family, covariates, incomplete, knots, frailty, form, truncation)
    tail = one_of("tail", tail, TAILS)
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
    warnings = list(dict.fromkeys([*doubts(model), *of_zeros]))
    for warning in warnings:
        warn(warning)

    summary = with_profile_limits(summary_table(model), model)
    comparison = comparison_table(solutions, dataset.labels)
    log_likelihood = float(sum(solution.log_likelihood for solution in solutions))
    notes = (*plan.notes, *_assumptions(model), *edge_notes(summary), *warnings)
    return fit_of(model, summary, comparison, log_likelihood, notes)


def _assumptions(model: FittedModel) -> Iterator[str]:
    spells = model.dataset.spells
    instant = spells.exit == 0
    if instant.any() and len(model.parameters):
        unit = model.sample.widened.spells.exit[instant][0]
        count = instant.sum()
        yield f"Events at time 0 ({count:,}) were fitted as lying between 0 and {unit:g}, the unit of recording."
    if model.frailty and spells.entry[spells.first].any():
        yield SAMPLED[model.frailty.truncation]
    if model.cluster:
        yield f"Standard errors are robust to clustering by {model.cluster!r}."
