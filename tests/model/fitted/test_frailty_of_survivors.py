"""Those who have lived long are more robust. A scenario that takes them for newcomers says so."""

import numpy as np
import pandas as pd
import pytest
from support import assert_share, parameter

import workbench as wb

DEATH = "alive -> dead"


@pytest.fixture(scope="module")
def badgers():
    rng = np.random.default_rng(1)
    life = np.log1p(8 * rng.exponential(size=3000) / rng.gamma(2, 0.5, 3000)) / 0.4
    sheet = pd.DataFrame({"animal": range(3000), "caught": rng.uniform(0, 5, 3000), "last": life, "fate": "dead"})
    obs = wb.read_observations(sheet[life > sheet.caught], id="animal", entry="caught", exit="last", outcome="fate")
    return wb.fit(obs, "gompertz", frailty="animal")


def stocked(fit, place="alive", **offspring):
    net = wb.Net.from_fit(fit, n=0)
    net.change(DEATH, clock="self.born")
    if place != "alive":
        net.place(place)
        net.transition("release", place, "alive", wb.Exponential(1))
    net.reaction("stock", {}, {place: 4000}, wb.Fixed(1e-6), clock="0", offspring=offspring)
    return net


@pytest.mark.parametrize("place", ["alive", "pen"])
def test_stocked_adults_with_a_newborns_frailty_are_found(badgers, place):
    assert "newborn's frailty" in " ".join(stocked(badgers, place, born="time - 8").check())
    assert stocked(badgers, place).check() == []


def test_the_advice_gives_stocked_adults_the_survival_of_their_age(badgers):
    k = 1 / parameter(badgers, "frailty").estimate
    at_8, at_11 = badgers.hazards["alive", "dead"].cumulative_hazard([8, 11])
    net = stocked(badgers, born="time - 8", frailty=f"gamma({k}, 1 / ({k} + {at_8}))")
    assert_share(wb.simulate(net, 3, 1).tokens.place == "alive", ((k + at_8) / (k + at_11)) ** k)


@pytest.mark.parametrize("elapsed", [0, "age"])
def test_ages_that_set_the_clock_but_not_the_frailty_are_found(badgers, elapsed):
    net = wb.Net.from_fit(badgers, individuals=pd.DataFrame({"age": [8.0] * 5}), elapsed=elapsed)
    assert net.check() == []
    net.change(DEATH, clock="self.born")
    assert ("drawn as for age 0" in " ".join(net.check())) == (elapsed == 0)


@pytest.mark.parametrize("calendar", [{"origin": "2022-01-01"}, {"year_starts": "01-01"}])
def test_a_date_long_after_the_release_warns(calendar):
    rng, site, released = np.random.default_rng(1), np.arange(1500) // 5, pd.Timestamp("2022-01-01")
    life = np.ceil(rng.exponential(100, 1500) / rng.gamma(1, 1, 300)[site])
    ended = released + pd.to_timedelta(np.minimum(life, 360), "D")
    sheet = pd.DataFrame(
        {"site": site, "released": released, "ended": ended, "fate": np.where(life <= 360, "dead", "")}
    )
    obs = wb.read_observations(sheet, entry="released", exit="ended", outcome="fate", **calendar)
    fit = wb.fit(obs, "exponential", frailty="site")

    with pytest.warns(wb.DataWarning, match="frailties of new arrivals"):
        wb.Net.from_fit(fit, elapsed=200)
    with pytest.warns(wb.DataWarning, match="frailties of new arrivals"):
        wb.Net.from_fit(fit).change("alive", elapsed=200)
    assert wb.Net.from_fit(fit, elapsed=2).check() == []
