"""Parts of a net that mean different things by a time."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb


def fitted(**reading):
    sheet = pd.DataFrame({"born": 0, "t": np.linspace(1, 360, 50)})
    return wb.fit(wb.read_observations(sheet, exit="t", **reading), "exponential")


def test_two_units_are_found_even_after_saving(tmp_path):
    midges, deer, fish = (wb.Net.from_fit(fitted(unit=unit)) for unit in ("days", "years", "Day"))
    wb.compose({"midge": midges, "deer": deer}).save(tmp_path / "both.toml")
    assert "fitted in days, and 'deer.alive -> event' in years" in " ".join(wb.load(tmp_path / "both.toml").check())
    assert wb.compose({"midge": midges, "fish": fish}).check() == []


def test_a_year_of_birth_is_found():
    fit = fitted(origin="born")
    assert "born after the run starts" in " ".join(
        wb.Net.from_fit(fit, individuals=pd.DataFrame({"born": [2013]})).check()
    )
    assert wb.Net.from_fit(fit, individuals=pd.DataFrame({"born": [-7]})).check() == []


@pytest.mark.parametrize("column", ["Age", "age_years"])
def test_ages_under_another_name_are_questioned(column):
    with pytest.warns(wb.DataWarning, match=f"whatever their '{column}'"):
        wb.Net.from_fit(fitted(origin="born"), individuals=pd.DataFrame({column: [7]}))


def test_a_starting_date_that_ages_another_clock_is_found():
    net = wb.Net.from_fit(fitted(period=365), elapsed=200)
    net.transition("move", "alive", None, wb.Fixed(90))
    assert "starts the clock of 'move' at that age" in " ".join(net.check())
    net.change("move", clock="0")
    events = wb.simulate(net, 100, 1).events
    assert set(events.time[events.transition == "move"]) == {90}


def test_released_adults_are_found():
    sheet = pd.DataFrame({"born": 0, "t": 8 * np.random.default_rng(1).weibull(3, 100)})
    net = wb.Net.from_fit(wb.fit(wb.read_observations(sheet, exit="t", origin="born"), "weibull"))
    net.reaction("release", {}, {"alive": 10}, wb.Exponential(1), offspring={"born": "time - 5"})
    assert "given with an earlier birth" in " ".join(net.check())
    net.change("alive -> event", clock="self.born")
    assert net.check() == []


ADULTS = pd.DataFrame({"age": [6.5] * 20})


def test_ages_that_start_an_added_clock_are_found():
    net = wb.Net.from_fit(fitted(origin="born"), individuals=ADULTS)
    net.transition("move", "alive", None, wb.Fixed(8))
    assert "also the clock of 'move'" in " ".join(net.check())
    for clock, time in (("0", 8), ("self.born", 1.5)):
        net.change("move", clock=clock)
        events = wb.simulate(net, 10, 1).events
        assert set(events.time[events.transition == "move"]) == {time}


@pytest.mark.parametrize(
    ("reading", "start", "clock"),
    [({"origin": "born"}, {"individuals": ADULTS}, "self.born"), ({"period": 365}, {"elapsed": 200}, "-200")],
)
def test_the_advice_for_a_transition_that_repeats_lets_it_repeat(reading, start, clock):
    def breeding(**start):
        net = wb.Net.from_fit(fitted(**reading), **start)
        net.transition("breed", "alive", "alive", wb.Fixed(1))
        return net

    [finding] = breeding(**start).check()
    assert "elapsed=0" in finding and f"clock='{clock}'" in finding

    net = breeding(**start | {"elapsed": 0})
    net.change("alive -> event", clock=clock)
    events = wb.simulate(net, 3.5, 1).events
    assert set(events.time[events.transition == "breed"]) == {1, 2, 3}


def test_an_age_in_two_units_is_found():
    sheet = pd.DataFrame({"born": 0, "t": 3 * np.random.default_rng(1).weibull(2, 500)})
    fit = wb.fit(wb.read_observations(sheet, exit="t", origin="born"), "weibull")
    hazard = fit.hazards["alive", "event"]
    right = np.exp((2 / hazard.scale) ** hazard.shape - (3 / hazard.scale) ** hazard.shape)

    def in_days(table, elapsed=None, **clock):
        net = wb.Net.from_fit(fit, 10_000, individuals=pd.DataFrame(table), elapsed=elapsed)
        net.change("alive -> event", pace=wb.Calendar([0], [1 / 365]), **clock)
        return net

    assert "two units" in " ".join(in_days({"age": [2]}, clock="self.born").check())
    assert "two units" in " ".join(in_days({"age": [730]}).check())
    for net in (in_days({"age": [730]}, 0, clock="self.born"), in_days({"years": [2]}, "years")):
        assert wb.simulate(net, 365, 1).counts([365]).alive.item() / 10_000 == pytest.approx(right, abs=0.02)


def test_a_cull_that_would_take_later_arrivals_is_found():
    net = wb.Net()
    net.place("deer", 10)
    net.place("culled")
    net.transition("cull", "deer", "culled", wb.Fixed(2), clock="0")
    assert net.check() == []
    net.place("pen", 5)
    net.transition("release", "pen", "deer", wb.Uniform(3, 4))
    assert "'cull' is due on one date" in " ".join(net.check())
    for when, culled in (("time < 2.001", 10), ("time >= 2", 15)):
        net.change("cull", when=when)
        assert wb.simulate(net, 5, 1).counts([5]).culled.item() == culled


def weibull_fit(fate, scale, **reading):
    """With its cumulative hazard."""
    sheet = pd.DataFrame({"born": 0, "t": scale * np.random.default_rng(1).weibull(2, 2000), "fate": fate})
    fit = wb.fit(wb.read_observations(sheet, exit="t", outcome="fate", **reading), "weibull")
    hazard = fit.hazards["alive", fate]
    return fit, lambda t: (t / hazard.scale) ** hazard.shape


def share_alive(net, time):
    return wb.simulate(net, time, 1).counts([time]).alive.item() / 10_000


@pytest.mark.parametrize("start", [{"individuals": pd.DataFrame({"age": [3]})}, {"elapsed": 3}])
def test_ages_are_not_taken_for_another_fits_starting_date(start):
    life, of_age = weibull_fit("died", 8, origin="born")
    season = fitted(period=365)
    net = wb.compose([wb.Net.from_fit(life, 10_000, **start), wb.Net.from_fit(season, 0, elapsed=200)])
    assert net.check() == []
    right = np.exp(of_age(3) - of_age(5) - 2 * season.hazards["alive", "event"].rate)
    assert share_alive(net, 2) == pytest.approx(right, abs=0.02)


def test_a_starting_date_that_ages_a_fit_on_age_is_given_the_right_advice():
    life, of_age = weibull_fit("died", 8, origin="born")
    season = fitted(period=365)
    herd = wb.Net.from_fit(season, 10_000, individuals=pd.DataFrame({"age": [3]}), elapsed=200)
    net = wb.compose([herd, wb.Net.from_fit(life, 0)])
    assert net.check() and all("clock='self.born'" in finding for finding in net.check())
    net.change("alive -> died", clock="self.born")
    right = np.exp(of_age(3) - of_age(5) - 2 * season.hazards["alive", "event"].rate)
    assert share_alive(net, 2) == pytest.approx(right, abs=0.02)


@pytest.mark.parametrize("clock", ["reset", "forward"])
@pytest.mark.parametrize("reading", [{"origin": "born"}, {}])
def test_ages_that_start_the_clock_of_another_fit_are_found(reading, clock):
    life, of_age = weibull_fit("died", 8, **reading)
    implant, of_wear = weibull_fit("failed", 5, clock=clock)
    herd = wb.Net.from_fit(life, 10_000, individuals=pd.DataFrame({"age": [3]}), elapsed="age")
    wear = wb.Net.from_fit(implant, 0)
    with pytest.warns(wb.DataWarning, match="'alive -> failed' was fitted on a time of its own"):
        wb.compose([herd, wear])

    for origin, worn in (("0", 0), ("self.born", 3)):
        wear.change("alive -> failed", clock=origin)
        right = np.exp(of_age(3) - of_age(5) + of_wear(worn) - of_wear(worn + 2))
        assert share_alive(wb.compose([wear, herd]), 2) == pytest.approx(right, abs=0.02)


def test_a_time_elapsed_that_another_parts_tokens_would_drop_is_found():
    life, of_age = weibull_fit("died", 8)
    implant, of_wear = weibull_fit("failed", 5)
    herd = wb.Net.from_fit(life, 10_000, elapsed=3)
    with pytest.warns(wb.DataWarning, match="keep their own"):
        wb.compose([herd, wb.Net.from_fit(implant, 0, elapsed=1)])

    agreed = wb.compose([herd, wb.Net.from_fit(implant, 0, elapsed=3)])
    assert share_alive(agreed, 2) == pytest.approx(np.exp(of_age(3) - of_age(5) + of_wear(3) - of_wear(5)), abs=0.02)

    wear = wb.Net.from_fit(implant, 0)
    wear.change("alive -> failed", clock="-1")
    right = np.exp(of_age(3) - of_age(5) + of_wear(1) - of_wear(3))
    assert share_alive(wb.compose([herd, wear]), 2) == pytest.approx(right, abs=0.02)


def test_seasons_that_would_come_only_once_are_found():
    obs = wb.read_observations(pd.DataFrame({"t": np.linspace(1, 365, 50)}), exit="t", period=365)
    fit = wb.fit(obs, "piecewise", knots=[100])
    starts, rates = [0, 100], [0.003, 0.0005]
    with pytest.warns(wb.DataWarning, match="seasons come only once"):
        wb.Net.from_fit(fit).change("alive -> event", hazard=wb.Piecewise(starts, rates))

    net = wb.Net.from_fit(fit, 10_000)
    net.change("alive -> event", hazard=wb.Exponential(1), calendar=wb.Calendar(starts, rates, period=365))
    assert share_alive(net, 730) == pytest.approx(np.exp(-2 * (100 * 0.003 + 265 * 0.0005)), abs=0.02)
