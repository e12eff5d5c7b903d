"""Where predictions and scenarios start, if the user does not say. Any warning that is not expected fails a test."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb

SPELLS = {"id": "id", "entry": "a", "exit": "b", "outcome": "fate"}


class TestSeasonalRanges:
    """Deer are collared on the winter range, and are on the summer one from about day 90 to day 270."""

    def fitted(self, collared=0, **scale):
        moves = np.array([90, 270, 455]) + np.random.default_rng(1).uniform(0, 10, (50, 3))
        sheet = pd.DataFrame({"id": np.repeat(range(50), 3), "b": moves.ravel()})
        sheet["a"] = sheet.groupby("id").b.shift(fill_value=0).clip(lower=collared)
        sheet["is"], sheet["fate"] = ["winter", "summer", "winter"] * 50, ["summer", "winter", None] * 50
        return wb.fit(wb.read_observations(sheet.query("a < b"), **SPELLS, state="is", **scale), "exponential")

    @pytest.mark.parametrize("collared", [0, 150])
    def test_on_a_cycle_they_start_where_they_were_in_that_season(self, collared):
        fit = self.fitted(collared, period=365)
        assert wb.Net.from_fit(fit, elapsed=200).places.tokens["summer"] == 50
        assert wb.Net.from_fit(fit).places.tokens["winter"] == 50
        assert fit.occupancy([0]).winter.item() == 1

    def test_otherwise_a_late_start_is_questioned(self):
        fit = self.fitted(clock="forward")
        with pytest.warns(wb.DataWarning, match="Tokens start in 'winter', but hardly anyone"):
            wb.Net.from_fit(fit, elapsed=200)
        assert wb.Net.from_fit(fit, elapsed=200, start="summer").places.tokens["summer"] == 50


def test_a_late_entrant_leaves_the_others_their_own_states():
    sheet = pd.DataFrame({"id": range(100), "a": 0.0, "b": np.linspace(1, 9, 100), "fate": "dead", "male": [0, 1] * 50})
    sheet["is"] = np.where(sheet.male | (sheet.id == 2), "sick", "well")
    sheet.loc[99, "a"] = 5
    obs = wb.read_observations(sheet, **SPELLS, state="is", clock="forward")
    tokens = wb.simulate(wb.Net.from_fit(wb.fit(obs, "exponential", {("sick", "dead"): ["male"]})), 0, 1).tokens
    assert (tokens.place[tokens.male == 1] == "sick").all()


def fitted(sheet, covariates=None, **scale):
    return wb.fit(wb.read_observations(sheet, **SPELLS, state="is", **scale), "exponential", covariates)


def growing_up(ids, caught, grown, end):
    young = pd.DataFrame({"id": ids, "is": "young", "a": caught, "b": grown, "fate": "adult"})
    return pd.concat([young, young.assign(**{"is": "adult"}, a=young.b, b=end, fate="dead")])


def test_the_season_s_states_are_not_those_of_the_first_to_be_caught():
    fawns = growing_up(range(20), 0, 300, 700)
    adults = pd.DataFrame({"id": range(20, 100), "is": "adult", "a": 200, "b": 700, "fate": "dead"})
    net = wb.Net.from_fit(fitted(pd.concat([fawns, adults]), period=365), 120, elapsed=10)
    assert net.places.tokens["young"] == 20  # beside the 100 adults that were watched on day 10 of the next year


def test_old_animals_as_young_ones_are_questioned():
    fit = fitted(growing_up(range(50), np.linspace(0, 0.5, 50), 2, 10), clock="forward")
    with pytest.warns(wb.DataWarning, match="Tokens start in 'young'"):
        wb.Net.from_fit(fit, individuals=pd.DataFrame({"age": [3, 5, 8]}), elapsed="age")


def test_shares_among_a_handful_are_questioned():
    sheet = pd.DataFrame({"id": range(100), "a": np.arange(100), "is": ["lame", "sound"] * 50})
    fit = fitted(sheet.assign(b=sheet.a + 2.5, fate=["sound", "lame"] * 50), clock="forward")
    for few in (lambda: fit.occupancy([5]), lambda: wb.Net.from_fit(fit)):
        with pytest.warns(wb.DataWarning, match="only 3 individuals"):
            few()


class TestAStateThatGoesWithACovariate:
    @pytest.fixture
    def fit(self):
        sheet = pd.DataFrame({"id": range(200), "a": 0, "b": np.linspace(1, 9, 200), "fate": "dead"})
        sheet["site"], sheet["mass"] = ["farm", "wild"] * 100, np.random.default_rng(1).normal(size=200)
        sheet["is"] = np.where((sheet.site == "farm") ^ (sheet.id % 10 < 2), "sick", "well")
        return fitted(sheet, ["site", "mass"])

    def test_one_group_in_pooled_shares_is_questioned(self, fit):
        at = {"site": "wild", "mass": 0}
        for one in (lambda: fit.occupancy([1], at=at), lambda: wb.Net.from_fit(fit, individuals=pd.DataFrame([at]))):
            with pytest.warns(wb.DataWarning, match="goes with 'site', but"):
                one()
        assert fit.occupancy([0], "well", at).well.item() == 1

    def test_the_sampled_keep_their_own(self, fit):
        tokens = wb.simulate(wb.Net.from_fit(fit), 0, 1).tokens
        assert (tokens.place[tokens.site == "wild"] == "sick").mean() == 0.2


@pytest.mark.parametrize(("options", "why"), [({"id": "id"}, "their arrival in a later state"), ({}, "without id")])
def test_histories_that_begin_in_a_later_stage_are_questioned(options, why):
    sheet = growing_up(range(10), 0, 3, 8).assign(since=lambda rows: rows.a)[2:]
    sheet.loc[sheet.id < 2, "a"] = 5
    obs = wb.read_observations(sheet, state="is", entry="a", exit="b", outcome="fate", origin="since", **options)
    with pytest.warns(wb.DataWarning, match=why):
        wb.fit(obs, "exponential").occupancy([5])


def test_a_late_start_in_the_shares_of_the_young_is_questioned():
    fit = fitted(growing_up(range(200), 0, np.linspace(1, 9, 200), 10), clock="forward")
    with pytest.warns(wb.DataWarning, match="at 5 the sheet has {'young': 0.5, 'adult': 0.5}"):
        wb.Net.from_fit(fit, elapsed=5)
    assert wb.Net.from_fit(fit, elapsed=0.5).places.tokens["young"] == 200


def test_mixed_ages_in_the_shares_of_the_young_are_questioned():
    sheet = growing_up(range(200), 0, np.linspace(1, 9, 200), 10).assign(born=0)
    fit = fitted(sheet, clock="forward", origin="born")
    with pytest.warns(wb.DataWarning, match="at 3 to 7 the sheet has {'young': 0.5, 'adult': 0.5}"):
        wb.Net.from_fit(fit, 100, individuals=pd.DataFrame({"age": [3, 7]}))


def test_a_column_of_states_that_is_not_the_start_is_questioned():
    fit = fitted(growing_up(range(200), 0, np.linspace(1, 9, 200), 10), clock="forward")
    herd = pd.DataFrame({"stage": ["young", "adult"]})
    with pytest.warns(wb.DataWarning, match="give start='stage'"):
        wb.Net.from_fit(fit, individuals=herd)
    assert wb.Net.from_fit(fit, individuals=herd, start="stage").places.tokens["adult"] == 1
