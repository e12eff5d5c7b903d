"""Every term of a fit in a net, against the fit's own columns and coefficients summed on a fine grid."""

import numpy as np
import pandas as pd
import pytest
from fitted_terms import FITS, INDIVIDUAL, NAME, fitted, on_a_grid, one_kind
from formula_sheets import read, sheet
from scipy import stats
from support import assert_share

import workbench as wb
from workbench.model.fitted.pasts import hazard_survived
from workbench.model.fitted.risks import of_tokens
from workbench.model.net.net import definition_of


@pytest.mark.parametrize("kind", [kind for kind in FITS if kind != "groups"])
def test_the_rule_has_the_fitted_hazard_exactly(kind):
    ages = np.array([0.5, 3, 9])
    for changes in ({}, {"depth": -2.4, "sex": "f", "mass": 0.8, "shore": "east"}, {"depth": 2.3, "year": 2001}):
        definition = definition_of(one_kind(kind, len(ages), **changes))
        rule, tokens = definition.transitions[NAME], definition.places["alive"].table()
        cumulative, never = on_a_grid(fitted(kind), INDIVIDUAL | changes, 3.3, ages)
        tolerance = 1e-3 if rule.seasons else 1e-9  # both sides step through a season
        assert hazard_survived(rule, tokens, np.full(len(ages), 3.3), ages) == pytest.approx(cumulative, rel=tolerance)
        assert (of_tokens(rule.never, tokens) if rule.never else 0.0) == pytest.approx(never, rel=1e-9)


@pytest.mark.parametrize("kind", FITS)
def test_a_saved_net_runs_as_the_fit_says(kind, tmp_path):
    net = one_kind(kind, 20_000)
    net.save(tmp_path / "net.toml")
    loaded = wb.load(tmp_path / "net.toml")
    assert not wb.diff(net, loaded)
    assert definition_of(loaded).transitions == definition_of(net).transitions

    ages = np.array([2, 4, 7, 11])
    cumulative, never = on_a_grid(fitted(kind), INDIVIDUAL, 3.3, ages)
    chances = -np.diff([1, *(never + (1 - never) * np.exp(-cumulative)), 0])
    alive = wb.simulate(loaded, 11, seed=1).counts(ages).alive
    assert stats.chisquare(-np.diff([20_000, *alive, 0]), 20_000 * chances).pvalue > 1e-3


@pytest.mark.parametrize("sampler", ["auto", "next_reaction"])
def test_a_token_that_starts_part_way_has_lived_through_the_environment(sampler):
    individuals = pd.DataFrame([INDIVIDUAL])
    net = wb.Net.from_fit(fitted("environment"), 1500, individuals=individuals, elapsed=4, date=7.3)
    (at_start, at_end), _ = on_a_grid(fitted("environment"), INDIVIDUAL, 3.3, np.array([4, 8]))
    assert_share(wb.simulate(net, 4, 1, sampler).tokens.place == "alive", np.exp(at_start - at_end))


def test_a_frailty_is_that_of_one_who_survived_at_its_own_speed():
    table = sheet(causes=1)
    fit = wb.fit(read(table), "loglogistic", accelerated="depth", strata="sex", frailty="brood")
    net = wb.Net.from_fit(fit, individuals=pd.DataFrame([INDIVIDUAL]), elapsed=5)
    cumulative, _ = on_a_grid(fit, INDIVIDUAL, 0.0, np.array([5.0]))
    assert wb.simulate(net, 0).tokens.frailty_exposure.item() == pytest.approx(cumulative.item())


def test_individuals_need_levels_that_the_fit_saw():
    for kind, changes in [("interactions", {"year": 1990}), ("strata", {"sex": "juvenile"})]:
        with pytest.raises(wb.InputError, match="never saw"):
            one_kind(kind, 5, **changes)
    with pytest.warns(wb.DataWarning, match="depth = 9, far outside"):
        one_kind("smooth", 5, depth=9.0)

    net = one_kind("strata", 5)
    net.change("alive", tokens=pd.DataFrame([INDIVIDUAL | {"sex": "juvenile"}]))
    assert "has no stratum for sex = 'juvenile'" in net.check()[0]


def test_diff_tells_every_term_of_two_fits():
    fields = set(wb.diff(fitted("seasons"), fitted("mixture")).table.field)
    assert fields == {"hazard", "risk", "speed", "seasons", "speed_seasons", "strata", "never"}
    assert {"environment", "random_effects"} < set(wb.diff(fitted("environment"), fitted("groups")).table.field)
    assert set(wb.diff(one_kind("seasons", 1), one_kind("seasons", 1, born=4)).table.field) == {"date"}
