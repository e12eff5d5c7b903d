"""Upper limits near an edge of 0, against profile likelihoods that are written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize
from support import parameter, quietly

import workbench as wb


def profile_limit(loss, start, estimate):
    def least(value):
        return optimize.minimize(loss, start, args=(value,), method="Nelder-Mead").fun

    return optimize.brentq(lambda value: least(value) - least(estimate) - 1.96**2 / 2, estimate, 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_share_that_never_fires(seed, tmp_path):
    times = np.minimum(10 * np.random.default_rng(seed).weibull(1.5, 600), 14)
    obs = wb.read_observations(pd.DataFrame({"t": times, "died": times < 14}), exit="t", event="died")
    with quietly():
        fit = wb.fit(obs, "weibull", incomplete=True)

    def loss(free, never):
        shape, scale = np.exp(free)
        level = (times / scale) ** shape
        chances = np.where(times < 14, 0, never) + (1 - never) * np.exp(-level)
        return -np.log(chances * np.where(times < 14, shape / times * level, 1)).sum()

    never = parameter(fit, "never")
    assert never.upper == pytest.approx(profile_limit(loss, [0.4, 2.3], never.estimate), rel=0.03)
    fit.save(tmp_path / "fit.toml")
    pd.testing.assert_frame_equal(wb.load(tmp_path / "fit.toml").summary, fit.summary)


@pytest.mark.parametrize("seed", range(3))
def test_a_move_that_visits_give_no_sign_of(seed):
    def chances(sicken, die, direct):
        return linalg.expm(np.array([[-sicken - direct, sicken, direct], [0, -die, die], [0, 0, 0]]))

    rng, states = np.random.default_rng(seed), ["well", "sick", "dead"]
    counts = np.array([rng.multinomial(1000, row) for row in chances(0.3, 0.6, 0)[:2]])
    before, after = np.divmod(np.repeat(np.arange(6), counts.ravel()), 3)
    sheet = pd.DataFrame({"id": np.tile(range(2000), 2), "year": np.repeat([0, 1], 2000)})
    sheet["is"] = np.take(states, [*before, *after])
    with quietly():
        fit = wb.fit(wb.read_observations(sheet, id="id", time="year", state="is", visits=True, final=["dead"]))

    def loss(free, direct):
        return -counts[counts > 0] @ np.log(chances(*np.exp(free), direct)[:2][counts > 0])

    direct = fit.summary.query("state == 'well' and outcome == 'dead'").iloc[0]
    assert direct.upper == pytest.approx(profile_limit(loss, [-1.2, -0.5], direct.estimate), rel=0.03)
