"""`check_semi_markov`: does a stay depend on anything but its state and its age?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, previous
from workbench.common.errors import InputError, as_list, listed, quietly
from workbench.common.text import arrow
from workbench.estimation.likelihoods.cox.partial import PartialLikelihood, RiskSets
from workbench.estimation.predictors.building import covariates_for
from workbench.estimation.results.score_tests import ChiSquare, chi_square, cox_fit
from workbench.estimation.sample import Sample
from workbench.observations.dataset import Dataset, Pair
from workbench.observations.observations import Observations, dataset_of
from workbench.observations.recording.recorded import argument_of, as_recorded
from workbench.observations.recording.rules import Rounded
from workbench.observations.spells import Spells
from workbench.observations.units import SECONDS
from workbench.validation.checks.check import Check, check_from_table

LEVEL = 0.05
EVENTS_PER_DEGREE = 10
MOST_SPURIOUS_Z = 0.5  # that the error in a move's time may add to a test. Its level is then 8% in place of 5%
UNKNOWN = -1  # the previous state of a stay whose start was not seen
QUESTION = "Does each stay depend only on its state and its age?"
REMEDIES = {
    "previous state": "Split the state by where it was entered from, or add that as a covariate.",
    "previous stay": "Add its length as a covariate, or try the other clock.",
    "individual": "Some individuals are steadily quicker than others: try frailty= with the id, or a covariate.",
    "calendar": "Add season() or the year to the formula.",
}


def check_semi_markov(obs: Observations, covariates: Sequence[str] | None = None) -> Check:
    """Test whether a hazard depends on the previous state, the previous stay, the individual or the calendar.

    Each is a score test in a Cox model that holds `covariates`, so it assumes no family. Holm's method allows for
    there being several. A test needs ten events for each degree of freedom, and exact or recorded times.
    """
    dataset = dataset_of(obs)
    from statsmodels.stats.multitest import multipletests

    columns = ["transition", "depends_on", *ChiSquare._fields]
    try:
        with quietly():  # no estimate rests on the few events that it leaves out
            recorded = as_recorded(dataset, "Each of these tests")
    except InputError as refusal:
        return check_from_table(QUESTION, LEVEL, pd.DataFrame([], columns=columns), [str(refusal)])
    if recorded.spells.between_visits.any():
        return check_from_table(
            QUESTION, LEVEL, pd.DataFrame([], columns=columns), ["These events lie between visits."]
        )

    blurred = [state for state in dataset.outcomes if _spurious_z(dataset, state) > MOST_SPURIOUS_Z]
    rows = []
    for pair in recorded.pairs:
        tests = _tests(recorded, pair, as_list(covariates))
        rows += [test for test in tests if pair[0] not in blurred or test[1] == "previous state"]
    table = pd.DataFrame(rows, columns=columns).dropna()

    untested = []
    if blurred:
        untested.append(
            f"Stays in {listed(dataset.labels[state] for state in blurred)} were not tested against the previous "
            f"stay, the individual or the calendar. With {argument_of(dataset)}, a move that is dated too late "
            "lengthens one stay and shortens the next, which here would pass for dependence."
        )
    if not len(table):
        why = "No transition has enough events with a recorded history or date."
        return check_from_table(QUESTION, LEVEL, table, untested or [why])

    table["p_value"] = multipletests(table.p_value, method="holm")[1]
    failed = table[table.p_value <= LEVEL].groupby("depends_on", sort=False).transition
    notes = [f"The {what} bears on {', '.join(names)}. {REMEDIES[what]}" for what, names in failed]
    return check_from_table(QUESTION, LEVEL, table, [*notes, *untested])


def _spurious_z(dataset: Dataset, state: int) -> float:
    """Two stays share the error in the time of the move between them. Over n such moves, within intervals of width w,

    z = sqrt(n) (w^2 / 12) / (sd of the earlier stays * sd of the later ones)
    """
    recording = dataset.recording
    if recording is None or dataset.clock == "forward":  # there the error does not move the later stay's clock
        return 0.0
    if isinstance(recording, Rounded) and recording.of_lengths:
        return 0.0
    spells = dataset.spells
    after_move = (spells.state == state) & spells.follows & previous(spells.between_visits, False)
    if not after_move.any():
        return 0.0

    weights = spells.weight[after_move]
    lengths = (spells.last_seen + spells.exit) / 2
    widths = previous(spells.exit - spells.last_seen, 0.0)
    of_moves = np.average(widths[after_move] ** 2 / 12, weights=weights)
    of_earlier = np.cov(previous(lengths, 0.0)[after_move], aweights=weights, ddof=0)
    of_later = np.cov(lengths[after_move], aweights=weights, ddof=0)
    return float(np.sqrt(weights.sum()) * of_moves / max(np.sqrt(of_earlier * of_later), of_moves))


def _tests(dataset: Dataset, pair: Pair, names: Sequence[str]) -> Iterator[tuple[str, str, float, int, float]]:
    transition = arrow(*dataset.transition_of(pair))
    in_state = dataset.spells.state == pair[0]
    has_event = dataset.spells.outcome[in_state] == pair[1]
    for name in names:
        dataset.column(name)  # refuses an unknown one
    try:
        covariates = covariates_for(dataset, pair, names)
    except InputError:
        return  # this transition's effects cannot be estimated, so it cannot be tested beside them

    sets, coefficients = cox_fit(Sample.of(dataset), pair, covariates)
    histories = {
        **_of_the_previous_stay(dataset.spells, in_state, sets),
        **_of_the_individual(sets, coefficients),
        "calendar": _of_the_calendar(dataset, in_state),
    }
    for what, columns in histories.items():
        columns = columns[:, np.ptp(columns, axis=0) > 0]
        events = sets.spells.weight[has_event & columns.any(axis=1)].sum()
        if columns.size and events >= EVENTS_PER_DEGREE * columns.shape[1]:
            widened = RiskSets(sets.spells, pair[1], np.column_stack([sets.matrix, columns]))
            yield transition, what, *_score_test(widened, coefficients)


def _score_test(sets: RiskSets, fitted: Array) -> ChiSquare:
    """Of the columns after those that were `fitted`. With I the information, the score of those added has the variance

    I[added, added] - I[added, fitted] I[fitted, fitted]^-1 I[fitted, added]
    """
    old, added = slice(len(fitted)), slice(len(fitted), None)
    coefficients = np.zeros(sets.matrix.shape[1])
    coefficients[old] = fitted
    likelihood = PartialLikelihood(sets, coefficients)
    information = likelihood.information()
    explained = information[added, old] @ np.linalg.pinv(information[old, old]) @ information[old, added]
    return chi_square(likelihood.score[added], information[added, added] - explained)


# Each column below is known when a stay begins, and is 0 where the stay has no such history.


def _of_the_previous_stay(spells: Spells, in_state: Array, sets: RiskSets) -> dict[str, Array]:
    continues_a_stay = spells.follows & ~previous(spells.ended, True)
    previous_state = np.where(spells.follows, previous(spells.state, UNKNOWN), UNKNOWN)
    came_from = carry_forward(previous_state, ~continues_a_stay)[in_state]
    previous_length = carry_forward(previous(spells.exit, 0.0), ~continues_a_stay)[in_state]
    is_known = came_from != UNKNOWN

    columns = {}
    events = sets.has_event * sets.spells.weight
    common = [
        state for state in np.unique(came_from[is_known]) if events[came_from == state].sum() >= EVENTS_PER_DEGREE
    ]
    if len(common) > 1:
        from_a_common_state = np.isin(came_from, common)
        indicators = [_centred(came_from == state, from_a_common_state) for state in common[1:]]
        columns["previous state"] = np.column_stack(indicators)
    columns["previous stay"] = _ranked(previous_length, is_known)[:, None]
    return columns


def _of_the_individual(sets: RiskSets, coefficients: Array) -> dict[str, Array]:
    """log[(events + 1) / (expected events + 1)], over the individual's earlier spells."""
    cumulative_baseline = np.append(0.0, np.cumsum(sets.breslow(coefficients)))
    expected = np.exp(sets.matrix @ coefficients) * (cumulative_baseline[sets.stop] - cumulative_baseline[sets.first])
    own = pd.DataFrame({"events": sets.has_event.astype(float), "expected": expected})
    earlier = own.groupby(sets.spells.individual).cumsum() - own
    if not (earlier.events > 0).any():
        return {}
    return {"individual": np.log((earlier.events + 1) / (earlier.expected + 1)).to_numpy()[:, None]}


def _of_the_calendar(dataset: Dataset, in_state: Array) -> Array:
    """A quadratic trend in the date on which the clock read 0, and a wave for the day and the year."""
    spells = dataset.spells.take(in_state)
    dates = dataset.zeros_on_time_line(spells)
    trend = _ranked(dates, np.ones(len(dates), bool))
    columns = [trend, trend**2]

    for cycle in ("days", "years") if dataset.unit in SECONDS else ():
        period = SECONDS[cycle] / SECONDS[str(dataset.unit)]
        phases_differ = np.ptp(np.round(dates / period, 6) % 1) > 0
        if np.ptp(dates) > 1.5 * period and phases_differ:
            angle = 2 * np.pi * (dates / period % 1)
            columns += [np.sin(angle), np.cos(angle)]
    return np.column_stack(columns)


def _centred(values: Array, known: Array) -> Array:
    return np.where(known, values - values[known].mean(), 0.0) if known.any() else np.zeros(len(values))


def _ranked(values: Array, known: Array) -> Array:
    return _centred(pd.Series(values).where(known).rank(pct=True).to_numpy(), known)
