"""Round trips of fits with formulas, on the sheets of the study `term_verdicts`."""

from dataclasses import replace

import numpy as np
import pytest

import workbench as wb
from studies import term_designs
from workbench.expressions.syntax import ONE
from workbench.model.fitted import terms
from workbench.observations.observations import dataset_of
from workbench.validation.candidate import Candidate
from workbench.validation.replicates.repeating import RepeatedStudy


def round_trip(study, **changes):
    return wb.roundtrip(study.obs, seed=1, replicates=39, **study.options | changes)


def test_right_fits_pass_as_often_as_they_should():
    designs = [make for name, make in term_designs.RIGHT.items() if name != "all together"]
    trips = [round_trip(make(np.random.default_rng(0))) for make in designs]
    assert all(trip.simulation.passed for trip in trips)
    assert sum(not trip.data.passed for trip in trips) <= 3  # more has a chance of 0.001


def test_a_missing_season_is_caught_and_the_advice_keeps_the_other():
    trip = round_trip(term_designs.season_of_one_cause(np.random.default_rng(0), size=2000))
    assert trip.simulation.passed
    assert not trip.data.passed
    assert set(trip.data.table.query("not passed and curve == 'events by season(20)'").outcome) == {"eaten"}

    better = wb.roundtrip(trip.observations, seed=1, replicates=39, **trip.suggestion).fit
    assert set(better.summary.query("parameter == 'edf(season(20))'").outcome) == {"eaten", "starved"}


@pytest.mark.parametrize(
    ("design", "lost"),
    [("season", {"seasons": ()}), ("accelerated, strata", {"speed": ONE, "fitted_speed": ONE})],
    ids=["season", "speed"],
)
def test_a_term_that_is_lost_on_the_way_to_the_net_fails_the_simulation_check(monkeypatch, design, lost):
    as_rule = terms.FittedTerms.as_rule
    monkeypatch.setattr(terms.FittedTerms, "as_rule", lambda *given: replace(as_rule(*given), **lost))
    assert not round_trip(term_designs.RIGHT[design](np.random.default_rng(0))).simulation.passed


def test_a_reloaded_fit_is_checked_on_another_study(tmp_path):
    first, second = (term_designs.season(np.random.default_rng(seed), size=600) for seed in (0, 1))
    wb.fit(first.obs, **first.options).save(tmp_path / "fit.toml")
    trip = wb.roundtrip(second.obs, wb.load(tmp_path / "fit.toml"), seed=1, replicates=99)
    assert trip.simulation.passed
    assert trip.data.p_value > 0.01

    trip.save(tmp_path / "report")
    assert (tmp_path / "report" / "calendar.png").exists()


def test_groups_keep_their_effects_where_only_survivors_have_later_rows():
    """With effects drawn afresh, the robust groups' late rows would have far more deaths than the field's."""
    study = term_designs.sites_by_row(np.random.default_rng(0), size=1500)
    candidate = Candidate.of(dataset_of(study.obs), wb.fit(study.obs, **study.options))
    repeated = RepeatedStudy(candidate, None, np.random.default_rng(1))
    deaths = [spells.ended.sum() for spells in repeated.replicates(20)]
    assert np.std(deaths) < 2 * np.sqrt(np.mean(deaths))
    assert np.mean(deaths) == pytest.approx(candidate.dataset.spells.ended.sum(), rel=0.05)
