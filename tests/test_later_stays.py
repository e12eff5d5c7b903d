"""Individuals that are first watched in a later state, or that go on after an event. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from support import SIGMAS, assert_share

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


def test_a_start_in_the_wrong_season_s_state_is_questioned():
    """Deer are collared on the winter range, and are on the summer one from about day 90 to day 270."""
    moves = np.array([90, 270, 455]) + np.random.default_rng(1).uniform(0, 10, (50, 3))
    sheet = pd.DataFrame({"id": np.repeat(range(50), 3), "b": moves.ravel(), "is": ["winter", "summer", "winter"] * 50})
    sheet = sheet.assign(a=sheet.groupby("id").b.shift(fill_value=0), fate=["summer", "winter", None] * 50)
    fit = wb.fit(wb.read_observations(sheet, **SPELLS, state="is", period=365), "exponential")
    with pytest.warns(wb.DataWarning, match="Tokens start in 'winter', but at time 200.*'summer'"):
        wb.Net.from_fit(fit, elapsed=200)
    assert wb.Net.from_fit(fit, elapsed=200, start="summer").places.tokens["summer"] == 50
    assert wb.Net.from_fit(fit).places.tokens["winter"] == 50
