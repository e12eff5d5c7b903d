"""For every family and option, a scenario gives the predictions of its fit, and draws centre on them."""

import numpy as np
import pytest
from scipy import stats
from support import SIGMAS

import workbench as wb
from studies import closure

DRAWS = 60
# The errors come from 20 runs, and some 1,200 misses are looked at in all.
FURTHEST = stats.t.isf(0.01 / 2 / 1200, 19)


@pytest.mark.filterwarnings("ignore::workbench.DataWarning")
@pytest.mark.parametrize(("name", "family"), closure.CASES)
def test_a_fit_keeps_its_meaning(name, family, tmp_path):
    setting, rng = closure.SETTINGS[name], np.random.default_rng(1)
    obs, fit = closure.fitted(name, family, rng)
    fit.save(tmp_path / "fit.toml")
    saved = wb.load(tmp_path / "fit.toml")
    assert saved.time_scale == fit.time_scale and saved.draw(1).hazards == fit.draw(1).hazards

    assert np.abs(closure.miss_from_time_zero(fit, setting.at, rng)).max() < FURTHEST
    assert abs(closure.miss_as_watched(obs, fit, setting, rng)) < FURTHEST

    draws = closure.drawn_survivals(fit, setting.at, DRAWS, rng)
    error_of_a_median = np.sqrt(np.pi / 2 / DRAWS)
    assert np.abs(closure.miss_of_draws(fit, setting.at, draws)).max() < SIGMAS * error_of_a_median
