"""What to try after a failed data check. A family is suggested only once it has been fitted and found better."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, quietly
from workbench.conversion.kernel import Kernel
from workbench.estimation.families.family import FLEXIBLE, SMOOTH
from workbench.estimation.fit import fit
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.parameters import Role
from workbench.estimation.request import FitArguments
from workbench.estimation.results.fit import Fit, model_of
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.score_tests import log_rank
from workbench.expressions.syntax import quoted
from workbench.observations.dataset import Transition
from workbench.observations.observations import Observations
from workbench.observations.recording.recorded import as_recorded
from workbench.observations.recording.rules import Rounded
from workbench.observations.spells import Spells
from workbench.validation.candidate import Candidate
from workbench.validation.checks.check import Check
from workbench.validation.checks.rescaling import rescaled
from workbench.validation.replicates.curves import POOLED
from workbench.validation.replicates.dates import EVENTS_BY

BETTER = 4.0  # in AIC
DOUBTFUL = 0.6  # flexible families are slow to fit, so they are tried only on transitions with a p-value below this
MOST_COLUMNS, MOST_LEVELS, MOST_SPELLS = 30, 8, 100_000  # in the search for a column that should be a covariate

NO_BETTER_FAMILY = (
    "No other family fits clearly better. Times may be heaped on a few values, which rounding= or inspected= allows "
    "for when the sheet is read, or stays may depend on their history."
)
OFF_THE_CALENDAR = (
    "Events do not fall on the calendar as the model says. A season may be missing or have another period, years may "
    "differ, as C(year) or (1|year) allows, or the environment may act through s()."
)


class Advice(NamedTuple):
    arguments: FitArguments  # for another round trip
    words: list[str]


def advise(candidate: Candidate, data: Check, arguments: FitArguments, by: str | None) -> Advice:
    if candidate.dataset.is_panel:
        words = (
            "Only constant hazards can be fitted to such visits. If they change over the study, add the period as a "
            "covariate, or split a state into stages."
        )
        return Advice({}, [words])
    if candidate.fit is None or not candidate.is_own_fit:
        what = "These hazards do not describe the data."
        if candidate.fit:
            what = "The fit does not carry over to these data."
        words = f"{what} Leave out model= to fit the data themselves, and compare the two."
        terms = _terms_of(arguments) if _has_terms(candidate) else {}
        return Advice({"family": "auto", **terms}, [*_raced_holding_times(candidate), words])

    failed = data.table[~data.table.passed]
    groups_fail = "group" in failed and (failed.group != POOLED).any()
    if groups_fail and by is not None and by not in candidate.covariates:
        change = _with_column(arguments, by, candidate)
        if change and _clearly_better(candidate, arguments | change, than=candidate.fit):
            return Advice(arguments | change, [f"The groups differ. Try {_in_words(change)}."])

    off_the_calendar = failed[failed.curve.str.startswith(EVENTS_BY)]
    of_calendar = [] if off_the_calendar.empty else [OFF_THE_CALENDAR]
    change = _with_seasons(arguments, set(zip(off_the_calendar.state, off_the_calendar.outcome)), candidate)
    if change and _clearly_better(candidate, arguments | change, than=candidate.fit):
        return Advice(arguments | change, [f"Another transition has a season too. Try {_in_words(change)}."])

    advice = _better_families(candidate, candidate.fit, arguments, data.table)
    advice.words[:0] = of_calendar
    if groups_fail and _has_terms(candidate):
        advice.words.append(
            "The misfit differs between values of a covariate, so its effect may have another form. Try it in s(), "
            "in accelerated or as strata."
        )
    elif groups_fail and candidate.covariates:
        advice.words.append(
            "The misfit differs between values of a covariate, so its effect may not be linear or proportional. See "
            "fit.proportionality(), make it categorical, or fit each group apart."
        )
    advice.words.extend(_unused_columns(candidate))
    return advice


def _has_terms(candidate: Candidate) -> bool:
    """Beyond a list of covariates."""
    transitions = candidate.model.transitions.values() if candidate.model else []
    return any(transition.formulas or transition.strata for transition in transitions)


def _terms_of(arguments: FitArguments) -> FitArguments:
    """Without those that say what shape the baselines have."""
    terms = arguments.copy()
    terms.pop("family", None)
    terms.pop("knots", None)
    terms.pop("form", None)
    return terms


def _with_column(arguments: FitArguments, column: str, candidate: Candidate) -> FitArguments:
    """What to change in the arguments, so that it acts on every hazard."""
    if _has_terms(candidate):
        return _with_terms(arguments, {key: [quoted(column)] for key in candidate.baselines}, candidate)
    if isinstance(arguments.get("covariates"), Mapping):
        return {}
    return {"covariates": [*candidate.covariates, column]}


def _with_seasons(arguments: FitArguments, failed: set[Transition], candidate: Candidate) -> FitArguments:
    """The same, so that the transitions that `failed` have the seasons that others have."""
    assert candidate.model is not None
    seasons = dict.fromkeys(predictor.name for predictor in candidate.model.predictors if predictor.cycle)
    lacking = {}
    for transition in failed:
        own = [one.name for one in candidate.model.transitions[candidate.dataset.pair_of(transition)].predictors]
        if missing := [season for season in seasons if season not in own]:
            lacking[transition] = missing
    return _with_terms(arguments, lacking, candidate) if lacking else {}


def _with_terms(arguments: FitArguments, added: Mapping[Transition, list[str]], candidate: Candidate) -> FitArguments:
    """Any `covariates` move into the formula, since a transition cannot have both."""
    assert candidate.model is not None
    formulas = {}
    for pair, transition in candidate.model.transitions.items():
        name = candidate.dataset.transition_of(pair)
        text = dict(transition.formulas).get(Role.HAZARD)
        present = [text] if text else [quoted(column) for column in transition.covariates.names]
        formulas[name] = " + ".join([*present, *added.get(name, [])]) or None

    texts = set(formulas.values())
    change: FitArguments = {"formula": texts.pop() if len(texts) == 1 else formulas}
    if arguments.get("covariates"):
        change["covariates"] = None
    return change


def _in_words(change: FitArguments) -> str:
    return " and ".join(f"{name}={value!r}" for name, value in change.items())


def _clearly_better(candidate: Candidate, arguments: FitArguments, than: Fit) -> Fit | None:
    try:
        with quietly():
            found = fit(Observations(candidate.dataset), **arguments)
    except InputError:
        return None
    return found if found.aic < than.aic - BETTER else None


def _better_families(candidate: Candidate, present: Fit, arguments: FitArguments, table: pd.DataFrame) -> Advice:
    kept = _terms_of(arguments)
    wider = _wider_choice(model_of(present), table)
    best = _clearly_better(candidate, {**kept, "family": wider}, than=present)

    if best is not None:
        chosen = model_of(best).families
        flags = " ".join(f'--family "{state} -> {outcome}={name}"' for (state, outcome), name in chosen.items())
        words = (
            f"Try family={chosen}, whose AIC is lower by {present.aic - best.aic:.0f}. In Python that is "
            f"roundtrip(obs, **trip.suggestion), and on the command line {flags}."
        )
        return Advice({**kept, "family": chosen}, [words])

    if candidate.stepwise:
        return Advice({}, [])
    if candidate.dataset.recording is not None:  # the rounding is already allowed for
        words = (
            "No other family fits clearly better. Times may be heaped on fewer values than rounding= or inspected= "
            "says, or stays may depend on their history."
        )
        if isinstance(candidate.dataset.recording, Rounded):
            words += " If times were rounded up, and not to the nearest step, give the steps as inspected= instead."
        return Advice({}, [words])
    if _has_terms(candidate):
        return _cox_with_the_same_terms(candidate, kept)
    last_resort = "cox" if candidate.covariates else "empirical"
    words = f"{NO_BETTER_FAMILY} family={last_resort!r} follows the data's own curves."
    return Advice({"family": last_resort, "covariates": arguments.get("covariates")}, [words])


def _cox_with_the_same_terms(candidate: Candidate, kept: FitArguments) -> Advice:
    """If it can take them. No term is given up for the sake of a pass."""
    arguments: FitArguments = {**kept, "family": "cox"}
    try:
        with quietly():
            fit(Observations(candidate.dataset), **arguments)
    except InputError:
        return Advice({}, [NO_BETTER_FAMILY])
    return Advice(arguments, [f"{NO_BETTER_FAMILY} family='cox' follows the data's own curves."])


def _wider_choice(model: FittedModel, table: pd.DataFrame) -> dict[Transition, list[str]]:
    """More families for the transitions of the states that failed, or of all if no stay did."""
    families = model.families
    states = {state for state, _ in families}
    failed_states = states & set(table.state[~table.passed]) or states
    doubtful = table[table.p_value < DOUBTFUL]
    doubtful_transitions = set(zip(doubtful.state, doubtful.outcome))

    choice = {}
    for transition, name in families.items():
        if transition[0] not in failed_states:
            choice[transition] = [name]
        elif transition in doubtful_transitions or name in (*FLEXIBLE, SMOOTH):
            own = model.transitions[model.dataset.pair_of(transition)]
            choice[transition] = ["auto", SMOOTH] if own.formulas or own.strata else ["auto", *FLEXIBLE]
        else:
            choice[transition] = ["auto"]
    return choice


def _raced_holding_times(candidate: Candidate) -> Iterator[str]:
    dataset = candidate.dataset
    if dataset.spells.between_visits.any() or candidate.hazards.differ_by_row:
        return
    for state in dataset.outcomes:
        if _are_holding_times(dataset.spells.in_state(state), candidate.hazards, state):
            yield (
                f"In {dataset.labels[state]!r}, these look like holding times raced as clocks. Convert them with "
                "Kernel.from_holding_times."
            )


def _are_holding_times(spells: Spells, hazards: IndividualHazards, state: int) -> bool:
    """Whether the given clocks are really the lengths of the stays that end in each outcome."""
    clocks = {pair: baseline for pair, baseline in hazards.baselines.items() if pair[0] == state}
    if len(clocks) < 2 or not spells.ended.any():
        return False

    # Each event stands for all of its outcome's, of which the share that comes while watching is seen.
    events = np.array([spells.weight[spells.outcome == outcome].sum() for _, outcome in clocks])
    share_seen = np.array([1 - clock.survival(spells.exit.max()) for clock in clocks.values()])
    in_the_end = events / np.maximum(share_seen, 1e-9)
    chances = in_the_end / in_the_end.sum()
    kernel = Kernel.from_holding_times({pair: (chance, clocks[pair]) for pair, chance in zip(clocks, chances)})

    if_converted = min(rescaled(spells, IndividualHazards(kernel.hazards), pair).p_value for pair in clocks)
    if_raced = min(rescaled(spells, hazards, pair).p_value for pair in clocks)
    return if_converted > 1e-4 and if_converted > 1e3 * if_raced


def _unused_columns(candidate: Candidate) -> Iterator[str]:
    dataset = candidate.dataset
    try:
        with quietly():
            dataset = as_recorded(dataset)
    except InputError:  # the log-rank test would not be sound
        return
    if dataset.spells.between_visits.any() or len(dataset) >= MOST_SPELLS:
        return
    used = candidate.model.covariates if candidate.model else []
    unused = [name for name in dataset.covariates.columns[:MOST_COLUMNS] if name not in used]
    for name in unused:
        cells = dataset.column(name)
        if 1 < cells.nunique() <= MOST_LEVELS and cells.notna().all():
            p_values = log_rank(Observations(dataset), name).p_value
            if p_values.min() * len(p_values) * len(unused) < 0.001:  # Bonferroni's
                yield f"The hazards differ with {name!r}. If it is known before the outcome, try it as a covariate."
