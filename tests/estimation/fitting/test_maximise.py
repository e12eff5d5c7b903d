"""The fitter: penalties, and what it says of flat directions and edges."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize
from support import parameter, spells

import workbench as wb
from studies.designs import DESIGNS
from workbench.estimation.families.named import family_named
from workbench.estimation.fitting.maximise import maximise
from workbench.estimation.likelihoods.stays import StayLikelihood
from workbench.estimation.parameters import Block, Parameters, Smoothing
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.expressions.terms import Variable
from workbench.observations.observations import dataset_of

SITES, PRECISION = 8, 3.0


@dataclass(frozen=True)
class ShrunkenSites(Predictor):
    """A column for every site, so that only the penalty tells them from the baseline."""

    name = "sites"
    variables = (Variable.of_column("site"),)

    def block(self, name):
        return Block(name, tuple(map(str, range(SITES))), bends=SITES)

    def basis(self, table):
        return np.eye(SITES)[table.columns["site"]]


def test_a_new_predictor_with_a_penalty():
    rng = np.random.default_rng(1)
    site = np.arange(80) % SITES
    times = rng.exponential(np.exp(-rng.normal(size=SITES))[site])

    def log_likelihood(b):
        log_rates = b[0] + b[1:][site]
        return (log_rates - times * np.exp(log_rates)).sum()

    best = optimize.minimize(lambda b: PRECISION * b[1:] @ b[1:] / 2 - log_likelihood(b), np.zeros(SITES + 1), tol=1e-9)
    columns = np.column_stack([np.ones(80), np.eye(SITES)[site]])
    information = (columns.T * times * np.exp(columns @ best.x)) @ columns + np.diag([0] + [PRECISION] * SITES)

    dataset = dataset_of(spells(times, site=site))
    transition = TransitionModel(*dataset.pairs[0], family_named("exponential", 1.0), predictors=(ShrunkenSites(),))
    likelihood = StayLikelihood((transition,))
    start = Parameters.starting(likelihood.blocks).smoothed({likelihood.blocks[1].name: Smoothing(PRECISION)})
    found = maximise(likelihood.on(Sample.of(dataset)), start, events=80)
    assert found.found and found.log_likelihood == pytest.approx(log_likelihood(best.x), abs=1e-4)
    np.testing.assert_allclose(found.parameters.vector, best.x, atol=1e-5)
    np.testing.assert_allclose(found.information, information, atol=1e-3)


@pytest.mark.parametrize(
    ("family", "name"), [("weibull", "shape"), ("gamma", "shape"), ("lognormal", "sigma"), ("loglogistic", "shape")]
)
def test_events_at_one_time_leave_the_spread_unbounded(family, name):
    with pytest.raises(wb.InputError, match=f"no maximum.*flattest in '{name}'"):
        wb.fit(spells([5.0] * 10), family)


def test_events_before_the_first_visit_leave_the_rate_unbounded():
    with pytest.raises(wb.InputError, match="no maximum.*flattest in 'rate'"):
        wb.fit(spells([1.0, 2, 3], last_seen=0.0), "exponential")


def test_a_parameter_at_its_edge_is_named():
    fit = wb.fit(spells(wb.Weibull(2, 5).sample(100, seed=1)), "weibull", incomplete=True)
    assert parameter(fit, "never").estimate == 0
    assert fit.notes == (
        "For alive -> 1, 'never' is at its edge of 0, so it has an upper limit but no standard error.",
    )


def test_the_only_outcome_is_as_uncertain_as_the_share_that_stays():
    """All 100 left, so the share that stays is 0, and its limit is where (1 - share) ** 100 = exp(-1.96 ** 2 / 2)."""
    fit = wb.fit(spells(wb.Weibull(2, 5).sample(100, seed=1)), "weibull", incomplete=True, form="holding")
    leaves = parameter(fit, "probability")
    assert (leaves.estimate, leaves.upper) == (1, 1) and np.isnan(leaves.se)
    assert 1 - leaves.lower == pytest.approx(-np.expm1(-(1.96**2) / 200), rel=0.02)


def test_events_that_tie_at_the_onset_make_no_spike():
    """Whole days, of which the first holds over a third of the events. No day can have much more than all of them."""
    days = 17.0 + np.random.default_rng(1).geometric(0.4, 300)
    assert max(wb.fit(spells(days), "piecewise").hazards["alive", "1"].rates) < 5


def test_a_share_of_zero_beside_an_event_far_in_the_tail():
    """Nobody is censored, so the fit is the plain one, and 1 - never has its limit at exp(-1.96 ** 2 / 2 / 1000)."""
    times = np.append(2 + np.random.default_rng(1).exponential(1, 999), 300)
    obs = spells(times)
    fit = wb.fit(obs, "exponential", incomplete=True)
    assert parameter(fit, "rate").estimate == pytest.approx(parameter(wb.fit(obs, "exponential"), "rate").estimate)
    never = parameter(fit, "never")
    assert never.estimate == 0 and never.upper == pytest.approx(1.96**2 / 2000, rel=0.02)


def test_a_share_of_zero_beside_a_frailty():
    """All would fire in the end, so the fit is the one without that share."""
    obs = DESIGNS["frailty, sites"].make(np.random.default_rng(0))
    plain, wider = (wb.fit(obs, "weibull", frailty="site", incomplete=choice) for choice in (False, True))
    assert parameter(wider, "never").estimate == 0
    assert wider.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-4)
