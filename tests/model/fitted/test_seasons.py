"""A fit on a recurring year, taken on into later years."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import SAMPLERS, assert_share

import workbench as wb
from workbench.hazards.transforms.periodic import Periodic

YEAR = 365.25
HUNT, WOLVES = (120, 180, 0.004), 0.0005


@pytest.fixture(scope="module")
def collars():
    """Simulated: three years of deer, hunted from day 120 to day 180 of each."""
    rng, size = np.random.default_rng(1), 1500
    seasons, days = np.divmod(rng.exponential(1 / HUNT[2], size), HUNT[1] - HUNT[0])
    ends = np.stack([seasons * 365 + HUNT[0] + days, rng.exponential(1 / WOLVES, size), np.full(size, 3 * 365)])
    start = pd.Timestamp("2020-06-01")
    sheet = pd.DataFrame(
        {
            "on": start,
            "off": start + pd.to_timedelta(ends.min(axis=0), "D").round("s"),
            "fate": np.array(["shot", "wolves", None])[ends.argmin(axis=0)],
        }
    )
    return wb.read_observations(sheet, entry="on", exit="off", outcome="fate", year_starts="06-01")


@pytest.fixture(scope="module")
def fit(collars):
    return wb.fit(
        collars, {"alive -> shot": "piecewise", "alive -> wolves": "exponential"}, knots={"alive -> shot": HUNT[:2]}
    )


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("base", [wb.Weibull(0.5, 40), wb.Gamma(3, 2), wb.Piecewise([0, 1, 2], [0, 0.4, 0])], ids=repr)
def test_a_hazard_recurs_on_every_sampler(base, sampler):
    net = wb.Net()
    net.place("alive", 5000 if sampler == "auto" else 300, elapsed=4.5)
    net.transition("die", "alive", None, Periodic(base, 3).proportional(1.5))
    alive, level = wb.simulate(net, 7, 1, sampler).counts([7]).alive.item(), base.cumulative_hazard
    size = net.places.tokens.item()
    assert_share(np.arange(size) < alive, np.exp(-1.5 * (2 * level(3) + level(2.5) - level(1.5))))


def test_the_season_returns_every_year(fit):
    yearly = fit.occupancy([YEAR]).alive.item()
    assert yearly == pytest.approx(np.exp(-60 * HUNT[2] - YEAR * WOLVES), abs=0.03)
    assert fit.occupancy([5 * YEAR]).alive.item() == pytest.approx(yearly**5, rel=1e-5)
    run = wb.simulate(wb.Net.from_fit(fit, 20_000), 5 * YEAR, seed=1)
    assert_share(run.tokens.place == "alive", yearly**5)
    assert (run.events.time[run.events.target == "shot"] % YEAR).between(*HUNT[:2]).all()
    assert wb.check_hazards(run.observations(), fit).passed


@pytest.mark.parametrize("family", ["weibull", "spline", "empirical"])
def test_lifetime_fates_are_those_of_any_one_year(collars, family):
    kernel = wb.fit(collars, family).kernel()
    days = np.linspace(0, YEAR, 400_001)
    alive = kernel.waiting_time.survival(days)
    shot = np.diff(kernel.hazards["shot"].cumulative_hazard(days)) @ (alive[1:] + alive[:-1]) / 2
    assert kernel.probabilities["shot"] == pytest.approx(shot / (1 - alive[-1]), rel=1e-5)
    assert kernel.waiting_time.mean == pytest.approx(integrate.trapezoid(alive, days) / (1 - alive[-1]), rel=1e-5)


def test_it_goes_round_and_is_saved(collars, fit, tmp_path):
    trip = wb.roundtrip(collars, fit, seed=1, replicates=39)
    assert trip.simulation.passed and trip.data.table.gap.abs().max() < 0.03
    for model in (fit, wb.Net.from_fit(fit, 10)):
        model.save(tmp_path / "model.toml")
        assert not wb.diff(model, wb.load(tmp_path / "model.toml"))
    with pytest.raises(wb.InputError, match="recurring year"):
        wb.fit(collars, form="holding")
