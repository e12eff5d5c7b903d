"""Seasonal studies of one population, joined in one net, must agree on the date."""

import numpy as np
import pandas as pd
import pytest
from support import assert_share

import workbench as wb

DAYS = pd.date_range("2015-01-01", periods=2000)


def seasonal(fate, months, knots, **scale):
    """The hazard is 0.006 a day in `months`, and otherwise 0.0005."""
    rng = np.random.default_rng(1)
    cumulative = np.append(0, np.cumsum(np.where(DAYS.month.isin(months), 0.006, 0.0005)))
    entry = rng.integers(243, 700, 1000)
    death = np.ceil(np.interp(cumulative[entry] + rng.exponential(size=1000), cumulative, np.arange(2001)))
    exit = np.minimum(death, 1500).astype(int)
    sheet = pd.DataFrame({"on": DAYS[entry], "off": DAYS[exit], "fate": np.where(death <= 1500, fate, None)})
    return wb.fit(
        wb.read_observations(sheet, entry="on", exit="off", outcome="fate", **scale), "piecewise", knots=knots
    )


@pytest.fixture(scope="module")
def winter():
    return seasonal("starved", [1, 2, 3], [90], year_starts="01-01")


@pytest.fixture(scope="module")
def autumn():
    return seasonal("shot", [9, 10, 11], [243, 334], year_starts="1 January")


def test_the_tokens_date_starts_every_part(winter, autumn):
    net = wb.compose([wb.Net.from_fit(winter, 4000, elapsed=243), wb.Net.from_fit(autumn, 0)])
    hazards = [*winter.hazards.values(), *autumn.hazards.values()]
    total = sum(hazard.cumulative_hazard(333) - hazard.cumulative_hazard(243) for hazard in hazards)
    assert_share(wb.simulate(net, 90, 1).tokens.place == "alive", np.exp(-total))


def test_a_time_elapsed_that_may_be_no_date_is_questioned(autumn):
    deer = wb.Net()
    deer.place("alive", 10, elapsed=243)
    with pytest.warns(wb.DataWarning, match="starts at its calendar's 0"):
        wb.compose([deer, wb.Net.from_fit(autumn, 0)])


def test_parts_that_start_on_different_dates_are_found(winter, autumn):
    def joined(date):
        return wb.compose({"deer": wb.Net.from_fit(winter, elapsed=243), "elk": wb.Net.from_fit(autumn, elapsed=date)})

    assert "different dates" in " ".join(joined(0).check())
    assert joined(243).check() == []


@pytest.mark.parametrize(
    ("scale", "differs"),
    [({"year_starts": "09-01"}, True), ({"origin": "2015-09-01"}, True), ({"origin": "1 Jan 2015"}, False)],
)
def test_years_that_begin_on_different_days_are_found_even_after_saving(winter, scale, differs, tmp_path):
    hunt = seasonal("shot", [9, 10, 11], [300], **scale)
    wb.compose([wb.Net.from_fit(winter), wb.Net.from_fit(hunt, 0)]).save(tmp_path / "both.toml")
    net = wb.load(tmp_path / "both.toml")
    assert ("counts from 01-01" in " ".join(net.check())) == differs
    net.change("alive -> shot", clock="-122")
    assert net.check() == []
