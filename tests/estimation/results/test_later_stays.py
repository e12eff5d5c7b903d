"""Individuals that are first watched in a later state, or that go on after an event. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from support import SIGMAS, assert_share, quietly

import workbench as wb

SPELLS = {"id": "id", "entry": "a", "exit": "b", "outcome": "fate"}


def nests(size, frailty=1.0):
    """Eggs hatch at the rate 0.2, and eggs and chicks die at 0.1. Most nests are found late."""
    rng = np.random.default_rng(1)
    hatched, lost, as_chick = rng.exponential([[5], [10], [10]], (3, size)) / frailty
    ended = np.where(lost < hatched, lost, hatched + as_chick)
    found = rng.uniform(0, 10, size) * (rng.random(size) > 0.2)
    sheet = pd.DataFrame({"nest": range(size), "laid": 0, "hatched": np.where(lost < hatched, np.nan, hatched)})
    sheet = sheet.assign(found=found, ended=ended, fate="dead")[found < ended]
    stages = {"egg": "laid", "chick": "hatched"}
    return wb.read_observations(sheet, stages=stages, entry="found", exit="ended", outcome="fate")


def test_nests_found_with_chicks_began_with_eggs():
    fit = wb.fit(nests(1000), "exponential")
    assert fit.occupancy([0]).egg.item() == 1
    assert wb.Net.from_fit(fit, 100).places.tokens["egg"] == 100
    assert wb.Net.from_fit(fit, 100, elapsed="entry").places.tokens["chick"] > 20


def test_their_frailty_is_questioned():
    with pytest.warns(wb.DataWarning, match="first watched in a later state"):
        wb.fit(nests(1000, np.random.default_rng(2).gamma(2, 0.5, 1000)), "exponential", frailty="nest")


class TestBreedingIsNotAnEnd:
    @pytest.fixture
    def sheet(self):
        """Animals breed once a year, and die at the rate 0.2."""
        rng = np.random.default_rng(1)
        ends = rng.exponential(1 / 1.2, (1000, 80)).cumsum(axis=1)
        sheet = pd.DataFrame({"id": np.repeat(range(1000), 80), "b": ends.ravel(), "dies": rng.random(80_000) < 1 / 6})
        sheet = sheet.assign(a=sheet.groupby("id").b.shift(fill_value=0), fate=np.where(sheet.dies, "dead", "bred"))
        return sheet[sheet.groupby("id").dies.cumsum() == sheet.dies]

    def test_what_stops_at_it_says_so(self, sheet):
        obs = wb.read_observations(sheet, **SPELLS)
        fit = wb.fit(obs, "exponential")
        for stops in (lambda: wb.occupancy(obs), lambda: fit.occupancy([5]), lambda: wb.Net.from_fit(fit)):
            with pytest.warns(wb.DataWarning, match="too few reach 'dead'.*fates={'bred': 'alive'}"):
                stops()

    def test_as_a_move_back_it_is_lived_through(self, sheet):
        fit = wb.fit(wb.read_observations(sheet, **SPELLS, fates={"bred": "alive"}), "exponential")
        dead = fit.occupancy([5]).dead.item()
        assert dead == pytest.approx(1 - np.exp(-1), abs=SIGMAS * np.exp(-1) / 1000**0.5)
        assert_share(wb.simulate(wb.Net.from_fit(fit, 5000), 5, 1).tokens.place == "dead", dead)


def illnesses(shape):
    """Some animals are already sick when they are caught."""
    rng = np.random.default_rng(1)
    born = rng.uniform(0, 1000, 2000)
    sick = born + rng.exponential(600, 2000)
    dead, caught = sick + 200 * rng.weibull(shape, 2000), born + rng.uniform(0, 900, 2000)
    well = pd.DataFrame({"born": born, "is": "well", "a": caught, "b": sick, "fate": "sick"})
    ill = pd.DataFrame({"born": born, "is": "sick", "a": np.maximum(sick, caught), "b": dead, "fate": "dead"})
    sheet = pd.concat([well, ill]).query("a < b").reset_index(names="id").assign(since=lambda rows: sick[rows.id])
    sheet["since"] = sheet.since.where(sheet["is"] == "sick", sheet.born)
    days = ["born", "a", "b", "since"]
    return sheet.assign(**{name: pd.Timestamp("2015-01-01") + pd.to_timedelta(sheet[name], "D") for name in days})


class TestCaughtAlreadySick:
    def test_timed_from_birth(self):
        with pytest.warns(wb.DataWarning, match="enter late in a state that others move into"):
            wb.read_observations(illnesses(3), **SPELLS, state="is", origin="born")

    def test_timed_from_capture(self):
        with pytest.warns(wb.DataWarning, match="Stays in 'sick' at the start of watching"):
            wb.fit(wb.read_observations(illnesses(3), **SPELLS, state="is"), "weibull")

    def test_which_a_constant_hazard_does_not_mind(self):
        assert not wb.fit(wb.read_observations(illnesses(1), **SPELLS, state="is"), "weibull").notes

    def test_timed_from_falling_sick(self):
        summary = wb.fit(wb.read_observations(illnesses(3), **SPELLS, state="is", origin="since"), "weibull").summary
        shape = summary.query("state == 'sick' and parameter == 'shape'").squeeze()
        assert abs(shape.estimate - 3) < SIGMAS * shape.se


def test_blank_first_stages_are_questioned():
    sheet = pd.DataFrame({"laid": [0, 0, None], "hatched": [5, 6, 4], "off": [9, 12, 10], "fate": "fledged"})
    obs = wb.read_observations(sheet, stages={"egg": "laid", "chick": "hatched"}, exit="off", outcome="fate")
    fit = wb.fit(obs, "exponential")
    for mixed in (lambda: wb.occupancy(obs), lambda: fit.occupancy([5]), lambda: wb.Net.from_fit(fit)):
        with pytest.warns(wb.DataWarning, match="no time for the first stage"):
            mixed()
    assert fit.occupancy([0], start="egg").egg.item() == 1


@pytest.mark.parametrize("family", ["empirical", "cox"])
def test_stepwise_stages_say_that_they_run_short(family):
    rng = np.random.default_rng(1)
    sheet = pd.DataFrame(np.ceil(rng.gamma(12, 0.25, (200, 3)).cumsum(axis=1)), columns=["egg", "larva", "off"])
    obs = wb.read_observations(
        sheet.assign(fate="adult", mass=rng.random(200)),
        stages={"egg": "egg", "larva": "larva"},
        exit="off",
        outcome="fate",
    )
    with quietly():  # of Breslow's baseline
        fit = wb.fit(obs, family, ["mass"] if family == "cox" else None)
    with pytest.warns(wb.DataWarning, match="about 0.5 before its recorded time"):
        wb.Net.from_fit(fit)


def test_the_quick_having_more_stays_is_no_sign_of_a_stay_under_way():
    rng = np.random.default_rng(1)
    ends = (rng.exponential(size=(400, 200)) / rng.gamma(2, 0.5, (400, 1))).cumsum(axis=1)
    sheet = pd.DataFrame({"id": np.repeat(range(400), 200), "b": ends.ravel(), "is": ["well", "ill"] * 40_000})
    sheet["a"] = sheet.groupby("id").b.shift(fill_value=0)
    sheet = sheet.assign(fate=np.where(sheet.b < 10, ["ill", "well"] * 40_000, None), b=sheet.b.clip(upper=10))
    assert not wb.fit(wb.read_observations(sheet.query("a < 10"), **SPELLS, state="is"), "exponential").notes


class TestAFitInALargerNet:
    @pytest.fixture
    def fit(self):
        sheet = pd.DataFrame({"t": 8 * np.random.default_rng(1).weibull(3, 100), "is": "ward", "fate": "home"})
        return wb.fit(wb.read_observations(sheet, exit="t", state="is", outcome="fate", clock="forward"), "weibull")

    def test_arrivals_on_the_forward_clock_are_questioned(self, fit):
        net = wb.Net.from_fit(fit)
        net.place("well", 10)
        net.transition("admit", "well", "ward", wb.Exponential(1))
        assert "arrives from 'well' it counts from birth" in " ".join(net.check())
        net.change("ward -> home", clock="self.born")
        assert net.check() == []

    def test_a_product_says_that_its_tokens_lose_the_time_elapsed(self, fit):
        other = wb.Net()
        other.place("S")
        with pytest.warns(wb.DataWarning, match="time elapsed in 'ward' is lost"):
            wb.product(wb.Net.from_fit(fit, elapsed=4), other, {"ward.S": 10})
