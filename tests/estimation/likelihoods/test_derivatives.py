"""Every likelihood's score and information, with every family, against differences of its own value."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import quietly, spells

import workbench as wb
from studies.designs import panel
from workbench.estimation.families.family import FLEXIBLE
from workbench.estimation.families.parametric import parametric_names
from workbench.estimation.fitting.plan import Plan
from workbench.estimation.parameters import Parameters
from workbench.estimation.request import checked_request
from workbench.estimation.sample import Sample
from workbench.observations.observations import dataset_of

SIZE = 60


def sheet(seed=1):
    """Late entry, weights, two causes and censoring, with half of the events between visits."""
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0, 2, SIZE) * (rng.random(SIZE) < 0.5)
    exit = entry + 0.2 + rng.gamma(2, 2, SIZE)
    cause = rng.integers(0, 3, SIZE)
    last_seen = np.where((cause > 0) & (rng.random(SIZE) < 0.5), np.maximum(entry, exit - 2), exit)
    covariates = {"mass": rng.normal(size=SIZE), "sex": rng.choice(["f", "m"], SIZE), "site": np.arange(SIZE) % 12}
    return {"exit": exit, "cause": cause, "entry": entry, "last_seen": last_seen, **covariates}


def exact():
    columns = sheet()
    del columns["last_seen"]
    return spells(**columns, weight=1 + np.arange(SIZE) % 3)


def tied():
    columns = sheet()
    return spells(
        np.ceil(columns["exit"]), columns["cause"], columns["entry"], mass=columns["mass"], sex=columns["sex"]
    )


def one_cause():
    columns = sheet()
    return spells(**columns | {"cause": np.minimum(columns["cause"], 1)})


def with_gaps():
    """Each is watched, lost for a while, and watched again."""
    columns = pd.DataFrame(sheet()).assign(id=np.arange(SIZE))
    later = columns.assign(entry=columns.entry + 4, exit=columns.exit + 4, last_seen=columns.last_seen + 4)
    both = pd.concat([columns.assign(exit=columns.entry + 2, last_seen=columns.entry + 2, cause=0), later])
    return spells(**{name: cells.to_numpy() for name, cells in both.items()})


def across_cycles():
    rng = np.random.default_rng(2)
    found = rng.uniform(0, 12, SIZE)
    last_seen = found + rng.uniform(0, 9, SIZE)
    dead = rng.random(SIZE) < 0.7
    table = pd.DataFrame({"a": found, "b": last_seen, "c": last_seen + 4 * dead, "dead": dead})
    table = table.assign(mass=rng.normal(size=SIZE), sex=rng.choice(["f", "m"], SIZE))
    return wb.read_observations(table, entry="a", last_seen="b", exit="c", event="dead", period=12)


def sightings():
    dataset = dataset_of(panel(np.random.default_rng(1)))
    mass = np.random.default_rng(2).integers(0, 3, len(dataset.covariates))
    return wb.Observations(replace(dataset, covariates=dataset.covariates.assign(mass=mass)))


def unseen_arrivals():
    """Watched throughout, but one kind of move is found only at a visit."""
    rng = np.random.default_rng(3)
    exit = rng.uniform(1, 5, SIZE)
    state = np.resize(["well", "ill"], SIZE)
    cause = np.where(state == "well", rng.choice(["ill", "dead", "0"], SIZE), rng.choice(["dead", "0"], SIZE))
    table = pd.DataFrame({"s": state, "f": cause, "a": exit - (cause == "ill"), "b": exit, "mass": rng.random(SIZE)})
    return wb.read_observations(table, state="s", outcome="f", last_seen="a", exit="b", censored=["0"])


EFFECTS = {"covariates": ["mass", "sex"]}
WITH_ANY_FAMILY = {
    "exact times": (exact, EFFECTS),
    "one cause at visits": (one_cause, EFFECTS),
    "competing causes at visits": (lambda: spells(**sheet()), EFFECTS | {"incomplete": True}),
    "across cycles": (across_cycles, EFFECTS),
    "holding times": (lambda: spells(**sheet()), {"form": "holding", "incomplete": True}),
    "frailty": (exact, EFFECTS | {"frailty": "site", "incomplete": True}),
    "frailty at visits": (one_cause, EFFECTS | {"frailty": "site", "truncation": "group"}),
}
WITH_ONE_FAMILY = {
    "cox with ties": (tied, EFFECTS | {"family": "cox"}),
    "sightings": (sightings, {"family": "exponential", "covariates": ["mass"]}),
    "unseen arrivals": (unseen_arrivals, {"family": "exponential", "covariates": ["mass"]}),
    "frailty with gaps": (with_gaps, EFFECTS | {"family": "weibull", "frailty": "site", "truncation": "group"}),
    "frailty with competing causes": (lambda: spells(**sheet()), {"family": "weibull", "frailty": "site"}),
    "holding times, all leaving": (exact, {"family": "gamma", "form": "holding"}),
}


def prepared(make, options):
    """The first likelihood that `fit` would maximise, at parameters away from its start and from its maximum."""
    with quietly():
        sample = Sample.of(dataset_of(make()))
    knots = [3, 5] if options["family"] in FLEXIBLE else None
    request = checked_request(sample.dataset, {"knots": knots, **options})
    likelihood = Plan(request, sample).problems[0].likelihood
    start = Parameters.starting(likelihood.blocks)
    return likelihood.by_unit(sample), start.at(start.vector + np.random.default_rng(1).normal(0, 0.15, len(start)))


def assert_exact_derivatives(log_likelihood, parameters, step=1e-5):
    found = log_likelihood.derivatives(parameters)
    assert found.value == pytest.approx(log_likelihood.value(parameters), rel=1e-12)

    shifts = step * np.eye(len(parameters))
    above = [log_likelihood.derivatives(parameters.at(parameters.vector + shift)) for shift in shifts]
    below = [log_likelihood.derivatives(parameters.at(parameters.vector - shift)) for shift in shifts]
    score = np.array([up.value - down.value for up, down in zip(above, below)]) / (2 * step)
    information = np.array([down.score - up.score for up, down in zip(above, below)]) / (2 * step)
    np.testing.assert_allclose(found.score, score, atol=1e-6 * np.abs(score).max())
    np.testing.assert_allclose(found.information, information, atol=1e-5 * np.abs(information).max())

    by_unit = log_likelihood.unit_scores(parameters)
    np.testing.assert_allclose(by_unit @ log_likelihood.weights, found.score, atol=1e-9 * np.abs(score).max())


@pytest.mark.parametrize("family", [*parametric_names(), *FLEXIBLE])
@pytest.mark.parametrize("name", WITH_ANY_FAMILY)
def test_each_family_in_each_likelihood(name, family):
    make, options = WITH_ANY_FAMILY[name]
    assert_exact_derivatives(*prepared(make, options | {"family": family}))


@pytest.mark.parametrize("name", WITH_ONE_FAMILY)
def test_the_other_likelihoods(name):
    assert_exact_derivatives(*prepared(*WITH_ONE_FAMILY[name]))


@pytest.mark.parametrize("root", [0.0, 1e-7, -0.05, 0.099, 0.101, -1.2])
def test_a_frailty_of_any_size(root):
    log_likelihood, parameters = prepared(*WITH_ONE_FAMILY["frailty with gaps"])
    assert_exact_derivatives(log_likelihood, parameters.at(np.append(parameters.vector[:-1], root)))


def test_held_blocks_leave_the_derivatives_of_the_others():
    log_likelihood, parameters = prepared(*WITH_ONE_FAMILY["frailty with gaps"])
    moving = parameters.blocks[1::2]
    own = parameters.positions(moving)
    whole, part = log_likelihood.derivatives(parameters), log_likelihood.derivatives(parameters, moving)
    np.testing.assert_allclose(part.score, whole.score[own])
    np.testing.assert_allclose(part.information, whole.information[np.ix_(own, own)])


@pytest.mark.parametrize(
    ("case", "limit", "size"),
    [
        (WITH_ONE_FAMILY["frailty with competing causes"], "frailty.CELLS_AT_ONCE", 5000),
        (WITH_ONE_FAMILY["sightings"], "panel.ENTRIES_AT_ONCE", 5000),
        ((lambda: spells(**sheet()), EFFECTS | {"family": "weibull"}), "stays.INTERVALS_AT_ONCE", 7),
    ],
)
def test_working_in_batches_changes_nothing(case, limit, size, monkeypatch):
    log_likelihood, parameters = prepared(*case)
    at_once = log_likelihood.derivatives(parameters)
    monkeypatch.setattr(f"workbench.estimation.likelihoods.{limit}", size)
    for found, expected in zip(prepared(*case)[0].derivatives(parameters), at_once):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9)
